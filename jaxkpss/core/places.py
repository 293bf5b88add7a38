"""Where work runs: on the host's CPU, or on the devices that the caller has chosen."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding

from jaxkpss.core.arrays import Tree, traced
from jaxkpss.core.checks import InputError


@functools.cache
def host() -> Any:
    """The CPU device, unless JAX_PLATFORMS leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def platform() -> str:
    """That of the device on which new arrays are made."""
    chosen = jax.default_device.value or jax.default_backend()
    return str(getattr(chosen, "platform", chosen))


def devices(dtype: Any) -> list[Any]:
    """This process's share of the mesh that is set, or else the default device, or else all."""
    with jax.core.eval_context():
        mesh, chosen = jax.sharding.get_mesh(), jax.default_device.value
    if not mesh.empty:
        found = mesh.local_devices
    else:
        found = [chosen] if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)
    return [host()] if found[0].platform == "tpu" and np.dtype(dtype) == np.float64 else found


@contextlib.contextmanager
def promoting() -> Iterator[None]:
    """JAX's usual mixing of types, whatever the caller's rule. No result's type depends on it."""
    with jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def own_work(device: Any, dtype: Any) -> Iterator[None]:
    """A context free of the caller's trace, mesh and checks: NaN and infinity are meant."""
    mesh = jax.sharding.get_abstract_mesh()
    with (
        jax.core.eval_context(),
        contextlib.nullcontext() if mesh.empty or mesh.manual_axes else jax.set_mesh(None),
        jax.default_device(device),
        jax.enable_x64(np.dtype(dtype) == np.float64),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def on_host() -> Any:
    """The context for work on host data. It is in float64, which a TPU cannot compile."""
    return own_work(host(), np.float64)


def constant(function: Callable[[], Tree]) -> Tree:
    """`function()` in NumPy arrays, even inside `shard_map`, which only a new thread can leave."""

    def work() -> Tree:
        with on_host():
            return jax.device_get(function())

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def refuse_traces(*arguments: Tree) -> None:
    if traced(arguments, jnp.negative(0)):
        raise InputError(
            "A simulation cannot be called under jit, or on traced values: it counts its paths on "
            "the host. Call it outside. To differentiate, use sample, statistic and smooth_limit."
        )


def spec_of(values: Any) -> tuple[Any, ...]:
    """The explicit mesh axes over which each of an array's axes is sharded."""
    sharded = isinstance(values, jax.Array)
    return tuple(jax.typeof(values).sharding.spec) if sharded else (None,) * np.ndim(values)


def explicit_mesh(*arrays: Any) -> Any:
    """The mesh over whose explicit axes one of these is sharded, or None."""
    found = (each for each in arrays if isinstance(each, jax.Array) and any(spec_of(each)))
    return next((jax.typeof(each).sharding.mesh for each in found), None)


def by_compiler(mesh: Any, function: Callable[..., Tree], specs: Tree, *arguments: Tree) -> Tree:
    """`function(*arguments)`, with the compiler placing all but the results, which get `specs`."""
    placed = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
    free = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=placed)
    return jax.jit(free)(*arguments)
