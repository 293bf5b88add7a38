"""Exact null laws of the fixed-sample tests, as laws of quadratic forms in normal variables.

A tail is found by inverting the moment generating function along a contour through its saddle
point, which keeps its relative accuracy however small it is. Each law is worked out on a grid
once, and interpolated.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from jaxkpss.tsa.trend import polynomial

KPSS_SIZE = 1000  # the grid on which the limit's covariance is diagonalised
BREITUNG_SIZE = 400  # longer series use the law at this length
_BLAS_LOCK = threading.Lock()  # the limit is the process's, and two threads could not restore it


@contextlib.contextmanager
def _on_one_thread() -> Iterator[None]:
    """On matrices this small, BLAS threads gain nothing, and spin for seconds if cores are busy."""
    with _BLAS_LOCK, threadpool_limits(limits=1, user_api="blas"):
        yield


def log_tail(weights: np.ndarray, x: float) -> float:
    """log P(Σ weight · χ²₁ > x), for x ≥ 0 and at least one positive weight."""
    scale = weights.max()
    weights, x = weights / scale, x / scale

    def slope(s: float) -> float:
        return float(np.sum(weights / (1 - 2 * s * weights)) - x - 1 / s)

    saddle = brentq(slope, 1e-30, 0.5 - 1e-14, xtol=1e-40, rtol=1e-6, maxiter=500)
    width = (2 * np.sum((weights / (1 - 2 * saddle * weights)) ** 2) + saddle**-2) ** -0.5
    # For x > 0 the contour bends to the right, where exp(−s x) dies instead of turning.
    u, bend = np.arange(0, 14, 0.07), 0.4 * (x > 0)
    s = saddle + width * (1j * np.sinh(u) + bend * (np.cosh(u) - 1))
    logs = -np.log(1 - 2 * s[:, None] * weights).sum(axis=1) / 2 - s * x - np.log(s)
    terms = (np.exp(logs - logs[0]) * width * (1j * np.cosh(u) + bend * np.sinh(u))).imag
    return min(0.0, logs[0].real + float(np.log((terms.sum() - terms[0] / 2) * 0.07 / np.pi)))


def _residual_basis(n: int, degree: int) -> np.ndarray:
    trend = polynomial(n, degree)
    return np.linalg.qr(trend, mode="complete")[0][:, degree + 1 :]


class ExactLaw(NamedTuple):
    p_value: Callable[[np.ndarray], np.ndarray]

    def critical_value(self, level: float) -> float:
        return float(np.exp(brentq(lambda z: self.p_value(np.exp(z)) - level, -15, 5)))


def _curve(z: np.ndarray, logs: list[float]) -> Callable[[np.ndarray], np.ndarray]:
    spline = CubicSpline(z, logs)

    def probability(at: np.ndarray) -> np.ndarray:
        inside = np.clip(at, z[0], z[-1])
        value = spline(inside) + np.minimum(spline(inside, 1) * (at - inside), 0)
        return np.exp(np.minimum(np.where(spline(inside) > -1e-9, 0, value), 0))

    return probability


@functools.cache
@_on_one_thread()
def kpss_law(degree: int) -> ExactLaw:
    """The upper tail of the integral of a squared Brownian bridge of order `degree`."""
    sums = np.cumsum(_residual_basis(KPSS_SIZE, degree), axis=0) / KPSS_SIZE
    weights = np.linalg.eigvalsh(sums.T @ sums)[::-1]
    large, rest = weights[:150], weights[150:].sum()  # the rest is as good as constant
    z = np.linspace(np.log(weights.sum() / 40), np.log(1600 * weights[0]), 160)
    curve = _curve(z, [log_tail(large, max(np.exp(each) - rest, 0)) for each in z])
    return ExactLaw(lambda x: curve(np.log(np.maximum(x, 1e-300))))


@functools.lru_cache(maxsize=64)
@_on_one_thread()
def breitung_law(n: int, degree: int) -> ExactLaw:
    """The lower tail of Breitung's ratio on n observations of a Gaussian random walk."""
    basis = _residual_basis(n, degree)
    sums, walk = np.cumsum(basis, axis=0) / n, np.cumsum(basis[::-1], axis=0)
    root = np.linalg.cholesky(walk.T @ walk)
    top, bottom = root.T @ sums.T @ sums @ root, root.T @ root
    low, high = np.linalg.eigvalsh(sums.T @ sums)[[0, -1]]  # the range of the ratio
    z = np.linspace(np.log(low / high) - 4, 10, 100)
    ratios = low + (high - low) / (1 + np.exp(-z))
    curve = _curve(z, [log_tail(np.linalg.eigvalsh(c * bottom - top), 0) for c in ratios])
    return ExactLaw(
        lambda c: curve(np.log(np.maximum(c - low, 1e-300) / np.maximum(high - c, 1e-300)))
    )
