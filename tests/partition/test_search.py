"""The search takes any cost, and finds what trying every partition finds."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxcp._partition.search import first_stage, next_stage, savings_between

N = 12


class Table(NamedTuple):
    savings: jax.Array

    def saving(self, start, stop):
        return self.savings[start, stop]


@jax.jit
def best_bounds(table, min_size):
    positions = jnp.arange(N + 1)
    savings = savings_between(Table(table), positions, min_size)

    def step(stage, _):
        later = next_stage(stage, savings)
        return later, later.chosen(3)

    return jax.lax.scan(step, first_stage(savings), length=3)[1]


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 3))
def test_any_table_of_savings(seed, count, min_size):
    table = np.random.default_rng(seed).normal(size=(N + 1, N + 1)).astype(np.float32)
    every = ([0, *cuts, N] for cuts in itertools.combinations(range(1, N), count))
    allowed = (bounds for bounds in every if np.diff(bounds).min() >= min_size)
    best = max(allowed, key=lambda bounds: table[bounds[:-1], bounds[1:]].sum())
    assert best_bounds(table, min_size)[count - 1, : count + 2].tolist() == best
