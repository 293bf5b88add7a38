"""Optimal partitioning of a regression (Jackson and others 2005), and the date of each cut.

It minimises the weighted squared residuals of all segments, plus a penalty for each cut. The cuts
are chosen among a few candidates, and then each is dated among all rows. A cut is the first row of
a segment, from 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import maximum_filter1d

from jaxkpss.segment.likelihood import integrate_out
from jaxkpss.segment.regression import Cuts
from jaxkpss.tsa.volatility import MEDIAN_SIZE, median

# These trade time for nearness to a search over all rows.
EVEN = 12  # segments between evenly spaced candidates, which serve a change that is not abrupt
HIGH = 3.0  # deviations of a moving sum, from which its peak is a candidate
MOST_PEAKS = 150

COVERAGE = 0.9  # of the interval for a date


class Squares:
    """The residual sum of squares of any segment, from running sums."""

    def __init__(
        self, columns: Float[np.ndarray, "size rows"], y: np.ndarray, weights: np.ndarray
    ) -> None:
        rows = np.vstack([columns, y]) * np.sqrt(weights)
        self._sums = np.zeros((len(rows), len(rows), 1 + len(y)))
        np.cumsum(rows[:, None] * rows, axis=-1, out=self._sums[..., 1:])

    def __call__(self, starts: Cuts, stops: Cuts) -> np.ndarray:
        gram = self._sums.take(stops, axis=-1) - self._sums.take(starts, axis=-1)
        while len(gram) > 1:
            gram, _ = integrate_out(gram, 1e-12)
        return np.asarray(gram[0, 0])


def candidates(y: np.ndarray, weights: np.ndarray, shortest: int) -> Cuts:
    """The ends, an even grid, and the peaks of a moving sum test at widths that triple."""
    sums, width = np.cumsum(np.r_[0, y]), shortest
    heights = np.zeros(len(y))
    while 2 * width < len(y):
        after_less_before = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
        rows = slice(width, len(y) - width + 1)
        sizes = abs(after_less_before - median(after_less_before)) * np.sqrt(weights[rows])
        sizes /= median(sizes) / MEDIAN_SIZE + 1e-100
        is_peak = (sizes == maximum_filter1d(sizes, width + 1)) & (sizes > HIGH)
        heights[rows] = np.maximum(heights[rows], sizes * is_peak)
        width *= 3
    peaks = np.flatnonzero(heights)
    highest = peaks[np.argsort(-heights[peaks])[:MOST_PEAKS]]
    return np.union1d(highest, np.linspace(0, len(y), EVEN + 1).astype(int))


def optimal(
    squares: Squares, among: Cuts, penalties: np.ndarray, shortest: int
) -> set[tuple[int, ...]]:
    """The best cuts at each penalty, by dynamic programming."""
    first, last = np.nonzero(among - among[:, None] >= shortest)
    costs = np.full((len(among), len(among)), np.inf)
    costs[first, last] = squares(among[first], among[last])
    best = np.zeros((len(among), len(penalties)))
    previous = np.zeros(best.shape, int)
    for end in range(1, len(among)):
        totals = best[:end] + costs[:end, end, None]
        previous[end], best[end] = totals.argmin(axis=0), totals.min(axis=0) + penalties

    def traced_back(before: list[int]) -> tuple[int, ...]:
        cuts, end = [], len(among) - 1
        while end := before[end]:
            cuts.append(int(among[end]))
        return tuple(reversed(cuts))

    return set(map(traced_back, previous.T.tolist()))


class Dated(NamedTuple):
    row: int
    earliest: int
    latest: int


def dated(
    squares: Squares, edges: Sequence[int], long_run_variance: float, shortest: int
) -> list[Dated]:
    """Each cut among these edges in turn, between its neighbours.

    A date's likelihood is exp(−RSS / 2ω²), for the errors' long-run variance ω². It gives the
    median and an interval.
    """
    found: list[Dated] = []
    for stop in edges[2:]:
        start = found[-1].row if found else edges[0]
        rows = np.arange(start + shortest, stop - shortest + 1)
        total = squares(np.array([start]), rows) + squares(rows, np.array([stop]))
        shares = np.cumsum(np.exp((total.min() - total) / (2 * long_run_variance)))
        levels = np.array([1, 1 - COVERAGE, 1 + COVERAGE]) / 2
        found.append(Dated(*rows[np.searchsorted(shares, levels * shares[-1])].tolist()))
    return found
