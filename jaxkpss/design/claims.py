"""What a calibration claims, such as a false-alarm rate, holds for one chart and one limit."""

from typing import Any

import jax
import numpy as np

from jaxkpss.core import trees
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.types import Tree

# The fields of a design that make such claims, as they are once its chart or limit has changed.
NO_CLAIMS = {
    "standard_error": 0.0,
    "alpha": None,
    "arl": None,
    "laws": (),
    "law": "none",
    "paths": 0,
    "tail": None,
}
LASTING = ("nulls", "ranks", "endless")  # its other fields, but for the chart and the limit
_NUMBERS = (int, float, np.generic, np.ndarray, jax.Array)


def in_float32(leaves: Tree) -> Tree:
    """None if they are not all numbers, as JAX's placeholders are not."""
    if is_traced(leaves) or not all(isinstance(x, _NUMBERS) for x in jax.tree.leaves(leaves)):
        return None
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda leaf: np.array(leaf, np.float32), leaves)


def _is_same(mine: Any, theirs: Any) -> bool:
    is_array = isinstance(mine, np.ndarray) or isinstance(theirs, np.ndarray)
    return np.array_equal(mine, theirs, equal_nan=True) if is_array else mine == theirs


class Calibration:
    """A design's static part. It is the same for a design, its gradient and its next value."""

    def __init__(self, leaves: Tree, fields: dict[str, Any]) -> None:
        self.leaves = leaves  # the chart and the limit that it was for, `in_float32`
        self.fields = fields

    def holds_for(self, leaves: Tree) -> bool:
        """Traced leaves are looked at when they come out of the trace."""
        return is_traced(leaves) or trees.are_equal(self.leaves, in_float32(leaves))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Calibration)
            and all(map(_is_same, self.fields.values(), other.fields.values()))
            and trees.are_equal(self.leaves, other.leaves)
        )

    def __hash__(self) -> int:
        return hash((self.fields["alpha"], self.fields["arl"], self.fields["law"]))
