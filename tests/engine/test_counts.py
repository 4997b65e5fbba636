"""A user's function sees exactly the user's values."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcp._base.staging import Stageable, Staged
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._inputs.containers import read


def describe(*samples):
    """Padding would change each of these, and a gap would make them NaN."""
    return jnp.stack([jnp.stack([len(x), x.min(), x[-1]]) for x in samples])


@dataclasses.dataclass(frozen=True)
class Described(Stageable):
    def stage(self, counts):
        staged = Staged(describe, *(jax.ShapeDtypeStruct((n,), jnp.zeros(0).dtype) for n in counts))
        staged.counts = counts
        return staged


def apply(*series, function):
    return function(*(s.values[:n] for s, n in zip(series, function.counts, strict=True)))


def described(*data, nan_policy="omit", paired=True):
    task = Task(apply, nan_policy, paired=paired, relative=False, counts="exact")
    return run(task, [read("x", each, None) for each in data], function=Described())


def literal(*samples):
    return [[len(x), x.min(), x[-1]] for x in samples]


X = 5 + np.random.default_rng(0).random((2, 3, 12))
GAPPY = np.where(np.arange(36).reshape(3, 12) % 17 == 11, np.nan, X)


def test_a_ragged_list_is_not_padded():
    rows = [X[0, 0], X[0, 1, :11], X[0, 2]]
    np.testing.assert_array_equal(described(rows, nan_policy="propagate"), [*map(literal, rows)])


@pytest.mark.parametrize("paired", [True, False])
def test_gaps_are_closed_in_a_broadcast_batch(paired):
    other = X[0, 0] + 1
    found = described(GAPPY, other, paired=paired)
    for index in np.ndindex(2, 3):
        kept = np.isfinite(GAPPY[index])
        expected = literal(GAPPY[index][kept], other[kept] if paired else other)
        np.testing.assert_array_equal(found[index], expected)


def test_a_trace_refuses_to_omit():
    found = jax.jit(lambda x: described(x, nan_policy="propagate"))(X[0, 0])
    np.testing.assert_allclose(found, literal(X[0, 0]), rtol=1e-6)
    with pytest.raises(ValueError, match="of_means"):
        jax.jit(described)(GAPPY)
