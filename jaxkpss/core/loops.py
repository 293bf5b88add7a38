"""Loops over time that work on any data: plain, sharded, or inside `shard_map`."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxkpss.core import places
from jaxkpss.core.arrays import Array, Tree, grouped, product

Step = Callable[[Tree, Tree], tuple[Tree, Tree]]

BLOCK = 32  # times that a linear recursion takes in one product
UNROLLED = 16  # light steps in one turn of an accelerator's loop


def _varying(tree: Tree) -> frozenset[str]:
    axes = (jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    return frozenset().union(*axes)


def scan(
    step: Step, carry: Tree, inputs: Tree, *closed_over: Tree, light: bool = False
) -> tuple[Tree, Tree]:
    """`lax.scan`. Under `shard_map`, the first carry varies as all else that the step reads.

    A `light` step costs an accelerator less than its launches, so several are joined there.
    """
    unroll = UNROLLED if light and places.platform() != "cpu" else 1
    axes = _varying((carry, inputs, closed_over))

    def marked(leaf: Array) -> Array:
        missing = tuple(axes - _varying(leaf))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.lax.scan(step, jax.tree.map(marked, carry), inputs, unroll=unroll)


def running_maximum(tree: Tree) -> Tree:
    return jax.tree.map(jax.lax.cummax, tree)


def linear_scan(step: Step, state: Array, values: Array, settings: Tree = None) -> Array:
    """The outputs of `step(state, (settings at t, values[t]))`, which is linear in both arrays.

    The state is (order, paths) and the values are (steps, paths). The step runs on unit vectors
    only, which gives the matrix that takes all paths through a block of times.
    """
    (steps, paths), order = values.shape, len(state)
    split = functools.partial(grouped, size=BLOCK)

    def response(now: Tree) -> Array:
        units = jnp.eye(order + BLOCK, dtype=values.dtype)
        return jnp.concatenate(scan(step, units[:order], (now, units[order:]), light=True))

    def block(state: Array, inputs: Tree, matrix: Array = None) -> tuple[Array, Array]:
        both = product(inputs[1] if matrix is None else matrix, jnp.concatenate([state, inputs[0]]))
        return both[:order], both[order:]

    if settings is None:
        turn, matrices = functools.partial(block, matrix=response(None)), None
    else:
        turn, matrices = functools.partial(block), jax.vmap(response)(jax.tree.map(split, settings))
    return scan(turn, state, (split(values), matrices))[1].reshape(-1, paths)[:steps]
