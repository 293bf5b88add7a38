"""What the filters of `reference.py` are given: increments around a `Trend`, or a `Relation`.

At each time, either has a `vector` of inputs. A filter whitens that by its own step model, and gets
its `equations` from the result.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag

from jaxkpss.charts.evidence import models
from jaxkpss.charts.evidence.models import BURN_IN, MOST_LEADS, TINY

Gaussian = tuple[np.ndarray, np.ndarray]  # a mean and a covariance


class Data(NamedTuple):
    """One time's increments, each with the mean square up to which it is only rounding."""

    dy: float
    floor: float
    dx: np.ndarray
    x_floors: np.ndarray
    unit: float  # about 1 / the largest |dy| so far


class Equations(NamedTuple):
    """The terms of the two equations in `reference.py`."""

    w: float
    h: np.ndarray
    b: float
    c: np.ndarray
    extra_variance: float = 0.0  # of an estimate that has been taken off w, over σ²


class PlainWalk(Protocol):
    """The filter of a walk with independent steps, against which outliers are measured."""

    mean: np.ndarray
    variance: float


def level_variance(reversion: float) -> float:
    """The stationary variance of z, over σ². A walk has none, and never uses it."""
    return 1 / (reversion * (2 - reversion)) if reversion > 0 else 1.0


class Increments:
    """One series' increments, less the polynomial on which they lay before they first moved."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.seen: list[float] = []
        self.age = 0  # the increments since that move
        self.flat_run = 0  # how many in a row have lain on a polynomial
        self.value = 0.0
        self.surprise = 0.0  # the distance from the polynomial through the increments just before

    def observe(self, increment: float, floor: float) -> None:
        p = self.degree
        self.seen.append(increment)
        self.surprise = np.diff(self.seen[-p - 1 :], p)[0] if len(self.seen) > p + 1 else 0.0
        if self.surprise**2 <= floor:
            self.surprise = 0.0
        if self.age > 0 or self.surprise:
            self.age += 1
        self.flat_run = self.flat_run + 1 if self.age > 0 and not self.surprise else 0
        self.value = increment - self._polynomial() if self.age > 0 else 0.0

    def _polynomial(self) -> float:
        """Newton's extrapolation of the `degree` increments before the first move."""
        before = self.seen[: -self.age]
        level = before[-1] if self.degree >= 1 else 0.0
        slope = before[-1] - before[-2] if self.degree == 2 else 0.0
        return level + slope * self.age


class Winsoriser:
    """Cuts outlying increments to a bound. A spike's way back is cut as its way there was."""

    def __init__(self) -> None:
        self.total = 0.0  # what has been cut off, and may yet come back

    def cut(self, error: float, deviation: float) -> float:
        bound = models.GROSS_OUTLIER * deviation
        if abs(error) <= bound:
            return 0.0
        comes_back = abs(error + self.total) < abs(error)
        cut = error - np.clip(error + self.total if comes_back else error, -bound, bound)
        self.total += cut
        return cut


def has_outlier(surprises: list[float]) -> bool:
    """Whether the largest is far above their geometric mean. Zeros do not count."""
    sizes = [abs(each) for each in surprises if each]
    return bool(sizes) and max(sizes) > models.OUTLIER_IN_BURN_IN * math.exp(np.mean(np.log(sizes)))


class Trend:
    """Without regressors. The coefficients are μ, those of the increments on 1, age, …"""

    starts_from_prior = 1  # the last age at which the filters do

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.y = Increments(degree)
        self.winsoriser = Winsoriser()
        self.surprises: list[float] = []  # in the burn-in

    @property
    def age(self) -> int:
        return self.y.age

    def observe(self, data: Data, walk: PlainWalk, reverting: bool) -> None:
        self.y.observe(data.dy, data.floor)
        self.floor = data.floor
        terms = float(self.age) ** np.arange(self.degree)
        increment = self.y.value
        if self.age <= BURN_IN:
            self.surprises.append(self.y.surprise)
        elif not reverting:  # a cut would shift the level that it reverts to
            error = increment - walk.mean[1:] @ terms
            increment -= self.winsoriser.cut(error, np.sqrt(walk.variance + TINY))
        self.vector = np.r_[increment, terms]

    def equations(self, whitened: np.ndarray, leads: int) -> Equations:
        increment, terms = whitened[0], whitened[1:]
        return Equations(w=increment, h=terms, b=increment, c=terms)

    def prior(self, model: int, reversion: float) -> Gaussian:
        variances = [level_variance(reversion), *[models.DIFFUSE] * self.degree]
        return np.zeros(len(variances)), np.diag(variances)

    def entrant(
        self, model: int, reversion: float, mean: np.ndarray, covariance: np.ndarray
    ) -> Gaussian:
        """From a walk's state: it keeps the walk's trend, and lies near its new level."""
        trend = covariance[1:, 1:]
        return np.r_[0.0, mean[1:]], block_diag(level_variance(reversion), trend)

    def finish(self, variance_ratio: float) -> None:
        """An outlier in the burn-in makes it begin again."""
        if self.age == BURN_IN:
            if has_outlier(self.surprises):
                self.y.age = 0
            self.surprises = []


