"""Kernels: the weights K((i − t)/h) that the chart puts on past partial sums."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.kpss.half_gaussian import TERMS
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, namespace, traced, with_own_constants
from jaxkpss.core.checks import InputError
from jaxkpss.core.places import constant
from jaxkpss.storage.forms import Form, Stored, refuse_code


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Kernel(Stored):
    """A kernel of your own, for `Chart`. Only z ≤ 0 is used.

    A step costs O(support · bandwidth), or the whole past without a support. Designs with your own
    function are not cached or stored.

    Args:
        function: `function(z, *params)`, written with `jax.numpy`; non-negative and Lipschitz.
        params: numbers or arrays, in which `statistic` is differentiable.
        support: the kernel is zero where |z| is larger.

    Raises:
        InputError: if `function` is not one, or `support` is not positive.

    Example:
        >>> kernel = jk.Kernel(lambda z, a: 1 - a * z**2, (0.5,), support=1)
        >>> float(kernel(-1.0)), float(kernel(-1.5))
        (0.5, 0.0)
    """

    function: Callable[..., Any]
    params: tuple[Any, ...] = ()
    support: float = math.inf

    _form = Form("notched", ("params", "support"))

    def __post_init__(self) -> None:
        checks.instance("A kernel's function", self.function, Callable, "a function of z")
        params = tuple(self.params) if isinstance(self.params, tuple | list) else (self.params,)
        checks.settle(self, params=params)
        if self.support is None or self.support == math.inf:
            checks.settle(self, support=math.inf)
        else:
            checks.settle(self, support=checks.real("support", self.support, 0))

    @classmethod
    def notched(cls, depth: Any = 0.0, width: Any = 0.5) -> "Kernel":
        """K(z) = (φ(z) − depth · φ(z / width)) / (1 − depth · width), the family `tune` searches.

        Every member is non-negative, Lipschitz and of integral 1.

        Args:
            depth: from −1 to 1. At 0 it is the Gaussian kernel φ. A positive depth flattens the
                top and then hollows it; a negative one sharpens it.
            width: that of the notch, from 0.1 to 0.9.

        Returns:
            A kernel that can be stored, and that costs O(1) a step.
        """
        if not traced(depth):
            depth = checks.real("depth", depth, -1, 1, ends=True)
        if not traced(width):
            width = checks.real("width", width, 0.1, 0.9, ends=True)
        return cls(notched, (depth, width))

    def __call__(self, z: Array) -> Array:
        value = self.function(z, *self.params)
        return namespace(z, value).where(abs(z) <= self.support, value, 0.0)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        if self.function is notched and self.support == math.inf and not traced(self.params):
            return "Kernel.notched(depth={:.3g}, width={:.3g})".format(*self.params)
        count = sum(map(np.size, jax.tree.leaves(self.params)))
        params = f"params={self.params}" if count <= 4 else f"{count} parameters"
        return f"Kernel({name}, {params}, support={self.support})"

    def _parts(self) -> dict[str, Any]:
        if self.function is not notched:
            raise refuse_code()
        support = {} if self.support == math.inf else {"support": self.support}
        return {"params": [float(each) for each in self.params], **support}

    @classmethod
    def _from_parts(cls, parts: dict[str, Any]) -> "Kernel":
        return cls(notched, cls.notched(*parts["params"]).params, parts.get("support", math.inf))

    def tree_flatten(self) -> tuple[Any, Any]:
        return self.params, (self.function, self.support)

    @classmethod
    def tree_unflatten(cls, fixed: Any, params: Any) -> "Kernel":
        return cls(fixed[0], tuple(params), fixed[1])


def gaussian(z: Array) -> Array:
    return namespace(z).exp(-z * z / 2) / math.sqrt(2 * math.pi)


def epanechnikov(z: Array) -> Array:
    return 0.75 * (1 - z * z)


def triangular(z: Array) -> Array:
    return 1 - abs(z)


def biweight(z: Array) -> Array:
    return 15 / 16 * (1 - z * z) ** 2


def laplace(z: Array) -> Array:
    return namespace(z).exp(-abs(z)) / 2


def flat(z: Array) -> Array:
    return namespace(z).ones_like(z)


def notched(z: Array, depth: Array, width: Array) -> Array:
    return (gaussian(z) - depth * gaussian(z / width)) / (1 - depth * width)


KERNELS = {
    "gaussian": Kernel(gaussian),
    "epanechnikov": Kernel(epanechnikov, support=1),
    "triangular": Kernel(triangular, support=1),
    "biweight": Kernel(biweight, support=1),
    "laplace": Kernel(laplace),
    "flat": Kernel(flat),
}


# Within their support these are polynomials, with so many coefficients.
RANKS: dict[Callable[..., Any], int] = {epanechnikov: 3, triangular: 2, biweight: 5}


def resolve(kernel: str | Kernel) -> Kernel:
    return KERNELS[kernel] if isinstance(kernel, str) else kernel


def exponentials(kernel: Kernel, dtype: Any) -> tuple[Array, Array] | None:
    """Rates and weights with K(−z) = Re Σ weight · exp(rate · z), or None if K has no such form.

    Each has shape (2, terms): real parts, then imaginary parts. The Gaussian takes as many terms
    as `dtype` can profit from.
    """
    if kernel.support < math.inf:
        return None
    if kernel.function is laplace:
        return np.array([[-1.0], [0.0]]), np.array([[0.5], [0.0]])
    if kernel.function is flat:
        return np.zeros((2, 1)), np.array([[1.0], [0.0]])
    pairs = np.array(TERMS[6 if np.dtype(dtype) == np.float64 else 4]).T
    rates, weights = (np.stack([row.real, row.imag]) for row in pairs)
    if kernel.function is gaussian:
        return rates, weights
    if kernel.function is notched:
        depth, width = kernel.params
        xp = namespace(kernel)
        both = xp.concatenate([weights, -depth * weights], axis=1) / (1 - depth * width)
        return xp.concatenate([rates, rates / width], axis=1), both
    return None


def at_lags(kernel: Kernel, h: Array, widest: float | None, most: float) -> Array:
    """K(−ℓ/h) from ℓ = 0 to the kernel's reach, in `most` lags at most.

    If they are traced, a negative one or too wide an h makes them NaN.
    """
    xp = jnp if traced(kernel, h) else np
    bound = widest or (math.inf if traced(h) else float(h))
    lags = np.arange(float(int(min(kernel.support * bound + 1, most))))
    if xp is np:
        weights = constant(lambda: kernel(-lags / h))
    else:
        weights = with_own_constants(Kernel.__call__, kernel, -jnp.asarray(lags) / h)
    valid = weights.min() >= -1e-6 * weights.max()
    if xp is np and not (valid and 0 < weights.max() < np.inf):
        raise InputError(
            f"A kernel must be finite, non-negative and not all zero. {kernel} runs from "
            f"{weights.min():.3g} to {weights.max():.3g}. Clip it, or give it a support."
        )
    return xp.where(valid & (h <= bound), weights, np.nan)
