"""Where work runs: on the host's CPU, or on the devices that the caller has chosen."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxkpss.core.arrays import Array, Tree, traced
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
    chosen = jax.default_device.value
    return jax.default_backend() if chosen is None else getattr(chosen, "platform", chosen)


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
def own_work(device: Any, dtype: Any) -> Iterator[None]:
    """A context free of the caller's trace, mesh and checks: NaN and infinity are used on purpose."""
    with (
        jax.core.eval_context(),
        jax.set_mesh(None),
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


def refuse_traces(*arguments: Tree) -> None:
    if traced(arguments, jnp.negative(0)):
        raise InputError(
            "A simulation cannot be called under jit, or on traced values: it counts its paths on "
            "the host. Call it outside. To differentiate, use statistic and smooth_limit."
        )


def spec_of(values: Array) -> PartitionSpec:
    return jax.typeof(values).sharding.spec


def by_compiler(function: Callable[..., Tree], specs: Tree, *arguments: Tree) -> Tree:
    """`function(*arguments)`. If these are sharded over explicit axes, the compiler places what
    lies between them and the results, which get the partitions that `specs()` gives."""
    shardings = (jax.typeof(leaf).sharding for leaf in jax.tree.leaves(arguments))
    mesh = next((each.mesh for each in shardings if any(each.spec)), None)
    if mesh is None:
        return function(*arguments)
    placed = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs())
    return jax.jit(jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=placed))(
        *arguments
    )
