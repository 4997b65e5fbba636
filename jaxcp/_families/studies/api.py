"""Running a study, and opening a saved one."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Literal

from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh

from jaxcp._base.checks import check_choice, check_integer, check_key
from jaxcp._base.extras import is_instance
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._engine.schedule import detached, outside_mesh
from jaxcp._families.studies.contents import Contents
from jaxcp._families.studies.design import Design, Grid, read_grid
from jaxcp._families.studies.files import LIST
from jaxcp._families.studies.folder import Folder
from jaxcp._families.studies.result import Study
from jaxcp._families.studies.running import complete
from jaxcp._resampling.bootstrap import warn_of_shared_draws


@contextlib.contextmanager
def _attached_to_errors(found: Study) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        vars(error)["study"] = found
        if count := found.done.sum():
            error.add_note(f"The {count:,} finished rows are this error's `study`.")
        raise


def study(
    experiment: Callable[..., object],
    key: Array,
    replicates: int,
    *,
    grid: Grid,
    path: str | os.PathLike[str] | None = None,
    executor: object = None,
    mesh: Mesh | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> Study:
    """Run ``experiment(jax.random.fold_in(key, i), **cell)`` for each replicate i of each cell.

    The cells are thus paired, and how the work is cut up changes nothing. If a cell raises an
    error, the others finish first, and the error then names the cell. Whatever ends the work, such
    as a full disk or Ctrl-C, the error has the finished rows as its ``study``.

    Parameters
    ----------
    experiment : callable
        A JAX function that returns a dict of numbers or arrays, or one, which is named "value".
        An array's entries are named "error[0]" and so on.
    key : random key
        From ``jax.random.key(seed)``.
    replicates : int
        How many to run in each cell.
    grid : dict or list of dicts
        Each factor's values, which are crossed, or the cells one by one. A factor given as a dict
        passes its values and shows its keys. One with a float among its numbers is traced, so its
        values share a program.
    path : str or Path, optional
        A folder, written as the work goes. A later call computes only what it lacks, and another
        key or experiment is refused.
    executor : distributed.Client or concurrent.futures.Executor, optional
        The workers to share the work. Only the caller writes to `path`.
    mesh : jax.sharding.Mesh, optional
        The devices to share it instead. Under `jax.distributed`, every process makes the same call.
    progress : bool or "auto"
        Whether to show a progress bar; by default, for long runs on a terminal.

    Returns
    -------
    Study

    Examples
    --------
    >>> import jax, jaxcp
    >>> def experiment(key, n, std):
    ...     return std * jax.random.normal(key, (n,)).mean()
    >>> jaxcp.study(experiment, jax.random.key(0), 100, grid={"n": [10, 40], "std": [0.5, 1]})
    Study of 4 cells with 100 replicates each
      factors  n (2), std (2)
      outputs  value
    """
    replicates, root = check_integer("replicates", replicates, 1), check_key(key)
    if root is None or not callable(experiment) or under_trace(root):
        raise TypeError("study takes a function and jax.random.key(seed), outside jit and vmap.")
    check_choice("progress", progress, ("auto", True, False))
    if not (
        isinstance(executor, Executor | None) or is_instance(executor, "distributed", "Client")
    ):
        raise TypeError(f"executor={executor!r} must be an Executor, or jaxcp[cluster]'s Client.")
    if type(getattr(executor, "_mp_context", None)).__name__ == "ForkContext":
        raise ValueError('JAX hangs after a fork; give executor mp_context=get_context("spawn").')
    if executor is not None and mesh is not None:
        raise ValueError("executor and mesh both say where to work; pass one of them.")
    with debugging_aside(), outside_mesh():
        design = Design(experiment, detached(root), read_grid(grid))
        found = Study._empty([cell.labels for cell in design.cells], replicates, design.dtypes)
        with _attached_to_errors(found):
            _fill(found, design, path, executor, mesh, None if progress == "auto" else progress)
    found._warn_of_void_cells()
    return found


def _fill(
    found: Study,
    design: Design,
    path: str | os.PathLike[str] | None,
    executor: object,
    mesh: Mesh | None,
    progress: bool | None,
) -> None:
    for form in design.groups:
        warn_of_shared_draws(form.trace[0].program.jaxpr)
    if found.done.shape[1] > 1:
        design.warn_of_ignored_key()
    folder = None
    if path is not None and design.groups:
        folder = Folder(Path(path).expanduser(), design, found)
    if folder and mesh is not None and mesh.is_multi_process:
        # The hosts must make the same calls, whatever each has read, and one writer is enough.
        found.done[:] = multihost_utils.process_allgather(found.done).all(0)
        folder = folder if mesh.devices.flat[0] in mesh.local_devices else None
    errors = complete(found, design, folder, mesh if executor is None else executor, progress)
    for i, error in sorted(errors.items())[:1]:
        traced = f", where {design.cells[i].traced} are traced" * bool(design.cells[i].traced)
        error.add_note(f"In the cell {found.cells[i]}{traced}; {len(errors)} cells failed in all.")
        raise error
    if folder:
        folder.warn_of_losses()


def load_study(path: str | os.PathLike[str]) -> Study:
    """All that `study` has saved in a folder so far, by this or any earlier release.

    Parameters
    ----------
    path : str or Path
        The folder. A run may still be writing to it.

    Returns
    -------
    Study
        Without the cells and replicates that are missing. A warning names each lost file.

    Examples
    --------
    >>> import tempfile, jax, jaxcp
    >>> def experiment(key, std):
    ...     return std * jax.random.normal(key)
    >>> with tempfile.TemporaryDirectory() as path:
    ...     _ = jaxcp.study(experiment, jax.random.key(0), 100, grid={"std": [0.5, 1]}, path=path)
    ...     len(jaxcp.load_study(path).to_frame())
    200
    """
    contents = Contents(Path(path).expanduser())
    if not contents.lists and not contents.list_errors:
        message = f"{contents.path} holds no study, as {LIST.format(0)} is missing."
        advice = " Restore it, or repeat the call that began the study, which finds its rows again."
        raise FileNotFoundError(message + advice * bool(contents.parts))
    found = contents.study() if contents.lists else Study._empty([], 0, {})
    with _attached_to_errors(found):
        if contents.list_errors:
            raise contents.list_errors[0]
        contents.warn_of_losses()
    return found
