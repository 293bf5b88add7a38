"""The columns of the regression in `model.py`, and their running cross products.

A segment's Gram matrix is the difference of two running sums, so its cost does not depend on its
length. A cut is a number of differences: the segment from a to b explains Δy[a:b].
"""

from itertools import repeat
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxkpss.segment import model
from jaxkpss.segment.model import LAGS
from jaxkpss.tsa.lags import lag
from jaxkpss.tsa.volatility import Volatility, median, volatility

CHUNK = 32  # times whose cross products are summed at once, by one matrix product
ADDED = 1  # usual differences that join the residuals, which a short series could fit exactly
FARTHEST = 1e3  # deviations; a larger jump would only cost digits

Cuts = Int[np.ndarray, " cuts"]
Gram = Float[np.ndarray, "columns columns ..."]
Differences = Float[
    np.ndarray, "equations series differences"
]  # the response's, and then the regressors'

# The last four columns. Before them come the regressors' differences, the lags and their levels.
ONE, TIME, LEVEL, RESPONSE = range(-4, 0)


def whiten(differences: Float[np.ndarray, "series differences"], ma: float) -> np.ndarray:
    """w_t = u_t − θ w_{t−1}, from the w_0 that is likeliest given all the differences."""
    if ma == 0:
        return differences
    from scipy.linalg.lapack import dtbtrs  # scipy.signal takes a second to import

    count = differences.shape[1]
    bands = np.full((count, 2), ma).T
    from_zero = dtbtrs(bands, differences.T, uplo="L", diag="U")[0].T
    memory = min(count, int(10 / (1 - abs(ma))))
    of_first = (-ma) ** np.arange(1, memory + 1)  # the part of w_0 in each
    first = from_zero[:, : len(of_first)] @ of_first / (1 + of_first @ of_first)
    from_zero[:, : len(of_first)] -= first[:, None] * of_first
    return np.asarray(from_zero)


