"""Finding a season, which makes a walk look as if it reverted."""

import math
from collections.abc import Iterable

import numpy as np

from jaxkpss.charts.polynomial.steps import standardised_steps
from jaxkpss.core.checks import MAX_PERIOD

FEWEST = 30  # observations
CYCLES = 6  # that a series must hold for its season to be removed unasked


def _median(values: np.ndarray) -> float:
    """np.median would take most of the time of a large panel's search."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2 + 1e-12


def cycle(steps: np.ndarray) -> float | None:
    """The length of a line in the spectrum, at a level near 0.05%.

    A line is held against the median of its band, which follows any correlation.
    """
    power = abs(np.fft.rfft(steps, 2 * len(steps))[6:]) ** 2
    bands = np.array_split(power, min(6, max(1, len(steps) // 80)))
    heights, half = [band / _median(band) for band in bands], len(bands[0]) // 2
    # If a series reverts fast, its steps rise steeply through the first band. Its levels do not.
    if _median(bands[0][half:]) > 2.5 * _median(bands[0][:half]):
        levels = bands[0] / np.sin(np.pi * (6 + np.arange(len(bands[0]))) / (2 * len(steps))) ** 2
        heights[0] = np.minimum(heights[0], levels / _median(levels))
    height = np.concatenate(heights) * math.log(2)
    # The median of m ordinates is itself noisy, which fattens the exponential tail of the heights.
    m = 0.7 * len(bands[0]) / 2
    if height.max() < m * ((len(height) / 0.0005) ** (1 / m) - 1):
        return None
    return 2 * len(steps) / (6 + int(np.argmax(np.where(height > height.max() / 2, power, 0))))


def _gain(steps: np.ndarray, period: int) -> float:
    """What a mean for each season adds to twice the log likelihood, less a price for each."""
    season = np.arange(len(steps)) % period
    explained = (np.bincount(season, steps) ** 2 / np.bincount(season)).sum() / (steps @ steps)
    return -len(steps) * math.log(max(1 - explained, 1e-12)) - 3 * (period - 1)


def find(
    values: np.ndarray, degree: int, period: int | None, calendar: Iterable[int]
) -> tuple[int | None, float | None]:
    """The period to remove, if none is given; and the length of a cycle that is then left."""
    if len(values) < FEWEST + 2 * (period or 0):
        return period, None
    steps = standardised_steps(values, degree, period)
    length = cycle(steps) if steps.any() else None
    if length is None or period is not None:
        return period, length
    # A line may be any harmonic, and its frequency is known to about one cycle in the series.
    slack = length / len(steps)
    periods = {
        each
        for k in range(1, 13)
        for each in range(round(k * length * (1 - slack)), round(k * length * (1 + slack)) + 1)
    }
    periods = {
        each
        for each in {*periods, *calendar}
        if 2 <= each <= min(MAX_PERIOD, len(values) // CYCLES)
    }
    gains = {each: _gain(steps, each) + 6 * (each in calendar) for each in sorted(periods)}
    best = max(gains, key=gains.__getitem__, default=None)
    if best is None or gains[best] <= 0:
        return None, length
    left = standardised_steps(values, degree, best)
    return best, cycle(left) if left.any() else None
