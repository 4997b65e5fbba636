"""The cost, the search and the choice, each against its literal form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcp._base.series import Series
from jaxcp._families.segments.choice import Shapes, choose, with_model
from jaxcp._families.segments.columns import by_column, pooled_savings
from jaxcp._families.segments.tuning import Rules, Tuning
from jaxcp._noise.outliers import running_median
from jaxcp._partition.candidates import candidates
from jaxcp._partition.lines import as_edge, cost_of
from jaxcp._partition.partitions import Partition
from jaxcp._partition.search import first_stage, long_enough, next_stage
from tests.families.segments import oracles

SIZE = 32
seeds = st.integers(0, 2**32)


@pytest.fixture(autouse=True, scope="module")
def wide():
    with jax.enable_x64():
        yield


def padded(y, **fields):
    return Series(jnp.pad(y, (0, SIZE - len(y))), jnp.array(len(y)), 1e-16, **fields)


def rules_of(series, min_size):
    return Rules(series.length, 0.05, min_size, jnp.array(True), jnp.array(False), -1, Tuning())


def costs_of(series):
    return by_column(
        lambda y: cost_of(series._replace(values=y), 1.0 * series.observed), series.values[None]
    )


def totals_of(costs):
    return by_column(lambda cost: cost.totals, costs)


@jax.jit
def gains(series, bounds, lines, rho):
    cost = cost_of(series, 1.0 * series.observed)._replace(lines=lines, rho=rho)
    return cost.gains(cost.parts_of(Partition(bounds)))


@given(seeds, st.booleans(), st.sampled_from([-0.5, 0.0, 0.3, 0.99]), st.booleans())
def test_a_cut_gains_what_least_squares_says(seed, lines, rho, is_even):
    rng = np.random.default_rng(seed)
    y, (a, b, c) = rng.normal(size=30), rng.integers(3, 9, 3).cumsum()
    # On uneven times a step counts by its duration, so only the two ends of ρ have a plain form.
    t, rho = (np.arange(30.0), rho) if is_even else (rng.uniform(0.2, 2, 30).cumsum(), 0.0)
    series = padded(y) if is_even else padded(y, clock=jnp.pad(t, (0, SIZE - 30)))
    found = gains(series, jnp.array([0, a, b, c, 30]), lines, rho)[2]
    without, with_it = (oracles.cost(y, t, each, lines, rho) for each in ((a, c), (a, b, c)))
    assert found == pytest.approx(without - with_it, abs=1e-8)


@jax.jit
def stages(series, min_size, lines):
    costs = costs_of(series)
    places = candidates(totals_of(costs), series.length, min_size, 256)
    tables = by_column(lambda cost: jnp.stack(cost.edges_at(places)), costs)
    savings = pooled_savings(with_model(costs, lines, 0.0), tables)
    savings = long_enough(savings, places, min_size)

    def step(stage, _):
        later = next_stage(stage, savings)
        return later, places[later.chosen(9)]

    return jax.lax.scan(step, first_stage(savings), length=3)[1]


@given(seeds, st.integers(1, 3), st.integers(3, 4), st.booleans())
def test_the_search_finds_the_best_of_all_partitions(seed, count, min_size, lines):
    y = np.random.default_rng(seed).normal(size=17)
    found = stages(padded(y), min_size, lines)[count - 1, : count + 2]
    assert tuple(found.tolist()) == oracles.best_partition(y, count, min_size, lines)


@jax.jit
def winner(series):
    costs, rules = costs_of(series), rules_of(series, 5)
    places = candidates(totals_of(costs), series.length, 5, 256)
    choice = choose(costs, places, 9, rules, Shapes(True, True))
    return choice.model(choice.selected)


def test_the_choice_has_the_least_criterion(rng):
    counts = set()
    for height in np.linspace(0, 6, 12):
        y = rng.normal(size=24) + height * (abs(np.arange(24) - rng.integers(8, 20)) < 5)
        y -= y.mean()
        models = [
            (oracles.best_partition(y, count, 5, lines), lines)
            for count in range(4)
            for lines in (False, True)
        ]
        criteria = [oracles.criterion(y, bounds, 5, lines) for bounds, lines in models]
        (bounds, lines), found = models[np.argmin(criteria)], winner(padded(y))
        assert (tuple(np.unique(found.partition.bounds)), found.lines) == (bounds, lines)
        assert found.criterion == pytest.approx(min(criteria))
        counts.add(len(bounds) - 2)
    assert counts >= {0, 1, 2}


@given(seeds, st.sampled_from([(1, 1), (3, 5), (5, 9)]))
def test_the_running_median(seed, sizes):
    y, (min_size, width) = np.random.default_rng(seed).integers(6, size=25).astype(float), sizes
    medians = np.median(np.lib.stride_tricks.sliding_window_view(y, width), axis=1)
    found = jax.jit(running_median)(padded(y), min_size)[:25]
    np.testing.assert_array_equal(found, np.pad(medians, width // 2, "edge"))


@jax.jit
def weighted_squares(series, calmness, lines):
    cost = cost_of(series, calmness)._replace(lines=lines)
    return cost.squares(*(as_edge(cost.edges_at(jnp.array([edge]))) for edge in (3, 25)))[0]


@given(seeds, st.booleans())
def test_loud_values_weigh_as_in_weighted_least_squares(seed, lines):
    rng = np.random.default_rng(seed)
    y, roots = rng.normal(size=SIZE), rng.choice([1, 0.1, 0.01], SIZE)
    design = np.vander(np.arange(3.0, 25), 1 + lines) * roots[3:25, None]
    expected = np.linalg.lstsq(design, (y * roots)[3:25])[1][0]
    assert weighted_squares(padded(y), roots, lines) == pytest.approx(expected, rel=1e-6)