def _whitened(inputs: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> tuple[list, np.ndarray]:
    """One equation's inputs at each θ, and those θ.

    The θ with the least sum of squares moves to the low point of a parabola in log(1 + θ). In a
    long series, the gap between two θ of the grid would otherwise be evidence of reversion.
    """
    white = [whiten(inputs, ma) for ma in grid]
    squares = [each[0] ** 2 @ weights for each in white]
    best, grid = int(np.argmin(squares)), grid.copy()
    if len(model.MILD_MA) <= best < len(grid) - 1:
        above, middle, below = squares[best - 1 : best + 2]
        doublings = (below - above) / (2 * (above + below - 2 * middle) + 1e-300)
        grid[best] = (1 + grid[best]) * 2**doublings - 1
        white[best] = whiten(inputs, grid[best])
    return white, grid


def _less_moving_drift(inputs: Differences, weights: np.ndarray) -> Differences | None:
    """The differences less an exponential average of earlier ones, if that predicts them at all."""
    changes = np.diff(inputs, prepend=inputs[..., :1])
    white = np.array([whiten(each, model.DRIFT_MA) for each in changes])
    gains = (weights * (inputs[:, 0] ** 2 - white[:, 0] ** 2)).sum(axis=-1)
    return white if (gains > 0).any() else None


def _lagged(rows: np.ndarray, by: int) -> np.ndarray:
    """The first value stands for those before it. Zeros would be far off for a smooth series."""
    return np.asarray(lag(rows, by, rows[..., :1]))


def instability(scores: Float[np.ndarray, "equations regressors differences"]) -> np.ndarray:
    """Nyblom's (1989) statistic of slopes that change, from each time's score."""
    centred = scores - scores.mean(axis=-1, keepdims=True)
    sums = np.mean(np.cumsum(centred, axis=-1) ** 2, axis=-1)
    return np.sum(sums / (np.sum(centred**2, axis=-1) + 1e-300), axis=-1, keepdims=True)


class Response(NamedTuple):
    """Δy, less what the regressors' Δx explain at once or one time later."""

    differences: Float[np.ndarray, "equations differences"]
    volatility: Volatility
    slopes: Float[np.ndarray, "equations regressors"]  # the sums of those two effects

    @classmethod
    def of(cls, differences: Differences, own: Volatility) -> "Response":
        """By least squares, with the weights that the series has on its `own`."""
        dy, dx = differences[:, 0], differences[:, 1:]
        if not dx.size:
            return cls(dy, own, np.zeros((len(dy), 0)))
        both = np.concatenate([dx, _lagged(dx, 1)], axis=1)
        columns = np.concatenate(
            [np.ones_like(differences[:, :1]), both, differences[:, :1]], axis=1
        )
        gram = (columns * own.weights[:, None]) @ columns.swapaxes(1, 2)
        slopes = (np.linalg.pinv(gram[:, :-1, :-1], hermitian=True) @ gram[:, :-1, -1:])[:, 1:, 0]
        residuals = dy - (slopes[:, None] @ both)[:, 0]
        return cls(residuals, volatility(residuals), np.add(*np.split(slopes, 2, axis=1)))


class Equations:
    """The regressions of several series of one length, at each θ of a grid.

    A curved trend is a regressor t² whose slope is always fitted, and which comes first. What
    differs by equation has the shape (equations, 1), to go with arrays (equations, segments).
    """

    def __init__(
        self, differences: Differences, own: Volatility, curved: bool, grid: model.MAPrior
    ) -> None:
        self.count = differences.shape[-1]
        self.curves = int(curved)
        if curved:
            differences = np.insert(differences, 1, np.linspace(-1, 1, self.count), axis=1)
        dx = differences[:, 1:] / (differences[:, 1:].std(axis=-1, keepdims=True) + 1e-12)
        differences = np.concatenate([differences[:, :1], dx], axis=1)
        self.regressors = dx.shape[1]
        response = Response.of(differences, own)
        self.outlyingness = response.volatility.outlyingness

        # About their mean, and in units of a usual one. An outlier moves the level in full,
        # but is cut short where it would linger in the MA filter and the lags.
        unit = np.sqrt(median(response.volatility.variance))
        weights = response.volatility.weights * unit**2
        mean = np.average(response.differences, axis=-1, weights=weights, keepdims=True)
        centred = (response.differences - mean) / unit
        usual = median(centred)
        tame = usual + (centred - usual) / np.sqrt(np.maximum(1, self.outlyingness))
        self.standardised = tame * unit / np.sqrt(response.volatility.variance)
        bound = FARTHEST * np.sqrt(response.volatility.variance) / unit
        excess = np.clip(centred - tame, -bound, bound)
        x_means = dx.mean(axis=-1, keepdims=True)
        inputs = np.concatenate([tame[:, None], dx - x_means], axis=1)

        self.instability = instability(inputs[:, 1:] * (weights * tame)[:, None])
        white, mas = zip(*map(_whitened, inputs, weights, repeat(grid.values)), strict=True)
        self.ma = np.transpose(mas)[..., None]
        self.ma_prior = grid.weights[:, None, None]
        self.mean_difference = mean / unit / (1 + self.ma)  # whitened
        rows = np.swapaxes(white, 0, 1)

        # One more row may follow those of the θ. It is for walks alone.
        if len(rows) > 1 and (without_drift := _less_moving_drift(inputs, weights)) is not None:
            rows = np.concatenate([rows, without_drift[None]])
        self.short_run_slopes = response.slopes / unit
        self._columns = self._columns_of(rows, excess, x_means)
        self._accumulate(weights)

    def _columns_of(self, white: np.ndarray, excess: np.ndarray, x_means: np.ndarray) -> np.ndarray:
        """(mas, equations, columns, differences), filled up with zeros to whole chunks."""
        w, v, k = white[:, :, 0], white[:, :, 1:], self.regressors
        padded = np.zeros((*w.shape[:2], 3 * k + LAGS + 4, (self.count // CHUNK + 1) * CHUNK))
        columns = padded[..., : self.count]
        columns[:, :, :k] = v
        columns[:, :, k : 2 * k] = _lagged(v, 1)
        for by in range(1, LAGS + 1):
            columns[:, :, 2 * k + by - 1] = _lagged(w, by)
        with_drift = v[: len(self.ma)] + x_means / (1 + self.ma[..., None])
        columns[: len(self.ma), :, ONE - k : ONE, 1:] = np.cumsum(with_drift[..., :-1], axis=-1)
        columns[:, :, ONE] = 1
        columns[:, :, TIME] = np.arange(self.count)
        columns[:, :, RESPONSE] = w + excess
        columns[:, :, LEVEL, 1:] = np.cumsum(columns[:, :, RESPONSE, :-1], axis=-1)
        return padded

    def _accumulate(self, weights: np.ndarray) -> None:
        *batch, size, padded = self._columns.shape
        roots = np.zeros((len(weights), 1, padded))
        roots[:, 0, 1 : self.count] = np.sqrt(weights[:, 1:])  # the first difference is its own lag
        self._chunks = (self._columns * roots).reshape(*batch, size, -1, CHUNK).swapaxes(2, 3)
        of_chunks = self._chunks @ self._chunks.swapaxes(-1, -2)
        self._before_chunks = np.cumsum(of_chunks, axis=2) - of_chunks

        # The centre of σ²'s prior: what the whole series' regression leaves, at θ = 0.
        total = self._before_chunks[0, :, -1] + of_chunks[0, :, -1]
        norms = np.sqrt(np.einsum("eii->ei", total)) + 1e-150
        cosines = total / norms[:, None] / norms[..., None] + 1e-12 * np.eye(size)
        left = np.linalg.cholesky(cosines)[:, RESPONSE, RESPONSE:] * norms[:, RESPONSE:]
        freedom = max(self.count - size + 1, 0)
        self.variance = (left**2 + ADDED) / (freedom + ADDED)

    def running_sums(self, cuts: Cuts) -> Float[np.ndarray, "columns columns mas equations cuts"]:
        """The weighted cross products of the differences before each cut."""
        chunk, rest = np.divmod(cuts, CHUNK)
        part = self._chunks[:, :, chunk]
        part *= (np.arange(CHUNK) < rest[:, None])[:, None].astype(float)
        sums = self._before_chunks[:, :, chunk] + part @ part.swapaxes(-1, -2)
        return np.ascontiguousarray(sums.transpose(3, 4, 0, 1, 2))

    def origins(self, cuts: Cuts) -> Float[np.ndarray, "columns mas equations cuts"]:
        """The regressors' levels, 1, τ and z, at the segments that start at these cuts."""
        return np.moveaxis(self._columns[:, :, ONE - self.regressors : RESPONSE, cuts], 2, 0)
