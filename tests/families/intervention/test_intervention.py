import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxcp
from jaxcp import Status, intervention_effect
from jaxcp._base.series import Series
from jaxcp._families.intervention import statistic
from jaxcp._families.intervention.dates import positions
from jaxcp._inputs.containers import read
from jaxcp._noise import spectra
from tests.cases import after, assert_same, flagged, rate, row
from tests.oracles import ar1

DAYS = pd.date_range("2024-03-01", periods=60)
quietly = pytest.mark.filterwarnings("ignore::jaxcp.UntestedWarning")


def noise(shape=60, phi=0.3, seed=0):
    return ar1(np.random.default_rng(seed), shape, phi)


def test_it_is_exact_generalised_least_squares_at_a_known_phi():
    n, at, t = 60, 40, np.arange(60)
    control, y = noise((2, n)) + 0.05 * t
    table = spectra.table(3)
    options = {"waves": 3, "trend": "changing", "log": False, "sign": 0, "has_gaps": True}

    @jax.jit
    def ours(shares, skip):
        series = (Series(jnp.asarray(x), jnp.array(n), 1e-16) for x in (y, control[:, None]))
        given = {"at": jnp.array([at]), "skip": skip, "seasons": jnp.asarray(t % 4.0)}
        return statistic.find_effect(*series, **given, **options, variance=spectra.Learned(shares))

    for phi, skip in zip(np.sin([0.0, 0.6, 1.3, -0.5]), [0, 0, 7, 2], strict=True):
        is_known = (
            (table.gain == 0) & (table.phis[table.fast] == phi) & (table.kappas[table.fast] == 0)
        )
        kept = (t < at) | (t >= at + skip)
        whole = np.c_[np.eye(4)[t % 4], control, t, t >= at, np.maximum(t - at, 0)]
        x, inverse = whole[kept], np.linalg.inv(phi ** abs(t[kept] - t[kept, None]))
        covariance = np.linalg.inv(x.T @ inverse @ x)
        beta = covariance @ x.T @ inverse @ y[kept]
        rest, degrees = y[kept] - x @ beta, kept.sum() - 8
        mean = np.r_[np.zeros(6), 1, t[at + skip :].mean() - at]
        error = np.sqrt(mean @ covariance @ mean * (rest @ inverse @ rest) / degrees)
        with jax.enable_x64():
            found = jax.device_get(ours(1.0 * is_known, skip))
        np.testing.assert_allclose(
            [found.shift, found.slope_change, found.mean_effect], [*beta[-2:], mean @ beta], 1e-8
        )
        # The noise's scale is read from its cosines, which is exact for white noise alone.
        assert found.standard_error == pytest.approx(error, rel=0.1 if phi else 1e-8)
        np.testing.assert_allclose(found.counterfactual, whole[:, :6] @ beta[:6], atol=1e-8)
        assert found.degrees_of_freedom == pytest.approx(degrees)


def test_the_level_holds_and_an_effect_is_found():
    y = noise((500, 60), 0.5)
    assert 0.01 < rate(intervention_effect(y, 40)) < 0.08
    found = intervention_effect(y + 10 + 3 * after(40, 60), 40)
    assert rate(found) > 0.9
    for of, truth in [("mean_effect", 3), ("shift", 3), ("percent", 30)]:
        low, high = found.confidence_interval(of=of)
        assert 0.92 < np.mean((low < truth) & (truth < high)) < 0.99
    assert ((found.confidence_interval().low > 0) == (found.pvalue < 0.05)).all()


def test_units_padding_and_the_batch_do_not_matter():
    y = noise((3, 60)) + after(30, 60)
    batch = intervention_effect([y[0], y[1, :45], y[2]], [30, 20, 59])
    alone = intervention_effect(y[1, :45], 20)
    assert_same(row(batch, 1), alone, skip=["counterfactual"])
    assert np.isnan(batch.counterfactual[1, 45:]).all()
    scaled = intervention_effect(1e150 * (y[1, :45] + 1e3), 20)
    assert (scaled.pvalue, scaled.shift / 1e150) == pytest.approx((alone.pvalue, alone.shift))


def test_a_random_walk_is_flagged_and_an_exact_step_has_no_error():
    assert flagged(intervention_effect(noise((50, 200), 0).cumsum(1), 99), Status.PERSISTENT) > 0.8
    assert flagged(intervention_effect(noise((50, 200), 0.4), 99), Status.PERSISTENT) < 0.05
    exact = intervention_effect(0.1 + 0.2 * after(30, 60), 30)
    assert exact.status == Status.SEPARATED
    assert exact.pvalue < 1e-9
    assert exact.confidence_interval() == pytest.approx((0.2, 0.2))


@quietly
def test_what_cannot_be_estimated_is_flagged_by_its_cause():
    y, controls = 10 + noise((5, 60)), noise((5, 60), seed=1)
    controls[0], y[1, 3], y[2, 2:40], controls[3] = 2 * after(40, 60), 0, np.nan, 7
    controls[4, 10] = y[4, 50] = np.nan
    found = intervention_effect(y, 40, controls=controls[..., None], log=True, nan_policy="omit")
    assert list(found.status) == [Status.CONFOUNDED, Status.NOT_POSITIVE, Status.TOO_SHORT, 0, 0]
    assert list(np.flatnonzero(np.isnan(found.counterfactual[4]))) == [10]
    np.testing.assert_allclose(found.percent, 100 * np.expm1(found.mean_effect))


