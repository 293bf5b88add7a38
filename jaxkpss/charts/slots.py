"""The arrays of a recursion's state: their names in a stored file, and their units."""

import functools

import jax

from jaxkpss.core.types import Floats, PerPath, Tree


class Slot:
    """Describes one array of a state.

    `power` is that of the data's unit: 1 for a residual, 2 for a sum of squares, 0 for a count.
    """

    def __init__(self, name: str, power: int = 0) -> None:
        self.name = name
        self.power = power


def rescale(state: Tree, slots: Tree, factor: PerPath) -> Tree:
    """The state as it would be had the data been multiplied by this factor."""

    @functools.cache  # once for each rank, so that reverse mode keeps few copies
    def broadcastable(rank: int) -> Floats:
        return factor.reshape((1,) * (rank - 1) + (-1,))

    def convert(leaf: Floats, slot: Slot) -> Floats:
        for _ in range(slot.power):  # one factor at a time, since its square may overflow
            leaf = leaf * broadcastable(leaf.ndim)
        return leaf

    return jax.tree.map(convert, state, slots)
