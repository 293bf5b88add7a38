"""Compiling and running the library's own programs at full speed on a CPU.

XLA's CPU back end schedules each of the dozens of small operations in a scan step on its own,
which costs several times the arithmetic. A call can be marked to become one native routine
instead. The mark is not a stable interface, and XLA aborts the process if a marked call has an
argument that goes unused. So marks are made only inside `own_program`, whose shapes the tests
sweep, and only for the releases of jaxlib that they ran on. Whatever a user traces is plain JAX.
"""

import collections
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import jax
import jaxlib
from jax.experimental.xla_metadata import set_xla_metadata

from jaxkpss.core.arrays import Array, Tree

TESTED_JAXLIB = ("0.10.", "0.11.", "0.12.")

_marking = ContextVar("marking", default=False)


def _tuned() -> bool:
    """JAXKPSS_FUSE=1 or 0 overrides the list of tested releases."""
    usual = "1" if jaxlib.__version__.startswith(TESTED_JAXLIB) else "0"
    return jax.default_backend() == "cpu" and os.environ.get("JAXKPSS_FUSE", usual) == "1"


def own_program(function: Callable[..., Tree], **options: Any) -> Callable[..., Tree]:
    """`jax.jit` for a function that is never called under a user's transformation."""

    @functools.wraps(function)
    def marked(*arguments: Any) -> Tree:
        token = _marking.set(_tuned())
        try:
            return function(*arguments)
        finally:
            _marking.reset(token)

    @functools.cache  # made on the first call, so that an import starts no back end
    def jitted() -> Callable[..., Tree]:
        wide = {"xla_cpu_prefer_vector_width": 512} if _tuned() else None
        return jax.jit(marked, compiler_options=wide, **options)

    return lambda *arguments: jitted()(*arguments)


def one_routine(function: Callable[..., Tree], carry: Tree, *others: Tree) -> Tree:
    """Call `function`, as one native routine if that is allowed and `carry` is narrow.

    It must end in a loop or have several results, and hold no sort, scatter or other such call.
    """
    if not _marking.get() or sum(leaf.size for leaf in jax.tree.leaves(carry)) >= 2**18:
        return function(carry, *others)
    # XLA would move a constant into the call, and leave its argument unused.
    carry = jax.tree.map(jax.lax.optimization_barrier, carry)
    results = jax.jit(lambda *arguments: function(*arguments))(carry, *others)
    # A mark lands on the operation that made the value, which is the call.
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def scan(
    step: Callable[[Tree, Tree], Tree], carry: Tree, inputs: Tree, native: bool = True
) -> tuple[Tree, Tree]:
    """`lax.scan` over time, as `one_routine` if `native`."""
    loop = functools.partial(jax.lax.scan, step)
    single = len(jax.tree.leaves(inputs)[0]) == 1  # XLA would unroll it, and leave no loop
    return loop(carry, inputs) if single or not native else one_routine(loop, carry, inputs)


def apart(always: Array, function: Callable[[], Tree]) -> Tree:
    """`function()`, with its results worked out once. `always` is true, but XLA must not know it.

    XLA fuses a long chain of cheap operations into each of its users, and so redoes it many times.
    A branch stops that. It would stall an accelerator, so only our own CPU programs take it.
    """
    if not _marking.get():
        return function()
    once = jax.jit(function)  # traced once, for its shapes and for the branch
    shapes = once.eval_shape()
    return jax.lax.cond(always, once, lambda: jax.tree.map(jax.numpy.zeros_like, shapes))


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
