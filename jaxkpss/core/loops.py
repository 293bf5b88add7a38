"""Loops over time that work on any data: plain, sharded, or inside `shard_map`."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from jaxkpss.core import xla
from jaxkpss.core.arrays import in_groups, matmul
from jaxkpss.core.types import Array, Series, Tree

Step = Callable[[Tree, Tree], tuple[Tree, Tree]]

BLOCK = 32  # times that a linear recursion takes in one matrix product


def _varying_axes(tree: Tree) -> frozenset[str]:
    """The axes of a `shard_map` along which any leaf differs from device to device."""
    axes = (jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    return frozenset().union(*axes)


def scan(
    step: Step, carry: Tree, inputs: Tree, *closed_over: Tree, cheap: bool = False
) -> tuple[Tree, Tree]:
    """`lax.scan`, for a step that may be `cheap`.

    Under `shard_map` the first carry must vary over devices as the later ones do, and so as all
    that the step reads: its inputs, and what it has `closed_over`.
    """
    axes = _varying_axes((carry, inputs, closed_over))

    def varying(leaf: Array) -> Array:
        missing = tuple(axes - _varying_axes(leaf))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    unroll = xla.unrolling_of_cheap_steps() if cheap else 1
    return jax.lax.scan(step, jax.tree.map(varying, carry), inputs, unroll=unroll)


@jax.custom_batching.custom_vmap
def in_any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag; under `vmap`, whether it is set anywhere. So a `cond` on it stays a branch."""
    return flag


@in_any_lane.def_vmap
def _over_lanes(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_lane(flags.any()), False


def linear_scan(
    step: Step, state: Float[Array, "order paths"], values: Series, settings: Tree = None
) -> Series:
    """The outputs of `step(state, (settings at t, values[t]))`, which is linear in both arrays.

    The step runs on unit vectors only. That gives the matrix which takes all paths through a block
    of times, from (state, values) to (state, outputs).
    """
    steps, paths = values.shape
    order = len(state)
    in_blocks = functools.partial(in_groups, size=BLOCK)

    def matrix_of(block_settings: Tree) -> Array:
        units = jnp.eye(order + BLOCK, dtype=values.dtype)
        return jnp.concatenate(
            scan(step, units[:order], (block_settings, units[order:]), cheap=True)
        )

    if settings is None:
        common_matrix, matrices = matrix_of(None), None
    else:
        matrices = jax.vmap(matrix_of)(jax.tree.map(in_blocks, settings))

    def block(state: Array, inputs: Tree) -> tuple[Array, Array]:
        block_values, matrix = inputs
        matrix = common_matrix if matrix is None else matrix
        both = matmul(matrix, jnp.concatenate([state, block_values]))
        return both[:order], both[order:]

    _, outputs = scan(block, state, (in_blocks(values), matrices))
    return outputs.reshape(-1, paths)[:steps]
