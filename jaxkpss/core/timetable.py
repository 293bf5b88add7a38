"""Numbers that depend on time alone, for a step that takes each as a scalar."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.core.arrays import static
from jaxkpss.core.types import Array, Scalar, Tree


def _nested_lists(values: np.ndarray) -> Tree:
    """The array as lists of lists, down to its last axis."""
    return values if values.ndim == 1 else [_nested_lists(part) for part in values]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Timetable:
    """One array that holds a tree of scalars for each time."""

    values: Float[Array, "times numbers"] | None  # None for a tree without numbers
    layout: Any = static()  # the tree of one time

    def __len__(self) -> int:
        return 0 if self.values is None else len(self.values)

    @classmethod
    def of(cls, tree: Tree) -> "Timetable":
        """From a tree of arrays (..., times). Their other axes become nested lists."""
        columns, layout = jax.tree.flatten(jax.tree.map(_nested_lists, tree))
        return cls(np.stack(columns, axis=1) if columns else None, layout)

    def trees(self, numbers: Sequence[Scalar], count: int) -> list[Tree]:
        """The trees of `count` times, from their numbers in the table's order."""
        size = self.layout.num_leaves
        return [self.layout.unflatten(numbers[k * size : (k + 1) * size]) for k in range(count)]

    def read(self, first: Int[Array, ""], count: int) -> list[Tree]:
        """The trees of `count` times, of which the first has this row."""
        if self.values is None:
            return self.trees([], count)
        rows = jax.lax.dynamic_slice_in_dim(self.values, first, count)
        return self.trees(jnp.unstack(rows.ravel()), count)
