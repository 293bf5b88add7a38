"""The window chart over whole series, as matrix products on frames that share nothing.

A frame holds a window and the next few. The first one's trend is taken off, which leaves small
residuals, and their partial sums Z. Each window's ratio then follows from its sums of Z², of the
squared residuals, and of Z times a few polynomials. No rounding passes from one frame to the next.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Blocks, Reading, Whole
from jaxkpss.charts.polynomial import fit, ratio
from jaxkpss.charts.polynomial.bands import CHUNK, DENSE, Band, running
from jaxkpss.core.arrays import Array, combined, product, static

TOGETHER = 32  # times that are scored in one turn, at least
CELLS = 2**16  # of a turn's arrays, up to which it takes more frames


def _basis(points: int, degree: int, lags: np.ndarray) -> np.ndarray:
    """(degree + 1, lags): the polynomials that are orthonormal over the lags below `points`."""
    return fit.orthonormal(np.array(points), degree) @ fit.binomials(1.0 * lags, degree + 1)


def _read_outs(w: int, degree: int) -> np.ndarray:
    """From Z's coefficients over w + 1 times, its last value and its first, to p + 3 numbers.

    The first p + 1 are the residuals' coefficients. The window's own partial sums differ from Z by
    a polynomial, and the other two are their highest coefficients; their lower ones vanish.
    """
    lag = np.arange(w + 1)
    wide, levels = _basis(w + 1, degree + 1, lag), _basis(w, degree, np.arange(-1, w + 1))
    # Summation by parts.
    trend = np.column_stack([np.diff(levels) @ wide.T, levels[:, 0], -levels[:, -1]])
    shapes = np.cumsum((levels[:, 1:] * (lag < w))[:, ::-1], axis=1)[:, ::-1]
    fitted = wide @ shapes.T @ trend
    fitted[:, -1] += wide.sum(axis=1)
    return np.vstack([trend, (np.eye(*fitted.shape) - fitted)[-2:]])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Frames:
    """For one length of window. The arrays' rows are a frame's times."""

    fitting: Array  # (p + 1, rows): from the increments to the first window's trend
    trend: Array  # (p + 1, rows, 1): from that to its increments
    of_residuals: Band
    of_sums: Band
    moments: Band
    read_outs: Array
    window: int = static()
    length: int = static()  # the windows in a frame

    @classmethod
    def build(cls, w: int, degree: int, dtype: Any, steps: int) -> "Frames":
        # The first window's trend is extended over the others, which costs digits.
        share = (2 if np.dtype(dtype) == np.float32 else 4) / (degree + 1) ** 1.5
        length = max(1, int(min(share, 1) * w))
        if w + length > DENSE:
            windows = steps - w + 1  # which the frames share evenly
            count = -(-windows // max(CHUNK, length // CHUNK * CHUNK))
            length = -(-windows // (count * CHUNK)) * CHUNK
        lag = np.arange(w + 1)
        moments = Band.of(_basis(w + 1, degree + 1, lag), length, degree + 2)
        rows = moments.past + length
        # The increment into the first window's oldest time says nothing, and is left out.
        lags = moments.past - np.arange(rows)
        levels = _basis(w, degree, lags) * (lags < w)
        fitting = np.cumsum((levels * (lags >= 0))[:, ::-1], axis=1)[:, ::-1] * (lags < w - 1)
        return cls(
            fitting,
            np.diff(levels, prepend=0)[..., None],
            Band.of(np.ones((1, w)), length, 1),
            Band.of(np.ones((1, w + 1)), length, 1),
            moments,
            _read_outs(w, degree),
            w,
            length,
        )

    def _scores(self, frames: Whole) -> Array:
        """From (rows, columns) to (length, columns)."""
        (increments, floor, _), w, rows = ratio.in_one_unit(frames), self.window, len(frames.value)
        inside = np.arange(rows)[:, None] > rows - self.length - w + 1
        trend = combined(self.trend, list(product(self.fitting, increments)[:, None]))
        left = jnp.where(inside, increments, 0) - trend
        residuals, sums = running(left, 2)

        def total(band: Band, terms: Array) -> Array:
            return band(terms[-band.past - self.length :] ** 2)[0]

        moments = list(self.moments(sums))
        known = [*moments, sums[-self.length :], sums[-self.length - w : -w]]
        *fitted, low, high = (combined(row, known) for row in self.read_outs)
        squares = total(self.of_residuals, residuals)
        rss = squares - combined(fitted, fitted)
        top = total(self.of_sums, sums) - combined(moments, moments) + (low * low + high * high)
        # An RSS that is so far below the squares that it came from is only their rounding.
        rss = jnp.where(rss <= float(jnp.finfo(rss.dtype).eps) ** 0.6 * squares, 0, rss)
        floor = None if floor is None else floor[-self.length :]
        return ratio.marked(top * float(w) ** -3, rss * (1 / w), floor)

    def scores(self, whole: Whole) -> Array:
        (steps, paths), rows = whole.value.shape, self.trend.shape[1]
        count = (steps - self.window) // self.length + 1
        turns = -(-count // max(-(-TOGETHER // self.length), CELLS // (rows * paths)))
        together = -(-count // turns)
        ends = self.window - 1 + self.length * (1 + np.arange(turns * together, dtype=np.int32))

        def turn(ends: Array) -> Array:
            times = jnp.clip(
                ends[None] + np.arange(-rows, 0, dtype=np.int32)[:, None], 0, steps - 1
            )
            frames = jax.tree.map(lambda leaf: leaf.reshape(rows, -1), ratio.taken(whole, times))
            return self._scores(frames).reshape(-1, together, paths).swapaxes(0, 1)

        found = jax.lax.map(jax.checkpoint(turn), ends.reshape(turns, -1)).reshape(-1, paths)
        return jnp.pad(found, ((self.window - 1, 0), (0, 0)), constant_values=jnp.inf)[:steps]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Windows(Blocks):
    frames: tuple[Frames | None, ...]  # None for a window that never fills

    @property
    def height(self) -> int:
        return max((each.trend.shape[1] for each in self.frames if each), default=1)

    def readings(self, whole: Whole) -> Reading:
        never = jnp.full_like(whole.value, jnp.inf)
        scores = [never if each is None else each.scores(whole) for each in self.frames]
        return ratio.reading(jnp.stack(scores, axis=1))
