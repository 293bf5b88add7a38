"""Helpers for code that runs on NumPy arrays and under JAX's transformations alike."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxkpss.core.types import Array, DType, Floats, Tree

Class = TypeVar("Class", bound=type)


def is_traced(*trees: Tree) -> bool:
    """Whether any leaf is being traced by a JAX transformation."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def array_namespace(*trees: Tree) -> Any:
    """`jax.numpy` if any leaf belongs to JAX, else `numpy`, which keeps float64."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def cast(tree: Tree, dtype: DType) -> Tree:
    """The tree with its floating-point leaves in `dtype`."""

    def convert(leaf: Array | float) -> Array:
        array = array_namespace(leaf).asarray(leaf)
        return array.astype(dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(convert, tree)


def matmul(left: Float[Array, "... n k"], right: Float[Array, "... k m"]) -> jax.Array:
    """A matrix product in full precision, which GPUs and TPUs give only when asked."""
    return jnp.matmul(left, right, precision="highest")


def linear_combination(weights: Iterable[Floats], arrays: Iterable[Floats]) -> Floats:
    """Σ weight · array. It is unrolled, so that XLA fuses the sum with its inputs."""
    first, *rest = (weight * array for weight, array in zip(weights, arrays, strict=False))
    return sum(rest, first)


def in_groups(
    rows: Shaped[Array, "rows ..."], size: int, mode: str = "constant"
) -> Shaped[jax.Array, "groups size ..."]:
    """The rows in groups of `size`. The last group is filled up as `jnp.pad` does in this mode."""
    padding = ((0, -len(rows) % size),) + ((0, 0),) * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode=mode).reshape(-1, size, *rows.shape[1:])


def take_rows(tree: Tree, rows: Int[Array, "..."]) -> Tree:
    """These rows of every array. All of them must exist."""
    return jax.tree.map(lambda leaf: leaf.at[rows].get(mode="promise_in_bounds"), tree)


def clip(
    values: Floats, low: Floats | float | None = None, high: Floats | float | None = None
) -> Floats:
    """As `jnp.clip`, with a safer derivative.

    That of `jnp.clip` tests for equality, which fails where XLA computes the values twice and
    rounds them differently.
    """
    if low is not None:
        values = jnp.where(values < low, low, values)
    if high is not None:
        values = jnp.where(values > high, high, values)
    return values


def call_on_copied_constants(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """`function(*arguments)` in a trace, on copies of the NumPy arrays that it closes over.

    It is for a user's function. While a trace holds such an array, JAX gives the array that trace's
    precision everywhere else too.
    """
    closed, shape = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    copies = [each if isinstance(each, jax.Array) else np.array(each) for each in closed.consts]
    results = jax.core.eval_jaxpr(closed.jaxpr, copies, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shape), map(jnp.asarray, results))


def x64_if(needed: bool) -> contextlib.AbstractContextManager[Any]:
    """A context in which JAX has float64 if `needed`, and else keeps the caller's setting."""
    return jax.enable_x64(bool(needed or jnp.result_type(float) == np.float64))


def static(default: Any = dataclasses.MISSING) -> Any:
    """Marks a field of a pytree dataclass as part of its structure."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(kind: Class) -> Class:
    """A frozen dataclass that is a pytree. Its fields are leaves, unless they are `static`."""
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(kind))
    return kind


def ceil_div(count: int, size: int) -> int:
    """How many groups of `size` it takes to hold `count` things."""
    return -(-count // size)


def padded_length(length: int) -> int:
    """The next length of the form m · 2^k with m ≤ 16, so that few shapes are ever compiled."""
    grain = max(64, 1 << max(0, (length - 1).bit_length() - 4))
    return grain * ceil_div(length, grain)
