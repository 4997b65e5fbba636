"""Putting fresh series in the places of old ones."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._base.status import VOIDING
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Index, Values
from jaxcp._families.monitor.arrivals import time_axis
from jaxcp._families.monitor.clock import Clock
from jaxcp._families.monitor.counting import Ticks, moved_on, rows_behind
from jaxcp._families.monitor.dates import latest
from jaxcp._families.monitor.matching import goes_by_position, in_order, places_among
from jaxcp._families.monitor.starting import begin
from jaxcp._families.monitor.state import Rules, State
from jaxcp._inputs.input import Axis


def _with_seasons(state: State, count: int) -> State:
    """Padded or cut to so many seasons. Only series that are void have any other number."""
    calibration = state.calibration
    if (own := calibration.seasons.shape[-1]) == count:
        return state
    places = np.minimum(np.arange(count), own - 1)
    calibration = calibration._replace(
        seasons=calibration.seasons[..., places], spreads=calibration.spreads[..., places]
    )
    return state._replace(calibration=calibration)


def _joined(old: Values, fresh: Values, rows: np.ndarray) -> Values:
    """These rows of the old series followed by the fresh."""
    xp = jnp if isinstance(old, jax.Array) or isinstance(fresh, jax.core.Tracer) else np
    return xp.concatenate([old, xp.asarray(fresh, old.dtype)])[rows]


def _by_name(state: State, axis: Axis, fresh: State, names: Index) -> tuple[State, Axis]:
    known, places = set(axis.index), {key: place for place, key in enumerate(names)}
    added = [place for key, place in places.items() if key not in known]
    count = len(axis.index)
    rows = [count + places[key] if key in places else row for row, key in enumerate(axis.index)]
    order = np.array(rows + [count + place for place in added], int)
    if isinstance(axis.index, tuple) or isinstance(names, tuple):
        index = (*axis.index, *(names[place] for place in added))
    else:
        index = axis.index.append(names[added]).set_names(axis.index.names) if added else axis.index
    state = jax.tree.map(lambda old, new: _joined(old, new, order), state, fresh)
    return state, Axis(axis.name, index)


def _mask(where: Any, axes: tuple[Axis, ...], shape: tuple[int, ...]) -> Any:
    """`where` in the monitor's order, if it has labels of its own."""
    own: tuple[Axis, ...] = ()
    if is_instance(where, "pandas", "Series"):
        # Row numbers are no names.
        own = () if is_instance(where.index, "pandas", "RangeIndex") else (Axis(None, where.index),)
    elif is_instance(where, "xarray", "DataArray"):
        own = tuple(Axis(dim, where.indexes.get(dim)) for dim in where.dims)
    if where is None:
        return np.ones(shape, bool)
    mask = jnp.asarray(where) if is_traced(where) else np.asarray(where)
    mask = in_order(mask, own, axes, "where")
    if mask.dtype != bool or mask.shape != shape:
        raise ValueError(f"where must be a boolean mask of the monitor's shape, {shape}.")
    return mask


def _lined_up(fresh: State, clock: Clock, old: Clock, mask: Values) -> State:
    """The fresh series in the monitor's shape and order. Those outside the mask mean nothing."""
    given = np.shape(fresh.findings.status)
    is_named = old.names is not None and clock.names is not None
    if is_named and not goes_by_position(old.names, clock.names, "history"):
        rows = np.full(mask.shape, -1)
        rows[places_among(old.names, clock.names, "history", complete=False)] = range(given[0])
        if absent := [old.names[row] for row in np.flatnonzero(mask & (rows < 0))]:
            raise ValueError(f"history lacks {absent[:5]}, which where picks.")
        return jax.tree.map(lambda each: each[rows], fresh)
    if not is_named:
        fresh = jax.tree.map(lambda each: in_order(each, clock.axes, old.axes, "history"), fresh)
    if (given := np.shape(fresh.findings.status)) == mask.shape:
        return fresh
    if is_traced(mask) or len(given) > 1 or math.prod(given) != mask.sum():
        raise ValueError(
            f"history holds series of batch shape {given}, and the monitor watches {mask.shape}; "
            "pass all of them, or one for each that where picks."
        )
    rows = np.maximum(np.cumsum(mask) - 1, 0).reshape(mask.shape)
    return jax.tree.map(lambda each: each.reshape(-1, *each.shape[len(given) :])[rows], fresh)


def _by_mask(state: State, fresh: State, mask: Values) -> State:
    on_device = is_traced((state, fresh, mask)) or isinstance(state.findings.status, jax.Array)
    xp = jnp if on_device else np

    def pick(old: Values, new: Values) -> Values:
        wide = mask.reshape(mask.shape + (1,) * (old.ndim - mask.ndim))
        return xp.where(wide, xp.asarray(new), old).astype(xp.asarray(old).dtype)[()]

    return jax.tree.map(pick, state, fresh)


def _in_step(
    state: State, old: Clock, fresh: State, new: Clock
) -> tuple[State, State, Ticks | None]:
    """Under a counted period, both states with their next row at the same date, and its cycle."""
    if old.cycle is None or new.cycle is None:
        return state, fresh, old.cycle or new.cycle
    if old.cycle.by_month != new.cycle.by_month:
        return state, fresh, max(old.cycle, new.cycle, key=lambda each: len(each.times))
    ends = old.cycle.times[-1], new.cycle.times[-1]
    # A short history's dates do not show a whole cycle.
    ruler = max(new.cycle, old.cycle, key=lambda each: (len(each.times), each.times[-1]))
    behind = [rows_behind(ruler, end) - rows_behind(ruler, max(ends)) for end in ends]
    cycle = ruler if ruler.times[-1] == max(ends) else (old.cycle, new.cycle)[int(np.argmax(ends))]
    return moved_on(state, behind[0]), moved_on(fresh, behind[1]), cycle


def restarted(
    state: State, rules: Rules, old: Clock, history: Any, where: Any
) -> tuple[State, Clock]:
    is_column = is_instance(history, "pandas", "Series") and history.name is not None
    axis: int | None
    if is_column and old.names is not None and (where is None or history.name in old.names):
        history, axis = history.to_frame(), 0
    else:
        axis = time_axis(history, old)
    # A first history that was too short may not have shown all the seasons.
    keeps_seasons = old.seasons is not None and ((state.findings.status & VOIDING) == 0).any()
    fresh, new = begin(history, axis, rules, old.seasons if keeps_seasons else None, old.last)
    counts = [each.calibration.seasons.shape[-1] for each in (state, fresh)]
    count = max(counts) if new.seasons is None else counts[1]
    state, fresh, cycle = _in_step(
        _with_seasons(state, count), old, _with_seasons(fresh, count), new
    )
    axes, dates = old.axes, old.dates
    if old.names is not None and new.names is not None and where is None:
        state, named = _by_name(state, axes[0], fresh, new.names)
        axes, dates = (named,), dates + ({},) * (len(named.index) - len(dates)) * old.has_own_dates
    else:
        mask = _mask(where, axes, np.shape(state.findings.status))
        state = _by_mask(state, _lined_up(fresh, new, old, mask), mask)
    last = latest("history", [old.last, new.last])
    clock = dataclasses.replace(old, axes=axes, seasons=new.seasons, last=last, cycle=cycle)
    return state, dataclasses.replace(clock, dates=dates)