class Fit(NamedTuple):
    coefficients: np.ndarray
    inverse: np.ndarray  # of the weighted cross products
    error: float  # of predicting the new row
    leverage: float  # of that row
    floor: float  # the square up to which the error is only rounding


class LeastSquares:
    """Weighted least squares, refitted from all rows. A row's last entry is the response."""

    def __init__(self, columns: int) -> None:
        self.rows = np.empty((0, columns + 1))
        self.weights = np.empty(0)
        self.identified = np.zeros(columns, bool)  # whether a column differs from those before it

    def fit(self, row: np.ndarray, floors: np.ndarray, size: int, target: int = -1) -> Fit:
        """Of the target column on those among the first `size` that are identified."""
        used = np.flatnonzero(self.identified[:size])
        weighted = self.rows * np.sqrt(self.weights)[:, None]
        solver = np.zeros((size, len(weighted)))
        solver[used] = np.linalg.pinv(weighted[:, used])
        coefficients = solver @ weighted[:, target]
        inverse = solver @ solver.T
        x = row[:size]
        floor = floors[target] + coefficients**2 @ floors[:size]
        return Fit(coefficients, inverse, row[target] - x @ coefficients, x @ inverse @ x, floor)

    def add(self, row: np.ndarray, floors: np.ndarray, weight: float) -> None:
        for j in np.flatnonzero(~self.identified).tolist():
            fit = self.fit(row, floors, j, target=j)
            if fit.error**2 > fit.floor * (1 + fit.leverage):
                self.identified[j] = True
                break  # one row identifies one column
        self.rows = np.vstack([self.rows, row])
        self.weights = np.append(self.weights, weight)


