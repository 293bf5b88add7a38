"""Where work runs: on the host's CPU, or on the devices that the caller has chosen."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, NamedSharding

from jaxkpss.core import mappings
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import DType, Tree


@functools.cache
def host_device() -> Any:
    """The CPU device, unless JAX_PLATFORMS leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def platform() -> str:
    """That of the device on which new arrays are made: "cpu", "gpu" or "tpu"."""
    chosen = jax.default_device.value or jax.default_backend()
    return str(getattr(chosen, "platform", chosen))


def devices(dtype: DType) -> list[Any]:
    """This process's share of the mesh that is set, or else the default device, or else all.

    A TPU has no float64, so such work goes to the host.
    """
    with jax.core.eval_context():
        mesh = jax.sharding.get_mesh()
        chosen = jax.default_device.value
    if not mesh.empty:
        found = mesh.local_devices
    elif hasattr(chosen, "platform"):
        found = [chosen]
    else:
        found = jax.local_devices(backend=chosen)
    if found[0].platform == "tpu" and np.dtype(dtype) == np.float64:
        return [host_device()]
    return found


def accelerator_memory(device: Any) -> int | None:
    """The bytes that JAX may use on it, if it says."""
    return (device.memory_stats() or {}).get("bytes_limit")


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """JAX's usual mixing of types, whatever the caller's rule. No result's type depends on it."""
    with jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def isolated(device: Any, dtype: DType) -> Iterator[None]:
    """A context for work on this device, free of the caller's trace, mesh and debugging checks.

    The checks are off because NaN and infinity are ordinary values in a chart.
    """
    mappings.make_room()
    mesh = jax.sharding.get_abstract_mesh()
    with (
        jax.core.eval_context(),
        contextlib.nullcontext() if mesh.empty or mesh.manual_axes else jax.set_mesh(None),
        jax.default_device(device),
        jax.enable_x64(np.dtype(dtype) == np.float64),
        jax.debug_nans(False),
        jax.debug_infs(False),
        standard_promotion(),
    ):
        yield


def on_host() -> contextlib.AbstractContextManager[None]:
    """The context for work on a user's NumPy data: in float64, on the CPU."""
    return isolated(host_device(), np.float64)


def evaluate_on_host(function: Callable[[], Tree]) -> Tree:
    """`function()` in NumPy arrays, even inside `shard_map`, which only a new thread can leave."""

    def work() -> Tree:
        with on_host():
            return jax.device_get(function())

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def refuse_traces(*arguments: Tree) -> None:
    traced_under_jit = jnp.negative(0)
    if is_traced(arguments, traced_under_jit):
        raise InputError(
            "A simulation cannot be called under jit, or on traced values: it counts its paths on "
            "the host. Call it outside. To trace or differentiate, use sample, sample_limit, "
            "statistic and smooth_limit."
        )


def partition_spec(values: Any) -> tuple[Any, ...]:
    """The explicit mesh axes over which each of an array's axes is sharded."""
    if isinstance(values, jax.Array):
        return tuple(jax.typeof(values).sharding.spec)
    return (None,) * np.ndim(values)


def explicit_mesh(*arrays: Any) -> AbstractMesh | None:
    """The mesh over whose explicit axes one of these is sharded, if any is."""
    for each in arrays:
        if isinstance(each, jax.Array) and any(partition_spec(each)):
            return jax.typeof(each).sharding.mesh
    return None


def with_auto_sharding(
    mesh: AbstractMesh, function: Callable[..., Tree], specs: Tree, *arguments: Tree
) -> Tree:
    """`function(*arguments)`, with the compiler placing all but the results, which get `specs`."""
    shardings = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
    automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=shardings)
    return jax.jit(automatic)(*arguments)
