"""A model's parameters, which `sample` may trace. They are checked whenever they are known."""

import math
from typing import Any

import jax
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.types import Tree


def known(tree: Tree) -> Tree:
    """Its plain values, which `grad` alone does not hide; None under `jit` or `vmap`."""
    if not is_traced(tree):
        return tree
    tree = jax.lax.stop_gradient(tree)
    return None if is_traced(tree) else jax.tree.map(lambda leaf: np.asarray(leaf, float), tree)


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, ends: bool = False
) -> Any:
    if not isinstance(value, jax.core.Tracer) or value.ndim:
        return checks.real(name, value, low, high, ends=ends)
    if (plain := known(value)) is not None:
        checks.real(name, plain, low, high, ends=ends)
    return value


def _of_user(leaf: Any) -> Any:
    if is_traced(leaf):
        return leaf
    if np.asarray(leaf).dtype.kind not in "fiub":
        raise checks.InputError(
            f"params must hold real numbers and arrays of them, not a {type(leaf).__name__}. "
            "Let your functions close over anything else."
        )
    return leaf if isinstance(leaf, int | float | jax.Array) else np.array(leaf)


def of_user(params: Tree) -> Tree:
    """The params of a user's function, as numbers and arrays that nothing else can change."""
    return jax.tree.map(_of_user, params)


def reals(name: str, values: Any, low: float = -math.inf) -> tuple[Any, ...]:
    return tuple(real(f"each of {name}", each, low, ends=True) for each in checks.listed(values))