@pytest.mark.exhaustive
@quietly
def test_a_season_that_is_only_seen_after_the_event_is_confounded():
    y = noise(24)
    y[[10, 11]] = np.nan
    assert intervention_effect(y, 22, period=12, nan_policy="omit").status == Status.CONFOUNDED


@pytest.mark.exhaustive
@pytest.mark.parametrize("phi", [0, 0.8])
def test_many_seasons_and_a_long_rollout_keep_the_level(phi):
    y = noise((500, 156), phi) + np.tile(5 * noise(52, 0, 1), 3)
    assert 0.01 < rate(intervention_effect(y, 110, period=52, skip=20)) < 0.08


@pytest.mark.exhaustive
def test_absent_rows_are_gaps_and_lines_follow_the_dates():
    y = pd.Series(noise() + 0.5 * np.arange(60) + 4 * after(40, 60), DAYS)
    holed = y.mask((y.index > "2024-03-20") & (y.index < "2024-04-05"))
    first = intervention_effect(holed, DAYS[40], trend=True, nan_policy="omit")
    second = intervention_effect(holed.dropna(), DAYS[40], trend=True)
    assert (first.shift, first.pvalue) == pytest.approx((second.shift, second.pvalue))
    assert abs(first.shift - 4) < 2 * first.standard_error


@pytest.mark.exhaustive
def test_32_bits_under_a_trace_with_a_huge_effect():
    y, at = noise((3, 60)) + 1e3 * after(30, 60), np.full(3, 30)
    traced = jax.jit(jax.vmap(intervention_effect))(y, at)
    assert_same(jax.device_get(traced), intervention_effect(y, at), 2e-3)


@pytest.mark.parametrize(
    ("index", "at"),
    [
        (DAYS, "2024-04"),
        (DAYS, "2024-03-31 12:00"),
        (DAYS, np.datetime64("2024-04-01")),
        (DAYS.tz_localize("Europe/Paris"), "2024-04-01"),
        (DAYS.tz_localize("Europe/Paris"), pd.Timestamp("2024-03-31 22:00", tz="UTC")),
        (DAYS.to_period("D"), pd.Period("2024-04")),
        (DAYS.strftime("%Y-%m-%d"), "2024-04-01"),
        (DAYS.date, datetime.date(2024, 4, 1)),
        (pd.to_timedelta(range(60), "h"), "31h"),
        (range(1900, 1960), 1931),
        (range(1900, 1960), "1931"),
        (np.arange(60) / 2, 15.2),
        (range(100, 160), 31),
        ([f"build {i}" for i in range(60)], "build 31"),
        (pd.MultiIndex.from_product([range(2000, 2005), range(1, 13)]), (2002, 8)),
    ],
)
def test_the_time_of_the_event_is_read_as_a_label(index, at):
    assert positions(read("y", pd.Series(0.0, index), None), at, 5) == 31


def test_each_series_has_its_own_time_by_name():
    table = pd.DataFrame(noise((2, 60)).T, DAYS, ["a", "b"])
    times = {"b": "2024-03-21", "a": "2024-03-11"}
    assert list(intervention_effect(table, times).location) == [10, 20]
    assert list(intervention_effect(table, pd.Series(times)).to_frame().label) == [*DAYS[[10, 20]]]
    grid = xr.DataArray(table, dims=("time", "site"))
    at = xr.DataArray(DAYS[[20, 10]], {"site": ["b", "a"]}, "site")
    assert list(intervention_effect(grid, at).location) == [10, 20]
    with pytest.raises(ValueError, match="no time for the series 'b'"):
        intervention_effect(table, {"a": "2024-03-11"})


@pytest.mark.parametrize(
    ("at", "options", "words"),
    [
        ("2031-01-01", {}, "'2031-01-01' is not within the record.* 2024-03-01 to 2024-04-29"),
        ("1999", {}, "'1999' is not within"),
        ("2024-03-03", {}, "too few values before it: 2"),
        ("soon", {}, "'soon' is not a time of y"),
        (None, {}, "None is not"),
        (30, {}, "at=30 is not a time of y; pass a label"),
        (["2024-04"] * 2, {}, "at has shape"),
        ("2024-04", {"trend": "yes"}, "trend='yes'"),
        ("2024-04", {"skip": -1}, "skip=-1"),
    ],
)
def test_a_wrong_call_is_named(at, options, words):
    with pytest.raises(ValueError, match=words):
        intervention_effect(pd.Series(noise(), DAYS), at, **options)


@pytest.mark.parametrize("trend", [False, pytest.param("changing", marks=pytest.mark.exhaustive)])
def test_the_pictures_band_is_the_effects_interval(trend):
    y = pd.Series(noise() + 2 * after(39, 60), DAYS)
    found = intervention_effect(y, DAYS[39], trend=trend)
    band = jaxcp.plot.intervention(y, found).collections[0].get_paths()[0].vertices
    pyplot.close()
    widths = [np.ptp(band[band[:, 0] == x, 1]) for x in np.unique(band[:, 0])[[0, 10]]]
    expected = [np.ptp(found.confidence_interval(of=of)) for of in ("shift", "mean_effect")]
    assert widths == pytest.approx(expected)
    assert len(repr(found).splitlines()) <= 7
