"""Mapping a function over many items: vmapped in batches of bounded memory, and sharded over the local devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

_CPU_MEMORY = 2**29
_CPU_CACHED_ENTRIES = 2**19


def batch_size(rows: int, width: int, least: int = 32) -> int:
    """How many fits with this many rows and columns one device should hold at once."""
    each = 8 * (16 * rows + 12 * width**2 + min(rows * width, 2**19))
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if limit:
        return max(1, min(limit // 4 // each, 4096))
    # A CPU is fastest when a batch's weights stay in cache, as long as the batch still fills a matrix product.
    return max(1, min(_CPU_MEMORY // each, max(_CPU_CACHED_ENTRIES // rows, least), 256))


def map_batches(function: Callable[[Array], Any], items: Array, batch: int) -> Any:
    """`vmap(function)(items)`, at most `batch` at a time. Equal batches mean that the function compiles once."""
    count = len(items)
    steps = -(-count // batch)
    batch = -(-count // steps)
    if batch == 1:
        return lax.map(function, items)
    if steps == 1:
        return jax.vmap(function)(items)
    padded = jnp.pad(items, (0, steps * batch - count), mode="edge").reshape(steps, batch)
    results = lax.map(jax.vmap(function), padded)
    return jax.tree.map(lambda result: result.reshape(steps * batch, *result.shape[2:])[:count], results)


def _mesh() -> Mesh:
    return Mesh(jax.local_devices(), ("items",), axis_types=(AxisType.Auto,))


def map_devices(function: Callable[[Any, Array], Any], shared: Any, items: Array) -> Any:
    """`function(shared, items)`, with the items split evenly over the local devices."""
    devices = jax.local_devices()
    if len(devices) == 1:
        return function(shared, items)
    count = len(items)
    split, whole = PartitionSpec("items"), PartitionSpec()
    sharded = jax.shard_map(function, mesh=_mesh(), in_specs=(whole, split), out_specs=split, check_vma=False)
    results = sharded(shared, jnp.pad(items, (0, -count % len(devices)), mode="edge"))
    return jax.tree.map(lambda result: result[:count], results)


def place(shared: Any) -> Any:
    """Copy arrays to every local device once, so that no later call has to."""
    if jax.local_device_count() == 1:
        return jax.device_put(shared)
    return jax.device_put(shared, NamedSharding(_mesh(), PartitionSpec()))
