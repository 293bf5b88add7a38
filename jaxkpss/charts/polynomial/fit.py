"""Recursive least squares for a polynomial trend, with its gains in closed form.

With d_t the error of predicting Y_t from the previous fit, and g_t the hat matrix's last column,

    fit_t = fit_{t−1} + d_t g_t.

Polynomials are written over the lag ℓ = 0, 1, … from the latest observation, in the basis of
binomial coefficients C(ℓ, k). In that basis both a shift by one step and a running sum are
additions. The fit is held relative to the latest observation and fed increments, so a large level
costs no digits. Its first coefficient is therefore minus the newest residual.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array, Floats, SameArray

Polynomial: TypeAlias = Float[Array, "coefficients ..."]
Fit: TypeAlias = tuple[Floats, ...]  # its p + 1 coefficients, each with one number a path


class Gains(NamedTuple):
    """What one observation does to the fit, per unit of prediction error. No data enter."""

    past: Polynomial  # g_t, over lags counted from t − 1
    present: Polynomial  # the same polynomial, over lags counted from t
    residual_share: Floats  # 1 − g_t(t): the share of d_t that is left as the newest residual


def slots(name: str, degree: int) -> tuple[Slot, ...]:
    return tuple(Slot(f"{name}.{k}", 1) for k in range(degree + 1))


def binomials(lag: SameArray, count: int, unit: Floats | float = 1.0) -> SameArray:
    """B_k(ℓ) = C(ℓ, k) / unit^k for k < count, on a new first axis. Each is near 1 at ℓ = unit."""
    xp = array_namespace(lag, unit)
    terms = [xp.ones_like(lag / unit)]
    for k in range(1, count):
        terms.append(terms[-1] * (lag - k + 1) / (k * unit))
    return xp.stack(terms)


def in_scaled_basis(polynomial: Polynomial, unit: Floats) -> Polynomial:
    """From coefficients for C(ℓ, k) to those for B_k."""
    rows = list(polynomial)
    for k in range(1, len(rows)):
        rows[k:] = [row * unit for row in rows[k:]]  # one factor at a time: unit^k may overflow
    return array_namespace(rows).stack(rows)


def one_step_later(coefficients: list[Floats]) -> list[Floats]:
    """The same polynomial once every lag has grown by one, by Pascal's rule."""
    result = [coefficients[-1]]
    for coefficient in reversed(coefficients[:-1]):
        result.insert(0, coefficient - result[0])
    return result


def orthonormal(t: np.ndarray, degree: int) -> Float[np.ndarray, "... functions coefficients"]:
    """The Hahn polynomials, which are orthonormal over the lags below t. Function q ≥ t is 0."""
    t = np.asarray(t, float)
    table = np.zeros((*t.shape, degree + 1, degree + 1))
    for q in range(degree + 1):
        n = np.maximum(t, q + 1)
        norm = n / (2 * q + 1) * math.prod((n + j) / (n - j) for j in range(1, q + 1))
        for k, binomial in enumerate(binomials(n - 1, q + 1)):
            size = (-1) ** k * math.comb(q + k, k) * math.comb(q, k)
            table[..., q, k] = (t > q) * size / (binomial * np.sqrt(norm))
    return table


def _hat_coefficient(t: Floats, p: int, k: int) -> Floats:
    """Coefficient k of g_t for t > p + 1. That column is itself a Hahn polynomial in the lag."""
    coefficient = (-1) ** k * (p + 1) ** 2 * math.perm(p, k) * math.comb(p + k + 1, k) / (k + 1) / t
    for j in range(1, p + 1):
        coefficient = coefficient * ((t - 1 - j) if j > k else 1) / (t + j)
    return coefficient


def _newton_coefficient(t: Floats, k: int) -> Floats:
    """Up to t = p + 1 the fit interpolates, and the gain is the next term of Newton's formula."""
    return (-1) ** k * (t == k + 1).astype(t.dtype)


def gains(t: Floats, degree: int) -> Gains:
    """At times t ≥ 1."""
    xp = array_namespace(t)
    past = [
        xp.where(t > degree + 1, _hat_coefficient(t, degree, k), _newton_coefficient(t, k))
        for k in range(degree + 1)
    ]
    residual_share = math.prod((t - 1 - j) / (t + j) for j in range(degree + 1))
    return Gains(xp.stack(past), xp.stack(one_step_later(past)), xp.asarray(residual_share))


def cumulative_gain(gain: Gains) -> Polynomial:
    """G_t(i) = g_t(1) + … + g_t(i), over lags counted from t − 1; zero while the fit is exact.

    Every partial sum of residuals moves by it:  S_i(t) = S_i(t − 1) − d_t G_t(i).
    """
    polynomial = array_namespace(gain).concatenate([gain.residual_share[None], -gain.past])
    return polynomial * (gain.residual_share != 0)[None]


def update(
    fit: Fit, increment: Floats, gain: Polynomial, residual_share: Floats
) -> tuple[Fit, Floats]:
    """fit_t = fit_{t−1} + d_t g_t, and the prediction error d_t. `gain` is `Gains.present`."""
    predicted = one_step_later(list(fit))
    error = increment - predicted[0]
    higher = (predicted[k] + error * gain[k] for k in range(1, len(fit)))
    return (-error * residual_share, *higher), error


def newest_residual(fit: Fit) -> Floats:
    """e_t(t)."""
    return -fit[0]


def gram(count: Floats, size: int, unit: Floats) -> Float[Array, "size size ..."]:
    """Σ B_r(ℓ) B_q(ℓ) over the lags below `count`."""
    xp = array_namespace(count, unit)
    # C(ℓ, r) C(ℓ, q) is a positive combination of the C(ℓ, r + q − k), which sum in closed form.
    weight = np.zeros((size, size, size))
    index = np.zeros((size, size, size), np.int32)
    for r, q, k in np.ndindex(weight.shape):
        if k <= min(r, q):
            weight[r, q, k] = math.comb(r + q - k, r) * math.comb(r, k)
            index[r, q, k] = r + q - k + 1
    totals = binomials(count, 2 * size, unit)
    powers = xp.stack([xp.ones_like(count) * unit ** (1.0 - k) for k in range(size)])
    weights = weight.reshape(weight.shape + (1,) * (totals.ndim - 1)).astype(totals.dtype)
    terms = (weights[:, :, k] * totals[index[:, :, k]] * powers[k][None, None] for k in range(size))
    return xp.asarray(sum(terms))
