"""The columns of the regression in `models.py`, and their running cross products.

A segment's Gram matrix is the difference of two running sums, so its cost does not depend on its
length. A cut is a number of steps: the segment from a to b starts at observation a, counted from
0, and explains the steps up to observation b.
"""

from itertools import repeat
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxkpss.analysis.hindsight import models
from jaxkpss.analysis.hindsight.models import LAGS
from jaxkpss.analysis.hindsight.steps import Sizes, median, sizes

CELL = 32  # steps whose cross products are summed at once
TYPICAL_STEPS = 1  # that are added to the residuals, which a short series could fit exactly
FARTHEST = 1e3  # deviations; a larger jump would only cost digits

Cuts = Int[np.ndarray, " cuts"]
Gram = Float[np.ndarray, "columns columns ..."]
Steps = Float[np.ndarray, "equations series steps"]  # the response's, and then the regressors'

# The last four columns. Before them come the regressors' steps, the lags and their levels.
ONE, TIME, LEVEL, STEP = range(-4, 0)


def whiten(steps: Float[np.ndarray, "series steps"], ma: float) -> np.ndarray:
    """w_t = u_t − θ w_{t−1}, from the w_0 that is likeliest given all the steps."""
    if ma == 0:
        return steps
    from scipy.linalg.lapack import dtbtrs  # scipy.signal takes a second to import

    count = steps.shape[1]
    bands = np.full((count, 2), ma).T
    from_zero = dtbtrs(bands, steps.T, uplo="L", diag="U")[0].T
    echo = (-ma) ** np.arange(1, min(count, int(10 / (1 - abs(ma)))) + 1)  # of w_0
    first = from_zero[:, : len(echo)] @ echo / (1 + echo @ echo)
    from_zero[:, : len(echo)] -= first[:, None] * echo
    return np.asarray(from_zero)


def _whitened(inputs: np.ndarray, weights: np.ndarray, grid: np.ndarray) -> tuple[list, np.ndarray]:
    """One equation's inputs at each θ, and those θ.

    The θ with the least sum of squares moves to the low point of a parabola in log(1 + θ). In a
    long series, the gap between two θ of the grid would otherwise be evidence of reversion.
    """
    white = [whiten(inputs, ma) for ma in grid]
    squares = [each[0] ** 2 @ weights for each in white]
    best, grid = int(np.argmin(squares)), grid.copy()
    if len(models.MILD_MA) <= best < len(grid) - 1:
        above, middle, below = squares[best - 1 : best + 2]
        doublings = (below - above) / (2 * (above + below - 2 * middle) + 1e-300)
        grid[best] = (1 + grid[best]) * 2**doublings - 1
        white[best] = whiten(inputs, grid[best])
    return white, grid


def _less_wandering_drift(inputs: Steps, weights: np.ndarray) -> Steps | None:
    """The steps less an exponential average of earlier ones, if that predicts them at all."""
    changes = np.diff(inputs, prepend=inputs[..., :1])
    white = np.array([whiten(each, models.DRIFT_MA) for each in changes])
    gains = (weights * (inputs[:, 0] ** 2 - white[:, 0] ** 2)).sum(axis=-1)
    return white if (gains > 0).any() else None


def _lagged(rows: np.ndarray, lag: int) -> np.ndarray:
    """The first value stands for those before it. Zeros would be far off for smooth steps."""
    return np.concatenate([*[rows[..., :1]] * lag, rows[..., :-lag]], axis=-1)


def instability(scores: Float[np.ndarray, "equations regressors steps"]) -> np.ndarray:
    """Nyblom's (1989) statistic of slopes that change, from each step's pull on them."""
    centred = scores - scores.mean(axis=-1, keepdims=True)
    sums = np.mean(np.cumsum(centred, axis=-1) ** 2, axis=-1)
    return np.sum(sums / (np.sum(centred**2, axis=-1) + 1e-300), axis=-1, keepdims=True)


class Response(NamedTuple):
    """The steps of a series, less what its regressors' steps explain at once or one step later."""

    steps: Float[np.ndarray, "equations steps"]
    sizes: Sizes
    slopes: Float[np.ndarray, "equations regressors"]  # the sums of those two effects

    @classmethod
    def of(cls, steps: Steps, own: Sizes) -> "Response":
        """By least squares, with the weights that the series has on its `own`."""
        dy, dx = steps[:, 0], steps[:, 1:]
        if not dx.size:
            return cls(dy, own, np.zeros((len(dy), 0)))
        both = np.concatenate([dx, _lagged(dx, 1)], axis=1)
        columns = np.concatenate([np.ones_like(steps[:, :1]), both, steps[:, :1]], axis=1)
        gram = (columns * own.weights[:, None]) @ columns.swapaxes(1, 2)
        slopes = (np.linalg.pinv(gram[:, :-1, :-1], hermitian=True) @ gram[:, :-1, -1:])[:, 1:, 0]
        residuals = dy - (slopes[:, None] @ both)[:, 0]
        return cls(residuals, sizes(residuals), np.add(*np.split(slopes, 2, axis=1)))


