"""Scores of JAX arrays, with cheap derivatives in the chart's few parameters.

Reverse mode through the scan must keep or redo every step. For a scalar parameter it is cheaper to
carry its derivative forward beside the value, and to let reverse mode see only a product with it.
Derivatives in the data, and in parameters that are arrays, go through the scan as usual.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.placement import standard_promotion
from jaxkpss.core.types import Array, Scores, Series, Tree
from jaxkpss.engine import run
from jaxkpss.engine.prepare import Prepared

_scores = jax.jit(standard_promotion()(run.scores))


def _forward_in_scalars(function: Callable[..., Scores]) -> Callable[..., Scores]:
    """`function(constants, *arrays)`, with a derivative that is linear in each scalar's tangent."""

    @standard_promotion()
    def jvp(primals: tuple[Tree, ...], tangents: tuple[Tree, ...]) -> tuple[Scores, Scores]:
        value = None
        total: Array | int = 0
        for k, (primal, tangent) in enumerate(zip(primals, tangents, strict=True)):
            if k == 0 or isinstance(tangent, SymbolicZero):
                continue

            def of_this_one(x: Array, k: int = k) -> Scores:
                return function(*primals[:k], x, *primals[k + 1 :])

            if jnp.ndim(primal) == 0:
                value, slope = jax.jvp(of_this_one, (primal,), (jnp.ones_like(primal),))
                total = total + slope * jnp.asarray(tangent, slope.dtype)
            else:
                value, change = jax.jvp(of_this_one, (primal,), (tangent,))
                total = total + change
        value = function(*primals) if value is None else value
        return value, jnp.where(jnp.isnan(value), 0, total).astype(value.dtype)

    with_jvp = jax.custom_jvp(function)
    with_jvp.defjvp(jvp, symbolic_zeros=True)
    return with_jvp


def scores(chart: AbstractChart, prepared: Prepared) -> Scores:
    """`run.scores` for a chart whose leaves may be traced."""
    leaves, structure = jax.tree.flatten(chart)
    traced = {k: leaf for k, leaf in enumerate(leaves) if is_traced(leaf)}
    known = [None if k in traced else leaf for k, leaf in enumerate(leaves)]
    places = list(traced)

    @standard_promotion()
    def of_parameters(scales: Prepared, value: Series, *parameters: Array) -> Scores:
        given = dict(zip(places, parameters, strict=True))
        own = jax.tree.unflatten(structure, [given.get(k, leaf) for k, leaf in enumerate(known)])
        return _scores(run.Scorer.of(own, value.dtype, len(value)), scales._replace(value=value))

    # Floors and units have no derivative.
    scales = jax.lax.stop_gradient(prepared)
    if (x := prepared.regressors) is not None:  # data too; such a chart has no parameters
        scales = scales._replace(regressors=x._replace(floor=jax.lax.stop_gradient(x.floor)))
    function = _forward_in_scalars(of_parameters) if traced else of_parameters
    return function(scales, prepared.value, *traced.values())
