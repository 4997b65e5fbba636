"""Running the detector: where JAX arrays are, or on the host in tiles of a few fixed shapes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import sign_of
from jaxcp._base.tracing import debugging_aside, is_traced, plain_settings
from jaxcp._base.types import Device
from jaxcp._engine.chunks import collect, padded
from jaxcp._engine.meshes import batch_sharding, on_each_shard
from jaxcp._engine.padding import padded_length
from jaxcp._engine.placement import device_for, feeders, is_sequential
from jaxcp._engine.programs import abstract, program_for, signature
from jaxcp._engine.schedule import outside_mesh
from jaxcp._families.monitor.detector import advance
from jaxcp._families.monitor.state import Rules, State
from jaxcp._inputs.numbers import rounding_of

# The series and the steps in a tile. So few shapes need few programs, and a tile stays in cache.
_LANES, _STEPS = (16, 128, 1024), 128
# A tile takes as long however empty it is, so a wider one is used only if a quarter is filled.
_MOST_PADDING = 4
# Its seasons are copied at every call, so it holds no more of them than stay in cache.
_MOST_SEASONS = 2**18
# On an accelerator each step is a round trip, whatever the width, so a tile is far wider.
_ACCELERATOR_LANES, _ACCELERATOR_SEASONS = (1024, 2**14, 2**17), 2**24


def _lanes(device: Device, total: int, seasons: int) -> int:
    if is_sequential(device):
        most = min(_MOST_PADDING * total, _MOST_SEASONS // seasons)
        return max((size for size in _LANES if size <= most), default=_LANES[0])
    sizes = [size for size in _ACCELERATOR_LANES if size * seasons <= _ACCELERATOR_SEASONS]
    return next((size for size in sizes if size >= total), max(sizes, default=_LANES[1]))


def _on_host(
    options: tuple[Any, ...], state: State, values: Any, lengths: Any, seasons: Any
) -> State:
    total, length = values.shape
    device = device_for(values.size)
    lanes = _lanes(device, total, state.calibration.seasons.shape[-1])
    steps = _STEPS if length > 1 else 1
    leaves, structure = jax.tree.flatten(state[1:])

    def state_of(rows: slice) -> State:
        return jax.tree.map(lambda each: padded(each[rows], lanes), state)

    def arrivals_of(rows: slice, start: int) -> tuple[Any, ...]:
        block = slice(start, start + steps)
        due = padded(np.clip(lengths[rows] - start, 0, steps), lanes)
        own = None if seasons is None else padded(seasons[rows, block], lanes, steps)
        return padded(values[rows, block].astype(float), lanes, steps), due, own, *options

    def compute(first: int, stop: int) -> list[jax.Array]:
        part = state_of(rows := slice(first, stop))
        for start in range(0, length, steps):
            part = program(part, *arrivals_of(rows, start))
        return jax.tree.leaves(part[1:])

    with jax.enable_x64(True), outside_mesh():
        example = state_of(slice(lanes)), *arrivals_of(slice(lanes), 0)
        program = program_for(
            ("advance", signature(example)),
            lambda: (advance.lower(*abstract(example, device)), None),
            device,
        )
        fields = [(leaf.shape[1:], leaf.dtype) for leaf in leaves]
        schedule = {"workers": feeders(device), "unit": "series", "lanes": lanes}
        new = collect(compute, fields, total, lanes, **schedule)
    return State(state.calibration, *jax.tree.unflatten(structure, new))


def _in_rows(
    function: Callable[..., State], state: State, values: Any, lengths: Any, seasons: Any
) -> State:
    """A function of a batch with one axis, applied to a batch of any shape."""
    shape, total = values.shape[:-1], math.prod(values.shape[:-1])
    given = state, values, lengths, seasons
    after = function(*jax.tree.map(lambda x: x.reshape(total, *x.shape[len(shape) :]), given))
    return jax.tree.map(lambda each: each.reshape(shape + each.shape[1:]), after)


@functools.partial(jax.jit, static_argnames="sharding")
def _on_device(
    state: State, values: Any, lengths: Any, seasons: Any, options: Any, sharding: Any
) -> State:
    """Each device of a mesh advances its own series, in JAX's widest types."""
    wide = jax.tree.map(lambda x: x.astype(float if x.dtype.kind == "f" else int), state)
    leaves, structure = jax.tree.flatten((wide, values, lengths, seasons))

    def local(*leaves: Any) -> State:
        given = jax.tree.unflatten(structure, leaves)
        return _in_rows(lambda *rows: advance(*rows, *options), *given)

    after = local(*leaves) if sharding is None else on_each_shard(local, leaves, sharding)
    return jax.tree.map(lambda new, old: new.astype(old.dtype), after, state)


def _sharding(state: State, values: Any) -> Any:
    """How the series are spread over a mesh. On an explicit one, time alone may be."""
    arrays = [state.findings.status, values]
    if (spread := batch_sharding(arrays, values.shape[:-1])) is not None:
        return spread
    sharding = (jax.typeof(values) if is_traced(values) else values).sharding
    mesh: Any = getattr(sharding, "mesh", None)
    is_explicit = mesh is not None and mesh.size > 1 and mesh.are_all_axes_explicit
    return jax.NamedSharding(mesh, jax.P()) if is_explicit else None


def feed(state: State, rules: Rules, values: Any, lengths: Any, seasons: Any) -> State:
    """The state after new values, which have the batch's shape and then time."""
    # As arrays, all options share one program.
    sign, propagates = sign_of(rules.alternative), rules.nan_policy == "propagate"
    options = np.int32(sign), np.bool_(propagates), np.float32(rounding_of([values]))
    seasons = None if seasons is None else np.broadcast_to(seasons, values.shape)
    length, lengths = values.shape[-1], np.broadcast_to(lengths, values.shape[:-1])
    with debugging_aside(), plain_settings():
        if not (is_traced(values) or any(isinstance(x, jax.Array) for x in jax.tree.leaves(state))):
            on_host = functools.partial(_on_host, options)
            after = _in_rows(on_host, state, np.asarray(values), lengths, seasons)
            return jax.tree.map(lambda each: each[()], after)
        values = jnp.asarray(values, float)
        sharding = _sharding(state, values)
        # Outside a trace, each length would compile anew.
        if sharding is None and not is_traced((values, state)):
            extra = [(0, 0)] * (values.ndim - 1) + [(0, padded_length(length) - length)]
            values = jnp.pad(values, extra)
            seasons = None if seasons is None else np.pad(seasons, extra)
        return _on_device(state, values, lengths, seasons, options, sharding)
