"""The posterior over segments, against dense matrices and against every partition in turn."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import toeplitz
from scipy.special import logsumexp

from benchmarks.evidence.series import errors, normal
from jaxkpss.analysis.hindsight import models, partitions, posterior, segments, sums, table
from jaxkpss.analysis.hindsight.models import EXPLOSIVE, REVERTING, WANDERING, Prior

Y = errors(normal(np.random.default_rng(0), 1, 260), (100, 0.6))[0]
Y[:60] += 20 * 1.06 ** np.arange(60) - 20 * 1.06**59


def dense_score(equations, start, stop, kind, sloping):
    """The segment's response is multivariate t, given the pull and the number of lags."""
    columns = equations._columns[0, 0, :, start:stop]
    weights = equations._cells[0, 0, :, sums.ONE].ravel()[start:stop] ** 2
    n, scale = stop - start, equations.variance[0, 0]
    w, z = columns[sums.STEP], columns[sums.LEVEL] - columns[sums.LEVEL, 0]
    variance, lags = 1 / weights.mean(), columns[: models.LAGS]
    first_lag = (weights * lags[0]) @ w / ((weights * lags[0]) @ lags[0] + scale / 0.5**2)

    def log_density(pull, level_variance, order):
        d = 1 + pull * np.arange(n)
        response = w + pull * z + (not sloping) * equations.mean_step[0, 0, 0] * d
        covariance = np.diag(1 / weights) + level_variance
        covariance += sloping * models.SLOPE_VARIANCE * variance * np.outer(d, d)
        for lag, deviation in zip(lags[:order], models.LAG_DEVIATIONS, strict=False):
            covariance += deviation**2 / scale * np.outer(lag, lag)
        density = stats.multivariate_t(shape=scale * covariance, df=models.FREEDOM).logpdf(response)
        return density + n / 2 * np.log(np.pi) - np.log(weights).sum() / 2

    def integral(function, low, high):
        top = max(map(function, np.geomspace(low, high, 12)))
        area = quad(lambda u: np.exp(function(np.exp(u)) - top), *np.log([low, high]), epsrel=1e-3)
        return top + np.log(area[0] / np.log(high / low))

    def of_order(order):
        if kind == WANDERING:
            return log_density(0, 0, order) + np.log(models.NO_MA.weights[0])
        if kind == EXPLOSIVE:
            bounds = models.LEAST_GROWTH / n, models.MOST_GROWTH / n
            return integral(lambda g: log_density(-g, 4 * g * variance, order), *bounds)
        persistence = np.clip(1 - first_lag * (order > 0), 0.2, 1.5)
        unit = variance / min(persistence, 1)
        bounds = models.LEAST_PULL * persistence / n, models.LARGEST_PULL
        over_pulls = integral(lambda k: log_density(k, unit * k / (2 - k), order), *bounds)
        return over_pulls + np.log(models.NO_MA.weights[0])

    over_lags = logsumexp([*map(of_order, models.LAG_ORDERS)], b=models.LAG_PRIOR)
    return over_lags + np.log(models.CLASS_PRIOR[kind, int(sloping)])


@pytest.mark.parametrize(
    ("start", "stop", "kind", "sloping", "tolerance"),
    [
        (60, 130, WANDERING, False, 1e-3),  # float32
        (150, 220, WANDERING, True, 1e-3),
        (150, 220, REVERTING, False, 0.1),  # three nodes for the pull
        (120, 200, REVERTING, True, 0.1),
        (5, 59, EXPLOSIVE, False, 0.1),
    ],
)
def test_a_segments_score_is_its_marginal_likelihood(start, stop, kind, sloping, tolerance):
    equations = posterior.Model([Y[:, None]], Prior(), models.NO_MA).equations
    found = segments.scores(equations, Prior(), np.array([start, stop]), np.r_[0], np.r_[1])
    expected = dense_score(equations, start, stop, kind, sloping)
    assert found[kind, int(sloping), 0, 0] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("ma", [0.5, -0.6, -0.95])
def test_whitening_gives_the_exact_quadratic_form_of_an_ma_1(ma):
    steps = normal(np.random.default_rng(1), 1, 300)
    white = sums.whiten(steps, ma)[0]
    first_error = (steps[0, 0] - white[0]) / ma
    covariance = toeplitz(np.r_[1 + ma**2, ma, np.zeros(298)])
    exact = steps[0] @ np.linalg.solve(covariance, steps[0])
    assert white @ white + first_error**2 == pytest.approx(exact, rel=1e-4)


def test_the_forward_backward_pass_is_the_sum_over_every_partition():
    cells, null = partitions.even_cells(200, 5), [0, 1, 3, 4]
    table = np.random.default_rng(2).normal(size=(models.CLASSES, 2, 1, 7, 7))
    [found] = partitions.sum_over_partitions(lambda _, a, b: table[..., a, b], cells, 200, null)

    likelihoods = np.exp(table[:, :, 0])
    total, under_null = 0, 0
    changes, classes = np.zeros(5), np.zeros((models.CLASSES, 2, 6))
    for cut in map(np.array, itertools.product([False, True], repeat=5)):
        spans = list(itertools.pairwise([0, *(1 + np.flatnonzero(cut)), 6]))
        parts = [likelihoods[..., a, b] for a, b in spans]
        weight = cells.prior[cut].prod() * np.prod([each.sum() for each in parts])
        under_null += cells.prior[cut].prod() * np.prod([each[null].sum() for each in parts])
        total += weight
        changes += weight * cut
        for (a, b), each in zip(spans, parts, strict=True):
            classes[..., a:b] += weight * (each / each.sum())[..., None]
    assert_allclose(found.changes, changes / total)
    assert_allclose(found.classes, classes / total)
    assert found.log_odds == pytest.approx(np.log(total / under_null - 1))


def test_halving_cells_keeps_their_times_and_their_prior():
    cells = partitions.even_cells(500, 7)
    children, parents = partitions.halved(cells, np.arange(7) % 2 == 0)
    assert_allclose(np.bincount(parents, children.prior), cells.prior)
    assert (children.low[1:] == children.high[:-1]).all() and len(parents) == 11


def test_every_setting_has_a_p_value_that_falls_with_the_odds():
    settings = itertools.product((None, 0, 1, 2), (False, True), (False, True), range(6))
    for (degree, mild, assume, count), length in itertools.product(settings, (8, 333, 10_000)):
        tail = table.tail(table.Setting(Prior(degree, mild), assume, count), length)
        all_odds = np.linspace(-40, tail.points[-1] + 25, 50)
        p_values = np.array([tail.probability(odds) for odds in all_odds])
        assert p_values[0] == 1 and p_values[-1] < 1e-6 and (np.diff(p_values) <= 0).all()
