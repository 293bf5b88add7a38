"""The machine on JAX arrays, with cheap derivatives in the chart's few parameters.

Reverse mode through the scan must keep or redo every step. For a scalar parameter it is cheaper to
carry its derivative forward beside the value, and to let reverse mode see only a product with it.
Derivatives in the data, and in parameters that are arrays, go through the scan as usual.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core.arrays import Array, traced
from jaxkpss.core.places import promoting
from jaxkpss.engine import lanes, machine
from jaxkpss.engine.prepare import Prepared


def scores(chart: AbstractChart, prepared: Prepared) -> Array:
    """`machine.scores` for a chart whose leaves may be traced."""
    leaves, structure = jax.tree.flatten(chart)
    places = [k for k, leaf in enumerate(leaves) if traced(leaf)]
    known = [None if k in places else leaf for k, leaf in enumerate(leaves)]

    @promoting()
    def plain(rest: Prepared, value: Array, *parameters: Array) -> Array:
        given = dict(zip(places, parameters, strict=True))
        whole = jax.tree.unflatten(structure, [given.get(k, leaf) for k, leaf in enumerate(known)])
        built = machine.build(whole, value.dtype, len(value))
        return lanes.scores(built, rest._replace(value=value))

    rest = jax.lax.stop_gradient(prepared._replace(value=None))
    if not places:  # as for every chart with regressors, which are data too
        x = prepared.regressors
        x = x and x._replace(floor=rest.regressors.floor)
        return plain(rest._replace(regressors=x), prepared.value)

    @promoting()
    def derivative(inputs: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value, total = None, 0
        for k, (at, tangent) in enumerate(zip(inputs, tangents, strict=True)):
            if k == 0 or isinstance(tangent, SymbolicZero):
                continue

            def along(x: Array, k: int = k) -> Array:
                return plain(*inputs[:k], x, *inputs[k + 1 :])

            scalar = jnp.ndim(at) == 0
            value, change = jax.jvp(along, (at,), (jnp.ones_like(at) if scalar else tangent,))
            total = total + (change * jnp.asarray(tangent, change.dtype) if scalar else change)
        value = plain(*inputs) if value is None else value
        return value, jnp.where(jnp.isnan(value), 0, total).astype(value.dtype)

    function = jax.custom_jvp(plain)
    function.defjvp(derivative, symbolic_zeros=True)
    return function(rest, prepared.value, *(leaves[k] for k in places))
