"""A way around a deadlock of JAX 0.10 on a CPU.

That release splits a large batch of LAPACK calls among XLA's threads, and waits for them on one of
those very threads. With as many such batches as threads, all of them wait. The batches may come
from several host threads or devices, or from one program. A small batch is not split, so here every
batch is cut into small ones.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun, primitives

from jaxkpss.core.types import Array, Tree

DEADLOCKS = jax.__version_info__ < (0, 11)
SPLIT_FROM = 200_000  # operations in a batch, by jaxlib's estimate
MOST_OPERATIONS = 64  # in that estimate for an m × n matrix, over m · n · min(m, n)
ROUTINES = {
    "cholesky", "eig", "eigh", "geqrf", "hessenberg", "householder_product", "lu", "ormqr", "qr",
    "schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve",
}  # fmt: skip


def _cut(call: JaxprEqn) -> JaxprEqn:
    """The same call of a routine, as a loop over small batches."""
    operands = [each.aval for each in call.invars]
    shapes: list[Any] = [getattr(each, "shape") for each in operands]  # noqa: B009
    batch = max(shapes, key=len)[:-2]
    matrices = [shape[len(batch) :] for shape in shapes]
    operations = MOST_OPERATIONS * max(map(math.prod, matrices)) * min(matrices[0])
    together = max(1, SPLIT_FROM // max(operations, 1))
    if math.prod(batch) <= together:
        return call

    def in_a_loop(*arrays: Array) -> Tree:
        rows = [each.reshape(-1, *shape) for each, shape in zip(arrays, matrices, strict=True)]
        found = jax.lax.map(
            lambda one: call.primitive.bind(*one, **call.params), rows, batch_size=together
        )
        return jax.tree.map(lambda each: each.reshape(*batch, *each.shape[1:]), found)

    loop = jax.make_jaxpr(in_a_loop)(*operands)
    return call.replace(primitive=primitives.closed_call_p, params={"call_jaxpr": loop})


def _rewritten(part: Any) -> Any:
    """Any part of a traced program. One without a large batch stays the same object."""
    if isinstance(part, ClosedJaxpr):
        jaxpr = _rewritten(part.jaxpr)
        return part if jaxpr is part.jaxpr else part.replace(jaxpr=jaxpr)
    if isinstance(part, Jaxpr):
        equations = _rewritten(part.eqns)
        return part if equations is part.eqns else part.replace(eqns=equations)
    if isinstance(part, JaxprEqn):
        if part.primitive.name in ROUTINES:
            return _cut(part)
        params = _rewritten(part.params)
        return part if params is part.params else part.replace(params=params)
    if isinstance(part, tuple | list | dict):
        old, structure = jax.tree.flatten(part)
        new = list(map(_rewritten, old))
        unchanged = all(a is b for a, b in zip(old, new, strict=True))
        return part if unchanged else jax.tree.unflatten(structure, new)
    return part


def in_small_batches(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """`function(*arguments)`, within a trace."""
    if not DEADLOCKS:
        return function(*arguments)
    traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
    results = jaxpr_as_fun(_rewritten(traced))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shape), results)
