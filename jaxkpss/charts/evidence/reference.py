"""The evidence chart as `docs/evidence.md` states it: a loop over the filters, in matrices.

This is `statistic(method="definition")`, and the tests hold `bank.py` to it. It takes one series,
in NumPy. `reference_inputs.py` has what the filters are given, with and without regressors.

A filter's state θ = (z, coefficients) is Gaussian, with mean m and covariance σ² P. z is the
distance from the level, filtered by the step model. With k the rate of reversion,

    w_t = −k z_{t−1} + h_t' coefficients + e_t,        e_t ~ t_9(0, σ²),
    z_t = z_{t−1} + b_t − c_t' coefficients.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import WholeSeries
from jaxkpss.charts.evidence import models
from jaxkpss.charts.evidence.models import BURN_IN, DEGREES_OF_FREEDOM, OUTLIER, RATES, TINY
from jaxkpss.charts.evidence.reference_inputs import Data, Equations, Relation, Trend


@dataclass
class Filter:
    model: int  # its place in `STEP_MODELS`
    rate: int
    reversion: float
    probability: float
    mean: np.ndarray = field(init=False)  # m
    covariance: np.ndarray = field(init=False)  # P
    variance: float = 0.0  # σ²
    carried: np.ndarray | float = 0.0  # ar · u_{t−1} + ma · e_{t−1}, for each input
    ma_terms: np.ndarray = field(init=False)
    past_errors: np.ndarray = field(init=False)  # the latest first

    def __post_init__(self) -> None:
        self.steps = models.STEP_MODELS[self.model]
        self.ma_terms = np.zeros(self.steps.ma_terms)
        self.past_errors = np.zeros(self.steps.ma_terms)

    @property
    def reverts(self) -> bool:
        return self.reversion > 0


@dataclass
class Forecast:
    """One filter's prediction of one increment."""

    equations: Equations
    error: float
    spread: float  # the error's variance, over σ²
    gain: np.ndarray  # Kalman's
    innovation: float  # the error over the root of its spread, less what the MA terms predict


Bank = list[list[Filter]]  # by step model, and then by rate


def each_filter(bank: Bank) -> list[Filter]:
    return list(itertools.chain.from_iterable(bank))


def first_bank(design: models.Design) -> Bank:
    """As odds to the null. If that is the walk, the series may have reverted from the start."""
    if design.starts_reverting:
        probabilities = [1 / (RATES - 1)] * (RATES - 1) + [0.0]
    else:
        probabilities = [0.5 / (RATES - 1)] * (RATES - 1) + [1.0]
    count = len(models.STEP_MODELS)
    return [
        [
            Filter(i, j, float(design.reversion[0, j, 0]), probabilities[j] / count)
            for j in range(RATES)
        ]
        for i in range(count)
    ]


# 1. Changes enter.


def let_walks_revert(bank: Bank, inputs: Trend | Relation, hazard: float) -> None:
    """Each walk may begin to revert, at any rate. Or its steps may turn into mild ones."""
    all_walks = sum(walk.probability for *_, walk in bank)
    for *reverting, walk in bank:
        entering = hazard * walk.probability / (RATES - 1)
        for old in reverting:
            share = entering / (old.probability + entering + TINY)
            old.probability += entering
            old.variance += share * (walk.variance - old.variance)
            old.ma_terms = old.ma_terms + share * (walk.ma_terms - old.ma_terms)
            old.past_errors = old.past_errors + share * (walk.past_errors - old.past_errors)

            # One Gaussian with the mean and the covariance of the mixture.
            mean, covariance = inputs.entrant(old.model, old.reversion, walk.mean, walk.covariance)
            gap = mean - old.mean
            between = share * (1 - share) * np.outer(gap, gap) / (old.variance + TINY)
            old.mean = old.mean + share * gap
            old.covariance = (1 - share) * old.covariance + share * covariance + between
        if models.MILD[walk.model]:
            walk.probability += hazard * all_walks / models.MILD.sum()


def let_reversion_end(bank: Bank, hazard: float) -> None:
    """Each reverting filter may begin to walk. It brings the variance of its errors along."""
    for *reverting, walk in bank:
        entering = hazard * sum(each.probability for each in reverting)
        squares = hazard * sum(each.probability * each.variance for each in reverting)
        if entering > 0:
            walk.variance = (squares + walk.probability * walk.variance) / (
                entering + walk.probability + TINY
            )
        walk.probability += entering


# 2. Each filter predicts.


