"""Two published tests as charts: each is made again at every time, on the data so far.

Their states are sums of the observations less the first, so that a high level costs no digit.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.custom import CustomChart
from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_HORIZON
from jaxkpss.core.types import Array, Floats
from jaxkpss.stattests.settings import FEWEST

EARLIEST = 10  # the first time that may signal


def _settings(horizon: int, degree: int, start: int | None) -> tuple[int, int, int]:
    """By default it starts as the paper's chart does."""
    horizon = checks.whole("horizon", horizon, FEWEST, MAX_HORIZON)
    start = max(horizon // 10, EARLIEST) if start is None else start
    return (
        horizon,
        checks.whole("degree", degree, 0, 1),
        checks.whole("start", start, EARLIEST, horizon),
    )


def _no_products(degree: int, _: None) -> Any:
    return 0.0, 0.0, jnp.zeros((degree + 3, degree + 3))


def _dickey_fuller(degree: int, horizon: int, _: None, state: Any, t: Array, y: Floats) -> Any:
    first, last, products = state
    first = jnp.where(t == 1, y, first)
    trend = [(t.astype(y.dtype) / horizon) ** k for k in range(degree + 1)]
    row = jnp.where(t > 1, jnp.stack([*trend, last - first, y - last]), 0)
    left = products = products + jnp.outer(row, row)
    for _term in trend:  # is taken out of both the level and the difference
        left = left[1:, 1:] - jnp.outer(left[0, 1:], left[0, 1:]) / left[0, 0]
    variance = (left[1, 1] - left[0, 1] ** 2 / left[0, 0]) / (t - 3 - degree).astype(y.dtype)
    return (first, y, products), left[0, 1] / jnp.sqrt(left[0, 0] * variance)


@jax.tree_util.register_pytree_node_class
class SequentialDF(CustomChart):
    """At each time, the t-ratio of Dickey and Fuller (1979), without lags. It signals low.

    Args:
        horizon: T, at least 20.
        start: the first time that may signal; by default T / 10, and at least 10.
        degree: that of the trend, 0 or 1.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.WhiteNoise(), 100)[0]
        >>> bool(jk.statistic(y, jk.stattests.SequentialDF(100))[-1] < -5)
        True
    """

    stored_form = CustomChart.stored_form

    def __init__(self, horizon: int, start: int | None = None, degree: int = 1) -> None:
        horizon, degree, start = _settings(horizon, degree, start)
        init = functools.partial(_no_products, degree)
        step = functools.partial(_dickey_fuller, degree, horizon)
        super().__init__(horizon, init, step, start=start, name=f"SequentialDF(degree={degree})")


def _no_sums(splits: np.ndarray, _: None) -> Any:
    zeros = jnp.zeros(len(splits))
    return 0.0, (zeros,) * 5, zeros


def _mean_square_of_partial_sums(sums: Any, n: Floats, degree: int) -> Floats:
    """Σ S_i² / n², for the partial sums S of the residuals of n observations from their trend.

    With P_i the partial sums of y, `sums` are P_n, Σ i y_i, Σ P_i², Σ i P_i and Σ i(i + 1)P_i / 2.
    Those of the trend are level · i + slope · i (i + 1) / 2, and their squares have a closed form.
    """
    total, by_time, squares, by_line, by_parabola = sums
    slope = degree * 12 * (by_time - total * (n + 1) / 2) / (n**3 - n)
    level = total / n - slope * (n + 1) / 2
    of_trend = level**2 * (2 * n + 1) / 3 + level * slope * (n + 2) * (3 * n + 1) / 6
    of_trend += slope**2 * (n + 2) * (3 * n**2 + 6 * n + 1) / 30
    cross = level * by_line + slope * by_parabola
    return (squares - 2 * cross + n * (n + 1) / 2 * of_trend) / n**2


def _kim(degree: int, splits: np.ndarray, _: None, state: Any, t: Array, y: Floats) -> Any:
    """It keeps the sums of the part after each split, and the value of the part before it."""
    first, (total, by_time, squares, by_line, by_parabola), before = state
    first = jnp.where(t == 1, y, first)
    n = jnp.maximum(t - splits, 0).astype(y.dtype)
    total, by_time = total + jnp.where(n > 0, y - first, 0), by_time + (y - first) * n
    sums = (
        total,
        by_time,
        squares + total**2,
        by_line + total * n,
        by_parabola + total * n * (n + 1) / 2,
    )
    after = _mean_square_of_partial_sums(sums, n, degree)
    before = jnp.where(splits == t, after[0], before)
    is_tried = (5 * splits >= t) & (5 * splits <= 4 * t) & (jnp.minimum(splits, n) > degree + 1)
    largest = jnp.where(is_tried, before / after, 0).max()
    return (first, sums, before), jnp.where(largest > 0, jnp.log(largest), jnp.nan)


@jax.tree_util.register_pytree_node_class
class KimRatio(CustomChart):
    """At each time, the log of the ratio test for a change in persistence. It signals high.

    It is that of Kim (2000), turned for a change to stationarity (Busetti and Taylor 2004): the
    largest, over splits from 0.2 t to 0.8 t, of Σ S² / n² before the split over that after it. Each
    part has its own trend. The authors' null is `WhiteNoise()`; the default here is a random walk.

    Args:
        horizon: T, at least 20.
        start, degree: as for `SequentialDF`.
        every: the observations from one split that is tried to the next.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.Stop(at=100), 200)[0]
        >>> bool(jk.statistic(y, jk.stattests.KimRatio(200))[-1] > 3)
        True
    """

    stored_form = CustomChart.stored_form

    def __init__(
        self, horizon: int, start: int | None = None, degree: int = 1, every: int = 10
    ) -> None:
        horizon, degree, start = _settings(horizon, degree, start)
        every = checks.whole("every", every, 1, horizon // 2)
        splits = np.arange(0, 4 * horizon // 5 + 1, every, dtype=np.int32)
        init, step = functools.partial(_no_sums, splits), functools.partial(_kim, degree, splits)
        name = f"KimRatio(degree={degree}, every={every})"
        super().__init__(horizon, init, step, start=start, signals="high", name=name)
