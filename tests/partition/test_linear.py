"""The linear model's cost, against literal least squares."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcp._partition import linear
from jaxcp._partition.evidence import sup_wald_log_sf
from jaxcp._partition.partitions import Partition

N, SIZE = 40, 48


def table(seed):
    """An intercept, a covariate, its duplicate, one that starts late, and the response."""
    x, late, y = np.random.default_rng(seed).normal(size=(3, N))
    rows = np.column_stack([np.ones(N), x, 2 * x + 1, late * (np.arange(N) >= 25), y])
    return np.pad(rows, ((0, SIZE - N), (0, 0)))


def whitened(rows, rho):
    """By the Cholesky factor of the noise's covariance."""
    lags = abs(np.subtract.outer(*[np.arange(len(rows))] * 2))
    return np.linalg.solve(np.linalg.cholesky(rho**lags / (1 - rho**2)), rows)


def squares(rows):
    return ((rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]) ** 2).sum()


@jax.jit
def stretch_squares(rows, rho, start, stop):
    return linear.linear_model(rows, N, rho, 4).squares(start, stop)


@given(st.integers(0, 99), st.floats(-0.9, 0.95), st.integers(0, 30), st.integers(6, N))
def test_a_stretch_costs_generalised_least_squares(seed, rho, start, length):
    rows, stop = table(seed), min(start + length, N)
    expected = squares(whitened(rows[start:stop], rho))
    assert stretch_squares(rows, rho, start, stop) == pytest.approx(expected, abs=1e-7)


def test_squares_in_blocks_are_the_same(monkeypatch):
    arguments = table(0), 0.3, np.arange(10)[:, None], np.arange(20, N)[None]
    whole = stretch_squares(*arguments)
    monkeypatch.setattr(linear, "_MOST_ENTRIES", 25 * 64)
    np.testing.assert_allclose(
        jax.jit(lambda *a: stretch_squares.__wrapped__(*a))(*arguments), whole
    )


def test_parts_share_the_coefficients_that_do_not_change():
    rows, bounds = table(1), np.array([0, 12, 30, N, N])
    fit = jax.jit(lambda z: linear.linear_model(z, N, 0.4, 3).fit_parts(Partition(bounds)))(rows)
    parts = [whitened(rows[a:b], 0.4) for a, b in itertools.pairwise(bounds[:4])]
    design = [np.c_[np.kron(np.eye(3)[j], each[:, :2]), each[:, 3]] for j, each in enumerate(parts)]
    expected = np.linalg.lstsq(np.vstack(design), np.vstack(parts)[:, -1])[0]
    np.testing.assert_allclose(-fit.contrasts[:2, :3].T.ravel(), expected[:6])
    np.testing.assert_allclose(-fit.contrasts[3], expected[6])
    assert fit.ranks.tolist() == [2, 2, 2, 0, 0]


@pytest.mark.parametrize("degrees", [1, 4])
def test_the_sup_wald_law_is_that_of_simulated_bridges(rng, degrees):
    walks, share = rng.normal(size=(3000, degrees, 1000)).cumsum(axis=2), np.arange(1, 1001) / 1000
    bridges = ((walks - share * walks[..., -1:]) ** 2).sum(axis=1)[:, 149:850] / 1000
    critical = np.quantile((bridges / (share * (1 - share))[149:850]).max(axis=1), 0.95)
    assert 0.045 < np.exp(sup_wald_log_sf(critical, float(degrees), 1000, 150)) < 0.07
