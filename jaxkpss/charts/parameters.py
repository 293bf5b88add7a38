"""A chart's free parameters as the one vector θ on which `tune` descends."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Tree

PARAMETERS = ("bandwidth", "shape", "kernel", "params")

Vector = Float[np.ndarray, " parameters"]


class FreeParameters(NamedTuple):
    start: Vector
    low: Vector
    high: Vector
    chart_at: Partial  # from θ to the chart
    scales: Vector | None = None  # how large each is; None if θ begins with the log bandwidth


def _is_float(leaf: Any) -> bool:
    return np.asarray(leaf).dtype.kind == "f"


def _unravel(tree: Tree, theta: Float[Array, " parameters"]) -> Tree:
    """The tree with its floating-point numbers taken from θ.

    Unlike `ravel_pytree`, this leaves integers alone, and keeps NumPy's float64.
    """
    leaves, structure = jax.tree.flatten(tree)
    first = 0
    for k, leaf in enumerate(leaves):
        if _is_float(leaf):
            values = theta[first : first + np.size(leaf)].reshape(np.shape(leaf))
            is_number = isinstance(values, np.ndarray) and values.ndim == 0
            leaves[k] = float(values) if is_number else values
            first += np.size(leaf)
    return jax.tree.unflatten(structure, leaves)


def all_floats(tree: Tree, chart_with: Callable[[Tree], Any]) -> FreeParameters:
    """Every floating-point number in the tree, without bounds."""
    arrays = [np.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree) if _is_float(leaf)]
    arrays = [each for each in arrays if each.size]
    if not arrays:
        raise InputError("There are no parameters to tune. Give some, as floats: 1.0, not 1.")
    start = np.concatenate(arrays)
    scales = [np.full(each.size, np.sqrt(np.mean(each**2)) or 1.0) for each in arrays]
    unravel = functools.partial(_unravel, tree)
    return FreeParameters(
        start,
        low=start - np.inf,
        high=start + np.inf,
        chart_at=Partial(lambda theta: chart_with(unravel(theta))),
        scales=np.concatenate(scales),
    )
