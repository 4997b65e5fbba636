import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import jaxcp
from jaxcp import Status, intervention_effect
from jaxcp._base.series import Series
from jaxcp._families.intervention import statistic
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
    options = {"model": statistic.Model("values", "step", "changing", (3,), 0, False, True)}

    @jax.jit
    def ours(shares, skip):
        series = (Series(jnp.asarray(x), jnp.array(n), 1e-16) for x in (y, control[:, None]))
        given = {"span": jnp.array([at, n]), "skip": skip, "seasons_0": jnp.asarray(t % 4.0)}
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


def test_any_shape_is_least_squares_on_the_baseline_with_its_exact_error():
    n, t = 120, np.arange(120)
    control, y = noise((2, n)) + 0.05 * t
    table, during = spectra.table(spectra.scales_for(n)), (t >= 70) & (t < 85) | (t >= 100)
    y += during * np.sqrt(t)
    model = statistic.Model("values", "any", True, (3,), 0, False, True)

    @jax.jit
    def ours(shares):
        series = (Series(jnp.asarray(x), jnp.array(n), 1e-16) for x in (y, control[:, None]))
        given = {"span": jnp.array([0, 110]), "during": during, "seasons_0": jnp.asarray(t % 4.0)}
        prior = spectra.Learned(shares)
        return statistic.find_effect(*series, **given, skip=0, model=model, variance=prior)

    x, affected = np.c_[np.eye(4)[t % 4], control, t], during & (t < 110)
    hat = x @ np.linalg.pinv(x * ~during[:, None])
    contrast, effects = (np.eye(n) - hat)[affected].mean(axis=0), y - hat @ y
    for phi in np.sin([0.0, 0.6]):
        is_known = (table.gain == 0) & (table.phis[table.fast] == phi)
        with jax.enable_x64():
            found = jax.device_get(ours(1.0 * (is_known & (table.kappas[table.fast] == 0))))
        np.testing.assert_allclose(found.effects, effects, atol=1e-9)
        assert (found.affected == affected).all()
        assert found.total_effect == pytest.approx(effects[affected].sum())
        # The scale is that of generalised least squares on the baseline, closed up.
        inverse = np.linalg.inv(phi ** abs(t[:85] - t[:85, None]))
        x0, r = x[~during], effects[~during]
        r = r - x0 @ np.linalg.solve(x0.T @ inverse @ x0, x0.T @ inverse @ r)
        variance = contrast @ phi ** abs(t - t[:, None]) @ contrast * (r @ inverse @ r) / (85 - 6)
        assert found.standard_error == pytest.approx(np.sqrt(variance), rel=0.1)


@pytest.mark.parametrize("effect", [5 * np.arange(20) / 20, 8 * 0.7 ** np.arange(20)])
def test_an_effect_that_builds_or_fades_is_covered_at_each_time_and_in_total(effect):
    found = intervention_effect(noise((500, 60), 0.5) + np.r_[np.zeros(40), effect], 40)
    low, high = found.confidence_interval(of="total_effect")
    assert 0.93 < np.mean((low < effect.sum()) & (effect.sum() < high)) < 0.995
    low, high = (end[:, 40:] for end in found.band())
    assert 0.93 < np.mean((low < effect) & (effect < high)) < 0.99


def test_more_noise_is_no_effect():
    assert rate(intervention_effect(noise((500, 60)) * (1 + 4 * after(40, 60)), 40)) < 0.08
    assert rate(intervention_effect(noise((500, 60), 0) * after(40, 60), 40)) < 0.08


def test_values_after_the_end_are_not_used():
    y = noise((2, 60)) + after(30, 60)
    y[:, 50:] = [[1e6], [np.nan]]
    found, cut = intervention_effect(y, 30, until=49), intervention_effect(y[:, :50], 30)
    assert_same(found, cut, skip=["counterfactual", "effects", "affected"])


@pytest.mark.exhaustive
def test_a_mask_is_a_date_with_an_end_and_skips_each_start():
    y, t = noise(), np.arange(60)
    dated = intervention_effect(y, 30, skip=3)
    assert_same(intervention_effect(y, during=t >= 30, skip=3), dated)
    repeated = intervention_effect(y, during=t % 20 >= 10, skip=3)
    assert (repeated.affected == (t % 20 >= 13)).all()


@pytest.mark.exhaustive
def test_a_baseline_that_lacks_seasons_gets_a_step_and_says_so():
    y = noise() + 2 * after(8, 60)
    found = intervention_effect(y, 8, period=12)
    assert_same(found, intervention_effect(y, 8, period=12, shape="step"))
    assert "one step" in str(found)
    assert not intervention_effect(y, 30, period=12).is_step
    with (
        pytest.warns(UserWarning, match="shorter than period"),
        pytest.warns(jaxcp.UntestedWarning),
    ):
        assert list(intervention_effect([y, y[:10]], 8, period=12).status) == [0, Status.TOO_SHORT]


