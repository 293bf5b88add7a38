"""The two fixed-sample tests behind the chart. Each is valid once, on a sample fixed in advance."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks, host
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array
from jaxkpss.engine.prepare import noise_floor
from jaxkpss.io import frames
from jaxkpss.stattests import quadratic
from jaxkpss.tsa.trend import polynomial

LEVELS = (0.1, 0.05, 0.025, 0.01)
_AROUND = ("a level", "a line")  # by the degree


@dataclass(frozen=True, eq=False)
class FixedTest:
    """The outcome of `kpss` or `breitung`.

    Attributes:
        name: "KPSS" or "Breitung".
        statistic, p_value, lags, observations: numbers, or for a batch arrays with one a series.
        critical_values: from "10%", "5%", "2.5%" and "1%" to the points beyond which it rejects:
            above for KPSS, below for Breitung. In a batch they are those of the longest series.
        degree: that of the trend.

    Example:
        >>> round(jk.kpss(jk.sample(None, 200)[0]).critical_values["5%"], 2)
        0.46
    """

    name: str
    statistic: float | Array
    p_value: float | Array
    critical_values: dict[str, float]
    degree: int
    lags: int | Array
    observations: int | Array

    def summary(self) -> str:
        """The outcome at the 5% level, in words."""
        around = "".join(_AROUND[self.degree : self.degree + 1]) or "a curved trend"
        null, other = f"stationary around {around}", f"not stationary around {around}"
        if self.name == "Breitung":
            null, other = "a random walk", null
        lines = [f"{self.name} test, degree {self.degree}. Null: the errors are {null}."]
        if np.ndim(self.statistic):
            count = f"{np.sum(self.p_value <= 0.05):,} of {np.size(self.p_value):,} series"
            lines.append(f"Rejected at 5% for {count}: evidence that theirs are {other}.")
        else:
            p = f"= {self.p_value:.3g}" if self.p_value > 1e-300 else "< 1e-300"
            lags = f", {self.lags} lags" if self.name == "KPSS" else ""
            verdict = f"Rejected at 5%: evidence that they are {other}"
            lines += [
                f"Statistic {self.statistic:.4g}, p {p} (n = {self.observations:,}{lags}).",
                f"{verdict if self.p_value <= 0.05 else 'Not rejected at 5%, which is no proof'}.",
            ]
        if self.name == "KPSS" and self.degree == 0 and np.any(self.p_value <= 0.05):
            lines.append("A trend is enough for that. To allow for one, give degree=1.")
        points = ", ".join(f"{level} {value:.4g}" for level, value in self.critical_values.items())
        return "\n".join([*lines, f"Critical values: {points}."])


def _detrended(y: Any, degree: int, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Residuals of mean square 1 with time last, zero past each series' length; and the lengths."""
    if tabled := frames.is_table(y):
        columns = [each for each in frames.columns_of(y)[1] if frames.kind_of(each) != "date"]
        if not columns:
            raise InputError("The table holds only dates. Give it a series of numbers.")
        parts, each_eps = zip(*map(host.floats, columns), strict=True)
        values, eps = np.array(parts), max(each_eps)
    else:
        values, eps = host.floats(y)
    axis = -1 if tabled else checks.whole("axis", axis, -values.ndim, values.ndim - 1)
    axis = 0 if host.is_column(values, axis) else axis
    values = np.moveaxis(values, axis, -1)
    rows = values.reshape(-1, values.shape[-1]) if values.size else np.empty((1, 0))
    extents = [host.extent(row) for row in rows]
    lengths = np.array([extent.stop - extent.start for extent in extents])
    if lengths.min() < degree + 10:
        raise InputError(f"The test needs {degree + 10} observations, not {lengths.min()}.")
    residuals = np.zeros(rows.shape)
    for n in np.unique(lengths):
        members = np.flatnonzero(lengths == n)
        block = np.array([rows[k, extents[k]] for k in members])
        names = [f" of series {k}" * (len(rows) > 1) for k in members]
        for k in np.flatnonzero(~np.isfinite(block).all(axis=1))[:1]:
            start, name = extents[members[k]].start, names[k]
            host.check_finite(block[k], lambda i: host.position(start + i) + name)  # noqa: B023
        block = np.ldexp(block, -np.frexp(abs(block).max(axis=1, keepdims=True))[1])
        basis = np.linalg.qr(polynomial(n, degree))[0]
        block = block - block[:, :1]
        for _ in range(2):
            block = block - block @ basis @ basis.T
        squares = np.mean(block**2, axis=1, keepdims=True)
        for k in np.flatnonzero(squares <= noise_floor(eps))[:1]:
            raise InputError(
                f"No variation is left in the values{names[k]} once the trend is removed."
                + host.Rounding(eps).advice()
            )
        residuals[members, :n] = block / np.sqrt(squares)
    return residuals.reshape(values.shape), lengths.reshape(values.shape[:-1])


