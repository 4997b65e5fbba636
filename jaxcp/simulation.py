"""Monte Carlo studies: one replicate as a function of a key, many times over."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Literal

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxcp._base.checks import check_choice, check_integer, check_key
from jaxcp._base.platforms import only_forms_of
from jaxcp._base.staging import Staged
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._base.types import PyTree
from jaxcp._engine.chunks import collect
from jaxcp._engine.placement import default_device, is_sequential
from jaxcp._engine.replicates import Replicates, automatic_lanes, replicate
from jaxcp._engine.schedule import Lanes, detached, map_rows, outside_mesh
from jaxcp._resampling.bootstrap import warn_of_shared_draws

__all__ = ["simulate"]

_LARGEST_BATCH = 2**24


@contextlib.contextmanager
def _on_own_device(mesh: Mesh | None) -> Iterator[None]:
    """The device is known, which spares the tracing of another's forms."""
    device = default_device() if mesh is None else mesh.devices.flat[0]
    with outside_mesh(), only_forms_of("cpu" if is_sequential(device) else "accelerator"):
        yield


def _stacked(program: Replicates, count: int, progress: bool | None) -> PyTree:
    leaves, structure = jax.tree.flatten(program.outputs)
    fields = [(leaf.shape, leaf.dtype) for leaf in leaves]
    schedule = program.schedule | {"unit": "replicates", "progress": progress}
    found = collect(
        lambda *ends: program(np.arange(*ends)), fields, count, program.capacity, **schedule
    )
    return jax.device_put(jax.tree.unflatten(structure, found))


def simulate(
    experiment: Callable[..., PyTree],
    key: Array,
    replicates: int,
    *,
    args: tuple[PyTree, ...] = (),
    batch_size: int | Literal["auto"] = "auto",
    mesh: Mesh | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> PyTree:
    """Run ``experiment(jax.random.fold_in(key, i), *args)`` for each i below `replicates`.

    Replicate i depends on the key and on i alone, so a longer run begins with a shorter one, to
    rounding. The work is done in the precision that JAX is set to.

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
        with contextlib.nullcontext() if under_trace(root, args) else _on_own_device(mesh):
            key, args = jax.tree.map(detached, (root, tuple(args)))
            staged = Staged(experiment, key, *args)
            warn_of_shared_draws(staged.program.jaxpr)
            if not under_trace(key, args, staged):
                run = Replicates(
                    staged,
                    key,
                    replicates,
                    mesh,
                    args=args,
                    batch_size=batch_size,
                    may_be_quick=True,
                )
                return _stacked(run, replicates, None if progress == "auto" else progress)
        if mesh is not None:
            raise ValueError("mesh cannot be used under jit or vmap; call simulate outside them.")
        lanes = automatic_lanes(staged, replicates)
        if batch_size != "auto":
            lanes = Lanes(min(lanes.cpu, batch_size), batch_size)
        return map_rows(lambda i: replicate(staged, key, i, args), np.arange(replicates), lanes)
