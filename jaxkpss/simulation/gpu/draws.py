"""The same draws inside the kernel: one time at once, from the GPU's own elementary functions.

Those functions are good to about 1e-6, and take one instruction where a polynomial takes ten.
"""

import math

import jax
import jax.numpy as jnp

from jaxkpss.core.types import Array
from jaxkpss.processes.draws import Draws, Elementary, angle, polynomial, uniform

TINY = 1e-30


def _chi_square(bits: Array) -> Array:
    return -2 * jnp.log(uniform(bits))


def _sine(bits: Array) -> Array:
    return jnp.sin(angle(bits))


def _sqrt(x: Array) -> Array:
    """Mosaic GPU has only the reciprocal root. A rounded logarithm may leave x just below 0."""
    x = jnp.maximum(x, TINY)
    return x * jax.lax.rsqrt(x)


def _expm1(x: Array) -> Array:
    """For x ≥ 0. Below 0.3, e^x − 1 would cancel, and Taylor's series is exact in float32."""
    series = x * polynomial([1 / math.factorial(k) for k in range(1, 7)], x)
    return jnp.where(x < 0.3, series, jnp.exp(x) - 1)


def divide(numerator: Array, denominator: Array) -> Array:
    """For a positive denominator. An exact division takes ten instructions and a branch."""
    root = jax.lax.rsqrt(denominator)
    return numerator * root * root


class KernelDraws(Draws):
    functions = Elementary(_chi_square, _sine, _sqrt, _expm1, divide)
    one_by_one = True
