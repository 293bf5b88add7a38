"""What makes programs faster on a CPU.

`apart` and `one_pass` only shape XLA's passes, and are right whatever it makes of them. JAX does
not promise two other things. One is a compiler option for 512-bit vectors. The other is a mark,
which turns a loop into one native routine, where XLA would schedule each small operation on its
own. XLA may abort the process on a marked loop that it cannot compile. So only the evidence chart's
loop over a lone series is marked, in a closed set of shapes that `benchmarks/sweep.py` compiles,
and only on the releases of jaxlib that the sweep ran on. In a user's program, `engine/lanes.py`
keeps transformations away from it.
"""

import functools
import itertools
import os
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata

from jaxkpss.core import places
from jaxkpss.core.arrays import Array, Tree

TESTED_JAXLIB = ("0.10.", "0.11.")
SHARERS = 15

_own = ContextVar("in one of our programs for a CPU", default=False)


def _allowed(usually: bool) -> bool:
    """JAXKPSS_FUSE=0 turns both off, and 1 allows the mark on any release."""
    return os.environ.get("JAXKPSS_FUSE", str(int(usually))) == "1"


@functools.cache
def _vector_width() -> dict[str, int] | None:
    wide = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(abs, compiler_options=wide)(1)
    except jax.errors.JaxRuntimeError:  # a release without the option
        return None
    return wide if _allowed(True) else None


def may_mark() -> bool:
    return _allowed(jaxlib.__version__.startswith(TESTED_JAXLIB))


def as_own(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """For a function that will run on a CPU just as it is traced, with no transformation."""

    @functools.wraps(function)
    def own(*arguments: Any) -> Tree:
        token = _own.set(True)
        try:
            return function(*arguments)
        finally:
            _own.reset(token)

    return own


def own_program(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """`jax.jit` for a function that is never called under a user's transformation."""
    own = as_own(function)

    @functools.cache  # made on the first call, so that an import starts no back end
    def jitted(cpu: bool) -> Callable[..., Tree]:
        return jax.jit(own, compiler_options=_vector_width()) if cpu else jax.jit(function)

    return lambda *arguments: jitted(places.platform() == "cpu")(*arguments)


def in_own_program() -> bool:
    """Whether what is being traced is `as_own`."""
    return _own.get()


def one_routine(loop: Callable[..., Tree], *arguments: Tree) -> Tree:
    """`loop(*arguments)`, marked. It must close over no traced value."""
    from jax.interpreters.partial_eval import dce_jaxpr  # a later release need not have it

    # XLA aborts on an argument that is not used.
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)(*arguments)
    jaxpr, used = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals))
    leaves = itertools.compress(jax.tree.leaves(arguments), used)
    # The barrier keeps XLA from moving constants in, so the routine is the same in any program.
    routine = jax.jit(functools.partial(jax.core.eval_jaxpr, jaxpr, traced.consts))
    results = routine(*map(jax.lax.optimization_barrier, leaves))
    results = jax.tree.unflatten(jax.tree.structure(shapes), results)
    # A mark lands on the operation that made the value, which is the call.
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def _on_cpu() -> bool:
    """Not within a user's `shard_map`, where constants differ in type from the data."""
    users_map = not _own.get() and jax.sharding.get_abstract_mesh().manual_axes
    return places.platform() == "cpu" and not users_map


def apart(needed: Array, function: Callable[[], Tree]) -> Tree:
    """`function()`, with its results worked out once. XLA must not know whether they are `needed`.

    XLA fuses a long chain of cheap operations into each of its users, and so redoes it many times.
    A branch stops that. It would stall an accelerator, so only a CPU takes it.
    """
    if not _on_cpu():
        return function()
    if not _own.get():  # a user's program may hold it as a constant
        needed = jax.lax.optimization_barrier(needed)
    once = jax.jit(function)  # traced once, for its shapes and for the branch
    shapes = once.eval_shape()
    return jax.lax.cond(needed, once, lambda: jax.tree.map(jax.numpy.zeros_like, shapes))


@jax.custom_jvp
def one_pass(tree: Tree) -> Tree:
    """The same arrays, all of one shape, from one pass over them.

    On a CPU, XLA gives each result a pass of its own, which redoes the work that they share. The
    exception is a reduction of several arrays, so this takes the larger of two copies of each. The
    pass holds no division or root, and nothing on which more than `SHARERS` of them depend.
    """
    leaves, structure = jax.tree.flatten(tree)
    if not _on_cpu() or leaves[0].shape[-1] == 1:  # a lone path gains nothing
        return tree
    twice = [jax.lax.broadcast(leaf, (2,)) for leaf in leaves]
    lowest = [np.array(-np.inf, leaf.dtype) for leaf in leaves]
    found = jax.lax.reduce(twice, lowest, lambda *pair: list(map(jax.lax.max, *pair)), (0,))
    return jax.tree.unflatten(structure, found)


one_pass.defjvp(lambda trees, tangents: (trees[0], tangents[0]))
