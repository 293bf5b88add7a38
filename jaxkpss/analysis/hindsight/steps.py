"""The size of each step against its neighbours, and so its weight. Time is the last axis.

The weights should leave one σ² for all segments, so that a change of variance is no reason to cut.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

WINDOW = 45  # of a moving average that is taken twice, for a deviation of 18 steps
WILD = 4.0  # deviations from which a step loses its weight


class Sizes(NamedTuple):
    variance: np.ndarray  # of the steps near each one
    squares: np.ndarray  # each one's square over that variance
    news: np.ndarray  # the share of that variance that is the innovations'

    @property
    def wildness(self) -> np.ndarray:
        """Above 1 for a wild step."""
        return self.squares / WILD**2

    @property
    def weights(self) -> np.ndarray:
        return np.asarray(1 / (self.news * self.variance * np.maximum(1, self.wildness) ** 2))


def _order_statistic(values: np.ndarray, share: float) -> np.ndarray:
    """It takes a fraction of the time of `np.quantile`, and keeps the axis."""
    rank = min(int(share * values.shape[-1]), values.shape[-1] - 2)
    return np.partition(values, rank)[..., rank, None]


def median(values: np.ndarray) -> np.ndarray:
    return _order_statistic(values, 0.5)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.mean(axis=-1, keepdims=True))


def _smoothed(values: np.ndarray) -> np.ndarray:
    return np.asarray(uniform_filter1d(uniform_filter1d(values, WINDOW), WINDOW))


def _share_of_news(standardised: np.ndarray) -> np.ndarray:
    """In AR(1) errors whose steps have autocorrelation r, it is 1 + r.

    A walk's r is off by about 0.1 in so short a window, and that much is ignored.
    """
    steps = np.clip(standardised, -3, 3)
    products = steps * np.roll(steps, 1, axis=-1)
    return np.clip(1 + 1.25 * (_smoothed(products) + 0.1), 0.5, 1)


def sizes(steps: np.ndarray) -> Sizes:
    """Where steps are themselves smooth, as in a bubble, they are measured by their differences."""
    centred = steps - median(steps)
    differences = np.diff(steps, prepend=steps[..., 1:2])
    is_smooth = uniform_filter1d(1.0 * (abs(centred) > 1.3 * abs(differences)), WINDOW) > 0.55
    squares = np.where(is_smooth, differences**2 / 2, centred**2)

    # A series that seldom moves has no usual step but its moves.
    typical = _mean(np.minimum(squares, _order_statistic(squares, 0.95)))
    seldom_moves = typical <= 1e-20 * _mean(squares)
    floor = np.where(seldom_moves, _mean(squares), 0.01 * typical) + 1e-100
    variance = _smoothed(np.minimum(squares, 25 * typical)) + floor
    for _ in range(2):
        variance = _smoothed(np.minimum(squares, 9 * variance)) + floor
    return Sizes(variance, squares / variance, _share_of_news(centred / np.sqrt(variance)))
