"""Hourly sensors that an operator would call healthy. Arrays are (paths, time)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

import jaxkpss as jk
from benchmarks.evidence.series import Random, normal

BASELINE, YEAR = 500, 8760
HOURS = np.arange(BASELINE + YEAR)
BURN = 1000


def ar(random: Random, paths: int, rho: float) -> np.ndarray:
    """Of variance 1."""
    shocks = normal(random, paths, BURN + len(HOURS))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, BURN:]


def _long_memory(random: Random, paths: int) -> np.ndarray:
    n, lags = len(HOURS), np.arange(1, 2 * len(HOURS))
    weights = np.r_[1, np.cumprod(1 - 0.7 / lags)]
    return fftconvolve(normal(random, paths, 2 * n), weights[None], axes=1)[:, n : 2 * n]


def _in_share(random: Random, paths: int, share: float) -> np.ndarray:
    return random.random((paths, len(HOURS))) < share


def _cycle(random: Random, paths: int, hours: np.ndarray, period: float) -> np.ndarray:
    return np.sin(2 * np.pi * (hours / period + random.random((paths, 1))))


SUMMER = (HOURS > 2100) & (HOURS < 7100)
HEALTHY: dict[str, Callable[[Random, int], np.ndarray]] = {
    "weather of half the noise": lambda r, n: ar(r, n, 0.3) + 0.5 * ar(r, n, 0.99),
    "long memory, d = 0.3": _long_memory,
    "a faint yearly cycle": lambda r, n: ar(r, n, 0.5) + 0.5 * _cycle(r, n, HOURS, YEAR),
    "rare counts": lambda r, n: r.poisson(0.05, (n, len(HOURS))),
    "rain in 5% of hours": lambda r, n: _in_share(r, n, 0.05) * r.exponential(5, (n, len(HOURS))),
    "lognormal": lambda r, n: np.exp(1.5 * ar(r, n, 0.5)),
    "a spike about once a day": lambda r, n: ar(r, n, 0.3) + 40 * _in_share(r, n, 1 / 24),
    "a daily cycle that moves with summer time": lambda r, n: (
        ar(r, n, 0.3) + 15 * _cycle(r, n, HOURS + SUMMER, 24)
    ),
}


def signalled(y: np.ndarray, tolerance: float | None = None) -> float:
    """The share of these years that have a signal."""
    frame = pd.DataFrame(y.T, pd.date_range("2024-01-01", periods=len(HOURS), freq="h"))
    found = jk.monitor(frame, jk.BaselineChart(YEAR, BASELINE, tolerance=tolerance))
    return float(np.mean([each.signalled for each in found.values()]))
