"""`segment_regression`, and its pictures. Most tests share one program: 240 values, one x."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxcp
from jaxcp import Status, segment_regression
from tests.cases import ROOT
from tests.oracles import ar1

T = np.arange(240)
GERMAN = ROOT.parent / "shared" / "data" / "german_m1.csv"


def each(y, x, **options):
    """Series by series, so that the quickly made program serves."""
    found = [segment_regression(*pair, **options) for pair in zip(y, x, strict=True)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def dates(found):
    return found.locations[: found.count].tolist()


@pytest.fixture
def pair(rng):
    x, noise = ar1(rng, (2, 240), 0.3)
    x[139:141] = 2  # Otherwise both lines could fit these.
    return 2 + np.where(T < 140, 1, 3) * x + 0.3 * noise, x


def test_the_named_recipe_is_the_best_of_all_partitions(rng):
    def fit(start, stop):
        design = np.c_[np.ones(stop - start), x[start:stop]]
        return *np.linalg.lstsq(design, y[start:stop])[:2], np.linalg.inv(design.T @ design)

    for x, y in rng.standard_t(2, (5, 2, 36)):
        cuts = ((0, a, b, 36) for a, b in itertools.combinations(range(5, 32), 2) if b - a >= 5)
        fits = {c: [fit(*part) for part in itertools.pairwise(c)] for c in cuts}
        best = min(fits, key=lambda c: sum(part[1] for part in fits[c]))
        coefficients, squares, inverses = map(np.array, zip(*fits[best], strict=True))
        errors = np.sqrt(squares.sum() / 30 * inverses.diagonal(axis1=1, axis2=2))
        found = segment_regression(y, x, n_changes=2, min_size=5, variance="independent")
        assert dates(found) == list(best[1:3])
        np.testing.assert_allclose(found.coefficients[:3], coefficients)
        np.testing.assert_allclose(found.standard_errors[:3], errors)


@pytest.mark.parametrize("kind", ["dependent", "spread by x", "spread in time", "x moves", "wild"])
def test_what_is_no_change(rng, kind):
    x, noise = ar1(rng, (2, 60, 240), 0.7 if kind == "dependent" else 0.3)
    noise *= {"spread by x": 0.5 + abs(x), "spread in time": 1 + 2 * (T >= 160)}.get(kind, 1)
    x = np.where((T >= 100) & (kind == "x moves"), 20 + 4 * x, x)
    y = x + noise
    if kind == "wild":
        y[:, [3, 100, 101, 238]], x[:, 50] = [1e9, -40, -40, 30], 1e6
    assert (each(y, x).count > 0).sum() <= 6


def test_a_lag_of_y_may_be_the_covariate(rng):
    y = rng.normal(size=(30, 241))
    for t in range(1, 241):
        y[:, t] += (0.8 if t <= 120 else -0.2) * y[:, t - 1]
    found = each(y[:, 1:], y[:, :-1])
    assert np.mean((found.count == 1) & (abs(found.locations[:, 0] - 120) <= 15)) >= 0.8


def test_dates_and_coefficients_are_covered(rng):
    x, noise = ar1(rng, (2, 80, 240), 0.5)
    found = each(np.where(T < 140, 1, 2.5) * x + noise, x, n_changes=1)
    errors = (found.coefficients[:, :2] - [[0, 1], [0, 2.5]]) / found.standard_errors[:, :2]
    assert 0.8 < errors.std() < 1.2
    assert np.mean((found.lows[:, 0] <= 140) & (found.highs[:, 0] >= 140)) >= 0.88


@pytest.mark.parametrize("noise", [1e-3, 0])
def test_huge_changes_are_dated_to_the_value(rng, noise):
    x, errors = rng.normal(size=(2, 240))
    found = segment_regression(np.repeat([1, 5, -2, 1], [67, 14, 120, 39]) * x + noise * errors, x)
    assert dates(found) == [67, 81, 201]
    assert found.status == (Status.OK if noise else Status.SEPARATED)


def test_units_and_offsets_do_not_matter(pair):
    y, x = pair
    plain, moved = segment_regression(y, x), segment_regression(1e-20 * (y + 1e5), 1e9 + 1e3 * x)
    assert dates(plain) == dates(moved) == [140]
    np.testing.assert_allclose(moved.coefficients[:, 1], 1e-23 * plain.coefficients[:, 1], 1e-6)
    np.testing.assert_allclose(moved.pvalues, plain.pvalues, 1e-4)


@pytest.mark.exhaustive
def test_what_cannot_be_estimated_is_nan_and_changes_no_date(pair, rng):
    y, x = pair
    late, z = rng.normal(size=(2, 240)) * [T >= 200, T >= 0]
    table = pd.DataFrame({"x": x, "twin": 2 * x + 1, "late": late, "start": 1.0})
    found = segment_regression(y + late + 4 * z, table, fixed=z)
    assert dates(found) == [140]
    assert found.names == ("intercept", "x", "twin", "late", "start'", "fixed")
    expected = [[2, 1, np.nan, np.nan, np.nan, 4], [2, 3, np.nan, 1, np.nan, 4]]
    np.testing.assert_allclose(found.coefficients[:2], expected, atol=0.15)
    assert (np.isnan(found.standard_errors[:2]) == np.isnan(expected)).all()


@pytest.mark.exhaustive
def test_fixed_coefficients_have_the_errors_of_one_joint_fit(rng):
    y = 0.05 * T + 4 * (T >= 90) + rng.normal(size=240)
    found = segment_regression(y, None, fixed=T, n_changes=1, variance="independent")
    design = np.c_[T < 90, T >= 90, T]
    coefficients, squares, *_ = np.linalg.lstsq(design, y)
    errors = np.sqrt(squares / 237 * np.linalg.inv(design.T @ design).diagonal())
    np.testing.assert_allclose(found.coefficients[:2], coefficients[[[0, 2], [1, 2]],])
    np.testing.assert_allclose(found.standard_errors[:2], errors[[[0, 2], [1, 2]],])


@pytest.mark.exhaustive
@pytest.mark.skipif(not GERMAN.exists(), reason="the German file is absent")
def test_the_german_monetary_union():
    table = pd.read_csv(GERMAN, index_col=0)
    x = pd.get_dummies(table.drop(columns="dm"), columns=["season"], drop_first=True)
    assert dates(segment_regression(table.dm, x)) == pytest.approx([119], abs=1)


def test_slow_noise_and_dry_days_are_no_change(rng):
    x, white = rng.normal(size=(2, 40, 240))
    assert np.count_nonzero(each(x + white + 0.3 * ar1(rng, (40, 240), 0.95), x).count) <= 7
    rain = (rng.random((40, 240)) < 0.15) * rng.exponential(8, (40, 240))
    first, second = np.round(rain * rng.lognormal(0, 0.1, (2, 40, 240)), 1)
    assert np.count_nonzero(each(second, first).count) <= 3


@pytest.mark.filterwarnings("ignore:.*(tested|analysed)")
def test_flags(pair):
    y, x = pair
    assert segment_regression(y[:9], x[:9]).status == Status.TOO_SHORT
    assert segment_regression(y, x, n_changes=5, min_size=50).status == Status.TOO_SHORT
    assert segment_regression(0 * y, x).status == Status.CONSTANT
    assert segment_regression(y, np.where(T == 7, np.nan, x)).status == Status.MISSING
    assert segment_regression(x + ((T / 40) ** 2), x, n_changes=0).status == Status.PERSISTENT


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"min_size": 1}, "min_size=1 is too few"),
        ({"n_changes": -1}, "n_changes"),
        ({"variance": "conservative"}, "variance"),
        ({"fixed": np.zeros((240, 50))}, "limit is 50"),
        ({"fixed": np.zeros(100)}, "fixed has"),
    ],
)
def test_wrong_calls_are_refused_by_name(pair, options, word):
    with pytest.raises(ValueError, match=word):
        segment_regression(*pair, **options)


def test_tables_and_pictures(pair):
    index = pd.date_range("2000", periods=240, freq="MS")
    y, x = pd.Series(pair[0], index), pd.DataFrame({"price": pair[1]}, index)
    found = segment_regression(y, x)
    assert list(found.parts()) == ["start", "end", "intercept", "price", "intercept_se", "price_se"]
    assert found.changes().label.tolist() == found.to_frame().labels[0] == [index[140]]
    assert "at 140 (2011-09-01)  price" in repr(found)
    fits = jaxcp.plot.regression_segments(y, x, found).lines[1:3]
    assert np.std(np.concatenate([line.get_ydata() for line in fits]) - y) < 0.4
    panel = jaxcp.plot.coefficients(found)[1]
    assert [line.get_ydata()[0] for line in panel.lines] == found.parts().price.tolist()
    with pytest.raises(ValueError, match="its own x"):
        jaxcp.plot.regression_segments(y, None, found)
    pyplot.close("all")
