"""The statistics of the tests on a whole sample, in NumPy for data and in JAX for simulation.

Time is the last axis. Each gives its value, and the number of lags that it used.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.core.arrays import array_namespace, matmul
from jaxkpss.core.types import Array
from jaxkpss.tsa.autoregression import best_order, longest_lag
from jaxkpss.tsa.lags import lag
from jaxkpss.tsa.trend import polynomial

NO_TREND = -1  # as a degree: not even a constant
GLS_ALTERNATIVE = (7.0, 13.5)  # c of ρ = 1 − c/T, with a constant and with a linear trend
ROUNDING = 1e-12  # of the levels' size: residuals under it are those of an exact fit
FEW = 6  # columns, for which a call of LAPACK costs more than its work

Series = Float[Array, "*batch times"]
Triangle = Float[Array, "*batch columns columns"]
Lags = Int[Array, " *batch"] | int


class Value(NamedTuple):
    statistic: Float[Array, " *batch"]
    lags: Lags


def _product(left: Array, right: Array) -> Array:
    return matmul(left, right) if array_namespace(left, right) is jnp else left @ right


def _for_each(constant: np.ndarray, like: Series) -> Series:
    """For every series of `like`."""
    shape = (*like.shape[:-1], len(constant))
    return array_namespace(like).broadcast_to(constant.astype(like.dtype), shape)


def _cholesky(columns: Sequence[Series]) -> Triangle:
    """Written out, so that XLA fuses it."""
    r: dict[tuple[int, int], Array] = {}
    for i, j in itertools.combinations_with_replacement(range(len(columns)), 2):
        rest = (columns[i] * columns[j]).sum(axis=-1) - sum(r[k, i] * r[k, j] for k in range(i))
        r[i, j] = jnp.sqrt(rest) if i == j else rest / r[i, i]
    places = range(len(columns))
    return jnp.stack(
        [jnp.stack([r.get((i, j), 0 * r[0, 0]) for j in places], -1) for i in places], -2
    )


def triangle(columns: Sequence[Series]) -> Triangle:
    """R, with R'R = X'X and a positive diagonal. Its last column holds a regression's results.

    Data may be nearly collinear, and get the QR decomposition. Simulation gets the faster Cholesky.
    """
    if array_namespace(columns) is np:
        found = np.asarray(np.linalg.qr(np.stack(columns, axis=-2).mT, mode="r"))
        return found * np.sign(np.diagonal(found, axis1=-2, axis2=-1))[..., None]
    if len(columns) <= FEW:
        return _cholesky(columns)
    x = jnp.stack(list(columns), axis=-2)
    return jnp.linalg.cholesky(matmul(x, x.mT), upper=True, symmetrize_input=False)


def detrended(y: Series, degree: int) -> Series:
    """The least squares residuals from a polynomial."""
    basis = np.linalg.qr(polynomial(y.shape[-1], degree))[0].astype(y.dtype)
    for column in basis.T:
        term = _for_each(column, y)
        y = y - term * (term * y).sum(axis=-1, keepdims=True)
    return y


def most_lags(length: int, degree: int) -> int:
    """Schwert's number, as far as the rows allow."""
    return max(min(math.ceil(longest_lag(length)), (length - 1) // 2 - 2 - degree), 0)


def _trend(y: Series, degree: int) -> list[Series]:
    """Its columns, for the regression of Δy."""
    columns = polynomial(y.shape[-1] - 1, max(degree, 0)).T[: degree + 1]
    return [_for_each(each, y) for each in columns]


def akaike_lags(y: Series, degree: int, most: int) -> Lags:
    """Of the regression below. Every order is fitted to the same rows."""
    xp, differences = array_namespace(y), y[..., 1:] - y[..., :-1]
    lagged = [lag(differences, by) for by in range(1, most + 1)]
    columns = [each[..., most:] for each in (*_trend(y, degree), y[..., :-1], *lagged, differences)]
    shares = triangle(columns)[..., degree + 2 :, -1] ** 2  # of each lag, and what none explains
    squares = xp.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]
    return best_order(squares, columns[0].shape[-1], penalty=2)


def t_ratio(y: Series, degree: int, lags: Lags, most: int) -> Float[Array, " *batch"]:
    """That of γ in Δy_t = trend + γ y_{t−1} + Σ φ_j Δy_{t−j} + e_t, on all rows that have the lags.

    Each series may have its own lags, up to the `most`. The rows that lack them are zeros. So is a
    further lag, but for a 1 in a made-up row of its own, which keeps the regression regular.
    """
    xp, rows, differences = array_namespace(y), y.shape[-1] - 1, y[..., 1:] - y[..., :-1]
    count = xp.broadcast_to(xp.asarray(lags, y.dtype), y.shape[:-1])
    row = _for_each(np.arange(rows + most), y)
    has_lags = (row >= count[..., None]) & (row < rows)

    def column(values: Series) -> Series:
        return xp.where(has_lags, xp.pad(values, [(0, 0)] * (y.ndim - 1) + [(0, most)]), 0)

    lagged = [
        xp.where(by <= count[..., None], column(lag(differences, by)), row == rows + by - 1)
        for by in range(1, most + 1)
    ]
    r = triangle([*lagged, *map(column, (*_trend(y, degree), y[..., :-1], differences))])
    freedom = (rows - count) - (count + degree + 2)
    has_errors = r[..., -1, -1] > ROUNDING * xp.linalg.norm(r[..., -2], axis=-1)
    return xp.where(has_errors, r[..., -2, -1] / r[..., -1, -1] * xp.sqrt(freedom), np.nan)


def _with_lags(y: Series, degree: int, lags: int | str, chosen_on: Series | None = None) -> Value:
    if isinstance(lags, int):
        return Value(t_ratio(y, degree, lags, lags), lags)
    most = most_lags(y.shape[-1], degree)
    chosen = akaike_lags(y if chosen_on is None else chosen_on, degree, most)
    needed = int(np.max(chosen)) if array_namespace(y) is np else most
    return Value(t_ratio(y, degree, chosen, needed), chosen)


def adf(y: Series, degree: int, lags: int | str) -> Value:
    """The augmented Dickey-Fuller t-ratio (Dickey and Fuller 1979; Said and Dickey 1984)."""
    return _with_lags(detrended(y, degree), degree, lags)


def dfgls(y: Series, degree: int, lags: int | str) -> Value:
    """That t-ratio after detrending by GLS (Elliott, Rothenberg and Stock 1996).

    The lags are chosen on the least squares residuals, as Perron and Qu (2007) advise.
    """
    xp, residuals, length = array_namespace(y), detrended(y, degree), y.shape[-1]
    rho, trend = 1 - GLS_ALTERNATIVE[degree] / length, polynomial(length, degree)

    def quasi_differences(values: Any, xp: Any) -> Any:
        return xp.concatenate([values[..., :1], values[..., 1:] - rho * values[..., :-1]], axis=-1)

    solver = np.linalg.pinv(quasi_differences(trend.T, np)).astype(y.dtype)
    coefficients = _product(quasi_differences(residuals, xp), solver)
    by_gls = residuals - _product(coefficients, trend.T.astype(y.dtype))
    return _with_lags(by_gls, NO_TREND, lags, chosen_on=residuals)


def engle_granger(data: Float[Array, "*batch series times"], degree: int, lags: int | str) -> Value:
    """That t-ratio of the residuals of the first series on the others (Engle and Granger 1987)."""
    rest = detrended(data, degree)
    while rest.shape[-2] > 1:  # Gram and Schmidt take the last regressor out of all before it
        rest, x = rest[..., :-1, :], rest[..., -1:, :]
        rest = rest - x * (rest * x).sum(axis=-1, keepdims=True) / (x * x).sum(-1, keepdims=True)
    return _with_lags(rest[..., 0, :], NO_TREND, lags)


def _partial_sum_ratio(residuals: Series) -> Float[Array, " *batch"]:
    """Σ S_t² / (T Σ e_t²), for the partial sums S of the residuals e."""
    sums = array_namespace(residuals).cumsum(residuals, axis=-1)
    return (sums**2).mean(axis=-1) / (residuals**2).sum(axis=-1)


def breitung(y: Series, degree: int) -> Value:
    """The variance ratio of Breitung (2002)."""
    return Value(_partial_sum_ratio(detrended(y, degree)) / y.shape[-1], 0)


def kpss(y: Series, degree: int, lags: int | str) -> Value:
    """That of Kwiatkowski, Phillips, Schmidt and Shin (1992), with Bartlett's weights.

    Unless they are given, its lags are by the rule of Hobijn, Franses and Ooms.
    """
    xp, length, residuals = array_namespace(y), y.shape[-1], detrended(y, degree)
    if lags == 0:
        return Value(_partial_sum_ratio(residuals), 0)
    spectrum = xp.fft.rfft(residuals, 2 * length)
    covariances = xp.fft.irfft(spectrum.real**2 + spectrum.imag**2)[..., :length]
    correlations = covariances[..., 1:] / covariances[..., :1]
    orders = _for_each(np.arange(1, length), y)
    if isinstance(lags, int):
        count = xp.full(y.shape[:-1], lags, y.dtype)
    else:
        pilot = xp.where(orders <= int(length ** (2 / 9)), 2 * correlations, 0)
        shape = (pilot * orders).sum(axis=-1) / (1 + pilot.sum(axis=-1))
        count = xp.minimum(xp.floor(1.1447 * (shape**2 * length) ** (1 / 3)), length - 1)
    bartlett = xp.maximum(1 - orders / (count[..., None] + 1), 0)
    long_run = 1 + 2 * (bartlett * correlations).sum(axis=-1)
    return Value(_partial_sum_ratio(residuals) / long_run, count.astype(np.int32))
