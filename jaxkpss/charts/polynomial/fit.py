"""Recursive least squares for a polynomial trend, with its gains in closed form.

Polynomials are written over the lag ℓ = 0, 1, … from the latest observation, in the basis of
binomial coefficients C(ℓ, k). In that basis both a shift by one step and a running sum are
additions. The fit is held relative to the latest observation and fed increments, so a large level
costs no digits.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxkpss.charts.base import Slot
from jaxkpss.core.arrays import Array, namespace


class Gains(NamedTuple):
    """What one observation does to the fit, per unit of prediction error. No data enter."""

    past: Array  # (p + 1, ...): the hat column g_t, over lags counted from t − 1
    present: Array  # (p + 1, ...): the same polynomial, over lags counted from t
    shrink: Array  # 1 − g_t(t), the share of the prediction error left as the newest residual


def binomials(lag: Array, count: int, unit: Array = 1.0) -> Array:
    """C(lag, k) / unit^k for k < count, along a new first axis."""
    xp = namespace(lag, unit)
    terms = [xp.ones_like(lag / unit)]
    for k in range(1, count):
        terms.append(terms[-1] * (lag - k + 1) / (k * unit))
    return xp.stack(terms)


def shifted(coefficients: list[Array]) -> list[Array]:
    """The same polynomial once every lag has grown by one."""
    result = [coefficients[-1]]
    for coefficient in reversed(coefficients[:-1]):
        result.insert(0, coefficient - result[0])
    return result


def orthonormal(t: np.ndarray, degree: int) -> np.ndarray:
    """(..., q, k): the Hahn polynomials, orthonormal over the lags below t; 0 if q ≥ t."""
    t, table = np.asarray(t, float), np.zeros((*np.shape(t), degree + 1, degree + 1))
    for q in range(degree + 1):
        n = np.maximum(t, q + 1)
        norm = n / (2 * q + 1) * math.prod((n + j) / (n - j) for j in range(1, q + 1))
        for k, count in enumerate(binomials(n - 1, q + 1)):
            size = (-1) ** k * math.comb(q + k, k) * math.comb(q, k)
            table[..., q, k] = (t > q) * size / (count * np.sqrt(norm))
    return table


def gains(t: Array, degree: int) -> Gains:
    """The gains at times t ≥ 1.

    The last column of the hat matrix is a Hahn polynomial in the lag. Up to t = p + 1 the fit
    interpolates, and the gain is the next term of Newton's formula.
    """
    xp, p = namespace(t), degree
    past = []
    for k in range(p + 1):
        gain = (-1) ** k * (p + 1) ** 2 * math.perm(p, k) * math.comb(p + k + 1, k) / (k + 1) / t
        for j in range(1, p + 1):
            gain = gain * ((t - 1 - j) if j > k else 1) / (t + j)
        past.append(xp.where(t > p + 1, gain, (-1) ** k * (t == k + 1).astype(t.dtype)))
    shrink = math.prod((t - 1 - j) / (t + j) for j in range(p + 1))
    return Gains(xp.stack(past), xp.stack(shifted(past)), shrink)


def scaled(polynomial: Array, unit: Array) -> Array:
    """Coefficients for the basis C(ℓ, k) / unit^k, whose values stay near 1 over `unit` lags."""
    rows = list(polynomial)
    for k in range(1, len(rows)):
        rows[k:] = [row * unit for row in rows[k:]]  # one factor at a time: unit^k may overflow
    return namespace(rows).stack(rows)


def running_sum(gain: Gains) -> Array:
    """G_t(i) = g_t(1) + … + g_t(i), over lags counted from t − 1; zero while the fit is exact."""
    xp = namespace(gain)
    return xp.concatenate([gain.shrink[None], -gain.past]) * (gain.shrink != 0)[None]


def slots(name: str, degree: int) -> tuple[Slot, ...]:
    return tuple(Slot(f"{name}.{k}", 1) for k in range(degree + 1))


def advance(
    fit: tuple[Array, ...], increment: Array, present: Array, shrink: Array
) -> tuple[tuple[Array, ...], Array]:
    """Take in one observation. Returns the new fit, and the prediction error d_t.

    The fit's first coefficient is minus the newest residual.
    """
    predicted = shifted(list(fit))
    error = increment - predicted[0]
    higher = (predicted[k] + error * present[k] for k in range(1, len(fit)))
    return (-error * shrink, *higher), error


def gram(count: Array, size: int, unit: Array) -> Array:
    """Σ_{ℓ < count} B_r(ℓ) B_q(ℓ) for B_r = C(ℓ, r) / unit^r: shape (size, size, ...)."""
    xp = namespace(count, unit)
    # C(ℓ, r) C(ℓ, q) is a positive combination of the C(ℓ, r + q − k), which sum in closed form.
    weight = np.zeros((size, size, size))
    index = np.zeros((size, size, size), np.int32)
    for r, q, k in np.ndindex(weight.shape):
        if k <= min(r, q):
            weight[r, q, k] = math.comb(r + q - k, r) * math.comb(r, k)
            index[r, q, k] = r + q - k + 1
    totals = binomials(count, 2 * size, unit)
    powers = xp.stack([xp.ones_like(count) * unit ** (1.0 - k) for k in range(size)])
    weight = weight.reshape(weight.shape + (1,) * (totals.ndim - 1)).astype(totals.dtype)
    return sum(
        weight[:, :, k] * totals[index[:, :, k]] * powers[k][None, None] for k in range(size)
    )
