"""A chart's parameters as the one vector that `tune` descends on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from jaxkpss.core.arrays import Array, Tree
from jaxkpss.core.checks import InputError

PARAMETERS = ("bandwidth", "kernel", "params")


class Knobs(NamedTuple):
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    turned: Partial  # from such a vector to the chart
    sizes: np.ndarray | None = None  # how large each is; None if the first is a log bandwidth

    @classmethod
    def of(cls, tree: Tree, chart_with: Callable[[Tree], Any]) -> "Knobs":
        """All the floating-point numbers in a tree."""
        leaves, form = jax.tree.flatten(tree)
        free = {k: np.asarray(leaf, float) for k, leaf in enumerate(leaves) if _is_float(leaf)}
        if not sum(leaf.size for leaf in free.values()):
            raise InputError("There are no parameters to tune. Give some, as floats: 1.0, not 1.")

        def turned(values: Array) -> Any:
            new, first = list(leaves), 0
            for k, leaf in free.items():
                new[k] = values[first : first + leaf.size].reshape(leaf.shape)
                new[k] = (
                    float(new[k]) if isinstance(values, np.ndarray) and not leaf.ndim else new[k]
                )
                first += leaf.size
            return chart_with(jax.tree.unflatten(form, new))

        start = np.concatenate([leaf.ravel() for leaf in free.values()])
        sizes = [np.full(a.size, np.sqrt(np.mean(a * a)) or 1.0) for a in free.values() if a.size]
        return cls(start, start - np.inf, start + np.inf, Partial(turned), np.concatenate(sizes))


def _is_float(leaf: Any) -> bool:
    return np.asarray(leaf).dtype.kind == "f"