def predict(f: Filter, inputs: Trend | Relation, least_reversion: float) -> Forecast:
    whitened = inputs.vector - f.carried
    f.carried = f.steps.ar * inputs.vector + f.steps.ma * whitened
    equations = inputs.equations(whitened, f.steps.leads)

    reversion = max(f.reversion, least_reversion) if f.reverts else 0.0
    h = np.r_[-reversion, equations.h]
    error = equations.w - h @ f.mean
    spread = 1 + equations.extra_variance + h @ f.covariance @ h
    gain = f.covariance @ h / spread
    innovation = error / np.sqrt(spread) - f.ma_terms @ f.past_errors
    return Forecast(equations, error, spread, gain, innovation)


def student_weight(f: Filter, forecast: Forecast) -> float:
    """Near 1 for a usual error, and near 0 for an outlier."""
    return 1 / (1 + forecast.innovation**2 / (DEGREES_OF_FREEDOM * (f.variance + TINY)))


def predictive_density(f: Filter, forecast: Forecast) -> float:
    """Student's t, up to a constant."""
    scale = np.sqrt(forecast.spread * (f.variance + TINY))
    return student_weight(f, forecast) ** ((DEGREES_OF_FREEDOM + 1) / 2) / scale


# 3. Bayes' rule.


def reweight(filters: list[Filter], densities: list[float], reverting: bool, unit: float) -> None:
    """A value that is all but impossible under the null has all ratios at their lower bound."""
    null = np.array([f.probability if f.reverts == reverting else 0.0 for f in filters])
    null_density = (null @ densities + TINY * unit) / null.sum()
    for f, density in zip(filters, densities, strict=True):
        f.probability *= np.clip(
            density / null_density, 1 / models.LARGEST_RATIO, models.LARGEST_RATIO
        )


def normalise(filters: list[Filter]) -> None:
    total = sum(f.probability for f in filters)
    for f in filters:
        if f.probability > 0:
            f.probability = max(f.probability / total, models.LEAST_PROBABILITY)


# 4. Each filter learns.


def update_state(f: Filter, forecast: Forecast, trust: float) -> None:
    """Kalman's update, with the error discounted to `trust`, and then the move of z."""
    mean = f.mean + forecast.gain * trust * forecast.error
    covariance = f.covariance - np.outer(forecast.gain, forecast.gain) * forecast.spread
    transition = np.eye(len(mean))
    transition[0, 1:] = -forecast.equations.c
    f.mean = transition @ mean
    f.mean[0] += forecast.equations.b
    f.covariance = transition @ covariance @ transition.T


def update_ma(f: Filter, forecast: Forecast, rate: float) -> None:
    """By least mean squares."""
    bound = models.MA_CLIP * np.sqrt(f.variance + TINY)
    innovation = np.clip(forecast.innovation, -bound, bound)
    f.ma_terms = f.ma_terms + rate * innovation * f.past_errors / (f.variance + TINY)
    error = np.clip(forecast.error / np.sqrt(forecast.spread), -bound, bound)
    f.past_errors = np.r_[error, f.past_errors][:-1]


def update_variance(f: Filter, forecast: Forecast, age: int) -> None:
    """A moving average. After the burn-in, σ² P keeps its size when σ² moves."""
    square = forecast.innovation**2
    if age > BURN_IN:
        square = min(square, OUTLIER**2 * f.variance + TINY)
    variance = f.variance + max(1 / age, models.FORGETTING) * (square - f.variance)
    if age > BURN_IN:
        f.covariance = f.covariance * f.variance / (variance + TINY)
    f.variance = variance


def log_odds(filters: list[Filter], weights: np.ndarray, reverting: bool) -> float:
    """The log of the alternative's weighted probability over the null's."""
    null = sum(weights[f.model, f.rate] * f.probability for f in filters if f.reverts == reverting)
    other = sum(weights[f.model, f.rate] * f.probability for f in filters if f.reverts != reverting)
    return float(np.log(other + TINY) - np.log(null + TINY))


