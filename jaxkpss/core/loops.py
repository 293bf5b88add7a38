"""Loops over time that work on any data: plain, sharded, or inside `shard_map`."""

import operator
from collections.abc import Callable

import jax
from jaxtyping import Bool

from jaxkpss.core import placement, xla
from jaxkpss.core.types import Array, Tree

Step = Callable[[Tree, Tree], tuple[Tree, Tree]]

# The times of a turn of a simulation's loop, and those of them that one pass or kernel takes. With
# more in a pass, a CPU redoes the work before a division too often, and a GPU compiles for long.
CPU_TURN, CPU_PASS = 8, 4
ACCELERATOR_TURN, ACCELERATOR_PASS = 64, 16
MOST_UNROLLED = 2**14  # operations in an accelerator's turn


def _varying_axes(tree: Tree) -> frozenset[str]:
    """The axes of a `shard_map` along which any leaf differs from device to device."""
    axes = (jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    return frozenset().union(*axes)


def varying_with(carry: Tree, *read: Tree) -> Tree:
    """A loop's first carry. Under `shard_map` it must vary over devices as all that is read."""
    axes = _varying_axes((carry, read))

    def varying(leaf: Array) -> Array:
        missing = tuple(axes - _varying_axes(leaf))
        return jax.lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(varying, carry)


def scan(
    step: Step, carry: Tree, inputs: Tree, *closed_over: Tree, cheap: bool = False
) -> tuple[Tree, Tree]:
    """`lax.scan`, for a step that may be `cheap`, and that reads what it has `closed_over`."""
    unroll = xla.unrolling_of_cheap_steps() if cheap else 1
    return jax.lax.scan(step, varying_with(carry, inputs, closed_over), inputs, unroll=unroll)


def _rows(tree: Tree, count: int) -> list[Tree]:
    return [jax.tree.map(operator.itemgetter(k), tree) for k in range(count)]


def _are_vectors(tree: Tree) -> bool:
    """Whether every array has one number for each of the same paths."""
    leaves = jax.tree.leaves(tree)
    return all(leaf.size == leaves[0].shape[-1] for leaf in leaves)


def times_a_turn() -> int:
    return CPU_TURN if placement.platform() == "cpu" else ACCELERATOR_TURN


def _unrolled(
    step: Step, state: Tree, rows: list[Tree], together: int, end: Callable[[Tree], Tree]
) -> Tree:
    """`end` changes no value. It takes the state and the outputs of so many steps together."""
    outputs = []
    for first in range(0, len(rows), together):
        own = []
        for row in rows[first : first + together]:
            state, output = step(state, row)
            own.append(output)
        state, own = end((state, own))
        outputs += own
    return state, outputs


def _in_one_pass(results: Tree) -> Tree:
    has_state = jax.tree.leaves(results[0])
    return xla.fuse_outputs(results) if has_state and _are_vectors(results) else results


def few_steps(step: Step, state: Tree, inputs: Tree, count: int) -> tuple[Tree, list[Tree]]:
    """`scan` over the times of a turn, with the outputs as a list.

    It is unrolled where a state can then stay in registers from one step to the next.
    """
    jitted, unroll = jax.jit(step), 1
    if placement.platform() == "cpu":
        if _are_vectors(state) and len(jax.tree.leaves(state)) + CPU_PASS <= xla.MOST_OUTPUTS:
            return _unrolled(jitted, state, _rows(inputs, count), CPU_PASS, _in_one_pass)
    else:
        inputs = jax.lax.optimization_barrier(inputs)  # or each step would compile its own draws
        rows = _rows(inputs, count)
        unroll = max(1, MOST_UNROLLED // xla.operations(jitted.trace(state, rows[0]).jaxpr.jaxpr))
        if unroll >= count:
            return _unrolled(jitted, state, rows, ACCELERATOR_PASS, jax.lax.optimization_barrier)
    state, stacked = jax.lax.scan(jitted, state, inputs, unroll=1 << unroll.bit_length() - 1)
    return state, _rows(stacked, count)


@jax.custom_batching.custom_vmap
def in_any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag; under `vmap`, whether it is set anywhere. So a `cond` on it stays a branch."""
    return flag


@in_any_lane.def_vmap
def _over_lanes(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_lane(flags.any()), False
