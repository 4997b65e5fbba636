"""Compiling for an NVIDIA A100 without one: XLA needs only its CUDA plugin and a description."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import topologies

# The 80 GB SXM model, in the fields of XLA's GpuDeviceInfoProto.
_SPECIFICATION = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 85_100_068_864,
    "memory_bandwidth": 2_039_000_000_000,
    "l2_cache_size": 40 << 20,
    "shared_memory_per_core": 164 << 10,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 163 << 10,
    "registers_per_core_limit": 1 << 16,
    "registers_per_block_limit": 1 << 16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


@functools.cache
def _sharding() -> jax.sharding.Sharding:
    fields = " ".join(f"{name}: {value}" for name, value in _SPECIFICATION.items())
    target = (
        'platform_name: "CUDA" device_description_str: "A100" '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {fields} }}"
    )
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=target)
    return jax.sharding.make_single_device_sharding(topology.devices[0])


def compile_for_a100(call: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """Only the arguments' shapes and types are used."""
    placed = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=_sharding()), arguments
    )
    # An argument that goes unused must still say which device is meant.
    return jax.jit(call, keep_unused=True).lower(*placed).compile()
