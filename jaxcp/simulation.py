"""Monte Carlo studies: one replicate as a function of a key, many times over."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from jaxcp._base.checks import check_choice, check_integer, check_key, check_result_size
from jaxcp._base.staging import Staged
from jaxcp._base.tracing import debugging_aside, is_key, under_trace
from jaxcp._engine.programs import program_for
from jaxcp._engine.schedule import (
    default_device,
    detached,
    is_sequential,
    map_leading,
    map_rows,
    outside_mesh,
)
from jaxcp._engine.threads import cpu_count, drive

__all__ = ["simulate"]

Experiment = Callable[..., Any]

# One call on a CPU runs at most this many replicates, whose outputs fit in this many bytes.
_CPU_CAPACITY, _CPU_OUTPUT_BYTES = 2048, 2**24
# The working memory of one call on an accelerator, and of one replicate if XLA does not report it.
_ACCELERATOR_BYTES, _GUESSED_BYTES = 2**30, 2**22
# Replicates that are vectorised together under the user's own `jit`.
_TRACED_LANES = 256
_LARGEST_BATCH = 2**24


@jax.jit
def _replicate(experiment: Staged, key: Array, index: Array, args: tuple[Any, ...]) -> Any:
    output = experiment(jax.random.fold_in(key, index), *args)
    # Results pass through NumPy, which cannot hold a typed key.
    return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if is_key(leaf) else leaf, output)


def _chunk(
    experiment: Staged,
    capacity: int,
    lanes: int,
    mesh: Mesh | None,
    key: Array,
    start: Array,
    count: Array,
    args: tuple[Any, ...],
) -> Any:
    """On each device, `count` consecutive replicates in `capacity` rows."""

    def local(
        experiment: Staged, key: Array, start: Array, count: Array, args: tuple[Any, ...]
    ) -> Any:
        first = start if mesh is None else start + jax.lax.axis_index("replicates") * count
        return map_leading(
            lambda i: _replicate(experiment, key, first + i, args), capacity, count, lanes
        )

    if mesh is not None:
        shared, split = PartitionSpec(), PartitionSpec("replicates")
        local = jax.shard_map(local, mesh=mesh, in_specs=shared, out_specs=split, check_vma=False)
    return local(experiment, key, start, count, args)


def _output_bytes(one: Any) -> int:
    leaves = jax.tree.leaves(one.out_info)
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in leaves)


def _automatic_capacity(one: Any, on_cpu: bool, replicates: int) -> int:
    """Replicates in one call on one device: all are live at once, except on a CPU."""
    output = 1 + _output_bytes(one)
    if on_cpu:
        return max(1, min(_CPU_CAPACITY, _CPU_OUTPUT_BYTES // output))
    # Some backends do not say what a program needs.
    analysis = one.lower().compile().memory_analysis()
    working = output + (_GUESSED_BYTES if analysis is None else analysis.temp_size_in_bytes)
    return max(1, min(_ACCELERATOR_BYTES // working, 1 << replicates.bit_length()))


def _run_in_chunks(
    experiment: Staged,
    key: Array,
    replicates: int,
    args: tuple[Any, ...],
    batch_size: Any,
    mesh: Mesh | None,
    progress: bool | None,
) -> Any:
    devices = [default_device()] if mesh is None else list(mesh.devices.flat)
    flat = None if mesh is None else Mesh(devices, ("replicates",))
    on_cpu = is_sequential(devices[0])
    shared = len({device.process_index for device in devices}) > 1
    one = _replicate.trace(experiment, key, 0, args)
    check_result_size(replicates * _output_bytes(one), "lower replicates, or return less from each")
    capacity = _automatic_capacity(one, on_cpu, replicates) if batch_size == "auto" else batch_size
    check_result_size(capacity * _output_bytes(one), "lower batch_size")
    lanes = 1 if on_cpu else capacity
    leaves, structure = jax.tree.flatten((experiment, key, 0, 0, args))

    def chunk_of(*leaves: Any) -> Any:
        experiment, *others = jax.tree.unflatten(structure, leaves)
        return jax.tree.leaves(_chunk(experiment, capacity, lanes, flat, *others))

    types = tuple(str(jax.typeof(leaf)) + "~" * jax.typeof(leaf).weak_type for leaf in leaves)
    program = program_for(
        ("simulate", structure, types, capacity, lanes, flat, jax.config.read("jax_enable_x64")),
        lambda: (jax.jit(chunk_of).lower(*leaves), None),
        devices[0] if mesh is None else None,
    )
    results = jax.tree.map(
        lambda leaf: np.empty((replicates, *leaf.shape), leaf.dtype), one.out_info
    )

    def work(start: int, stop: int) -> None:
        count = -(-(stop - start) // len(devices))
        chunk = program(*jax.tree.leaves((experiment, key, start, count, args)))
        if shared:
            chunk = multihost_utils.process_allgather(chunk, tiled=True)
        for target, rows in zip(jax.tree.leaves(results), jax.tree.leaves(chunk), strict=True):
            rows = np.asarray(rows).reshape(len(devices), capacity, *rows.shape[1:])[:, :count]
            target[start:stop] = np.concatenate(rows)[: stop - start]

    def agree(size: int) -> int:
        return int(multihost_utils.broadcast_one_to_all(np.int32(size))) if shared else size

    drive(
        work,
        replicates,
        capacity * len(devices),
        workers=cpu_count() if on_cpu and mesh is None else 1,
        unit="replicates",
        adaptive=on_cpu,
        progress=progress,
        agree=agree,
    )
    return jax.device_put(results)


def simulate(
    experiment: Experiment,
    key: Array,
    replicates: int,
    *,
    args: tuple[Any, ...] = (),
    batch_size: int | Literal["auto"] = "auto",
    mesh: Mesh | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> Any:
    """Run ``experiment(jax.random.fold_in(key, i), *args)`` for each i below `replicates`.

    Replicate i depends on the key and on i alone, so a longer run begins with a shorter one.
    The work is done in the precision that JAX is set to.

    Parameters
    ----------
    experiment : callable
        A JAX function that returns any pytree of arrays. It is traced at each call, and compiled
        if what it computes has changed.
    key : random key
        From ``jax.random.key(seed)``.
    replicates : int
        How many to run.
    args : tuple
        Further arguments. They are traced, so new values do not recompile.
    batch_size : int or "auto"
        The most replicates in one call on one device.
    mesh : jax.sharding.Mesh, optional
        The devices to share the work. Under `jax.distributed`, every process makes the same
        call and gets all the results.
    progress : bool or "auto"
        Whether to show a progress bar; by default, for long runs on a terminal.

    Returns
    -------
    pytree
        The experiment's outputs, stacked along a new first axis. Keys come back as raw data.

    Examples
    --------
    >>> import jax, jaxcp
    >>> def experiment(key, phi):
    ...     return jaxcp.wilcoxon_test(jaxcp.models.ar1(key, 200, phi)).pvalue
    >>> pvalues = jaxcp.simulate(experiment, jax.random.key(0), 2000, args=(0.4,))
    >>> bool(0.03 < jaxcp.rejection_rate(pvalues).rate < 0.07)
    True
    """
    replicates, root = check_integer("replicates", replicates, 1), check_key(key)
    if root is None or not callable(experiment) or not isinstance(args, tuple | list):
        raise TypeError("simulate takes a function, jax.random.key(seed), and args as a tuple.")
    if isinstance(batch_size, str):
        check_choice("batch_size", batch_size, ("auto",), or_else="an integer")
    else:
        check_integer("batch_size", batch_size, 1, _LARGEST_BATCH)
    check_choice("progress", progress, ("auto", True, False))
    with debugging_aside():
        with contextlib.nullcontext() if under_trace(root, args) else outside_mesh():
            key, args = jax.tree.map(detached, (root, tuple(args)))
            staged = Staged(experiment, key, *args)
            if not under_trace(key, args, staged):
                bar = None if progress == "auto" else progress
                staged = jax.tree.map(detached, staged)
                return _run_in_chunks(staged, key, replicates, args, batch_size, mesh, bar)
        if mesh is not None:
            raise ValueError("mesh cannot be used under jit or vmap; call simulate outside them.")
        lanes = _TRACED_LANES if batch_size == "auto" else batch_size
        return map_rows(lambda i: _replicate(staged, key, i, args), np.arange(replicates), lanes)
