"""The window chart over whole series, as matrix products on frames that share nothing.

A frame holds a window and the next few. The first one's trend is taken off, which leaves small
residuals, and their partial sums Z. Each window's ratio then follows from its sums of Z², of the
squared residuals, and of Z times a few polynomials. No rounding passes from one frame to the next.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import TEMPORARIES, Blocks, Reading, WholeSeries
from jaxkpss.charts.polynomial import fit, ratio
from jaxkpss.charts.polynomial.bands import CHUNK, DENSE, Band, Rows, running_sums
from jaxkpss.core.arrays import ceil_div, linear_combination, matmul, static, take_rows
from jaxkpss.core.types import Array, DType, Series

FEWEST_TIMES = 32  # that are scored in one turn of the loop over frames
CELLS = 2**16  # of a turn's arrays, up to which it takes more frames


def _basis(points: int, degree: int, lags: np.ndarray) -> Float[np.ndarray, "functions lags"]:
    """The polynomials that are orthonormal over the lags below `points`, at these lags."""
    return fit.orthonormal(np.array(points), degree) @ fit.binomials(1.0 * lags, degree + 1)


def _sums_from_the_end(rows: np.ndarray) -> np.ndarray:
    return np.cumsum(rows[:, ::-1], axis=1)[:, ::-1]


def _read_outs(w: int, degree: int) -> np.ndarray:
    """From Z's coefficients over w + 1 times, its last value and its first, to p + 3 numbers.

    The first p + 1 are the residuals' coefficients. The window's own partial sums differ from Z by
    a polynomial, and the other two are their highest coefficients; their lower ones vanish.
    """
    lag = np.arange(w + 1)
    of_sums = _basis(w + 1, degree + 1, lag)
    of_trend = _basis(w, degree, np.arange(-1, w + 1))
    # Summation by parts.
    trend = np.column_stack([np.diff(of_trend) @ of_sums.T, of_trend[:, 0], -of_trend[:, -1]])
    summed_basis = _sums_from_the_end(of_trend[:, 1:] * (lag < w))
    fitted = of_sums @ summed_basis.T @ trend
    fitted[:, -1] += of_sums.sum(axis=1)
    return np.vstack([trend, (np.eye(*fitted.shape) - fitted)[-2:]])


def _windows_in_a_frame(w: int, degree: int, dtype: DType, steps: int) -> int:
    """The first window's trend is extended over the others, which costs digits."""
    extension = (2 if np.dtype(dtype) == np.float32 else 4) / (degree + 1) ** 1.5
    most = max(1, int(min(extension, 1) * w))
    if w + most <= DENSE:
        return most
    windows = steps - w + 1  # which the frames share evenly, in whole chunks
    frames = ceil_div(windows, max(CHUNK, most // CHUNK * CHUNK))
    return CHUNK * ceil_div(windows, frames * CHUNK)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Frames:
    """For one length of window. The arrays' rows are a frame's times."""

    to_trend: Float[Array, "order rows"]  # from the increments to the first window's trend
    trend_increments: Float[Array, "order rows 1"]  # from that to its increments
    over_window: Band  # the sum of w terms
    over_wider_window: Band  # that of w + 1
    moments: Band  # of w + 1 terms, in an orthonormal basis
    read_outs: Array
    window: int = static()
    length: int = static()  # the windows in a frame

    @classmethod
    def build(cls, w: int, degree: int, dtype: DType, steps: int) -> "Frames":
        length = _windows_in_a_frame(w, degree, dtype, steps)
        moments = Band.of(_basis(w + 1, degree + 1, np.arange(w + 1)), length, degree + 2)
        lags = moments.past - np.arange(moments.past + length)  # from the first window's end
        basis = _basis(w, degree, lags) * (lags < w)
        return cls(
            # The increment into the first window's oldest time says nothing, and is left out.
            to_trend=_sums_from_the_end(basis * (lags >= 0)) * (lags < w - 1),
            trend_increments=np.diff(basis, prepend=0)[..., None],
            over_window=Band.of(np.ones((1, w)), length, 1),
            over_wider_window=Band.of(np.ones((1, w + 1)), length, 1),
            moments=moments,
            read_outs=_read_outs(w, degree),
            window=w,
            length=length,
        )

    @property
    def rows(self) -> int:
        return self.to_trend.shape[1]

    def _residuals(self, increments: Rows) -> list[Rows]:
        """Those from the first window's trend, and their partial sums Z."""
        in_frame = np.arange(self.rows)[:, None] > self.rows - self.length - self.window + 1
        coefficients = matmul(self.to_trend, increments)[:, None]
        trend = linear_combination(self.trend_increments, coefficients)
        return running_sums(jnp.where(in_frame, increments, 0) - trend, 2)

    def _sum_of_squares(self, band: Band, terms: Rows) -> Rows:
        return band(terms[-band.past - self.length :] ** 2)[0]

    def _ratios(self, frames: WholeSeries) -> Rows:
        """Of each window (row) in each frame (column)."""
        w, length = self.window, self.length
        frames, _ = ratio.in_one_unit(frames)
        residuals, z = self._residuals(frames.value)

        moments = list(self.moments(z))
        known = [*moments, z[-length:], z[-length - w : -w]]
        *trend, lower, highest = (linear_combination(row, known) for row in self.read_outs)
        squares = self._sum_of_squares(self.over_window, residuals)
        rss = ratio.unless_cancelled(squares - linear_combination(trend, trend), squares)
        z_squares = self._sum_of_squares(self.over_wider_window, z)
        beyond_basis = z_squares - linear_combination(moments, moments)
        squared_sums = beyond_basis + (lower * lower + highest * highest)

        floor = None if frames.floor is None else frames.floor[-length:]
        return ratio.variance_ratio(squared_sums * float(w) ** -3, rss * (1 / w), floor)

    def ratios(self, series: WholeSeries) -> Series:
        steps, paths = series.value.shape
        frames = (steps - self.window) // self.length + 1
        most_a_turn = max(ceil_div(FEWEST_TIMES, self.length), CELLS // (self.rows * paths))
        turns = ceil_div(frames, most_a_turn)
        each_turn = ceil_div(frames, turns)
        ends = self.window - 1 + self.length * (1 + np.arange(turns * each_turn, dtype=np.int32))

        def turn(ends: Array) -> Array:
            times = ends[None] + np.arange(-self.rows, 0, dtype=np.int32)[:, None]
            taken = take_rows(series, jnp.clip(times, 0, steps - 1))
            side_by_side = jax.tree.map(lambda leaf: leaf.reshape(self.rows, -1), taken)
            return self._ratios(side_by_side).reshape(-1, each_turn, paths).swapaxes(0, 1)

        found = jax.lax.map(jax.checkpoint(turn), ends.reshape(turns, -1)).reshape(-1, paths)
        return jnp.pad(found, ((self.window - 1, 0), (0, 0)), constant_values=jnp.inf)[:steps]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WindowBlocks(Blocks):
    frames: tuple[Frames | None, ...]  # None for a window that never fills

    @property
    def working_set(self) -> int:
        return max((each.rows for each in self.frames if each), default=0) + TEMPORARIES

    def readings(self, series: WholeSeries) -> Reading:
        undefined = jnp.full_like(series.value, jnp.inf)
        ratios = [undefined if each is None else each.ratios(series) for each in self.frames]
        return ratio.as_reading(jnp.stack(ratios, axis=1))