@pytest.mark.exhaustive
def test_several_cycles_each_have_their_levels():
    t, y = np.arange(120), noise(120)
    x = np.c_[np.eye(5)[t % 5], np.eye(7)[t % 7]]
    expected = x @ np.linalg.lstsq(x[:90], y[:90], rcond=None)[0]
    np.testing.assert_allclose(intervention_effect(y, 90, period=[5, 7]).counterfactual, expected)


@quietly
@pytest.mark.exhaustive
def test_controls_as_a_dict_or_a_list_and_groups_that_end_early():
    y, a, b = noise((3, 60))
    found = intervention_effect(y, 30, controls={"a": a, "b": b})
    assert_same(found, intervention_effect(y, 30, controls=np.c_[a, b]))
    with pytest.warns(UserWarning, match="pass a dict"):
        assert intervention_effect(y, 30, controls=[a, b]).pvalue.shape == (2,)
    y = pd.Series(y, DAYS)
    assert list(intervention_effect([y, y[:20], y[45:]], DAYS[30]).status) == [0, 2, 2]


def test_the_pictures_show_the_band_and_the_running_sum():
    y = pd.Series(noise() + 2 * after(39, 60), DAYS)
    found = intervention_effect(y, DAYS[39], until=DAYS[50])
    band = jaxcp.plot.intervention(y, found).collections[0].get_paths()[0].vertices
    upper, lower = jaxcp.plot.effects(found)
    pyplot.close("all")
    assert len(np.unique(band[:, 0])) == 12
    assert band[:, 1].max() == pytest.approx((y - found.band().low).iloc[39:51].max())
    np.testing.assert_allclose(upper.lines[0].get_ydata(), found.effects)
    assert lower.lines[0].get_ydata()[-1] == pytest.approx(found.total_effect)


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
    assert_same(row(batch, 1), alone, skip=["counterfactual", "effects", "affected"])
    assert np.isnan(batch.counterfactual[1, 45:]).all()
    scaled = intervention_effect(1e150 * (y[1, :45] + 1e3), 20)
    assert (scaled.pvalue, scaled.shift / 1e150) == pytest.approx((alone.pvalue, alone.shift))


@pytest.mark.exhaustive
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
    assert (first.shift, first.pvalue) == pytest.approx((second.shift, second.pvalue), rel=1e-3)
    assert abs(first.shift - 4) < 2 * first.standard_error


@pytest.mark.exhaustive
def test_32_bits_under_a_trace_with_a_huge_effect():
    y, at = noise((3, 60)) + 1e3 * after(30, 60), np.full(3, 30)
    traced = jax.jit(jax.vmap(intervention_effect))(y, at)
    assert_same(jax.device_get(traced), intervention_effect(y, at), 2e-3)


@pytest.mark.parametrize(
    ("at", "options", "words"),
    [
        ("2031-01-01", {}, "'2031-01-01' is not within the record.* 2024-03-01 to 2024-04-29"),
        ("1999", {}, "'1999' is not within"),
        ("2024-03-03", {}, "too few values before it: 2"),
        ("soon", {}, "'soon' is not a time of y"),
        (None, {}, "either at.* or during"),
        (np.nan, {}, "nan is not a time"),
        ("2024-04", {"until": "2024-03-20"}, "until='2024-03-20' comes before"),
        ("2024-04", {"during": after(30, 60)}, "either at.* or during"),
        (None, {"during": after(2, 60)}, "during leaves no baseline"),
        (None, {"during": after(60, 60)}, "during marks no time"),
        (None, {"during": np.arange(60)}, "during holds 2"),
        (None, {"during": after(30, 60), "trend": "changing"}, "a bend needs one date"),
        ("2024-04", {"controls": np.ones((60, 51))}, "synthetic=True"),
        ("2024-04", {"synthetic": True}, "needs controls"),
        ("2024-04", {"synthetic": True, "trend": True}, "combined with trend"),
        ("2024-04", {"exposure": 1, "log": True}, "combined with log"),
        ("2024-04", {"shape": "ramp"}, "shape='ramp'"),
        (30, {}, "at=30 is not a time of y; pass a label"),
        (["2024-04"] * 2, {}, "at has shape"),
        ("2024-04", {"trend": "yes"}, "trend='yes'"),
        ("2024-04", {"skip": -1}, "skip=-1"),
    ],
)
def test_a_wrong_call_is_named(at, options, words):
    with pytest.raises(ValueError, match=words):
        intervention_effect(pd.Series(noise(), DAYS), at, **options)


@pytest.mark.exhaustive
@pytest.mark.parametrize("trend", [False, "changing"])
def test_a_steps_band_is_the_effects_interval(trend):
    y = pd.Series(noise() + 2 * after(39, 60), DAYS)
    found = intervention_effect(y, DAYS[39], trend=trend, shape="step")
    band = jaxcp.plot.intervention(y, found).collections[0].get_paths()[0].vertices
    pyplot.close()
    widths = [np.ptp(band[band[:, 0] == x, 1]) for x in np.unique(band[:, 0])[[0, 10]]]
    expected = [np.ptp(found.confidence_interval(of=of)) for of in ("shift", "mean_effect")]
    assert widths == pytest.approx(expected)
    assert len(repr(found).splitlines()) <= 7
