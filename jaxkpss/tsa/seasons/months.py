"""Peaks on a day of the month, as of bills or salaries. Months differ, so no period fits those."""

import math

import numpy as np

from jaxkpss.tsa.seasons.patterns import Season
from jaxkpss.tsa.volatility import MEDIAN_SIZE

FEWEST_MONTHS = 4
LAST_DAYS = 3  # of a month, which are counted back from the next one's first
MOST_PEAKS = 4
MOST_MONTHS = 0.85  # the share that must show a peak; among ties, a median alone proves nothing
SIGNIFICANT = 4.5  # standard errors; one of 31 days passes that once in 5,000 series


def peaks(levels: np.ndarray, starts: np.ndarray) -> Season | None:
    """The days whose median excess over their two neighbours is significant, the largest first.

    `starts` holds the first row of each month, from that of the first row to that after the last.
    """
    if len(starts) <= FEWEST_MONTHS + 1:
        return None
    levels, found = levels.copy(), list[tuple[int, ...]]()
    days = starts + np.arange(-LAST_DAYS, np.diff(starts).min())[:, None]
    is_inside = (days > 0) & (days < len(levels) - 1)
    while len(found) < MOST_PEAKS:
        excess = -np.diff(levels, 2) / 2
        deviation = max(np.median(abs(excess)) / MEDIAN_SIZE, 0.1 * excess.std())
        by_day = np.where(is_inside, excess.take(days - 1, mode="clip"), np.nan)
        sizes = np.nanmedian(by_day, axis=1)
        agreeing = (by_day * sizes[:, None] > 0).sum(axis=1) / is_inside.sum(axis=1)
        sizes *= agreeing >= MOST_MONTHS
        errors = deviation * np.sqrt(math.pi / 2 / is_inside.sum(axis=1))  # of a median
        best = int(np.argmax(abs(sizes) / (errors + 1e-300)))
        if abs(sizes[best]) <= SIGNIFICANT * errors[best]:
            break
        rows = days[best][(days[best] >= 0) & (days[best] < len(levels))]
        levels[rows] -= sizes[best]
        found.append(tuple(rows.tolist()))
    return Season(float(np.diff(starts).mean()), peaks=tuple(found)) if found else None
