"""Putting fresh series in the places of old ones."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.tracing import is_traced
from jaxcp._families.monitor.state import State
from jaxcp._inputs.input import Axis


def _joined(old: Any, fresh: Any, rows: np.ndarray) -> Any:
    """These rows of the old series followed by the fresh."""
    xp = jnp if isinstance(old, jax.Array) or isinstance(fresh, jax.core.Tracer) else np
    return xp.concatenate([old, xp.asarray(fresh, old.dtype)])[rows]


def restart_by_name(
    state: State, axis: Axis, fresh: State, names: Any
) -> tuple[State, tuple[Axis, ...]]:
    known, places = set(axis.index), {key: place for place, key in enumerate(names)}
    added = [place for key, place in places.items() if key not in known]
    count = len(axis.index)
    rows = [count + places[key] if key in places else row for row, key in enumerate(axis.index)]
    order = np.array(rows + [count + place for place in added], int)
    if isinstance(axis.index, tuple) or isinstance(names, tuple):
        index = (*axis.index, *(names[place] for place in added))
    else:
        index = axis.index.append(names[added]).set_names(axis.index.names) if added else axis.index
    return jax.tree.map(lambda old, new: _joined(old, new, order), state, fresh), (
        Axis(axis.name, index),
    )


def restart_by_mask(state: State, fresh: State, where: Any) -> State:
    shape, given = np.shape(state.findings.status), np.shape(fresh.findings.status)
    where = np.ones(shape, bool) if where is None else where
    xp = (
        jnp
        if is_traced((state, fresh, where)) or isinstance(state.findings.status, jax.Array)
        else np
    )
    where = xp.asarray(where)
    if where.dtype != bool or where.shape != shape:
        raise ValueError(f"where must be a boolean mask of the monitor's shape, {shape}.")
    if given != shape:
        if is_traced(where) or len(given) > 1 or math.prod(given) != where.sum():
            raise ValueError(
                f"history holds series of batch shape {given}, and the monitor watches {shape}; "
                "pass all of them, or one for each that where picks."
            )
        rows = np.maximum(np.cumsum(where) - 1, 0).reshape(shape)
        fresh = jax.tree.map(lambda each: each.reshape(-1, *each.shape[len(given) :])[rows], fresh)

    def pick(old: Any, new: Any) -> Any:
        mask = where.reshape(shape + (1,) * (old.ndim - len(shape)))
        return xp.where(mask, xp.asarray(new), old).astype(xp.asarray(old).dtype)[()]

    return jax.tree.map(pick, state, fresh)
