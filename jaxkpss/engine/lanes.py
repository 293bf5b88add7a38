"""A heavy step on JAX arrays: a CPU takes the series in turns, as it does for host data.

Many series at once leave the cache, and a few leave the vector lanes empty. So a turn takes a block
of them, or a lone series through the marked loop. That loop is tested only as it is traced, so no
transformation may reach it: `vmap` adds to the series, and derivatives and other platforms take the
plain loop.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxkpss.core import native, places
from jaxkpss.core.arrays import Array, Tree, grouped
from jaxkpss.engine import machine as machines
from jaxkpss.engine.machine import Machine
from jaxkpss.engine.prepare import Prepared

ROW = 256  # bytes of series a turn; XLA spreads wider passes over threads, at a loss

_plain = places.promoting()(machines.scores)


def _in_turns(machine: Machine, prepared: Prepared) -> Array:
    machine = jax.lax.optimization_barrier(machine)  # an argument, as in our own programs

    @native.as_own
    def turn(block: Prepared) -> Array:
        return _plain(machine, jax.tree.map(jnp.transpose, block)).T

    paths, size, form = prepared.value.shape[-1], prepared.value.itemsize, machine.recursion
    lone = machines.marks(form, machine.preparation.regressors) and paths < form.width
    width = 1 if lone else math.ceil(paths / math.ceil(paths * size / ROW))
    blocks = jax.tree.map(lambda leaf: grouped(leaf.T, width, "edge"), prepared)
    found = jax.lax.map(turn, blocks)
    return found.reshape(-1, *found.shape[2:])[:paths].T


@custom_vmap
def _batched(machine: Machine, prepared: Prepared) -> Array:
    return jax.lax.platform_dependent(machine, prepared, cpu=_in_turns, default=_plain)


@_batched.def_vmap
def _more_series(size: int, mapped: Tree, machine: Machine, prepared: Prepared) -> Tree:
    if not size or any(jax.tree.leaves(mapped[0])):  # as under a `cond` whose choice is mapped
        axes = jax.tree.map(lambda has: 0 if has else None, tuple(mapped))
        return jax.vmap(_plain, axes)(machine, prepared), True

    def joined(leaf: Array, has: bool) -> Array:
        leaf = jnp.moveaxis(leaf if has else jax.lax.broadcast(leaf, (size,)), 0, -2)
        return leaf.reshape(*leaf.shape[:-2], -1)

    found = _guarded(machine, jax.tree.map(joined, prepared, mapped[1]))
    return jnp.moveaxis(found.reshape(*found.shape[:-1], size, -1), -2, 0), True


@jax.custom_jvp
def _guarded(machine: Machine, prepared: Prepared) -> Array:
    return _batched(machine, prepared)


@functools.partial(_guarded.defjvp, symbolic_zeros=True)
def _derivative(inputs: Tree, tangents: Tree) -> tuple[Array, Array]:
    (leaves, structure), changes = jax.tree.flatten(inputs), jax.tree.leaves(tangents)
    moving = {k: each for k, each in enumerate(changes) if not isinstance(each, SymbolicZero)}

    def along(given: dict[int, Array]) -> Array:
        moved = [given.get(k, leaf) for k, leaf in enumerate(leaves)]
        return _plain(*jax.tree.unflatten(structure, moved))

    return jax.jvp(along, ({k: leaves[k] for k in moving},), (moving,))


def _on_one_cpu() -> bool:
    """Whether a compiled program for one CPU is being traced. Series that the compiler may spread
    over devices must stay together."""
    mesh, alone = jax.sharding.get_abstract_mesh(), jax.device_count(places.host().platform) == 1
    local = alone if mesh.empty else mesh.are_all_axes_manual
    return local and places.platform() == "cpu" and not jax.config.values["jax_disable_jit"]


@jax.jit
def scores(machine: Machine, prepared: Prepared) -> Array:
    """`machine.scores`, under any transformation."""
    return (_guarded if machine.recursion.native and _on_one_cpu() else _plain)(machine, prepared)
