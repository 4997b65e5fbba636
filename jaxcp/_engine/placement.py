"""Which device does a job, and how many threads keep it busy."""

import jax

from jaxcp._base.types import Device
from jaxcp._engine.threads import cpu_count

_SEQUENTIAL_PLATFORMS = ("cpu",)
_PLATFORMS_WITH_FLOAT64 = ("cpu", "gpu", "cuda", "rocm")
# A core tests this many values in about 0.1 s, and an accelerator compiles for seconds longer.
_SMALL_JOB_VALUES = 2**20
# While an accelerator computes one chunk, other threads copy theirs in and out.
_ACCELERATOR_FEEDERS = 4


def default_device() -> Device:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def device_for(values: int) -> Device:
    """Where so many values of host data are computed, which is always in float64."""
    device, platforms = default_device(), jax.config.values["jax_platforms"] or "cpu"
    is_chosen = jax.config.values["jax_default_device"] is not None or "cpu" not in platforms
    if device.platform in _PLATFORMS_WITH_FLOAT64 and (is_chosen or values >= _SMALL_JOB_VALUES):
        return device
    return jax.local_devices(backend="cpu")[0]


def is_sequential(device: Device) -> bool:
    """Whether a device takes one row at a time: under `vmap` each search waits for the slowest."""
    return device.platform in _SEQUENTIAL_PLATFORMS


def feeders(device: Device) -> int:
    return cpu_count() if is_sequential(device) else min(cpu_count(), _ACCELERATOR_FEEDERS)
