"""The rules of docs/contributing.md, for every test. The seventh is in `test_recipes.py`."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp import Status
from jaxcp._engine import chunks as runner
from tests.cases import (
    COSTLY,
    FIT_LINES,
    ON_ARRAYS,
    PATHS,
    assert_same,
    data,
    every_test_of_arrays,
    logistic,
    numbers,
    row,
    sweep,
)

POSITIONS = ("location", "peak", "locations", "low", "high", "lows", "highs")
# The power of the data's unit in each field that has one, and in those of single tests.
POWERS = dict.fromkeys(["shift", "shifts", "slope", "slopes", "spreads", "scale", "bandwidth"], 1)
POWERS |= {"standard_error": 1, "shift_lows": 1, "shift_highs": 1}
OWN_POWERS = {
    "wilcoxon": {"scale": 0},
    "cusum": {"long_run_variance": 2},
    "bootstrap": {"long_run_variance": 2},
    "variance": {"value": 2},
    "mann_whitney": {"standard_error": 0},
    "detectable": dict.fromkeys(["size", "low", "high"], 1),
    "own_change": {"before": 1, "after": 1},
    "intervention": dict.fromkeys(["mean_effect", "total_effect", "effects"], 1),
} | {
    name: dict.fromkeys(["estimate", "low", "high"], 1)
    for name in ("quick_statistic", "own_statistic")
}
# These move with the data's origin too.
LEVELS = ("levels", "intercept", "counterfactual")
# These depend on the origin in other ways.
RELATIVE = ("percent", "coefficients", "standard_errors")


def assert_same_but_for_repeated_sides(name, first, second, tolerance):
    """The one exception to rule 3: a plain function's sides, in a trace or a large batch."""
    sides = ("before", "after") * (name == "own_change")
    assert_same(first, second, tolerance, skip=sides)
    for side in sides:
        np.testing.assert_allclose(getattr(first, side), getattr(second, side), rtol=0.02)


@sweep(ON_ARRAYS, always=("hodges_lehmann", "mann_whitney"))
@pytest.mark.usefixtures("cpu_forms")
def test_jit_and_vmap_give_the_hosts_answer_in_float32(name):
    test = ON_ARRAYS[name]
    x, y = (each.astype(np.float32) for each in data())
    traced = jax.jit(jax.vmap(test))(x, y)
    assert all(
        isinstance(leaf, jax.Array) and leaf.itemsize <= 4 for leaf in jax.tree.leaves(traced)
    )
    assert_same_but_for_repeated_sides(name, traced, test(x, y), 2e-3)


@every_test_of_arrays
def test_results_are_immutable_pytrees_and_nothing_else_changes(test):
    (x, y), settings = data(), dict(jax.config.values)
    x.flags.writeable = y.flags.writeable = False
    result = test(x, y)
    assert dict(jax.config.values) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = 0
    assert_same(pickle.loads(pickle.dumps(result)), result, 0)
    assert_same(test(x, y), result, 0)
    assert "3 series" in str(result)
    assert len(str(row(result, 0)).splitlines()) <= 7


@every_test_of_arrays
def test_precision_follows_the_input(test):
    x, y = data()
    for leaf in jax.tree.leaves(test(x.astype(np.float32).tolist(), y)):
        assert isinstance(leaf, np.ndarray)
        assert leaf.dtype.kind in "ib" or leaf.dtype == np.float64
    device = jax.devices()[-1]
    for leaf in jax.tree.leaves(test(*jax.device_put((jnp.asarray(x, jnp.float16), y), device))):
        assert leaf.devices() == {device}
        assert leaf.dtype in (jnp.int32, jnp.float32, bool)


@every_test_of_arrays
@pytest.mark.gpu
def test_a_series_is_the_same_alone_in_a_batch_and_padded(test):
    x, y = data()
    alone = test(x[1], y[1])
    x[0] *= 1e9
    assert_same(row(test(x, y), 1), alone, 1e-12)
    longer_x, longer_y = data((), 200)
    padded = row(test([longer_x, x[1]], [longer_y, y[1]]), 1)
    assert_same(padded, alone, skip=["counterfactual", "effects", "affected"])
    if hasattr(alone, "counterfactual"):
        np.testing.assert_allclose(padded.counterfactual[:60], alone.counterfactual)


