"""Numbers that depend on time alone, for a step that takes each as a scalar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core.arrays import Array, Tree, static


def _nested_lists(values: np.ndarray) -> Tree:
    """The array as lists of lists, down to its last axis."""
    return values if values.ndim == 1 else [_nested_lists(part) for part in values]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Timetable:
    """One array that holds a tree of scalars for each time."""

    values: Array  # (times, numbers), or None for a tree without numbers
    layout: Any = static()  # the tree of one time

    @classmethod
    def of(cls, tree: Tree) -> "Timetable":
        """From a tree of arrays (..., times). Their other axes become nested lists."""
        columns, layout = jax.tree.flatten(jax.tree.map(_nested_lists, tree))
        return cls(np.stack(columns, axis=1) if columns else None, layout)

    def trees(self, numbers: Sequence[Array], count: int) -> list[Tree]:
        """The trees of `count` times, from their numbers in the table's order."""
        size = self.layout.num_leaves
        return [self.layout.unflatten(numbers[k * size : (k + 1) * size]) for k in range(count)]

    def read(self, first: Array, count: int) -> list[Tree]:
        """The trees of `count` times, of which the first has this row."""
        if self.values is None:
            return self.trees([], count)
        rows = jax.lax.dynamic_slice_in_dim(self.values, first, count)
        return self.trees(jnp.unstack(rows.ravel()), count)
