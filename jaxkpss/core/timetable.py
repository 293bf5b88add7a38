"""Numbers that depend on time alone, for a step that takes each as a scalar."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxkpss.core.arrays import array_namespace, pytree, static
from jaxkpss.core.types import Array, Tree


def _nested_lists(values: Array) -> Tree:
    """The array as lists of lists, down to its last axis."""
    return values if values.ndim == 1 else [_nested_lists(part) for part in values]


@pytree
class Timetable:
    """One array that holds a tree of scalars for each time."""

    values: Float[Array, "times numbers"]
    layout: Any = static()  # the tree of one time

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, tree: Tree) -> "Timetable":
        """From a tree of arrays (..., times). Their other axes become nested lists."""
        columns, layout = jax.tree.flatten(jax.tree.map(_nested_lists, tree))
        return cls(array_namespace(columns).stack(columns, axis=1), layout)

    def read(self, first: Int[Array, ""] | int, count: int | None = None) -> Tree:
        """The tree of one row, or with a `count` that of so many rows, as arrays over them."""
        if count is None:  # one load a number, as the GPU kernel needs; its compiler joins them
            return self.layout.unflatten(self.values[first, j] for j in range(self.values.shape[1]))
        rows = jax.lax.dynamic_slice_in_dim(self.values, first, count)
        return self.layout.unflatten(jnp.unstack(rows, axis=1))

    def rows(self, first: Int[Array, ""] | int, count: int) -> list[Tree]:
        """The tree of each of so many rows."""
        numbers = jax.lax.dynamic_slice_in_dim(self.values, first, count)
        size, flat = self.layout.num_leaves, jnp.unstack(numbers.ravel())
        return [self.layout.unflatten(flat[k * size : (k + 1) * size]) for k in range(count)]