class Reference:
    """The chart on one series. Its design has one read-out."""

    def __init__(self, design: models.Design, degree: int, regressors: int) -> None:
        self.design = design
        self.hazard = float(design.hazard[0])
        self.inputs = Relation(degree, regressors, self.hazard) if regressors else Trend(degree)
        self.bank = first_bank(design)
        self.filters = each_filter(self.bank)
        self.plain_walk = self.bank[0][-1]
        self.reverting = bool(design.starts_reverting)  # the null
        self.outliers_in_a_row = 0
        self.burnt_in = False
        self.t = 0

    def _autocorrelation(self) -> float:
        smooth_walk = self.bank[models.SMOOTH_WALK[0]][-1]
        return models.autocorrelation(self.plain_walk.variance, smooth_walk.variance)

    def _take_in(self, unit: float, was_flat: bool) -> None:
        """The four steps."""
        inputs, age = self.inputs, self.inputs.age
        scored = age > BURN_IN and not was_flat and self.outliers_in_a_row == 0
        too_smooth = not self.reverting and self._autocorrelation() > models.SMOOTHEST
        if scored and self.reverting:
            let_reversion_end(self.bank, self.hazard)
        elif scored:
            let_walks_revert(self.bank, inputs, self.hazard)

        least_reversion = float(models.slowest_null(self.design.hazard)[0]) * self.reverting
        forecasts = [predict(f, inputs, least_reversion) for f in self.filters]

        if scored:
            densities = list(map(predictive_density, self.filters, forecasts))
            if too_smooth:
                densities = [models.AGAINST_REVERSION if f.reverts else 1.0 for f in self.filters]
            reweight(self.filters, densities, self.reverting, 1.0 if too_smooth else unit)

        square = forecasts[RATES - 1].innovation ** 2
        is_outlier = age > BURN_IN and square > OUTLIER**2 * (self.plain_walk.variance + TINY)
        tap_rate = max(1 / (age + models.MA_PATIENCE), self.hazard) if scored else 0.0
        still_flat = was_flat and inputs.y.flat_run > 0
        for f, forecast in zip(self.filters, forecasts, strict=True):
            trust = 1.0
            if age > BURN_IN and self.reverting:
                trust = min(models.FULL_TRUST * student_weight(f, forecast), 1)
            update_state(f, forecast, trust)
            update_ma(f, forecast, tap_rate)
            if not still_flat and self.outliers_in_a_row != 1:  # or it is a spike's way back
                update_variance(f, forecast, age)
        self.outliers_in_a_row = self.outliers_in_a_row + 1 if is_outlier else 0

    def _read_out(self) -> float:
        """The log odds, or NaN while they are not defined. At the limit, the null switches."""
        variance = models.ROUNDING_MARGIN * self.plain_walk.variance
        if not self.burnt_in or (self.inputs.age > BURN_IN and variance <= self.inputs.floor):
            return np.nan
        past_horizon = self.t > round(1 / self.hazard)
        weights = self.design.later_weights if past_horizon else self.design.weights
        null = int(self.reverting)
        odds = log_odds(self.filters, np.asarray(weights[0, null, :, :, 0]), self.reverting)
        if odds >= self.design.limits[null, 0]:
            for f in self.filters:
                if f.reverts == self.reverting:
                    f.probability = 0.0
            self.reverting = not self.reverting
        return odds

    def step(self, data: Data) -> float:
        self.t += 1
        inputs, walk = self.inputs, self.plain_walk
        was_flat = inputs.y.flat_run >= models.FLAT_RUN
        variance_before = walk.variance
        inputs.observe(data, walk, self.reverting)

        for f in self.filters:
            if inputs.age == 1:
                f.carried = 0.0
            if 1 <= inputs.age <= inputs.starts_from_prior:
                f.mean, f.covariance = inputs.prior(f.model, f.reversion)
        if inputs.age > 0:
            self._take_in(data.unit, was_flat)
        normalise(self.filters)

        odds = self._read_out()
        self.burnt_in = self.burnt_in or inputs.age == BURN_IN
        inputs.finish((walk.variance + TINY) / (variance_before + TINY))
        return odds


def scores(
    design: models.Design, degree: int, series: WholeSeries
) -> Float[np.ndarray, "steps paths"]:
    """The log odds of prepared series. Each is first brought to the unit of its first move."""
    value, floor, unit = (np.asarray(each, np.float64) for each in series[:3])
    steps, paths = value.shape
    dx, x_floors = np.asarray(series.regressors or np.empty((2, steps, 0, paths)), np.float64)
    unit = unit / unit[np.argmax(value != 0, axis=0), np.arange(paths)]
    dy, floor = value / unit, floor / unit**2

    found = np.empty((steps, paths))
    for path in range(paths):
        chart = Reference(design, degree, regressors=dx.shape[1])
        for t in range(steps):
            data = Data._make(each[t, ..., path] for each in (dy, floor, dx, x_floors, unit))
            found[t, path] = chart.step(data)
    return found