def _variance_ratio(residuals: np.ndarray, n: np.ndarray) -> np.ndarray:
    return np.sum(np.cumsum(residuals, axis=-1) ** 2, axis=-1) / n.astype(float) ** 3


def _outcome(name: str, y: Any, law: Any, degree: int, *parts: np.ndarray) -> FixedTest:
    def shaped(values: np.ndarray) -> Any:
        values = np.asarray(values)
        return (
            jnp.asarray(values)
            if isinstance(y, jax.Array)
            else values
            if values.ndim
            else values.item()
        )

    statistic, p, lags, n = map(shaped, parts)
    points = {f"{100 * level:g}%": quadratic.critical_value(law, level) for level in LEVELS}
    return FixedTest(name, statistic, p, points, degree, lags, n)


def kpss(y: Any, degree: int = 0, lags: int | str = "auto", *, axis: int = -1) -> FixedTest:
    """The KPSS test. Its null is stationarity: a small p is evidence against that.

    The p-value is from the limit law.

    Args:
        y: one series, a table or an array of them. It is computed in NumPy, and cannot be traced.
        degree: that of the polynomial trend, from 0 to 5.
        lags: of the long-run variance's Bartlett weights. "auto" chooses them from the data by the
            rule of Hobijn, Franses and Ooms, as statsmodels and arch do.
        axis: the axis of time in an array.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series is too short, has a gap, or has no variation.

    Example:
        >>> jk.kpss(jk.sample(None, 1000)[0]).p_value < 0.05
        True
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    residuals, n = _detrended(y, degree, axis)
    width, size = residuals.shape[-1], n[..., None]
    power = abs(np.fft.rfft(residuals, 2 * width)) ** 2
    covariance, lag = np.fft.irfft(power)[..., 1:width] / size, np.arange(1, width)
    if isinstance(lags, str) and checks.choice("lags (unless a number)", lags, ("auto",)):
        pilot = 2 * covariance * (lag <= (size ** (2 / 9)).astype(int))
        shape = (pilot * lag).sum(axis=-1) / (1 + pilot.sum(axis=-1))
        count = np.minimum(1.1447 * (shape**2) ** (1 / 3) * n ** (1 / 3), n - 1).astype(int)
    else:
        count = np.full(n.shape, checks.whole("lags", lags, 0, int(n.min()) - 1))
    bartlett = np.maximum(1 - lag / (np.asarray(count)[..., None] + 1), 0)
    statistic = n * _variance_ratio(residuals, n) / (1 + 2 * (bartlett * covariance).sum(axis=-1))
    law = quadratic.kpss_law(degree)
    return _outcome("KPSS", y, law, degree, statistic, law(statistic), count, n)


def breitung(y: Any, degree: int = 0, *, axis: int = -1) -> FixedTest:
    """Breitung's variance ratio test. Its null is a random walk: a small p is evidence against.

    The p-value is exact for Gaussian steps, up to 400 observations; longer series use that law.

    Args:
        y: one series, a table or an array of them. It is computed in NumPy, and cannot be traced.
        degree: that of the polynomial trend, from 0 to 5.
        axis: the axis of time in an array.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series is too short, has a gap, or has no variation.

    Example:
        >>> jk.breitung(jk.sample(jk.Stop(at=1), 100)[0]).p_value < 0.05
        True
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    residuals, n = _detrended(y, degree, axis)
    statistic, sizes = (
        np.asarray(_variance_ratio(residuals, n)),
        np.minimum(n, quadratic.BREITUNG_SIZE),
    )
    p = np.empty(statistic.shape)
    for size in np.unique(sizes):
        law = quadratic.breitung_law(int(size), degree)
        p[sizes == size] = law(statistic[sizes == size])
    return _outcome("Breitung", y, law, degree, statistic, p, np.zeros_like(n), n)