class Equations:
    """The regressions of several series of one length, at each θ of a grid.

    A curved trend is a regressor t² whose slope is always fitted, and which comes first. What
    differs by equation has the shape (equations, 1), to go with arrays (equations, segments).
    """

    def __init__(self, steps: Steps, own: Sizes, curved: bool, grid: models.Grid) -> None:
        self.count = steps.shape[-1]
        self.curves = int(curved)
        if curved:
            steps = np.insert(steps, 1, np.linspace(-1, 1, self.count), axis=1)
        dx = steps[:, 1:] / (steps[:, 1:].std(axis=-1, keepdims=True) + 1e-12)
        steps = np.concatenate([steps[:, :1], dx], axis=1)
        self.regressors = dx.shape[1]
        response = Response.of(steps, own)
        self.wildness = response.sizes.wildness

        # In units of a typical step, about the mean step. A wild step moves the level in full,
        # but is cut short where it would echo through the MA filter and the lags.
        unit = np.sqrt(median(response.sizes.variance))
        weights = response.sizes.weights * unit**2
        mean = np.average(response.steps, axis=-1, weights=weights, keepdims=True)
        centred = (response.steps - mean) / unit
        usual = median(centred)
        cut = usual + (centred - usual) / np.sqrt(np.maximum(1, self.wildness))
        self.standardised = cut * unit / np.sqrt(response.sizes.variance)
        bound = FARTHEST * np.sqrt(response.sizes.variance) / unit
        excess = np.clip(centred - cut, -bound, bound)
        x_means = dx.mean(axis=-1, keepdims=True)
        inputs = np.concatenate([cut[:, None], dx - x_means], axis=1)

        self.instability = instability(inputs[:, 1:] * (weights * cut)[:, None])
        white, mas = zip(*map(_whitened, inputs, weights, repeat(grid.values)), strict=True)
        self.ma = np.transpose(mas)[..., None]
        self.ma_prior = grid.weights[:, None, None]
        self.mean_step = mean / unit / (1 + self.ma)  # whitened
        rows = np.swapaxes(white, 0, 1)

        # One more row may follow those of the θ. It is for walks alone.
        if len(rows) > 1 and (without_drift := _less_wandering_drift(inputs, weights)) is not None:
            rows = np.concatenate([rows, without_drift[None]])
        self.short_run_slopes = response.slopes / unit
        self._columns = self._columns_of(rows, excess, x_means)
        self._accumulate(weights)

    def _columns_of(self, white: np.ndarray, excess: np.ndarray, x_means: np.ndarray) -> np.ndarray:
        """(mas, equations, columns, steps), filled up with zeros to whole cells."""
        w, v, k = white[:, :, 0], white[:, :, 1:], self.regressors
        padded = np.zeros((*w.shape[:2], 3 * k + LAGS + 4, (self.count // CELL + 1) * CELL))
        columns = padded[..., : self.count]
        columns[:, :, :k] = v
        columns[:, :, k : 2 * k] = _lagged(v, 1)
        for lag in range(1, LAGS + 1):
            columns[:, :, 2 * k + lag - 1] = _lagged(w, lag)
        with_drift = v[: len(self.ma)] + x_means / (1 + self.ma[..., None])
        columns[: len(self.ma), :, ONE - k : ONE, 1:] = np.cumsum(with_drift[..., :-1], axis=-1)
        columns[:, :, ONE] = 1
        columns[:, :, TIME] = np.arange(self.count)
        columns[:, :, STEP] = w + excess
        columns[:, :, LEVEL, 1:] = np.cumsum(columns[:, :, STEP, :-1], axis=-1)
        return padded

    def _accumulate(self, weights: np.ndarray) -> None:
        *batch, size, padded = self._columns.shape
        roots = np.zeros((len(weights), 1, padded))
        roots[:, 0, 1 : self.count] = np.sqrt(weights[:, 1:])  # the first step is its own lag
        self._cells = (self._columns * roots).reshape(*batch, size, -1, CELL).swapaxes(2, 3)
        of_cells = self._cells @ self._cells.swapaxes(-1, -2)
        self._before_cells = np.cumsum(of_cells, axis=2) - of_cells

        # The centre of σ²'s prior: what the whole series' regression leaves, at θ = 0.
        total = self._before_cells[0, :, -1] + of_cells[0, :, -1]
        norms = np.sqrt(np.einsum("eii->ei", total)) + 1e-150
        cosines = total / norms[:, None] / norms[..., None] + 1e-12 * np.eye(size)
        left = np.linalg.cholesky(cosines)[:, STEP, STEP:] * norms[:, STEP:]
        freedom = max(self.count - size + 1, 0)
        self.variance = (left**2 + TYPICAL_STEPS) / (freedom + TYPICAL_STEPS)

    def running_sums(self, cuts: Cuts) -> Float[np.ndarray, "columns columns mas equations cuts"]:
        """The weighted cross products of the steps before each cut."""
        cell, rest = np.divmod(cuts, CELL)
        part = self._cells[:, :, cell]
        part *= (np.arange(CELL) < rest[:, None])[:, None].astype(float)
        sums = self._before_cells[:, :, cell] + part @ part.swapaxes(-1, -2)
        return np.ascontiguousarray(sums.transpose(3, 4, 0, 1, 2))

    def origins(self, cuts: Cuts) -> Float[np.ndarray, "columns mas equations cuts"]:
        """The regressors' levels, 1, τ and z, at the segments that start at these cuts."""
        return np.moveaxis(self._columns[:, :, ONE - self.regressors : STEP, cuts], 2, 0)
