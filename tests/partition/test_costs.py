"""The costs of levels, lines, walks and joined lines, against literal least squares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcp._base.series import Series
from jaxcp._partition.joined import JoinedCost
from jaxcp._partition.lines import LineCost
from jaxcp._partition.partitions import Partition
from tests.partition import oracles

N, SIZE = 30, 32
seeds = st.integers(0, 2**32)


def data(seed, is_plain):
    """Values, times, the roots of their weights, and bounds."""
    rng = np.random.default_rng(seed)
    t = np.arange(N, dtype=float) if is_plain else rng.uniform(0.2, 2, N).cumsum()
    roots = np.ones(N) if is_plain else rng.choice([1, 0.3, 0.05], N)
    return rng.normal(size=N), t, roots, [0, *rng.integers(3, 9, 3).cumsum(), N]


@jax.jit(static_argnums=0)
def fitted(kind, y, t, roots, bounds, has_slopes, is_walk):
    y, t, roots = (jnp.pad(each, (0, SIZE - N)) for each in (y, t, roots))
    cost = kind.of(Series(y, jnp.array(N), 1e-16, clock=t), roots).shaped(has_slopes, is_walk)
    partition = Partition(jnp.array([*bounds, N, N]))
    table, profile = cost.table(partition.bounds), cost.profile(partition, jnp.full(SIZE, 2))
    return cost.residuals(partition, partition.parts(SIZE))[0, :N], jnp.diagonal(table, 1), profile


@given(seeds, st.booleans(), st.booleans())
def test_levels_and_lines_are_weighted_least_squares(seed, has_slopes, is_plain):
    y, t, roots, bounds = data(seed, is_plain)
    residuals, squares, _ = fitted(LineCost, y, t, roots, bounds, has_slopes, False)
    expected = oracles.residuals(y, t, roots, bounds, has_slopes)
    np.testing.assert_allclose(residuals, expected, atol=1e-7)
    np.testing.assert_allclose(squares[:4], np.add.reduceat(expected**2, bounds[:-1]), atol=1e-7)


@given(seeds, st.booleans())
def test_a_walk_loses_its_jumps_and_drifts(seed, drifts):
    y, t, roots, bounds = data(seed, True)
    residuals, squares, _ = fitted(LineCost, y, t, roots, bounds, drifts, True)
    steps = [np.diff(part) for part in np.split(y, bounds[1:-1])]
    steps = [np.append(0, each - drifts * each.mean()) for each in steps]
    np.testing.assert_allclose(residuals, np.concatenate(steps).cumsum(), atol=1e-9)
    np.testing.assert_allclose(squares[:4], [each @ each for each in steps], atol=1e-9)


def test_joined_lines_call_no_library_that_a_stored_program_would_lack():
    assert "lapack" not in fitted.lower(JoinedCost, *data(0, True), True, False).as_text()


@given(seeds, st.booleans())
def test_joined_lines_are_a_regression_on_hinges(seed, is_plain):
    y, t, roots, bounds = data(seed, is_plain)
    residuals, _, profile = fitted(JoinedCost, y, t, roots, bounds, True, False)
    np.testing.assert_allclose(residuals, oracles.joined_residuals(y, t, roots, bounds), atol=1e-6)
    # The second bend's profile is the fit between its two neighbours.
    start, stop = bounds[1], bounds[3]
    between = (each[start:stop] for each in (y, t, roots))
    expected = oracles.joined_residuals(*between, [0, 3, stop - start])
    assert -profile[start + 3] == pytest.approx(expected @ expected, abs=1e-6)