class Relation:
    """With regressors x. The coefficients are (μ, β, γ): the residuals' trend, and the slopes on x.

    The gap y − β'x moves by Δy − μ'terms − β'Δx. Δy is predicted by its own drift, and by γ times
    the distance of Δx from its drift. The drifts come from one regression, of Δy on the terms, Δx
    and the lags of Δx, which also gives the prior.
    """

    starts_from_prior = models.HELD_AT_PRIOR + 1

    def __init__(self, degree: int, regressors: int, hazard: float) -> None:
        self.degree = degree
        self.regressors = regressors
        self.hazard = hazard
        self.terms = max(degree, 1)  # unrelated walks may drift, whatever the degree
        self.present = self.terms + regressors  # the regression's columns without the lags
        self.columns = self.present + MOST_LEADS * regressors
        self.y = Increments(degree)
        self.xs = [Increments(degree) for _ in range(regressors)]
        self.lags = np.zeros((MOST_LEADS, regressors))  # of Δx, the latest first
        self.winsoriser = Winsoriser()
        self._begin()

    def _begin(self) -> None:
        self.regression = LeastSquares(self.columns)
        self.age = 0  # the residuals since the fit was identified and first missed
        self.surprises: list[list[float]] = []  # in the burn-in: of the fit, y, and each x

    def _terms_at(self, age: int) -> np.ndarray:
        return (age * self.hazard) ** np.arange(self.terms)

    def _drifts(self, row: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """D, the coefficients (regressors, terms) of Δx on the terms."""
        columns = range(self.terms, self.present)
        fits = (self.regression.fit(row, floors, self.terms, j) for j in columns)
        return np.array([fit.coefficients for fit in fits])

    def _led(self, row: np.ndarray, floors: np.ndarray, leads: int) -> float:
        """What so many lags of Δx explain, shrunk while they are hardly known."""
        size = self.present + leads * self.regressors
        if not self.regression.identified[:size].all():
            return 0.0
        wider = self.regression.fit(row, floors, size)
        return (self.fit.error - wider.error) / (1 + wider.leverage - self.fit.leverage)

    def observe(self, data: Data, walk: PlainWalk, reverting: bool) -> None:
        self.y.observe(data.dy, data.floor)
        for x, increment, floor in zip(self.xs, data.dx, data.x_floors, strict=True):
            x.observe(increment, floor)
        terms = self._terms_at(self.y.age)
        dx = np.array([x.value for x in self.xs])
        row = np.r_[terms, dx, self.lags.ravel(), self.y.value]
        floors = np.r_[0 * terms, np.tile(data.x_floors, 1 + MOST_LEADS), data.floor]
        self.lags = np.vstack([dx, self.lags[:-1]])
        if self.y.age == 0:
            return

        regression = self.regression
        self.fit = fit = regression.fit(row, floors, self.present)
        self.drift = regression.fit(row, floors, self.terms)  # of Δy
        self.x_drifts = self._drifts(row, floors)
        self.floor = fit.floor
        spread = np.sqrt(1 + fit.leverage)
        missed = (
            regression.identified[: self.present].all() and fit.error**2 > fit.floor * spread**2
        )
        if self.age > 0 or missed:
            self.age += 1

        increment, weight = self.y.value, 1.0
        led = [self._led(row, floors, leads) for leads in range(MOST_LEADS + 1)]
        if self.age <= BURN_IN:
            of_fit = fit.error / spread if missed else 0.0
            self.surprises.append([of_fit, self.y.surprise, *(x.surprise for x in self.xs)])
        else:
            deviation = np.sqrt(walk.variance + TINY) * spread
            if not reverting:
                increment -= self.winsoriser.cut(fit.error, deviation)
            # An outlying row need hardly move the regression, since the filters allow for its
            # error.
            leverage = regression.fit(row, floors, self.columns).leverage
            usual_leverage = self.columns / self.y.age
            weight = 1 / max(leverage / usual_leverage / models.LARGEST_LEVERAGE, 1)
            bound = models.OUTLIER * deviation
            row[-1] -= fit.error - np.clip(fit.error, -bound, bound)
        regression.add(row, floors, weight)
        self.vector = np.r_[increment, terms, dx, led]

    def equations(self, whitened: np.ndarray, leads: int) -> Equations:
        [dy], terms, dx, led = np.split(whitened, np.cumsum([1, self.terms, self.regressors]))
        unused = np.zeros(self.regressors)
        return Equations(
            w=dy - self.drift.coefficients @ terms - led[leads],
            h=np.r_[np.zeros(self.degree), unused, dx - self.x_drifts @ terms],
            b=dy,
            c=np.r_[terms[: self.degree], dx, unused],
            extra_variance=self.drift.leverage,
        )

    def _near_regression(self, model: int, reversion: float, rows: int) -> Gaussian:
        """Near a level, with β and γ near the regression's slopes, and μ + D'β near Δy's drift."""
        p, k = self.degree, self.regressors
        slopes = self.fit.coefficients[self.terms :]
        of_slopes = self.fit.inverse[self.terms :, self.terms :] * (
            1 + models.SLOPE_WIDENING * rows / k
        )
        of_drift = self.drift.inverse[:p, :p] * models.DRIFT_VARIANCE[model].item()
        mean = np.r_[0.0, self.drift.coefficients[:p], slopes, slopes]
        covariance = block_diag(level_variance(reversion), of_drift, of_slopes, of_slopes)
        to_mu = np.eye(len(mean))
        to_mu[1 : 1 + p, 1 + p : 1 + p + k] = -self.x_drifts.T[:p]
        return to_mu @ mean, to_mu @ covariance @ to_mu.T

    def prior(self, model: int, reversion: float) -> Gaussian:
        return self._near_regression(model, reversion, self.y.age - 1)

    def entrant(
        self, model: int, reversion: float, mean: np.ndarray, covariance: np.ndarray
    ) -> Gaussian:
        """From a walk's state, of which it keeps γ."""
        gamma = slice(-self.regressors, None)
        new_mean, new_covariance = self._near_regression(model, reversion, self.y.age)
        new_mean[gamma] = mean[gamma]
        new_covariance[gamma, gamma] = covariance[gamma, gamma]
        return new_mean, new_covariance

    def finish(self, variance_ratio: float) -> None:
        """Rows count by their precision. An outlier in the burn-in makes it begin again."""
        if self.age > BURN_IN:
            self.regression.weights *= variance_ratio
        if self.age == BURN_IN and any(map(has_outlier, np.transpose(self.surprises).tolist())):
            if self.degree == 2:  # the lags that are at hand are measured from their fitted drifts
                unused = np.zeros(self.columns + 1)
                terms = [self._terms_at(self.y.age - lag) for lag in range(MOST_LEADS)]
                self.lags -= np.array(terms) @ self._drifts(unused, unused).T
            for series in (self.y, *self.xs):
                series.age = 0
            self._begin()
