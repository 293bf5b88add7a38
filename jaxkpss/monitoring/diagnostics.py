"""Warnings about the things in a series that cause false alarms, each with its cure.

Each test has a level near 0.1% on a Gaussian random walk.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from jaxkpss.design.design import Design
from jaxkpss.processes.scenario import Scenario, sample
from jaxkpss.processes.steps import ARCH, GARCH, Normal, StudentT

SPAN = 5  # steps summed in the variance ratio
FEWEST = 30


def steps_of(values: np.ndarray, degree: int, period: int | None) -> np.ndarray:
    """The steps, less their trend and their seasonal means, with a mean square of 1."""
    steps = np.diff(values / np.abs(values).max())
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(steps)), max(degree - 1, 0))
    columns = np.column_stack([steps, basis])
    if period is not None:
        season = np.arange(len(steps)) % period
        means = [np.bincount(season, each) / np.bincount(season) for each in columns.T]
        columns = np.delete(columns - np.array(means).T[season], 1, axis=1)
    steps = columns[:, 0] - columns[:, 1:] @ np.linalg.lstsq(columns[:, 1:], columns[:, 0])[0]
    return steps / (np.sqrt(np.mean(steps**2)) or 1)


def _variance_ratio(steps: np.ndarray) -> float:
    """The variance of a sum of steps, over what it would be if they were uncorrelated."""
    walk = np.cumsum(steps, axis=-1)
    return float(np.mean((walk[..., SPAN:] - walk[..., :-SPAN]) ** 2) / SPAN / np.mean(steps**2))


@functools.lru_cache(maxsize=8)
def _allowed(design: Design) -> float:
    def ratio(null: Scenario) -> float:
        if isinstance(null.innovations, Normal | StudentT | ARCH | GARCH):
            return 1.0
        return _variance_ratio(np.diff(sample(Scenario(null.innovations), 512, paths=128)))

    return min(map(ratio, design.nulls))


def _correlation(steps: np.ndarray, design: Design) -> str | None:
    error = math.sqrt(2 * (2 * SPAN - 1) * (SPAN - 1) / (3 * SPAN * len(steps)))
    ratio, allowed = _variance_ratio(steps), _allowed(design)
    if ratio >= allowed * math.exp(-3.3 * error - 2 * error**2):
        return None
    return (
        f"Correlated steps: they cancel more than the null allows (variance ratio {ratio:.2f} over "
        f"{SPAN} steps, against {allowed:.2f}). Stationary errors do that, but so do walks that "
        'raise false alarms. Calibrate under correlated steps: --null "ARMA(ma=[…])" or --train N '
        "(null= in Python)."
    )


def _season(steps: np.ndarray, design: Design) -> str | None:
    """A line in the spectrum, against the median of its band, which follows any correlation."""
    power = abs(np.fft.rfft(steps, 2 * len(steps))[6:]) ** 2
    bands = np.array_split(power, min(6, max(1, len(steps) // 80)))
    height = np.concatenate([band / (np.median(band) + 1e-12) for band in bands]) * math.log(2)
    # The median of m ordinates is itself noisy, which fattens the exponential tail of the heights.
    m = 0.7 * len(bands[0]) / 2
    if height.max() < m * ((len(height) / 0.0005) ** (1 / m) - 1):
        return None
    period = 2 * len(steps) / (6 + int(np.argmax(np.where(height > height.max() / 2, power, 0))))
    return (
        f"Seasonal pattern: the steps have a cycle of about {period:.3g} observations, which looks "
        "stationary to the chart. Give the season's length, that or a multiple, with --period "
        "(period= in Python)."
    )


def _variance(steps: np.ndarray, design: Design) -> str | None:
    models = [null.innovations for null in design.nulls]
    if any(isinstance(m, ARCH | GARCH) or getattr(m, "method", "") == "wild" for m in models):
        return None
    squares = np.minimum(steps**2, np.quantile(steps**2, 0.99))  # one outlier is not a shift
    bridge = abs(np.cumsum(squares - squares.mean()))[:-1]
    split = int(np.argmax(bridge)) + 1
    before, after = squares[:split].mean() + 1e-12, squares[split:].mean() + 1e-12
    # A walk that stops doubles the variance of its steps, and that is no cause for a warning.
    if bridge.max() <= 1.95 * squares.std() * math.sqrt(len(steps)) or 0.4 < after / before < 2.5:
        return None
    return (
        f"Shift in variance: the steps are {math.sqrt(after / before):.2g} times as large after "
        f"observation {split + 1}. Take logarithms (--log) if they scale with the level, or use a "
        "wild bootstrap null (--train N --bootstrap wild)."
    )


def _outlier(steps: np.ndarray, design: Design, where: Callable[[int], str]) -> str | None:
    if any(isinstance(null.innovations, StudentT) for null in design.nulls):
        return None
    size = abs(steps - np.median(steps))
    usual = np.quantile(size, 0.9) / 1.645 or 1.0
    large = np.flatnonzero(size > max(7 * usual, size.max() / 2))
    if not len(large):
        return None
    return (
        f"Outlier: the step to {where(int(large[0]) + 1)} is {size[large[0]] / usual:.0f} usual "
        "deviations, and one spike can cause a signal. Correct the value, or blank it and use "
        "--fill linear; a code for missing values needs --missing."
    )


def warnings(values: np.ndarray, design: Design, where: Callable[[int], str]) -> tuple[str, ...]:
    chart = design.chart
    if len(values) < FEWEST + 2 * (chart.period or 0):
        return ()
    steps = steps_of(values, chart.degree, chart.period)
    if not steps.any():
        return ()
    found = [test(steps, design) for test in (_correlation, _season, _variance)]
    return tuple(filter(None, [*found, _outlier(steps, design, where)]))
