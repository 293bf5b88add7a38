"""Helpers for code that runs on NumPy arrays and under JAX's transformations alike."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any  # a NumPy array, a JAX array or a tracer
Tree: TypeAlias = Any  # a pytree of those
Values: TypeAlias = np.ndarray | jax.Array  # what users get back: JAX for JAX input, else NumPy


def traced(*trees: Tree) -> bool:
    """Whether any leaf is being traced by a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Tree) -> Any:
    """`jax.numpy` if any leaf belongs to JAX, else `numpy`, which keeps float64."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def cast(tree: Tree, dtype: Any) -> Tree:
    """The tree with its floating-point leaves in `dtype`."""

    def convert(leaf: Array) -> Array:
        leaf = namespace(leaf).asarray(leaf)
        return leaf.astype(dtype) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    return jax.tree.map(convert, tree)


def product(left: Array, right: Array) -> Array:
    """A matrix product in full precision, which GPUs and TPUs give only when asked."""
    return jnp.matmul(left, right, precision="highest")


def combined(weights: Array, arrays: Sequence[Array]) -> Array:
    """A weighted sum, spelt out so that it fuses with the operations around it."""
    return sum((weights[k] * each for k, each in enumerate(arrays[1:], 1)), weights[0] * arrays[0])


def grouped(rows: Array, size: int, mode: str = "constant") -> Array:
    """(groups, size, ...), with the last group filled as `jnp.pad` does in this mode."""
    padding = ((0, -len(rows) % size),) + ((0, 0),) * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode=mode).reshape(-1, size, *rows.shape[1:])


def bounded(values: Array, low: Array = None, high: Array = None) -> Array:
    """As `jnp.clip`. That finds its derivative by a test of equality, which fails where XLA works
    out the values twice and rounds them differently."""
    values = values if low is None else jnp.where(values < low, low, values)
    return values if high is None else jnp.where(values > high, high, values)


def with_own_constants(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """`function(*arguments)` in a trace, on copies of the NumPy arrays that it closes over.

    While a trace holds such an array, JAX gives it that trace's precision everywhere else too.
    """
    closed, shape = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    copies = [each if isinstance(each, jax.Array) else np.array(each) for each in closed.consts]
    results = jax.core.eval_jaxpr(closed.jaxpr, copies, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shape), map(jnp.asarray, results))


def double_if(needed: bool) -> Any:
    """A context in which JAX has float64 if `needed`, and else keeps the caller's setting."""
    return jax.enable_x64(bool(needed or jnp.result_type(float) == np.float64))


def static(default: Any = dataclasses.MISSING) -> Any:
    """Marks a field of a pytree dataclass as part of its structure."""
    return dataclasses.field(default=default, metadata={"static": True})


def bucket(size: int) -> int:
    """The next size of the form m · 2^k with m ≤ 16, so that few shapes are ever compiled."""
    grain = max(64, 1 << max(0, (size - 1).bit_length() - 4))
    return -(-size // grain) * grain
