"""Every hint that this package gives to XLA, JAX's compiler. None of them changes a value.

Most are for a CPU. There XLA gives each array that a program stores a loop of its own, a "pass",
and fuses into it all the cheap operations that lead to that array. Work that several arrays share
is therefore done several times.
"""

import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params
from jaxtyping import Bool

from jaxkpss.core import lapack, placement
from jaxkpss.core.types import Array, Series, Tree

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CHEAP_STEPS_PER_TURN = 16
MOST_OUTPUTS = 15  # of one pass, that may depend on the same work

_in_top_level_jit = ContextVar("a top-level program for a CPU is being traced", default=False)


@functools.cache
def _wide_vectors() -> dict[str, int] | None:
    """The compiler option for 512-bit vectors, if this release of XLA knows it."""
    option = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(abs, compiler_options=option)(1)
    except jax.errors.JaxRuntimeError:
        return None
    return option


def top_level_jit(function: Callable[..., Result]) -> Callable[..., Result]:
    """`jax.jit` for a function that is never called under a user's transformation.

    Only such a program may have compiler options.
    """

    @functools.wraps(function)
    def for_cpu(*arguments: Any) -> Result:
        token = _in_top_level_jit.set(True)
        try:
            return lapack.in_small_batches(function, *arguments)
        finally:
            _in_top_level_jit.reset(token)

    @functools.cache  # made on the first call, so that an import starts no back end
    def jitted(cpu: bool) -> Callable[..., Result]:
        return jax.jit(for_cpu, compiler_options=_wide_vectors()) if cpu else jax.jit(function)

    return lambda *arguments: jitted(placement.platform() == "cpu")(*arguments)


def in_top_level_jit() -> bool:
    """Whether a `top_level_jit` is being traced, for a CPU."""
    return _in_top_level_jit.get()


def _takes_cpu_hints() -> bool:
    """Within a user's `shard_map` there are none, as constants differ in type from the data."""
    in_users_map = not in_top_level_jit() and jax.sharding.get_abstract_mesh().manual_axes
    return placement.platform() == "cpu" and not in_users_map


def skip_unless(needed: Bool[Array, ""], function: Callable[[], Result]) -> Result:
    """`function()`, for which a CPU gives zeros if it is not `needed`.

    An accelerator always calls it, since a branch would stall it.
    """
    if not _takes_cpu_hints():
        return function()
    jitted = jax.jit(function)  # so that it is traced once, for its shapes and for the branch
    shapes = jitted.eval_shape()
    return jax.lax.cond(needed, jitted, lambda: jax.tree.map(jnp.zeros_like, shapes))


def fusion_barrier(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function with its results stored, so that their users do not each compute them again.

    XLA fuses nothing across a branch, so this is a branch that is always taken.
    """

    def stored(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        always = jax.lax.optimization_barrier(jnp.array(True))
        return skip_unless(always, lambda: function(*arguments, **keywords))

    return stored


def _lowest(dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "b":
        return np.array(False)
    return np.array(-np.inf if dtype.kind == "f" else np.iinfo(dtype).min, dtype)


@jax.custom_jvp
def fuse_outputs(tree: Tree) -> Tree:
    """The same arrays, all of one size, computed in one pass.

    Only a reduction can have several results, so this takes the larger of two copies of each.
    XLA leaves out of that pass any division or root, and anything that over 15 results depend on.
    """
    leaves, structure = jax.tree.flatten(tree)
    if not _takes_cpu_hints() or leaves[0].shape[-1] == 1:  # one path gains nothing
        return tree
    copies = [jax.lax.broadcast(leaf.reshape(leaves[0].shape), (2,)) for leaf in leaves]
    lowest = [_lowest(leaf.dtype) for leaf in leaves]
    larger = jax.lax.reduce(copies, lowest, lambda *pair: list(map(jax.lax.max, *pair)), (0,))
    return jax.tree.unflatten(structure, map(jnp.reshape, larger, map(jnp.shape, leaves)))


fuse_outputs.defjvp(lambda trees, tangents: (trees[0], tangents[0]))


def in_two_halves(rows: Callable[[int, int], Series], steps: int) -> Series:
    """`rows(first=0, count=steps)`, for rows that each take a long chain of operations.

    A CPU waits on such a chain. As the two parts of a complex number, two chains overlap.
    """
    if steps % 2 or not in_top_level_jit():
        return rows(0, steps)
    half = steps // 2
    # Fused into the concatenation, they would be five times slower.
    both = fusion_barrier(lambda: jax.lax.complex(rows(0, half), rows(half, half)))()
    return jnp.concatenate([both.real, both.imag])


def store_before_reducing(tree: Tree) -> Tree:
    """Keeps a long unrolled formula out of a reduction, with which a GPU compiles for minutes."""
    return jax.lax.optimization_barrier(tree)


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from _equations(inner)


def operations(jaxpr: Any) -> int:
    """How many a traced function is written in; at least 1."""
    return max(1, sum(1 for _ in _equations(jaxpr)))


def largest_array(jaxpr: Any) -> int:
    """The numbers in the largest that a traced function makes."""
    sizes = (getattr(each.aval, "size", 1) for eq in _equations(jaxpr) for each in eq.outvars)
    return max(sizes, default=1)


def unrolling_of_cheap_steps() -> int:
    """The steps in one turn of a loop. On an accelerator a cheap step costs less than a launch."""
    return 1 if placement.platform() == "cpu" else CHEAP_STEPS_PER_TURN
