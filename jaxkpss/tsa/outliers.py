"""Outliers, known by a very large difference. An additive one is undone at once, and a jump lasts.

The thresholds are far above the usual 3 or 4 deviations. Heavy tails and bursts of volatility are
part of a series, and only what they cannot explain is taken out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.autoregression import NORMAL_95
from jaxkpss.tsa.missing import interpolated
from jaxkpss.tsa.volatility import OUTLYING, Volatility, median, order_statistic, volatility

OUTLIER = 10.0  # deviations; Student's t(5) of unit variance passes that once in 20,000 times
JUMP = 15.0  # and that once in 150,000. A jump cuts a series in two, so it needs more
LONGEST_PATCH = 3  # outliers in a row
AROUND_JUMP = 5  # observations on each side, whose medians say whether it lasts
MOST = 50  # large differences that are looked at, the largest first
AROUND_SPIKE = 61  # differences whose upper quartile gives their deviation
ROUNDS = 4  # of that filter, since spikes hide each other where they crowd
UPPER_QUARTILE_SIZE = 1.15  # of a standard normal variable

Data = Float[np.ndarray, "observations series"]


class Outlier(NamedTuple):
    """Additive ones, in a row."""

    column: int
    rows: range
    deviations: float


class Jump(NamedTuple):
    row: int  # the first at the new level
    size: float
    deviations: float


def large(differences: np.ndarray, own: Volatility, least: float) -> list[int]:
    """The places of those, about their median, that pass so many local deviations.

    A smooth series is measured by its second differences, so the first must be large too.
    """
    is_large = (own.squares > least**2) & (differences**2 > least**2 / 2 * own.variance)
    places = np.flatnonzero(is_large)
    return sorted(places[np.argsort(-own.squares[places])[:MOST]].tolist())


def _patch(differences: np.ndarray, first: int) -> range | None:
    """The rows after this difference, if one of the next few undoes it.

    At either end of the series a large difference is an outlier too: nothing says that it lasts.
    """
    size = abs(differences[first])
    is_back = abs(np.cumsum(differences[first : first + 1 + LONGEST_PATCH])) < size / 4
    last = first + int(np.argmax(is_back))
    if is_back.any() and abs(differences[last]) > size / 2:
        return range(first + 1, last + 1)
    if first == 0:
        return range(1)
    return range(first + 1, first + 2) if first == len(differences) - 1 else None


def additive(data: Data) -> list[Outlier]:
    found: list[Outlier] = []
    for column, differences in enumerate(np.diff(data.T)):
        own, centred, free = volatility(differences), differences - np.median(differences), 0
        for at in large(centred, own, OUTLIER):
            if at >= free and (rows := _patch(centred, at)):
                found.append(Outlier(column, rows, float(np.sqrt(own.squares[at]))))
                free = rows.stop
    return found


def without(data: Data, outliers: Sequence[Outlier]) -> Data:
    """With their rows interpolated in every column, which keeps any relation among those."""
    if not outliers:
        return data
    rows = np.concatenate([each.rows for each in outliers])
    return interpolated(data, np.delete(np.arange(len(data)), rows))


def _lasts(differences: np.ndarray, at: int) -> bool:
    after = np.median(np.cumsum(differences[at : at + AROUND_JUMP]))
    before = np.median(np.cumsum(np.r_[0, differences[:at][:-AROUND_JUMP:-1]]))
    return bool((after + before) / differences[at] > 0.5)


def jumps(differences: np.ndarray, spans: np.ndarray | int = 1) -> list[Jump]:
    """In a series without additive outliers.

    `spans` are the times that the differences take. A random walk moves further where rows are
    missing, and that is no jump.
    """
    own, centred = volatility(differences), differences - np.median(differences)
    own = own._replace(squares=own.squares / spans)
    lasting = (at for at in large(centred, own, JUMP) if _lasts(centred, at))
    return [Jump(at + 1, float(centred[at]), float(np.sqrt(own.squares[at]))) for at in lasting]


def winsorised(data: Data) -> Data:
    """With each difference cut to `OUTLIER` deviations, which tames outliers and jumps alike.

    It is for a series that may still hold a season, so the deviation is one for all times.
    """
    differences = np.diff(data.T, prepend=data[:1].T)
    drift = median(differences)
    bound = OUTLIER * order_statistic(abs(differences - drift), 0.9) / NORMAL_95
    return np.cumsum(np.clip(differences, drift - bound, drift + bound), axis=1).T


def _is_spike(y: np.ndarray) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d, median_filter, percentile_filter

    differences = np.diff(y, prepend=y[0])
    centred, width = differences - median(differences), 2 * LONGEST_PATCH + 1
    levels, sizes = np.cumsum(centred), abs(centred)
    distances = abs(levels - median_filter(levels, width, mode="nearest"))
    untied = np.where(sizes > 0, sizes, sizes.sum() / max(np.count_nonzero(sizes), 1))
    deviations = percentile_filter(untied, 75, AROUND_SPIKE) / UPPER_QUARTILE_SIZE
    # The top of a bubble is far from the median too, but it does not explain the crash.
    explains_step = distances > maximum_filter1d(sizes, 3) / 2
    return np.asarray((distances > OUTLYING * deviations) & explains_step)


def without_spikes(data: Data) -> Data:
    """Hampel's filter: a row far from the median of those around it is interpolated.

    A spike is two large differences that cancel, which heavy tails seldom give, so it needs less
    than `OUTLIER`. Even a few would pass for mean reversion. A level shift stays as it was.
    """
    for _ in range(ROUNDS):
        if not (is_spike := np.any([*map(_is_spike, data.T)], axis=0)).any():
            break
        data = interpolated(data, np.flatnonzero(~is_spike))
    return data
