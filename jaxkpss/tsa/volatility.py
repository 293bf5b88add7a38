"""The local variance of a series' differences, by a moving average that outliers cannot inflate.

Time is the last axis.
"""

from typing import NamedTuple

import numpy as np

WINDOW = 45  # of a moving average that is taken twice: a kernel with a deviation of 18 times
OUTLYING = 4.0  # deviations from which a difference loses weight; a normal one in 16,000 does
WINSORISED = 3.0  # deviations to which a difference is cut before it counts in the variance
MEDIAN_SIZE = 0.674  # of a standard normal variable


class Volatility(NamedTuple):
    variance: np.ndarray  # of the differences near each one
    squares: np.ndarray  # each one's square over that variance
    innovation_share: np.ndarray  # of that variance

    @property
    def outlyingness(self) -> np.ndarray:
        """Above 1 for an outlier."""
        return self.squares / OUTLYING**2

    @property
    def weights(self) -> np.ndarray:
        """One over the innovations' variance. An outlier's falls with its size to the fourth."""
        variance = self.innovation_share * self.variance
        return np.asarray(1 / (variance * np.maximum(1, self.outlyingness) ** 2))


def order_statistic(values: np.ndarray, share: float) -> np.ndarray:
    """A quantile that keeps its axis, in a fraction of the time of `np.quantile`."""
    rank = min(int(share * values.shape[-1]), values.shape[-1] - 2)
    return np.partition(values, rank)[..., rank, None]


def median(values: np.ndarray) -> np.ndarray:
    return order_statistic(values, 0.5)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.mean(axis=-1, keepdims=True))


def _moving_average(values: np.ndarray) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(values, WINDOW))


def _smoothed(values: np.ndarray) -> np.ndarray:
    return _moving_average(_moving_average(values))


def _innovation_share(standardised: np.ndarray) -> np.ndarray:
    """In an AR(1) series whose differences have the autocorrelation r, it is 1 + r.

    In so short a window a random walk's r is off by about 0.1, so that much is ignored. The rest is
    stretched, so that white noise still gets ½.
    """
    clipped = np.clip(standardised, -WINSORISED, WINSORISED)
    r = _smoothed(clipped * np.roll(clipped, 1, axis=-1))
    return np.clip(1 + 1.25 * (r + 0.1), 0.5, 1)


def _squares(differences: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """Where the differences are themselves smooth, as in a bubble, those of the second ones."""
    second = np.diff(differences, prepend=differences[..., 1:2])
    # In a random walk a quarter of the first differences are so much the larger.
    is_smooth = _moving_average(1.0 * (abs(centred) > 1.3 * abs(second))) > 0.55
    return np.where(is_smooth, second**2 / 2, centred**2)


def volatility(differences: np.ndarray) -> Volatility:
    centred = differences - median(differences)
    squares = _squares(differences, centred)
    typical = _mean(np.minimum(squares, order_statistic(squares, 0.95)))
    # A series that seldom moves has no usual difference but its moves.
    seldom_moves = typical <= 1e-20 * _mean(squares)
    floor = np.where(seldom_moves, _mean(squares), 0.01 * typical) + 1e-100

    variance = _smoothed(np.minimum(squares, 5**2 * typical)) + floor
    for _ in range(2):
        variance = _smoothed(np.minimum(squares, WINSORISED**2 * variance)) + floor
    return Volatility(variance, squares / variance, _innovation_share(centred / np.sqrt(variance)))
