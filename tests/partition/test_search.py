"""The programme, the judge and the whole search, which take any cost."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcp._base.series import Series, take
from jaxcp._noise.octaves import Octaves, energies
from jaxcp._noise.outliers import running_median
from jaxcp._noise.spectra import SHORT_MEMORY
from jaxcp._partition.candidates import split_peaks
from jaxcp._partition.cost import Cost
from jaxcp._partition.judge import choose
from jaxcp._partition.lines import LineCost
from jaxcp._partition.programme import best_path, partition_of
from jaxcp._partition.rules import rules_for
from jaxcp._partition.search import search
from tests.oracles import ar1
from tests.partition import oracles

seeds = st.integers(0, 2**32)


def rules_at(length, min_size, n_changes=-1):
    rules = jax.tree.map(jnp.asarray, rules_for(0.05, n_changes, "auto"))
    return rules._replace(length=jnp.array(length), min_size=jnp.array(min_size))


@dataclasses.dataclass(frozen=True)
class Gain(Cost):
    """A cost of this test's own: y is x times a gain, which changes."""

    x: jax.Array
    y: jax.Array

    @property
    def size(self):
        return len(self.x)

    def sums(self, start, stop):
        terms = self.x**2, self.x * self.y, self.y**2
        return [(totals := jnp.append(0, t.cumsum()))[stop] - totals[start] for t in terms]

    def squares(self, start, stop):
        xx, xy, yy = self.sums(start, stop)
        return yy - xy**2 / jnp.maximum(xx, 1e-9)

    def residuals(self, partition, parts):
        xx, xy, _ = self.sums(partition.bounds, partition.following)
        return (self.y - take(xy / jnp.maximum(xx, 1e-9), parts) * self.x)[None]


def test_a_new_cost_is_one_class(rng):
    @jax.jit
    def find(x, y):
        cost, rules = Gain(x, y), rules_at(200, 5)
        return search(cost, split_peaks(cost, rules.length, rules.min_size, 256), 10, rules)

    x, noise = ar1(rng, (2, 40, 200), 0.5)
    gains = np.repeat([1, 4, 1.5], [60, 80, 60])
    quiet = [find(*pair).partition.count for pair in zip(x, x + noise, strict=True)]
    found = [find(*pair) for pair in zip(x, gains * x + noise, strict=True)]
    found = jax.tree.map(lambda *each: np.stack(each), *found)
    bounds, lows, highs = found.partition.bounds, found.lows, found.highs
    assert np.count_nonzero(quiet) <= 2
    assert np.mean((abs(bounds[:, 1:4] - [60, 140, 200]) <= 6).all(axis=1)) >= 0.85
    assert np.mean((lows[:, 1:3] <= [60, 140]) & (highs[:, 1:3] >= [60, 140])) >= 0.9


@jax.jit
def best_bounds(x, y, rules):
    positions = jnp.arange(len(x) + 1)
    path = best_path(Gain(x, y), positions, 3, rules)
    return partition_of(path.members[rules.n_changes], positions, 3).bounds


@given(seeds, st.integers(1, 3), st.integers(2, 3))
def test_the_programme_finds_the_best_of_all_partitions(seed, count, min_size):
    x, y = np.random.default_rng(seed).normal(size=(2, 14))

    def squares(bounds):
        parts = zip(np.split(x, bounds[1:-1]), np.split(y, bounds[1:-1]), strict=True)
        return sum(np.linalg.lstsq(a[:, None], b)[1][0] for a, b in parts)

    found = best_bounds(x, y, rules_at(14, min_size, count))[: count + 2]
    assert tuple(found.tolist()) == min(oracles.partitions(14, count, min_size), key=squares)


@jax.jit
def assessed(residuals, n):
    found = energies(residuals, n)
    return found, Octaves.of(len(residuals), n, SHORT_MEMORY).deviance(found)


@given(seeds, st.integers(10, 150), st.sampled_from([-0.5, 0, 0.6, 0.95]))
def test_the_octaves_and_their_deviance(seed, n, phi):
    r = ar1(np.random.default_rng(seed), n, phi)
    found, deviance = assessed(np.pad(r, (0, 160 - n)), n)
    expected = oracles.energies(r)
    np.testing.assert_allclose(found, np.pad(expected, (0, len(found) - len(expected))), atol=1e-9)
    if seed % 8 == 0:
        assert deviance == pytest.approx(oracles.deviance(r), abs=0.1)


def test_the_octaves_share_out_the_squares_of_a_step_and_of_noise(rng):
    for n in range(40, 160, 7):
        for r in (np.arange(n) < n // 2, np.arange(n) < n // 7, rng.normal(size=n)):
            found = assessed(np.pad(1.0 * r, (0, 160 - n)), n)[0]
            assert found.sum() == pytest.approx(n * r.var(), rel=0.15)


def test_the_judge_takes_the_simplest_partition_near_the_least_criterion(rng):
    n, t, ones = 26, np.arange(26.0), np.ones(26)

    @jax.jit
    def chosen(y):
        cost, rules = LineCost.of(Series(y, jnp.array(n), 1e-16), ones), rules_at(n, 5)
        positions, octaves = jnp.arange(n + 1), Octaves.of(n, rules.length, rules.prior)
        paths = jax.tree.map(lambda each: each[None], best_path(cost, positions, 4, rules))
        return choose(lambda _: cost, paths, positions, 4, octaves, rules, False)[
            0
        ].partition.bounds

    counts = set()
    for height in np.linspace(0, 12, 9):
        y = rng.normal(size=n) + height * ((t >= 8) & (t < rng.choice([17, n])))

        def left(bounds, y=y):
            return oracles.residuals(y, t, ones, bounds, False)

        best = [min(oracles.partitions(n, k, 5), key=lambda b: sum(left(b) ** 2)) for k in range(3)]
        criteria = [oracles.deviance(left(b)) + oracles.penalty(n, len(b) - 2, 5) for b in best]
        near = [k for k in (1, 2) if criteria[k] < min(criteria) + 5]
        count = np.argmin(criteria) and near[0]
        assert tuple(np.unique(chosen(y - y.mean()))) == best[count]
        counts.add(count)
    assert counts == {0, 1, 2}


@given(seeds, st.sampled_from([(1, 1), (3, 5), (5, 9)]))
def test_the_running_median(seed, sizes):
    y, (min_size, width) = np.random.default_rng(seed).integers(6, size=25).astype(float), sizes
    medians = np.median(np.lib.stride_tricks.sliding_window_view(y, width), axis=1)
    found = jax.jit(running_median)(Series(np.pad(y, (0, 7)), jnp.array(25), 1e-16), min_size)
    np.testing.assert_array_equal(found[:25], np.pad(medians, width // 2, "edge"))
