"""Mapping a function over many items: vmapped in batches of bounded memory, and sharded over the local devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

_CPU_MEMORY = 2**29
_CPU_CACHED_ENTRIES = 320_000
FULL_PRODUCT = 64
"""The batch that fills a matrix product."""


def batch_size(rows: int, width: int, least: int = FULL_PRODUCT) -> int:
    """How many fits with this many rows and columns one device should hold at once."""
    each = 8 * (16 * rows + 12 * width**2 + min(rows * width, 2**19))
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if limit:
        return max(1, min(limit // 4 // each, 4096))
    # A CPU is fastest when a batch's weights stay in cache, as long as the batch still fills a matrix product.
    size = max(1, min(_CPU_MEMORY // each, max(_CPU_CACHED_ENTRIES // rows, least), 256))
    return size if size < 16 else size // 16 * 16


def _pad(items: Any, extra: int) -> Any:
    return jax.tree.map(lambda part: jnp.concatenate([part, jnp.repeat(part[-1:], extra, axis=0)]), items)


def map_batches(function: Callable[[Any], Any], items: Any, batch: int) -> Any:
    """`vmap(function)(items)`, at most `batch` at a time. Equal batches mean that the function compiles once."""
    count = len(jax.tree.leaves(items)[0])
    steps = -(-count // batch)
    batch = -(-count // steps)
    if batch == 1:
        return lax.map(function, items)
    if steps == 1:
        return jax.vmap(function)(items)
    padded = jax.tree.map(lambda part: part.reshape(steps, batch, *part.shape[1:]), _pad(items, steps * batch - count))
    results = lax.map(jax.vmap(function), padded)
    return jax.tree.map(lambda result: result.reshape(steps * batch, *result.shape[2:])[:count], results)


def _mesh() -> Mesh:
    return Mesh(jax.local_devices(), ("items",), axis_types=(AxisType.Auto,))


def map_devices(function: Callable[[Any, Any], Any], shared: Any, items: Any) -> Any:
    """`function(shared, items)`, with the items split evenly over the local devices."""
    if jax.local_device_count() == 1:
        return function(shared, items)
    count = len(jax.tree.leaves(items)[0])
    split, whole = PartitionSpec("items"), PartitionSpec()
    sharded = jax.shard_map(function, mesh=_mesh(), in_specs=(whole, split), out_specs=split, check_vma=False)
    results = sharded(shared, _pad(items, -count % jax.local_device_count()))
    return jax.tree.map(lambda result: result[:count], results)


def place(shared: Any) -> Any:
    """Copy arrays to every local device once, so that no later call has to."""
    if jax.local_device_count() == 1:
        return jax.device_put(shared)
    return jax.device_put(shared, NamedSharding(_mesh(), PartitionSpec()))
