"""Helpers for code that runs on NumPy arrays and under JAX's transformations alike."""

import collections
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

Array: TypeAlias = Any  # a NumPy array, a JAX array or a tracer
Tree: TypeAlias = Any  # a pytree of those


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


def double_if(needed: bool) -> Any:
    """A context in which JAX has float64 if `needed`, and else keeps the caller's setting."""
    return jax.enable_x64(bool(needed or jnp.result_type(float) == np.float64))


def static() -> Any:
    """Marks a field of a pytree dataclass as part of its structure."""
    return dataclasses.field(metadata={"static": True})


def bucket(size: int) -> int:
    """The next size of the form m · 2^k with m ≤ 16, so that few shapes are ever compiled."""
    grain = max(64, 1 << max(0, (size - 1).bit_length() - 4))
    return -(-size // grain) * grain


def cores() -> int:
    """The processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_order(work: Callable[[Any], Tree], items: Iterable[Any], threads: int) -> Iterator[Tree]:
    """`map` on threads, with a bounded number of results waiting."""
    items = iter(items)
    yield work(next(items))  # alone, so that the program is compiled once
    waiting: collections.deque[Future[Tree]] = collections.deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def cpu_options() -> dict[str, Any]:
    """Compiler options for our own top-level programs: use AVX-512 where the CPU has it."""
    return {"xla_cpu_prefer_vector_width": 512} if jax.default_backend() == "cpu" else {}


def _marked_call(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    def mark(leaf: Array) -> Array:
        return set_xla_metadata(leaf, xla_cpu_small_call="true", inlineable="false")

    def unchanged(leaf: Array) -> Array:
        return leaf * 1 if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf

    # A mark lands on the operation that made the value. The marks on the results reach this call,
    # and in reverse mode those on the arguments reach its transpose. The products by 1, which XLA
    # drops, keep the marks of the other direction off any neighbouring call.
    arguments = jax.tree.map(
        lambda leaf: leaf if (same := unchanged(leaf)) is leaf else mark(same), arguments
    )
    results = jax.jit(lambda *inner: function(*inner))(*arguments)
    return jax.tree.map(lambda leaf: unchanged(mark(leaf)), results)


@functools.cache
def _marks_compile() -> bool:
    """The marks are not part of XLA's stable interface, so a small program tries them first."""

    def probe(values: Array) -> Array:
        return jax.lax.scan(lambda total, row: (total + row, total), values[0], values)

    try:
        shape = jax.ShapeDtypeStruct((4, 512), jnp.float32)
        jax.jit(lambda values: _marked_call(probe, values)).lower(shape).compile()
    except Exception:
        return False
    return True


def scan(step: Callable[[Tree, Tree], Tree], carry: Tree, inputs: Tree) -> tuple[Tree, Tree]:
    """`lax.scan` over time, which on a CPU asks XLA for one native loop. Do not nest it.

    Otherwise each of the dozens of small operations in a step is scheduled on its own, which costs
    several times the arithmetic. Wide steps do not need it, and XLA cannot do it for one step.
    """
    loop = functools.partial(jax.lax.scan, step)
    first = jax.tree.leaves(inputs)[0]
    narrow = len(first) > 1 and sum(leaf.size for leaf in jax.tree.leaves(carry)) < 2**18
    if narrow and jax.default_backend() == "cpu" and _marks_compile():
        return _marked_call(loop, carry, inputs)
    return loop(carry, inputs)