@every_test_of_arrays
def test_untestable_series_are_flagged_and_leave_their_neighbours_alone(test):
    x, y = data((5,))
    clean = test(x[0], y[0])
    x[1, 7], x[2, -1], x[3], y[3] = np.nan, np.inf, 2.0, 2.0
    with pytest.warns(
        jaxcp.UntestedWarning, match="4 of 5.*MISSING.*TOO_SHORT.*CONSTANT"
    ) as caught:
        result = test([*x[:4], x[4, :3]], [*y[:4], y[4, :3]])
    assert len(caught) == 1
    assert caught[0].filename.startswith(__file__.removesuffix("test_rules.py"))
    assert list(result.status[1:]) == [
        Status.MISSING,
        Status.MISSING,
        Status.CONSTANT,
        Status.TOO_SHORT,
    ]
    assert list(result.valid) == [True, False, False, False, False]
    assert_same(row(result, 0), clean)
    for name, values in numbers(row(result, slice(1, None))).items():
        if values.dtype.kind == "f":
            assert np.isnan(values).all()
        elif name in POSITIONS:
            assert (values == -1).all()


# An event is dated by its position, which its own tests keep.
@sweep(
    [name for name in PATHS if name != "intervention"],
    always=("cusum", "trend", "correlation", "segment"),
)
def test_omitted_values_are_dropped_and_positions_index_the_input(name):
    (x, y), test, fits_lines = data(()), PATHS[name], name in FIT_LINES
    kept = np.delete(np.arange(60), [0, 1, 59] if fits_lines else [0, 1, 20, 21, 59])
    expected = test(x[kept], y[kept])
    gappy = np.full((2, 60), np.nan)
    gappy[:, kept] = x[kept], y[kept]
    result = test(*gappy, nan_policy="omit")
    assert_same(result, expected, skip=(*POSITIONS, "intercept"))
    for field in set(POSITIONS) & set(numbers(result)):
        if (place := getattr(expected, field)).dtype.kind == "f":
            continue
        np.testing.assert_array_equal(getattr(result, field), np.where(place < 0, -1, kept[place]))
    with pytest.warns(jaxcp.UntestedWarning, match="TOO_SHORT"):
        test(x * np.nan, y, nan_policy="omit")


@every_test_of_arrays
def test_wrong_calls_raise(test):
    x, y = data(())
    with pytest.raises(ValueError, match="nan_policy='drop'"):
        test(x, y, nan_policy="drop")
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda x: test(x, y, nan_policy="raise"))(x)
    assert test(x, y, nan_policy="raise").valid
    x[3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        test(x, y, nan_policy="raise")


@sweep([name for name in ON_ARRAYS if name != "dominance"], always=set(ON_ARRAYS) - set(COSTLY))
@pytest.mark.parametrize(("scale", "offset"), [(0.3, 7.7), (1, 1.7e9), (1e-140, 0), (1e140, 0)])
@pytest.mark.parametrize("decimals", [1, 4])
def test_units_do_not_matter(name, scale, offset, decimals):
    x, y = np.round(data((20,)), decimals)
    result, moved = ON_ARRAYS[name](x, y), ON_ARRAYS[name](x * scale + offset, y * scale + offset)
    powers = POWERS | OWN_POWERS.get(name, {})
    restored = {
        field: (values - offset) / scale if field in LEVELS else values / scale ** powers[field]
        for field, values in numbers(moved).items()
        if field in (*powers, *LEVELS)
    }
    # Values near 1.7e9 keep six decimals, and a resample's own split can turn on the last.
    tolerance, skip = (2e-4, ["null_distribution"]) if offset > 100 else (1e-8, [])
    if name == "regression" and not skip:
        # Its draws carry float32's rounding.
        np.testing.assert_allclose(moved.null_distribution, result.null_distribution, rtol=1e-5)
        skip = ["null_distribution"]
    assert_same(dataclasses.replace(moved, **restored), result, tolerance, [*skip, *RELATIVE])
    if name == "trend":
        interval = np.divide(moved.confidence_interval(), scale)
        np.testing.assert_allclose(interval, result.confidence_interval(), atol=tolerance)


def test_units_do_not_matter_to_dominance():
    x = data()[0]
    moved = jaxcp.dominance_test(3 * x + 5, lambda t: logistic((t - 5) / 3))
    assert_same(moved, jaxcp.dominance_test(x, logistic))


# Chunks of coordinates are covered by "multivariate", whose program is far quicker to compile.
@sweep([name for name in PATHS if name != "joint_segments"], always=["hodges_lehmann"])
def test_a_large_batch_runs_in_bounded_chunks(name, monkeypatch):
    test, chunks, drive = PATHS[name], [], runner.drive

    def spy(work, total, capacity, **options):
        def counted(start, stop):
            chunks.append(stop - start)
            work(start, stop)

        drive(counted, total, capacity, **options)

    monkeypatch.setattr(runner, "drive", spy)
    x, y = data((2, 600))
    result = test(x, y)
    assert result.status.shape == (2, 600)
    assert 1 < max(chunks) <= 1024
    # One series is a small job, so another program answers, with other padding.
    for index in ((0, 0), (0, 311), (1, 599)):
        alone = test(x[index], y[index])
        assert_same_but_for_repeated_sides(name, row(result, index), alone, 1e-12)
    assert test(x[:0], y[:0]).status.shape == (0, 600)
