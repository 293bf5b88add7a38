"""The marginal likelihood of a segment under each class of `model.py`.

The coefficients and σ² integrate out in closed form, and the rate k by quadrature around its
estimate. Arrays end in (lag orders, MA coefficients, equations, segments).
"""

from typing import NamedTuple

import numpy as np
from jax.tree_util import tree_map
from jaxtyping import Float
from scipy.special import gammaln

from jaxkpss.segment import model
from jaxkpss.segment.model import FREEDOM, LAG_ORDERS, LAGS
from jaxkpss.segment.regression import LEVEL, ONE, RESPONSE, Cuts, Equations, Gram

NEVER = -1e30  # the log of a weight of 0, which sums and differences can bear
NODES = (np.arange(3, dtype=np.float32) + 0.5) / 3  # of the midpoint rule in k
BELOW, ABOVE = 3.2, 2.4  # standard errors around its estimate that they cover; its prior falls
AT_ONCE = 1800  # Gram matrices, which then stay in the processor's cache

Scores = Float[np.ndarray, "classes 2 *equations segments"]  # log likelihoods, flat and sloping


def log_sum_exp(logs: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """As SciPy's, which takes several times as long on arrays of this size."""
    top = logs.max(axis=axis, keepdims=True)
    terms = np.exp(np.maximum(logs - top, -80))
    return np.log(terms.sum(axis=axis)) + np.squeeze(top, axis)


def integrate_out(gram: Gram, precision: np.ndarray | float) -> tuple[Gram, np.ndarray]:
    """Integrates out the first column's coefficient, whose prior is N(0, σ² / precision).

    It gives the Gram matrix of the other columns, and log(1 + x'x / precision).
    """
    pivot = np.maximum(gram[0, 0], 0) + precision
    column = gram[1:, 0]
    rest = column[:, None] * (column / -pivot)
    rest += gram[1:, 1:]
    return rest, np.log(pivot / precision)


def _less_products(
    total: np.ndarray, left: list[np.ndarray], right: list[np.ndarray]
) -> np.ndarray:
    for a, b in zip(left, right, strict=False):
        total = total - a * b
    return total


class Coordinates(NamedTuple):
    """The vectors 1, τ, z and w in an orthonormal basis that is built in that order."""

    one: np.ndarray
    time: tuple[np.ndarray, ...]
    level: tuple[np.ndarray, ...]
    response: tuple[np.ndarray, ...]
    log_det: np.ndarray  # of what has been integrated out before

    @classmethod
    def of(cls, gram: Gram, log_det: np.ndarray) -> "Coordinates":
        """Cholesky's factor. What follows only adds squares, for which float32 is enough."""
        rows: list[list[np.ndarray]] = []
        for i in range(4):
            row: list[np.ndarray] = []
            for j in range(i):
                row.append(_less_products(gram[i, j], row, rows[j]) / rows[j][j])
            rest = _less_products(gram[i, i], row, row)
            rows.append([*row, np.sqrt(np.maximum(rest, 1e-12))])
        [one], *others = (tuple(each.astype(np.float32) for each in row) for row in rows)
        return cls(one, others[0], others[1], others[2], log_det.astype(np.float32))


class Segments(NamedTuple):
    """What all of a segment's models share."""

    length: np.ndarray  # n
    variance: np.ndarray  # of its differences, over σ²: 1 / its mean weight
    prior_squares: np.ndarray  # ν s² of σ²'s prior
    slope_mean: (
        np.ndarray
    )  # of b, flat and then sloping; the differences are measured from their mean
    slope_variance: np.ndarray


def log_likelihood(
    at: Coordinates, shared: Segments, rate: np.ndarray | np.float32, level_variance: np.ndarray
) -> np.ndarray:
    """−½ log det − ½ (n + ν) log(Q + ν s²), with c and b integrated out.

    The response r = w + k z has the regressors 1 and d = 1 + k τ, which lie in the first two
    coordinates. Q is r's squared length beyond those, plus its ridge penalty within them.
    """
    d1 = at.one + rate * at.time[0]
    d2 = rate * at.time[1]
    r1 = at.response[0] + rate * at.level[0] - shared.slope_mean * d1
    r2 = at.response[1] + rate * at.level[1] - shared.slope_mean * d2
    r3 = at.response[2] + rate * at.level[2]
    with_level = 1 + level_variance * at.one**2
    det = with_level + shared.slope_variance * (d1 * d1 + with_level * d2 * d2)
    within = r1 * r1 + with_level * r2 * r2 + shared.slope_variance * (r1 * d2 - r2 * d1) ** 2
    squares = within / det + r3 * r3 + (at.response[3] ** 2 + shared.prior_squares)
    return -(at.log_det + np.log(det) + (shared.length + FREEDOM) * np.log(squares)) / 2


def _estimate_of_rate(at: Coordinates, shared: Segments) -> tuple[np.ndarray, np.ndarray]:
    """Least squares, flat and sloping, and its standard error."""
    is_flat = shared.slope_variance == 0
    along_time = is_flat * (at.level[1] - shared.slope_mean * at.time[1])
    information = at.level[2] ** 2 + along_time**2
    estimate = -(at.response[2] * at.level[2] + at.response[1] * along_time) / information
    variance = (at.response[3] ** 2 + shared.prior_squares) / (shared.length + FREEDOM)
    return estimate, np.sqrt(variance / information)


def _nodes(
    estimate: np.ndarray, error: np.ndarray, least: np.ndarray, most: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes around an estimate, and their log weights under a log-uniform prior in these bounds."""
    # Where the estimate is below the least value, the integrand falls steeply from that.
    reach = error * ABOVE * error / (error + np.maximum(least - estimate, 0) / 1.5)
    high = np.minimum(np.maximum(estimate, least) + reach, most)
    low = np.maximum(np.minimum(estimate, high - error) - BELOW * error, least)
    width = np.maximum(high - low, 1e-12)
    nodes = low + width * NODES.reshape(-1, *[1] * width.ndim)
    return nodes, np.log(width / (len(NODES) * np.log(most / least)) / nodes)


def reverting(
    at: Coordinates, shared: Segments, least: np.ndarray, persistence: np.ndarray
) -> np.ndarray:
    """The integral over k, from its `least` value.

    `persistence` is 1 − γ_1. The level starts in its stationary law, c ~ N(0, σ² k / (2 − k)).
    """
    rate, log_weights = _nodes(*_estimate_of_rate(at, shared), least, model.LARGEST_RATE)
    level_variance = shared.variance / np.minimum(persistence, 1) * rate / (2 - rate)
    return log_sum_exp(log_likelihood(at, shared, rate, level_variance) + log_weights, 0)


def explosive(at: Coordinates, shared: Segments) -> np.ndarray:
    """The integral over the growth −k, for θ = 0 and no slope."""
    at = tree_map(lambda each: each[:, :1], at)
    shared = shared._replace(
        slope_mean=shared.slope_mean[model.FLAT, :, :1], slope_variance=np.zeros(1, np.float32)
    )
    rate, error = _estimate_of_rate(at, shared)
    least, most = (each / shared.length for each in (model.LEAST_GROWTH, model.MOST_GROWTH))
    growth, log_weights = _nodes(-rate, error, least, most)
    values = (
        log_likelihood(at, shared, -growth, model.GROWTH_LEVEL * growth * shared.variance)
        + log_weights
    )
    return log_sum_exp(values, 0)[:, 0]


def _walk_with_moving_drift(at: Coordinates, shared: Segments) -> np.ndarray:
    """Its drift is off the differences already. With its prior weight, as (lag orders, ...)."""
    zero = np.zeros(1, np.float32)
    values = log_likelihood(at, shared._replace(slope_mean=zero, slope_variance=zero), zero, zero)
    return np.asarray(values[:, 0] + np.log(model.DRIFT_WEIGHT))


def _without_short_run(
    gram: Gram, equation: Equations, variance: np.ndarray
) -> tuple[Gram, np.ndarray, np.ndarray]:
    """With Δx and each order of lags integrated out; log det; and 1 − γ_1."""
    log_det = np.zeros(gram.shape[2:])
    for _ in range(2 * equation.regressors):
        gram, more = integrate_out(gram, 1 / (model.SHORT_RUN_VARIANCE * variance))
        log_det = log_det + more
    first_lag = gram[0, RESPONSE] / (gram[0, 0] + equation.variance / model.LAG_DEVIATIONS[0] ** 2)

    grams, log_dets = [], []
    for order in range(LAGS + 1):
        if order in LAG_ORDERS:
            grams.append(gram[LAGS - order :, LAGS - order :])
            log_dets.append(log_det)
        if order < LAGS:
            gram, more = integrate_out(gram, equation.variance / model.LAG_DEVIATIONS[order] ** 2)
            log_det = log_det + more
    persistence = [np.clip(1 - first_lag * (order > 0), *model.PERSISTENCE) for order in LAG_ORDERS]
    return np.stack(grams, axis=2), np.stack(log_dets), np.stack(persistence).astype(np.float32)


def _from_own_start(gram: Gram, origins: np.ndarray) -> Gram:
    """With the levels and τ measured from each segment's start."""
    shifts = np.zeros((len(gram), 1, *origins.shape[1:]))
    shifts[:RESPONSE, 0] = origins
    shifts[ONE] = 0
    gram -= shifts[:, None] * gram[ONE][None]
    gram -= shifts[None] * gram[:, ONE][:, None]
    return gram


def _as_own_level(gram: Gram, slopes: Float[np.ndarray, "equations regressors"]) -> Gram:
    """Of (1, τ, z, w) with the regressors' part put back into z: the series reverts by itself."""
    slopes = slopes.T[:, None, None, :, None]
    with_part = (slopes[:, None] * gram[:ONE]).sum(axis=0)  # each column's product with β'x
    own = gram[ONE:, ONE:].copy()
    own[LEVEL] += with_part[ONE:]
    own[:, LEVEL] += with_part[ONE:]
    own[LEVEL, LEVEL] += (slopes * with_part[:ONE]).sum(axis=0)
    return own


def _free_rate(gram: Gram, least: np.ndarray) -> np.ndarray:
    """The least squares estimate of k beside the regressors' levels and a constant."""
    for _ in range(len(gram) + ONE + 1):
        gram, _ = integrate_out(gram, 1e-6)
    return np.clip(-gram[LEVEL, RESPONSE] / (gram[LEVEL, LEVEL] + 1e-12), least, model.LARGEST_RATE)


def _with_slopes(gram: Gram, count: int, variance: np.ndarray) -> tuple[Gram, np.ndarray]:
    """With the first `count` levels integrated out, and what that adds to the log determinant."""
    log_det = np.zeros(gram.shape[2:])
    for _ in range(count):
        gram, more = integrate_out(gram, 1 / variance)
        log_det += more
    return gram, log_det


def _scores(
    equation: Equations, prior: model.Prior, gram: Gram, origins: np.ndarray, lengths: np.ndarray
) -> Scores:
    length = lengths.astype(np.float32)
    variance = (length / np.maximum(gram[ONE, ONE, 0], 1e-6)).astype(np.float32)
    gram, log_det, persistence = _without_short_run(gram, equation, variance)
    gram = _from_own_start(gram, origins)
    mas = len(equation.ma)
    of_drift = gram[ONE:, ONE:, :, mas:], log_det[:, mas:]
    gram, log_det, persistence = gram[:, :, :, :mas], log_det[:, :mas], persistence[:, :mas]

    no_slope = -equation.mean_difference
    is_sloping = np.array([0, 1], np.float32).reshape(2, 1, 1, 1, 1)
    shared = Segments(
        length,
        variance,
        (FREEDOM * equation.variance).astype(np.float32),
        slope_mean=((1 - is_sloping) * no_slope).astype(np.float32),
        slope_variance=is_sloping * np.float32(model.SLOPE_VARIANCE) * variance,
    )

    # The priors of θ and the lag order. Each segment pays for the first of its MA errors.
    ma = equation.ma
    is_mild = np.arange(len(ma))[:, None, None] < len(model.MILD_MA)
    allowed = is_mild | ((1 + ma) * length >= model.LEAST_PERMANENT_IN_SEGMENT)
    allowed &= 1 + ma > model.PERMANENT_IF_MILD * prior.mild
    of_ma = np.where(allowed, np.log(equation.ma_prior * np.sqrt(1 - ma**2)), NEVER)
    of_lags = np.log(model.LAG_PRIOR)[:, None, None]
    of_both = (of_lags[:, None] + of_ma).astype(np.float32)

    of_brevity = np.log(np.minimum(length / model.BRIEF, 1))

    def least_rate(slopes: int) -> np.ndarray:
        least = model.LEAST_RATE + model.RATE_FOR_A_SLOPE * slopes
        return np.minimum(least * persistence / length, 1)

    def reverting_to(at: Coordinates, slopes: int) -> np.ndarray:
        values = reverting(at, shared, least_rate(slopes), persistence)
        return log_sum_exp(values + of_both, (1, 2)) + of_brevity

    found = np.full((model.CLASSES, 2, *variance.shape), NEVER)
    plain = Coordinates.of(gram[ONE:, ONE:], log_det)
    walks = log_likelihood(plain, shared, np.float32(0), np.zeros(1, np.float32)) + of_both
    mild = len(model.MILD_MA)
    found[model.WANDERING] = log_sum_exp(walks[:, :, :mild], (1, 2))
    if of_drift[1].size:
        moving = _walk_with_moving_drift(Coordinates.of(*of_drift), shared) + of_lags
        sloping = found[model.WANDERING, model.SLOPING]
        np.logaddexp(sloping, log_sum_exp(moving, 0), out=sloping)
    if len(ma) > mild:
        of_noise = np.log(model.LAGS_IN_LOCAL_LEVEL, dtype=np.float32).reshape(-1, 1, 1, 1)
        found[model.DRIFTING] = log_sum_exp(walks[:, :, mild:] + of_noise, (1, 2))
    found[model.EXPLOSIVE, model.FLAT] = log_sum_exp(explosive(plain, shared) + of_lags, 0)

    # A long-run slope's coefficient is k β, so its prior narrows with k, which is estimated first.
    curves, others = equation.curves, equation.regressors - equation.curves
    own = plain
    if equation.regressors:
        unit = variance * _free_rate(gram, least_rate(equation.regressors)) ** 2
        gram, of_curve = _with_slopes(gram, curves, model.LONG_RUN_VARIANCE * unit)
        own_level = _as_own_level(gram, equation.short_run_slopes[:, curves:])
        own = Coordinates.of(own_level, log_det + of_curve)
    found[model.REVERTING] = reverting_to(own, curves)
    for spread, weight in model.slope_priors(equation.count, mas > 1) if others else ():
        with_slopes, of_others = _with_slopes(gram, others, spread * unit)
        related = Coordinates.of(with_slopes, log_det + of_curve + of_others)
        values = reverting_to(related, equation.regressors) + np.log(weight)
        found[model.COINTEGRATED] = np.logaddexp(found[model.COINTEGRATED], values)

    weights = prior.of_classes()[..., None, None]
    half_freedom = FREEDOM / 2
    constant = gammaln(length.astype(float) / 2 + half_freedom) - gammaln(half_freedom)
    constant = constant + half_freedom * np.log(FREEDOM * equation.variance)
    return np.where(weights > 0, found + np.log(np.maximum(weights, 1e-300)) + constant, NEVER)


def scores(equations: Equations, prior: model.Prior, cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
    """Of the segments from cuts[first] to cuts[last], with each class's prior weight."""
    sums, origins = equations.running_sums(cuts), equations.origins(cuts)
    chunks = -(-len(first) * equations.ma.size // AT_ONCE)
    found = []
    for a, b in zip(np.array_split(first, chunks), np.array_split(last, chunks), strict=True):
        gram = sums.take(b, axis=-1) - sums.take(a, axis=-1)
        found.append(_scores(equations, prior, gram, origins.take(a, axis=-1), cuts[b] - cuts[a]))
    return np.concatenate(found, axis=-1)
