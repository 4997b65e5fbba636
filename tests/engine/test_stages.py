"""A task in stages gives what one function would, and compiles only the stages that it needs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcp._base.scans import in_any_lane
from jaxcp._engine.run import run
from jaxcp._engine.task import Stage, Task
from jaxcp._inputs.containers import read

TRACED = []


class State(NamedTuple):
    values: jax.Array
    is_pending: jax.Array


def look(series, *, limit):
    return State(series.values, series.values.max() > limit)


def clip(series, state, *, limit):
    TRACED.append("clip")
    return state._replace(values=jnp.minimum(state.values, limit))


def total(series, state, *, factor):
    return factor * state.values.sum()


def is_pending(state):
    return state.is_pending


def clipped_total(x):
    stages = Stage(look, ("limit",)), Stage(clip, ("limit",), is_pending), Stage(total, ("factor",))
    task = Task(total, relative=False, stages=stages)
    return run(task, [read("x", x, None)], limit=1.0, factor=2.0)


X = np.random.default_rng(0).random((40, 21))
SPIKED = np.where(np.arange(40)[:, None] == 33, X + 0.5, X)


def test_a_middle_stage_is_traced_only_once_a_series_needs_it(monkeypatch):
    monkeypatch.setenv("JAXCP_CACHE_DIR", "")
    TRACED.clear()
    np.testing.assert_allclose(clipped_total(X), 2 * X.sum(axis=1))
    assert not TRACED
    np.testing.assert_allclose(clipped_total(SPIKED), 2 * np.minimum(SPIKED, 1).sum(axis=1))
    assert TRACED


def test_under_a_trace_every_stage_runs():
    expected = 2 * np.minimum(SPIKED, 1).sum(axis=1)
    for call in (jax.jit(clipped_total), jax.vmap(clipped_total)):
        np.testing.assert_allclose(call(SPIKED), expected, rtol=1e-5)


def test_a_gap_voids_its_own_series_only():
    found = clipped_total(np.where(np.arange(40)[:, None] == 2, np.nan, X))
    assert np.flatnonzero(np.isnan(found)).tolist() == [2]


def test_a_branch_in_any_lane_is_taken_by_all_rows_or_none():
    def taken(holds):
        return lax.cond(in_any_lane(holds), lambda: 1, lambda: 0)

    none, one = np.zeros((2, 3), bool), np.arange(6).reshape(2, 3) == 4
    assert [int(taken(each)) for each in (False, True)] == [0, 1]
    assert not jax.vmap(jax.vmap(taken))(none).any()
    assert jax.vmap(jax.vmap(taken))(one).all()
