"""Models of the innovations u_t that drive the errors. Each starts in its stationary law.

A model checks and stores its settings, and gives the `Process` that draws them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace, is_traced, matmul
from jaxkpss.core.checks import InputError
from jaxkpss.core.trees import with_leaves
from jaxkpss.core.types import Array
from jaxkpss.processes import filters, parameters
from jaxkpss.processes.process import BurnedIn, Noise, Process
from jaxkpss.storage.forms import Form, Stored
from jaxkpss.tsa.autoregression import largest_root

MAX_ORDER = 100
MAX_BURN_IN = 2**14
DOUBLINGS = 40  # of the past that is summed for a stationary covariance
TRACED_BURN_IN = 1024  # where the parameters that it should follow from are not known


class Innovations(Stored):
    """What all such models share."""

    stationary: ClassVar[bool] = True
    unit = 1.0  # by which its process' values are multiplied, wherever their size matters
    series = 1  # that it draws together

    def process(self, steps: int) -> Process:
        """For paths of up to so many steps."""
        raise NotImplementedError

    def for_trend(self, degree: int | None, period: int | None) -> "Innovations":
        """As it is to be drawn for a chart with this trend and season."""
        if (noise := getattr(self, "noise", None)) is None:
            return self
        fitted = noise.for_trend(degree, period)
        return self if fitted is noise else replace(self, noise=fitted)  # type: ignore[type-var]

    def describe(self) -> str:
        """Completes the phrase "a random walk with …"."""
        raise NotImplementedError


def _listed(values: Sequence[float]) -> str:
    return "[" + ", ".join(f"{value:g}" for value in values) + "]"


def driven_by(noise: Innovations) -> str:
    return "" if noise == Normal() else f", driven by {noise.describe()}"


def _padded(*sequences: Sequence[float]) -> Array:
    order, xp = max(1, *map(len, sequences)), array_namespace(sequences)
    return xp.array([[*values] + [0.0] * (order - len(values)) for values in sequences])


def burn_in(rate: float, order: int) -> int:
    """Steps after which a thousandth of the start is left, as a power of two."""
    needed = order + math.log(1e-3) / math.log(max(rate, 0.5))
    return min(MAX_BURN_IN, 2 ** math.ceil(math.log2(needed)))


@with_leaves()
@dataclass(frozen=True)
class Normal(Innovations):
    """Independent standard normal steps.

    Example:
        >>> jk.Scenario() == jk.Scenario(jk.Normal())
        True
    """

    stored_form = Form("Normal", ())

    def process(self, steps: int) -> Process:
        return Noise()

    def describe(self) -> str:
        return "independent Gaussian steps"


@with_leaves("df")
@dataclass(frozen=True)
class StudentT(Innovations):
    """Independent Student t steps, scaled to unit variance.

    Args:
        df: the degrees of freedom, above 2.

    Raises:
        InputError: if the variance would not be finite.

    Example:
        >>> jk.StudentT(5).describe()
        'independent Student t(5) steps'
    """

    df: float

    stored_form = Form("StudentT", ("df",))

    def __post_init__(self) -> None:
        checks.set_fields(self, df=parameters.real("df (for a finite variance)", self.df, 2))

    def process(self, steps: int) -> Process:
        return Noise(self.df)

    def describe(self) -> str:
        return f"independent Student t({self.df:g}) steps"


def _stationary_covariance(coefficients: Array) -> Array:
    """Of an ARMA's state, by the doubling algorithm."""
    xp = array_namespace(coefficients)
    size, load, times = (
        coefficients.shape[1],
        coefficients.sum(axis=0),
        matmul if xp is jnp else np.matmul,
    )

    def double(_: Any, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        covariance, power = so_far
        return covariance + times(times(power, covariance), power.T), times(power, power)

    identity, shift = (xp.eye(size, k=k, dtype=coefficients.dtype) for k in (0, 1))
    so_far = xp.outer(load, load), shift + xp.outer(coefficients[0], identity[0])
    if xp is jnp:  # unrolled, a compiler would take (a b)^n as a^n b^n, which is 0 · ∞
        return jax.lax.fori_loop(0, DOUBLINGS, double, so_far)[0]
    for turn in range(DOUBLINGS):
        so_far = double(turn, so_far)
    return so_far[0]


def _stationary_root(coefficients: Array) -> Array:
    """The symmetric root of that covariance."""
    xp, covariance = array_namespace(coefficients), _stationary_covariance(coefficients)
    times = matmul if xp is jnp else np.matmul
    frozen = jax.lax.stop_gradient(covariance) if is_traced(coefficients) else covariance
    values, vectors = xp.linalg.eigh(frozen)
    roots = xp.sqrt(xp.maximum(values, 0))
    # This term is 0, and carries the derivative, which `eigh` lacks at equal eigenvalues.
    change = times(vectors.T, times(covariance - frozen, vectors))
    change = change / xp.maximum(roots[None] + roots[:, None], 1e-6)
    return times(times(vectors, xp.diag(roots) + change), vectors.T)


@with_leaves("ar", "ma", "noise")
@dataclass(frozen=True)
class ARMA(Innovations):
    """u_t = Σ ar_i u_{t−i} + ξ_t + Σ ma_j ξ_{t−j}. The paper's β is −ma.

    Args:
        ar, ma: the coefficients from lag 1 on, with the signs of statsmodels.
        noise: the step model of ξ.

    Raises:
        InputError: if the steps are not stationary, or cancel so that they make no walk.

    Example:
        >>> jk.ARMA(ar=[0.3], ma=[-0.8]).describe()
        'ARMA steps (ar [0.3], ma [-0.8])'
    """

    ar: Sequence[float] = ()
    ma: Sequence[float] = ()
    noise: Innovations = Normal()

    stored_form = Form("ARMA", ("ar", "ma", "noise"))

    def __post_init__(self) -> None:
        checks.set_fields(
            self, ar=parameters.reals("ar", self.ar), ma=parameters.reals("ma", self.ma)
        )
        checks.whole("The ARMA order", max(len(self.ar), len(self.ma)), 0, MAX_ORDER)
        checks.instance("noise", self.noise, Innovations, "a step model, such as StudentT(5)")
        if not self.noise.stationary:
            raise InputError(
                f"An ARMA's noise must be stationary. Write {type(self.noise).__name__}(…, "
                "noise=ARMA(…)) instead."
            )
        ar, ma = parameters.known((self.ar, self.ma)) or ((), ())
        if largest_root(ar) >= 1 - 1e-9:
            raise InputError(
                f"ar={_listed(ar)} is not stationary: every root of 1 − Σ ar_i z^i must lie "
                "outside the unit circle. These are the steps, not the walk; use smaller values."
            )
        if abs(1 + sum(ma)) < 1e-9:
            raise InputError(
                f"With ma={_listed(ma)} the steps cancel and make no random walk. "
                "For stationary errors, give the scenario a change at t = 1."
            )

    def process(self, steps: int) -> Process:
        coefficients = _padded(self.ar, self.ma)
        process = filters.Arma(
            self.noise.process(steps),
            coefficients[0],
            coefficients[1],
            _stationary_root(coefficients),
        )
        if self.noise == Normal():
            return process
        # The normal start has the right covariance, but other noise needs time to give its shape.
        if (plain := parameters.known(coefficients)) is None:
            return BurnedIn(process, TRACED_BURN_IN)
        return BurnedIn(process, burn_in(largest_root(plain[0]), coefficients.shape[1]))

    def describe(self) -> str:
        return f"ARMA steps (ar {_listed(self.ar)}, ma {_listed(self.ma)}{driven_by(self.noise)})"


def _check_volatility(weights: Sequence[float], names: str, noise: Innovations) -> None:
    checks.instance("noise", noise, Normal | StudentT, "Normal() or StudentT(df)")
    weights = parameters.known(weights) or ()
    if sum(weights) >= 1:
        raise InputError(
            f"{names} sum to {sum(weights):g}; the steps are stationary with a finite variance "
            "only if the sum is below 1."
        )


def _volatility(
    omega: float, alpha: Sequence[float], beta: Sequence[float], noise: Process
) -> Process:
    coefficients = _padded(alpha, beta)
    process = filters.Garch(
        noise, coefficients[0], coefficients[1], omega / (1 - coefficients.sum())
    )
    if (plain := parameters.known(coefficients)) is None:
        return BurnedIn(process, TRACED_BURN_IN)
    lags, total = coefficients.shape[1], float(plain.sum())
    mean_lag = float(plain.sum(axis=0) @ np.arange(1, lags + 1)) / total if total else 1
    return BurnedIn(process, burn_in(total ** (1 / mean_lag), lags))


@with_leaves("weights", "omega", "noise")
@dataclass(frozen=True)
class ARCH(Innovations):
    """ARCH(∞): u_t = σ_t ξ_t with σ_t² = omega + Σ_j weights[j−1] u²_{t−j}.

    Args:
        weights: as many as matter, up to 10,000; a step costs one product for each.
        omega: a positive constant.
        noise: `Normal()` or `StudentT(df)`, for ξ.

    Raises:
        InputError: if a weight is negative, or they sum to 1 or more.

    Example:
        >>> jk.ARCH([0.3, 0.2]).describe()
        'ARCH steps (2 weights of sum 0.5)'
    """

    weights: Sequence[float]
    omega: float = field(default=1.0, kw_only=True)
    noise: Innovations = field(default=Normal(), kw_only=True)

    stored_form = Form("ARCH", ("weights", "omega", "noise"))

    def __post_init__(self) -> None:
        weights = parameters.reals("weights", self.weights, 0)
        checks.whole("The number of weights", len(weights), 1, 10_000)
        checks.set_fields(self, weights=weights, omega=parameters.real("omega", self.omega, 0))
        _check_volatility(weights, "The weights", self.noise)

    def process(self, steps: int) -> Process:
        return _volatility(self.omega, self.weights, (), self.noise.process(steps))

    def describe(self) -> str:
        terms = f"{len(self.weights)} weights of sum {sum(self.weights):g}"
        return f"ARCH steps ({terms}{driven_by(self.noise)})"


@with_leaves("alpha", "beta", "omega", "noise")
@dataclass(frozen=True, kw_only=True)
class GARCH(Innovations):
    """u_t = σ_t ξ_t with σ_t² = omega + Σ alpha_i u²_{t−i} + Σ beta_j σ²_{t−j}.

    Args:
        alpha, beta: a number each, or one for each lag.
        omega: a positive constant.
        noise: `Normal()` or `StudentT(df)`, for ξ.

    Raises:
        InputError: if a coefficient is negative, or they sum to 1 or more.

    Example:
        >>> jk.GARCH(alpha=0.1, beta=0.8).describe()
        'GARCH steps (alpha [0.1], beta [0.8])'
    """

    alpha: Any
    beta: Any
    omega: float = 1.0
    noise: Innovations = Normal()

    stored_form = Form("GARCH", ("alpha", "beta", "omega", "noise"))

    def __post_init__(self) -> None:
        alpha, beta = (
            parameters.reals("alpha", self.alpha, 0),
            parameters.reals("beta", self.beta, 0),
        )
        checks.whole("The GARCH order", max(len(alpha), len(beta)), 1, MAX_ORDER)
        checks.set_fields(
            self, alpha=alpha, beta=beta, omega=parameters.real("omega", self.omega, 0)
        )
        _check_volatility(alpha + beta, "alpha and beta", self.noise)

    def process(self, steps: int) -> Process:
        return _volatility(self.omega, self.alpha, self.beta, self.noise.process(steps))

    def describe(self) -> str:
        terms = f"alpha {_listed(self.alpha)}, beta {_listed(self.beta)}"
        return f"GARCH steps ({terms}{driven_by(self.noise)})"
