"""Compiled programs for host data: from memory, else from the store, else from the compiler."""

import collections
import contextlib
import gc
import pickle
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxcp._base.processes import refuse_forked
from jaxcp._base.types import Device, PyTree
from jaxcp._engine import store
from jaxcp._engine.notice import explained_wait

_MOST_PROGRAMS, _MOST_JOBS_COUNTED = 96, 4096
# A program takes up to two thousand memory maps, and XLA aborts when Linux allows no more. So
# programs are dropped while the process has more than this share of its limit.
_SHARE_OF_MAPS = 0.5

Build = Literal["default", "quick", "block", "large"]
_OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_OPTIONS: dict[Build, dict[str, Any]] = {
    "default": {},
    # These halve the time to compile, and the program runs a few times slower.
    "quick": {
        "xla_backend_optimization_level": 0,
        "xla_disable_hlo_passes": "simplify-while-loops,while-loop-invariant-code-motion",
    }
    | _OLD_EMITTERS,
    # Hundreds of brief kernels gain nothing from more optimisation, which takes twice as long.
    # What a loop hoists stays in memory, and fresh memory costs more than computing it again.
    "large": {
        "xla_backend_optimization_level": 1,
        "xla_disable_hlo_passes": "while-loop-invariant-code-motion",
    }
    | _OLD_EMITTERS,
    # Each core has a block of its own, so sharing a kernel among cores only costs time.
    "block": {
        "xla_backend_optimization_level": 1,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_multi_thread_eigen": False,
        "xla_cpu_prefer_vector_width": 512,
    },
}


class Program(NamedTuple):
    executable: jax.stages.Compiled
    layout: Any  # What its builder wants remembered with it.

    def __call__(self, *arguments: PyTree) -> PyTree:
        """The outputs, once they are ready. Reading one whose allocation failed would abort."""
        return jax.block_until_ready(self.executable(*arguments))


_kept: collections.OrderedDict[Hashable, Program] = collections.OrderedDict()
_shares_done: dict[Hashable, float] = {}
_lock = threading.RLock()


def signature(arguments: PyTree) -> Hashable:
    """All that a program knows of its arguments, which must be arrays."""
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def abstract(arguments: PyTree, device: Device) -> PyTree:
    sharding = jax.sharding.make_single_device_sharding(device)
    return jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype, sharding=sharding), arguments
    )


def _share_of_maps_in_use() -> float:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except (OSError, ValueError):
        return 0.0


def _make_room() -> None:
    while len(_kept) >= _MOST_PROGRAMS:
        _kept.popitem(last=False)
    while _kept and _share_of_maps_in_use() > _SHARE_OF_MAPS:
        # Several at once, since a collection takes long.
        for _ in range(1 + len(_kept) // 8):
            _kept.popitem(last=False)
        gc.collect()


def _load(entry: Path, device: Device) -> Program | None:
    if (content := store.read(entry)) is not None:
        # JAX promises nothing about how loading fails, and any failure only costs a compilation.
        with contextlib.suppress(Exception):
            (code, inputs, outputs), layout = pickle.loads(content)
            load = serialize_executable.deserialize_and_load
            return Program(load(code, inputs, outputs, device.client, [device]), layout)
    return None


def _compile(lowered: jax.stages.Lowered, build: Build) -> tuple[jax.stages.Compiled, bool]:
    """The executable, and whether it is new. One from JAX's cache serialises without its code."""
    events: list[str] = []

    def listen(event: str, **_: object) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        executable = lowered.compile(_OPTIONS[build])
    finally:
        jax.monitoring.unregister_event_listener(listen)
    return executable, not any(event.endswith("cache_hits") for event in events)


def _save(entry: Path, program: Program) -> None:
    """Before its first run, after which a program with a sort cannot be serialised."""
    with contextlib.suppress(Exception):
        serialised = serialize_executable.serialize(program.executable)
        store.write(entry, pickle.dumps((serialised, program.layout)))


def _key(description: Hashable, device: Device, build: Build) -> Hashable:
    # The one setting that users are known to change while they work, and that changes draws.
    return description, device, build, jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]


def stays_quick(description: Hashable, device: Device, build: Build, share: float) -> bool:
    """Whether a job should do without this program, whose compilation its repeats have not earned.

    `share` is the job's size, over that which takes a quick program as long as compiling would.
    """
    if share > 1:
        return False
    key = _key(description, device, build)
    if len(_shares_done) > _MOST_JOBS_COUNTED:
        _shares_done.clear()
    _shares_done[key] = _shares_done.get(key, 0) + share
    return key not in _kept and _shares_done[key] <= 1


def program_for(
    description: Hashable,
    lower: Callable[[], tuple[jax.stages.Lowered, object]],
    device: Device,
    build: Build = "default",
) -> Program:
    """The program and layout that `lower` gives. The description must settle both.

    A program without a `device` of its own, such as one for a mesh, is not stored.
    """
    refuse_forked()
    key = _key(description, device, build)
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
        _make_room()
        entry = None if device is None else store.entry_for((description, build), device)
        if entry is None or (program := _load(entry, device)) is None:
            with explained_wait():
                lowered, layout = lower()
                executable, is_new = _compile(lowered, build)
            program = Program(executable, layout)
            if entry is not None and is_new:
                _save(entry, program)
        _kept[key] = program
        return program
