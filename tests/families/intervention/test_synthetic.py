import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import jaxcp
from jaxcp._families.intervention.simplex import nearest_mixture
from tests.cases import after, rate

solve = jax.jit(nearest_mixture)


def units(rng, rows, count=25, n=24):
    """They share a trend and a wandering factor."""
    walk = rng.normal(size=(rows, n)).cumsum(axis=1)
    factors = np.stack([np.broadcast_to(np.arange(n), walk.shape), walk], axis=2)
    loadings, levels = rng.normal(1, 0.3, (rows, 2, count)), rng.normal(50, 5, (rows, 1, count))
    return levels + factors @ loadings + rng.normal(size=(rows, n, count))


def effect(x, **options):
    return jaxcp.intervention_effect(x[..., 0], 16, controls=x[..., 1:], synthetic=True, **options)


@given(st.integers(0, 999), st.integers(1, 12), st.sampled_from([0, 3]), st.booleans())
@settings(max_examples=40, deadline=None, derandomize=True)
def test_the_weights_fit_as_well_as_scipys(seed, rank, spread, repeats):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(12, rank)) @ rng.normal(size=(rank, 21))
    x *= np.exp(spread * rng.normal(size=21))
    x[:, 5] = x[:, 4 + (not repeats)]
    with jax.enable_x64():
        found = np.asarray(solve(x, x[:, 0], np.arange(21) > 0))
    assert (found.min(), found[0], found.sum()) == (0, 0, pytest.approx(1))
    gaps = x[:, 1:] - x[:, :1]
    best = optimize.nnls(np.r_[gaps, np.ones((1, 20))], np.eye(13)[-1], maxiter=10_000)[0]
    least = np.linalg.norm(gaps @ best / best.sum())
    assert np.linalg.norm(gaps @ found[1:]) == pytest.approx(least, abs=1e-5 * abs(gaps).mean())


def test_a_unit_is_covered_and_an_effect_is_found(rng):
    x = units(rng, 200)
    assert rate(effect(x)) < 0.09
    x[..., 0] += 15 * after(16, 24)
    found = effect(x)
    assert rate(found) > 0.8
    np.testing.assert_allclose(
        found.counterfactual, (x[..., 1:] @ found.weights[..., None])[..., 0]
    )
    low, high = (end[:, 16:] for end in found.band())
    assert 0.92 < np.mean((low < 15) & (high > 15)) < 0.99
    other = effect(1e3 * x[..., [0, *range(24, 0, -1)]] + 1e5)
    np.testing.assert_allclose(other.pvalue, found.pvalue, rtol=1e-5)


@pytest.mark.exhaustive
def test_the_controls_are_named_and_a_trace_or_a_grid_agrees(rng):
    x = units(rng, 3)
    table = pd.DataFrame(x[0, :, 1:], columns=[f"town {j}" for j in range(24)])
    found = jaxcp.intervention_effect(x[0, :, 0], 16, controls=table, synthetic=True)
    assert f"town {found.weights.argmax()} {found.weights.max():.2f}" in str(found)
    expected = effect(x)
    np.testing.assert_allclose(jax.jit(jax.vmap(effect))(x).weights, expected.weights, atol=0.01)
    grid = xr.DataArray(x, dims=("site", "time", "unit"))
    options = {"controls": grid[..., 1:], "covariate_dim": "unit", "synthetic": True, "at": 16}
    found = jaxcp.apply_along(jaxcp.intervention_effect, grid[..., 0], dim="time", **options)
    np.testing.assert_allclose(found["weights"].transpose("site", "unit"), expected.weights)


@pytest.mark.exhaustive
def test_controls_that_fit_any_baseline_exactly_still_give_an_interval(rng):
    x = rng.normal(size=(100, 10, 400))
    found = jaxcp.intervention_effect(x[..., 0], 5, controls=x[..., 1:], synthetic=True)
    assert np.median(abs(found.effects[:, :5])) < 1e-9
    assert rate(found) < 0.1
    assert 1 < np.median(found.standard_error) / found.mean_effect.std() < 4
