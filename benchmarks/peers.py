"""What one would write instead of this library. Each gives the extreme of each path."""

import ctypes
import functools
import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxkpss as jk

STRIDE = 4  # as in the C and CUDA sources
KERNELS = {
    "gaussian": (lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), 7),
    "epanechnikov": (lambda z: 0.75 * np.maximum(1 - z**2, 0), 1),
    "laplace": (lambda z: np.exp(-abs(z)) / 2, 20),
}  # with the bandwidths past which each is negligible


def numpy_refit(steps: np.ndarray, h: float, degree: int, kernel: str) -> np.ndarray:
    """A QR refit at each time, batched over the paths (paths, T)."""
    y, lowest = steps.cumsum(axis=1), np.inf
    for t in range(max(y.shape[1] // 10, 10), y.shape[1] + 1):
        q = np.linalg.qr(np.vander(np.linspace(-1, 1, t), degree + 1))[0]
        e = y[:, :t] - y[:, :t] @ q @ q.T
        top = e.cumsum(axis=1) ** 2 @ KERNELS[kernel][0](np.arange(1 - t, 1) / h)
        lowest = np.minimum(lowest, top / t**2 / np.einsum("ij,ij->i", e, e))
    return lowest


def statsmodels_kpss(y: np.ndarray) -> float:
    """Its statistic without lags over t: the chart with the flat kernel and a linear trend."""
    from statsmodels.tsa.stattools import kpss

    with warnings.catch_warnings(action="ignore"):
        return kpss(y, "ct", nlags=0)[0] / len(y)


@functools.cache
def _compiled(degree: int) -> tuple[Callable[..., float], Callable[..., np.ndarray]]:
    import numba

    @numba.njit(fastmath=True, error_model="numpy")
    def one(steps: np.ndarray, tables: tuple, sums: np.ndarray, beta: np.ndarray) -> float:
        x, gain, running, shrink, weights, start = tables
        sums[:], beta[:] = 0.0, 0.0
        y, rss, lowest = 0.0, 0.0, np.inf
        for t in range(len(steps)):
            y += steps[t]
            predicted = 0.0
            for a in range(degree, -1, -1):
                predicted = predicted * x[t] + beta[a]
            d = y - predicted
            for a in range(degree + 1):
                beta[a] += d * gain[t, a]
            rss += d * d * shrink[t]
            if t <= degree:
                continue
            count, top = min(t, len(weights)), 0.0
            for j in range(count):
                i, g = np.uint64(t - count + j), running[t, degree + 1]
                for a in range(degree, -1, -1):
                    g = g * x[i] + running[t, a]
                s = sums[i] - d * g
                sums[i] = s
                top += weights[np.uint64(len(weights) - count + j)] * s * s
            if t + 1 >= start:
                lowest = min(lowest, top / ((t + 1.0) ** 2 * rss))
        return lowest

    @numba.njit(fastmath=True, parallel=True)
    def many(generators: list, each: int, tables: tuple) -> np.ndarray:
        horizon, result = len(tables[0]), np.empty((len(generators), each))
        for k in numba.prange(len(generators)):
            generator, sums, beta = generators[np.int64(k)], np.empty(horizon), np.empty(degree + 1)
            for path in range(each):
                result[k, path] = one(generator.standard_normal(horizon), tables, sums, beta)
        return result.ravel()

    return one, many


def _shared_out(paths: int) -> tuple[Any, int]:
    """A generator for each of Numba's threads, and the paths that each takes."""
    import numba

    threads = numba.get_num_threads()
    generators = (np.random.Generator(np.random.SFC64(k)) for k in range(threads))
    return numba.typed.List(generators), -(-paths // threads)


class NumbaPeer:
    """The window form in float64: parallel, fastmath, with ziggurat draws from SFC64."""

    def __init__(self, horizon: int, h: float, degree: int, kernel: str) -> None:
        self.degree, t = degree, np.arange(1.0, horizon + 1)
        x, powers = t / horizon, np.arange(degree + 1)
        gain = np.zeros((horizon, degree + 1))
        for n in range(1, horizon + 1):
            used = powers[:n]
            v = (t[:n, None] / n) ** used
            gain[n - 1, used] = np.linalg.solve(v.T @ v, v[-1]) * (horizon / n) ** used
        # The sum of (j/T)^a over j ≤ i is a polynomial in i/T; p + 2 points give its coefficients.
        points = np.arange(degree + 2.0)
        totals = np.cumsum(points[:, None] ** powers * (points > 0)[:, None], axis=0)
        summed = np.linalg.solve(np.vander(points, increasing=True), totals)
        summed *= float(horizon) ** (points[:, None] - powers)
        shrink = (1 - (gain * x[:, None] ** powers).sum(axis=1)) * (t > degree + 1)
        function, reach = KERNELS[kernel]
        weights = function(np.arange(-min(int(reach * h), horizon), 0) / h)
        self.tables = (x, gain, gain @ summed.T, shrink, weights, max(horizon // 10, 10))

    def on(self, steps: np.ndarray) -> np.ndarray:
        scratch = np.empty(steps.shape[1]), np.empty(self.degree + 1)
        return np.array([_compiled(self.degree)[0](row, self.tables, *scratch) for row in steps])

    def simulate(self, paths: int) -> np.ndarray:
        return _compiled(self.degree)[1](*_shared_out(paths), self.tables)


@functools.cache
def _compiled_cusum() -> Callable[..., np.ndarray]:
    import numba

    @numba.njit(fastmath=True, parallel=True)
    def maxima(generators: list, each: int, horizon: int, allowance: float) -> np.ndarray:
        result = np.empty((len(generators), each))
        for k in numba.prange(len(generators)):
            generator = generators[np.int64(k)]
            for path in range(each):
                total, highest = 0.0, -1e300
                for _ in range(horizon):
                    total = max(total, 0.0) + generator.standard_normal() - allowance
                    highest = max(highest, total)
                result[k, path] = highest
        return result.ravel()

    return maxima


def numba_cusum(paths: int, horizon: int, allowance: float) -> np.ndarray:
    """Each path's highest CUSUM of white noise, in float64: parallel, with ziggurat draws."""
    return _compiled_cusum()(*_shared_out(paths), horizon, allowance)


def stride_tables(chart: jk.Chart, key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `Chart` and the `Time`s of `peer.c` and `peer.cu`, from the library's own stride."""
    stride = chart.stride(np.float32, chart.horizon, STRIDE)
    now = stride.times.layout.unflatten(stride.times.values.T)
    counted = np.arange(1, chart.horizon + 1) >= chart.start
    # The peers divide by the sum of squares, and not by their mean.
    reading = np.array(now.weights) / np.where(counted, now.residuals.per_term, np.nan)
    fit = now.residuals
    parts = [fit.residual_share, fit.gain[1], now.cross, np.swapaxes(now.moments, 1, 2)]
    rows = [np.reshape(part, (-1, chart.horizon)) for part in (*parts, now.squares, reading)]
    floats = np.append(stride.decay, stride.ageing[1, 0]).astype(np.float32)
    settings = np.array([chart.horizon, *key, *floats.view(np.uint32)], np.uint32)
    return settings, np.concatenate(rows).T.astype(np.float32, order="C")


class CPeer:
    """`peer.c`, built for this processor."""

    def __init__(self, chart: jk.Chart, key: np.ndarray) -> None:
        self._start, self._tables = chart.start, stride_tables(chart, key)
        flags = ["-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math", "-fopenmp"]
        compiler, source = os.environ.get("CC", "gcc"), Path(__file__).with_name("peer.c")
        with tempfile.TemporaryDirectory() as folder:
            # Linked apart, or -ffast-math would make the whole process flush small numbers to 0.
            for line in (
                [*flags, "-fPIC", "-c", source],
                ["-shared", "-fopenmp", "peer.o", "-o", "peer.so"],
            ):
                subprocess.run([compiler, *line], cwd=folder, check=True)
            self._lowest = ctypes.CDLL(f"{folder}/peer.so").lowest

    def simulate(self, paths: int) -> np.ndarray:
        result = np.empty(-(-paths // 16) * 16, np.float32)
        settings, times = self._tables
        self._lowest(settings.ctypes, times.ctypes, self._start, len(result), result.ctypes)
        return result[:paths]
