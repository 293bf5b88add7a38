"""Kernels: the weights K((i − t)/h) that the chart puts on past partial sums."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.kpss.half_gaussian import TERMS
from jaxkpss.core import checks, trees
from jaxkpss.core.arrays import array_namespace, call_on_copied_constants, is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.frozen import frozen
from jaxkpss.core.placement import evaluate_on_host
from jaxkpss.core.types import Array, DType, Floats, Scalar
from jaxkpss.storage.forms import Form, Stored, refuse_code

Complex: TypeAlias = Float[Array, "2 ... waves"]  # the real parts, and then the imaginary ones

DEPTHS = (-1.0, 1.0)  # the ranges of a notched kernel's parameters
WIDTHS = (0.1, 0.9)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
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

    stored_form = Form("notched", ("params", "support"))

    def __post_init__(self) -> None:
        checks.instance("A kernel's function", self.function, Callable, "a function of z")
        params = tuple(self.params) if isinstance(self.params, tuple | list) else (self.params,)
        checks.set_fields(self, function=frozen(self.function), params=params)
        if self.support is None or self.support == math.inf:
            checks.set_fields(self, support=math.inf)
        else:
            checks.set_fields(self, support=checks.real("support", self.support, 0))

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
        if not is_traced(depth):
            depth = checks.real("depth", depth, *DEPTHS, ends=True)
        if not is_traced(width):
            width = checks.real("width", width, *WIDTHS, ends=True)
        return cls(notched, (depth, width))

    def __call__(self, z: Floats) -> Floats:
        value = self.function(z, *self.params)
        xp = array_namespace(z, value)
        return xp.where(xp.isnan(z), np.nan, xp.where(xp.abs(z) <= self.support, value, 0.0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and trees.are_equal(self, other)

    def __hash__(self) -> int:
        return hash((self.function, self.support))

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        if self.function is notched and self.support == math.inf and not is_traced(self.params):
            return "Kernel.notched(depth={:.3g}, width={:.3g})".format(*self.params)
        count = sum(map(np.size, jax.tree.leaves(self.params)))
        params = f"params={self.params}" if count <= 4 else f"{count} parameters"
        return f"Kernel({name}, {params}, support={self.support})"

    def stored_parts(self) -> dict[str, Any]:
        if self.function is not notched:
            raise refuse_code()
        support = {} if self.support == math.inf else {"support": self.support}
        return {"params": [float(each) for each in self.params], **support}

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> "Kernel":
        return cls(notched, cls.notched(*parts["params"]).params, parts.get("support", math.inf))

    def tree_flatten(self) -> tuple[Any, Any]:
        return self.params, (self.function, self.support)

    @classmethod
    def tree_unflatten(cls, fixed: Any, params: Any) -> "Kernel":
        return cls(fixed[0], tuple(params), fixed[1])


def gaussian(z: Floats) -> Floats:
    return array_namespace(z).exp(-z * z / 2) / math.sqrt(2 * math.pi)


def epanechnikov(z: Floats) -> Floats:
    return 0.75 * (1 - z * z)


def triangular(z: Floats) -> Floats:
    return 1 - array_namespace(z).abs(z)


def biweight(z: Floats) -> Floats:
    return 15 / 16 * (1 - z * z) ** 2


def laplace(z: Floats) -> Floats:
    xp = array_namespace(z)
    return xp.exp(-xp.abs(z)) / 2


def flat(z: Floats) -> Floats:
    return array_namespace(z).ones_like(z)


def notched(z: Floats, depth: Scalar, width: Scalar) -> Floats:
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
POLYNOMIAL_RANKS: dict[Callable[..., Any], int] = {epanechnikov: 3, triangular: 2, biweight: 5}


def resolve(kernel: str | Kernel) -> Kernel:
    return KERNELS[kernel] if isinstance(kernel, str) else kernel


def is_built_in(kernel: Kernel) -> bool:
    """Such a kernel is continuous, and about a bandwidth wide."""
    return kernel in KERNELS.values() or (kernel.function is notched and kernel.support == math.inf)


def width(kernel: Kernel) -> float:
    """In bandwidths: twice the root mean square of z under the kernel, and at most 1."""
    if is_built_in(kernel) or is_traced(kernel):
        return 1.0
    z = min(kernel.support, 8) * np.geomspace(1e-6, 1, 2000)
    mass = z * evaluate_on_host(lambda: kernel(-z))  # on this grid, dz is proportional to z
    return min(1.0, 2 * math.sqrt(mass @ z**2 / mass.sum())) if mass.sum() > 0 else 1.0


class Waves(NamedTuple):
    """A kernel as damped waves: K(−z) = Re Σ weight · exp(rate · z) for z ≥ 0."""

    rates: Complex
    weights: Complex


def _gaussian_waves(dtype: DType) -> Waves:
    """As many as `dtype` can profit from."""
    rates, weights = np.array(TERMS[6 if np.dtype(dtype) == np.float64 else 4]).T
    return Waves(np.stack([rates.real, rates.imag]), np.stack([weights.real, weights.imag]))


def as_waves(kernel: Kernel, dtype: DType) -> Waves | None:
    """None if the kernel has no such form."""
    if kernel.support < math.inf:
        return None
    if kernel.function is laplace:
        return Waves(np.array([[-1.0], [0.0]]), np.array([[0.5], [0.0]]))
    if kernel.function is flat:
        return Waves(np.zeros((2, 1)), np.array([[1.0], [0.0]]))
    if kernel.function is gaussian:
        return _gaussian_waves(dtype)
    if kernel.function is notched:
        xp = array_namespace(kernel)
        depth, notch = kernel.params
        notch = xp.where((notch > 0) & (depth <= 1), notch, np.nan)  # traced ones are unchecked
        rates, weights = _gaussian_waves(dtype)
        return Waves(
            xp.concatenate([rates, rates / notch], axis=1),
            xp.concatenate([weights, -depth * weights], axis=1) / (1 - depth * notch),
        )
    return None


def expm1(exponent: Complex) -> Complex:
    """exp(a + ib) − 1, without cancellation where it is small."""
    xp = array_namespace(exponent)
    a, b = exponent
    return xp.stack([xp.expm1(a) * xp.cos(b) - 2 * xp.sin(b / 2) ** 2, xp.exp(a) * xp.sin(b)])


def at_lags(
    kernel: Kernel, h: Scalar, max_bandwidth: float | None, most_lags: float
) -> Float[Array, " lags"]:
    """K(−ℓ/h) from ℓ = 0 to the end of the kernel's support.

    If they are traced, a negative one or too wide an h makes them NaN.
    """
    xp = jnp if is_traced(kernel, h) else np
    widest = max_bandwidth or (math.inf if is_traced(h) else float(h))
    lags = np.arange(float(int(min(kernel.support * widest + 1, most_lags))))
    if xp is np:
        weights = evaluate_on_host(lambda: kernel(-lags / h))
    else:
        weights = call_on_copied_constants(Kernel.__call__, kernel, -jnp.asarray(lags) / h)
    valid = weights.min() >= -1e-6 * weights.max()
    if xp is np and not (valid and 0 < weights.max() < np.inf):
        raise InputError(
            f"A kernel must be finite, non-negative and not all zero. {kernel} runs from "
            f"{weights.min():.3g} to {weights.max():.3g}. Clip it, or give it a support."
        )
    return xp.where(valid & (h <= widest), weights, np.nan)
