"""The program that `simulate` and `study` share: each row is one replicate of one cell."""

import math
from typing import Any, Literal

import jax
import numpy as np
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from jaxcp._base.checks import check_result_size
from jaxcp._base.jaxprs import equations, largest_array
from jaxcp._base.staging import Staged
from jaxcp._base.tracing import is_key
from jaxcp._base.types import PyTree
from jaxcp._engine.placement import default_device, feeders, is_sequential
from jaxcp._engine.programs import Build, program_for, stays_quick
from jaxcp._engine.schedule import Lanes, detached, map_leading
from jaxcp._engine.task import BLOCK

# One call on a CPU runs at most this many replicates, whose outputs fit in this many bytes.
_CPU_CAPACITY, _CPU_OUTPUT_BYTES = 2048, 2**24
# No array of a block is larger than this, on a CPU and on an accelerator.
_BLOCK_BYTES, _ACCELERATOR_BYTES = 2**23, 2**30
# An accelerator takes this many as quickly as one, so all shorter runs share a program.
_FEWEST_LANES = 128
# An experiment of this many steps compiles seconds sooner without optimisation. It then takes about
# a second for so many replicates, or for as many as have so many bytes in their largest arrays.
_LONG_PROGRAM, _QUICK_REPLICATES, _QUICK_BYTES = 1000, 4096, 2**28


@jax.jit
def replicate(experiment: Staged, key: Array, index: Array, args: PyTree) -> PyTree:
    output = experiment(jax.random.fold_in(key, index), *args)
    # Results pass through NumPy, which cannot hold a typed key.
    return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if is_key(leaf) else leaf, output)


def _output_bytes(one: jax.stages.Traced) -> int:
    leaves = jax.tree.leaves(one.out_info)
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in leaves)


def automatic_lanes(experiment: Staged, rows: int) -> Lanes:
    """The replicates to take at once. They are powers of two, so that few programs serve."""
    jaxpr = experiment.program.jaxpr

    def fitting(budget: int, platform: str, most: int) -> int:
        count = min(budget // (1 + largest_array(jaxpr, platform)), most)
        return 1 << max(count.bit_length() - 1, 0)

    steps = {step.primitive.name for step in equations(jaxpr, "cpu")}
    # A callback may refuse `vmap`, or would be made for the padding too.
    if jaxpr.effects or any("callback" in name or "ffi" in name for name in steps):
        return Lanes(1, 1)
    on_accelerator = fitting(_ACCELERATOR_BYTES, "cuda", max(2 * rows - 1, _FEWEST_LANES))
    return Lanes(fitting(_BLOCK_BYTES, "cpu", BLOCK), on_accelerator)


def _quick_share(experiment: Staged) -> float:
    """What one replicate uses of the work that a quickly made program may do."""
    jaxpr = experiment.program.jaxpr
    if sum(1 for _ in equations(jaxpr, "cpu")) < _LONG_PROGRAM:
        return math.inf
    return max(1 / _QUICK_REPLICATES, largest_array(jaxpr, "cpu") / _QUICK_BYTES)


def _agree(size: int) -> int:
    return int(multihost_utils.broadcast_one_to_all(np.int32(size)))


class Replicates:
    """``experiment(fold_in(key, index), *args, *factors)``, compiled for about `rows` rows.

    All rows share `args`. Each has its own index, and its own floats for the `factors`.
    """

    def __init__(
        self,
        experiment: Staged,
        key: Array,
        rows: int,
        mesh: Mesh | None,
        *,
        args: tuple[PyTree, ...] = (),
        factors: int = 0,
        batch_size: int | Literal["auto"] = "auto",
        may_be_quick: bool = False,
    ) -> None:
        devices = [default_device()] if mesh is None else list(mesh.devices.flat)
        flat = None if mesh is None else Mesh(devices, ("rows",))
        on_cpu, real = is_sequential(devices[0]), jax.dtypes.canonicalize_dtype(float)
        experiment, key, args = shared = jax.tree.map(detached, (experiment, key, args))
        one = replicate.trace(experiment, key, 0, (*args, *[0.0] * factors))
        check_result_size(rows * _output_bytes(one), "lower replicates, or return less from each")
        automatic = automatic_lanes(experiment, -(-rows // len(devices)))
        if batch_size != "auto":
            size = batch_size
        elif on_cpu:
            size = max(1, min(_CPU_CAPACITY, _CPU_OUTPUT_BYTES // (1 + _output_bytes(one))))
        else:
            size = automatic.accelerator
        check_result_size(size * _output_bytes(one), "lower batch_size")
        lanes = min(size, automatic.cpu) if on_cpu else size
        size -= size % lanes
        self._shared, structure = jax.tree.flatten(shared)

        def local(leaves: list[Array], count: Array, columns: list[Array]) -> list[Array]:
            experiment, key, args = jax.tree.unflatten(structure, leaves)

            def row(i: Array) -> PyTree:
                index, *floats = (column[0, i] for column in columns)
                return replicate(experiment, key, index, (*args, *floats))

            return jax.tree.leaves(map_leading(row, size, count, lanes))

        if flat is not None:
            whole, split = PartitionSpec(), PartitionSpec("rows")
            specs = (whole, whole, split)
            local = jax.shard_map(
                local, mesh=flat, in_specs=specs, out_specs=split, check_vma=False
            )
        self.outputs, self.capacity = one.out_info, size * len(devices)
        self._shape, self._dtypes = (len(devices), size), [np.dtype("i4"), *[real] * factors]
        self._many_hosts = len({device.process_index for device in devices}) > 1
        self.lanes = lanes * len(devices)  # So many rows take as long as one.
        # What `drive` needs to know.
        self.schedule: dict[str, Any] = {
            "workers": feeders(devices[0]) if mesh is None else 1,
            "lanes": self.lanes,
            "agree": _agree if self._many_hosts else int,
        }
        types = tuple(str(t) + "~" * t.weak_type for t in map(jax.typeof, self._shared))
        columns = [np.zeros(self._shape, dtype) for dtype in self._dtypes]
        description = ("replicates", structure, types, factors, size, lanes, flat, str(real))
        build: Build = "block" if on_cpu and lanes > 1 else "default"
        owner = devices[0] if mesh is None else None
        share = rows * _quick_share(experiment) if may_be_quick and on_cpu else math.inf
        if stays_quick(description, owner, build, share):
            build = "quick"
        self._program = program_for(
            description,
            lambda: (jax.jit(local).lower(self._shared, 0, columns), None),
            owner,
            build,
        )

    def __call__(self, indices: np.ndarray, *factors: np.ndarray) -> list[np.ndarray]:
        """The leaves of the outputs, for at most `capacity` rows."""
        count = -(-len(indices) // self._shape[0])
        # Each device takes `count` rows, and the padding repeats the last.
        places = np.add.outer(np.arange(self._shape[0]) * count, np.arange(self._shape[1]))
        pairs = zip((indices, *factors), self._dtypes, strict=True)
        columns = [column.take(places, mode="clip").astype(dtype) for column, dtype in pairs]
        leaves = self._program(self._shared, count, columns)
        if self._many_hosts:
            leaves = multihost_utils.process_allgather(leaves, tiled=True)
        blocks = (np.asarray(leaf).reshape(*self._shape, *leaf.shape[1:]) for leaf in leaves)
        return [np.concatenate(block[:, :count])[: len(indices)] for block in blocks]
