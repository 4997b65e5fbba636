"""Matrices in and pytrees out, with joint intervals and p-values."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats

import jaxcp
from jaxcp import Columns, statistics
from jaxcp._families.bootstrap import joint
from jaxcp._families.bootstrap.layout import Layout
from tests.families.bootstrap.test_intervals import DRAWS, KEY, X, ar, bootstrap, slow

TABLE = X[:3].T
Pair = collections.namedtuple("Pair", ["first", "second"])
LEAVES = st.sampled_from([(), (2,), (2, 3)]).map(lambda shape: np.ones(shape, np.float32))
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.dictionaries(st.sampled_from("zba"), inner, min_size=1)
        | st.lists(inner, min_size=1, max_size=2)
        | st.builds(Pair, inner, inner)
    ),
    max_leaves=4,
)


def fit(y, x):
    x = jnp.column_stack([jnp.ones_like(y), x])
    return jnp.linalg.solve(x.T @ x, x.T @ y)


@given(TREES)
@settings(max_examples=25, deadline=None, derandomize=True)
def test_any_tree_comes_back_in_its_own_order(tree):
    layout = Layout.flattened(tree)[0]
    found = layout.unflatten(np.arange(2 * layout.size).reshape(2, -1))
    assert repr(jax.tree.structure(found)) == repr(jax.tree.structure(tree))
    assert not isinstance(tree, dict) or list(found) == list(tree)
    entries = layout.entries(jax.tree.map(lambda each: each, found), 1)
    assert [each[0] for each in entries.values()] == list(range(layout.size))
    assert (layout.vector("null", jax.tree.map(lambda x: x[0], found)) == range(layout.size)).all()


def test_a_regression_gets_the_rows_of_its_matrix():
    found = bootstrap(fit, pd.Series(X[3]), Columns(pd.DataFrame(TABLE)), null=0)
    ys, xs = jaxcp.resample(KEY, X[3], Columns(TABLE), draws=DRAWS)
    fits = [
        np.linalg.lstsq(np.c_[np.ones(60), x], y, rcond=None)[0]
        for y, x in zip(ys, xs, strict=True)
    ]
    np.testing.assert_allclose(found.draws.T, fits, atol=1e-9)
    table = found.to_frame()
    assert list(table.index) == [0, 1, 2, 3]
    assert ((table.pvalue < 0.05) == ((table.low > 0) | (table.high < 0))).all()
    assert len(jaxcp.plot.intervals(found).get_yticks()) == 4
    pyplot.close("all")


@pytest.mark.exhaustive
def test_joint_intervals_and_tests_hold_for_all_entries_at_once():
    x = ar(7, 1800, 60, 0.3).reshape(300, 6, 60).mT
    x[..., 0] += 1.5
    x[..., 5] = 2
    truth = np.array([1.5, 0, 0, 0, 0, 2])
    found = bootstrap(statistics.mean, Columns(x), simultaneous=True, null=[0, 0, 0, 0, 0, 2])
    assert 0.9 < ((found.low <= truth) & (truth <= found.high)).all(axis=1).mean() < 0.99
    assert 0.005 < (found.pvalue[:, 1:] <= 0.05).any(axis=1).mean() < 0.1
    assert (found.pvalue[:, 0] < 0.05).mean() > 0.95
    assert (found.pvalue[:, 5] == 1).all()
    assert not (found.status & jaxcp.Status.UNSUITED).any()
    spreads = found.corrected_draws.std(axis=-1, ddof=1)
    assert (spreads[:, :5] > found.standard_error[:, :5]).all()


@pytest.mark.parametrize("sign", [0, 1])
def test_the_stepdown_is_romano_and_wolfs(rng, sign):
    drawn = (rng.normal(size=(6, 999)) + 2 * rng.normal(size=999)) / 5**0.5
    scores = np.array([0.3, 2.2, -1.9, 2.0, 1.5, 1.0])
    own, pool = (each if sign else abs(each) for each in (scores, drawn))
    pvalues = (2 - sign) * stats.norm.sf(own)
    expected, last = np.empty(6), 0
    for j in np.argsort(-own):
        found = (1 + (pool[own <= own[j]].max(axis=0) >= own[j]).sum()) / 1000
        last = expected[j] = max(
            last, np.clip(found, pvalues[j], (own <= own[j]).sum() * pvalues[j])
        )
    found = joint.stepdown(*map(jnp.asarray, (pvalues, scores, drawn)), sign)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


@slow
def test_a_named_schemes_pvalue_counts_its_draws():
    found = bootstrap(
        statistics.mean, X[0], scheme=jaxcp.Blocks(4), null=0.9, alternative="greater"
    )
    assert found.pvalue == pytest.approx((1 + (found.draws <= 0.9).sum()) / (DRAWS + 1))
    np.testing.assert_array_equal(found.corrected_draws, found.draws)


@slow
def test_an_undefined_or_constant_entry_spoils_no_other():
    def some(x):
        return {"mean": x.mean(), "spread": x.std()}

    def more(x):
        return some(x) | {"none": jnp.log(-x.var()), "one": x.std() / x.std()}

    found, expected = (bootstrap(f, X[0], simultaneous=True, null=1) for f in (more, some))
    assert found.status == expected.status == 0
    assert np.isnan([found.low["none"], found.pvalue["none"]]).all()
    pd.testing.assert_frame_equal(found.to_frame().iloc[:2], expected.to_frame())


@slow
def test_a_grid_a_trace_gaps_and_a_picture_take_a_curve():
    levels = np.linspace(-1, 3, 12)

    def curve(x):
        return {"cdf": (x[:, 0, None] <= levels).mean(axis=0), "sums": x.sum(axis=0) / len(x)}

    def call(x, **options):
        return bootstrap(curve, Columns(x), simultaneous=True, **options)

    x = X[:6].reshape(3, 2, 60).mT
    found = call(x)
    assert list(found.to_frame().loc[0].index[-3:]) == ["cdf[11]", "sums[0]", "sums[1]"]
    np.testing.assert_allclose(jax.jit(jax.vmap(call))(x).low["sums"], found.low["sums"], atol=0.01)
    grid = xr.DataArray(x, dims=("site", "time", "column"))
    mapped = jaxcp.apply_along(call, grid, dim="time", covariate_dim="column")
    np.testing.assert_allclose(mapped.high_cdf.transpose("site", "entry_cdf"), found.high["cdf"])
    alone = call([np.insert(x[0], 7, [np.nan, 1], axis=0), x[1, :40]], nan_policy="omit")
    np.testing.assert_allclose(alone.low["cdf"][0], found.low["cdf"][0])
    band, rows = jaxcp.plot.intervals(jax.tree.map(lambda each: each[0], found), x=levels)
    assert band.collections[0].get_paths()[0].vertices[:, 1].min() == found.low["cdf"][0].min()
    assert len(rows.get_yticks()) == 2
    pyplot.close("all")


@pytest.mark.parametrize("scheme", [jaxcp.Blocks(5), jaxcp.Multipliers(), jaxcp.Sieve()], ids=str)
@pytest.mark.exhaustive_but(0)
def test_columns_are_resampled_as_series_in_step_are(scheme):
    found = jaxcp.resample(KEY, Columns(TABLE), draws=3, scheme=scheme)
    expected = jaxcp.resample(KEY, *map(jnp.asarray, TABLE.T), draws=3, scheme=scheme)
    np.testing.assert_allclose(found, np.stack(expected, axis=-1), atol=1e-4)


def test_a_table_and_a_series_each_keep_their_own_time_axis():
    table, series = jaxcp.resample(KEY, pd.DataFrame(TABLE), pd.Series(X[0]), draws=3)
    assert (table.shape, series.shape) == ((3, 60, 3), (3, 3, 60))
    np.testing.assert_array_equal(table[..., 0], series[:, 2])


@pytest.mark.exhaustive
def test_a_jitted_statistic_with_numpy_constants_serves_both_its_owner_and_a_batch():
    weights = np.array([0.1, 0.9])
    jitted = jax.jit(lambda x: (jnp.stack([x.mean(), x.std()]) * weights).sum())
    expected = jitted(X[0, :50])
    found = bootstrap(lambda x: jitted(x) * weights[0], X[:, :50])
    assert found.estimate[0] == pytest.approx(0.1 * expected)
    assert jitted(X[0, :30]).dtype == np.float32
