"""The fast posterior against the exact one, and that against dense matrices and enumeration."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz

from benchmarks.evidence.series import errors, normal
from jaxkpss.segment import model, p_values, partitions, posterior, reference, regression, search
from jaxkpss.segment.model import Prior
from tests.conftest import slow_except

T = np.arange(110)
U = normal(np.random.default_rng(0), 6, len(T))
SERIES = {
    "stop": errors(U, (55, 0))[0],
    "stationary": errors(U, (1, 0.5))[1],
    "level shift": errors(U, (1, 0.3))[2] + 6 * (T >= 47),
    "walk": errors(U)[3],
    "bubble": errors(U)[4] + 8 * 1.08 ** np.clip(T - 40, 0, 40),
    "twice integrated": errors(U)[5].cumsum(),
}


@functools.cache
def exact(name):
    return reference.posterior(SERIES[name])


@pytest.mark.parametrize(
    ("k", "sloping", "order"), [(0, False, 0), (0.4, True, 1), (-0.05, False, 4)]
)
def test_a_segments_likelihood_is_a_multivariate_t_density(k, sloping, order):
    data, start, n, of_level = reference.observed(SERIES["stop"]), 30, 50, 0.7
    own = reference.Segments(data, data.tame, start, data.mean)
    found = own.log_likelihood(k + 0.0 * own.n, of_level + 0.0 * own.n, sloping, order)

    _, tau, z, w, *lags = reference.columns(data.tame, data.excess, start)[:n].T
    weights, trend = data.weights[start : start + n], 1 + k * tau
    covariance = np.diag(1 / weights) + of_level
    covariance += sloping * model.SLOPE_VARIANCE / weights.mean() * np.outer(trend, trend)
    for lag, deviation in zip(lags[:order], model.LAG_DEVIATIONS, strict=False):
        covariance += deviation**2 / own.s2 * np.outer(lag, lag)
    response = w + k * z + (not sloping) * data.mean * trend
    density = stats.multivariate_t(shape=own.s2 * covariance, df=model.FREEDOM).logpdf(response)
    common_to_all_partitions = np.log(weights).sum() / 2 - n / 2 * np.log(np.pi)
    assert found[n - model.SHORTEST] == pytest.approx(density - common_to_all_partitions)


@pytest.mark.parametrize("name", slow_except(SERIES, "stop"))
def test_at_every_cut_the_fast_posterior_is_the_exact_one(name):
    """They differ by float32, and by three nodes for the rate of reversion against sixteen."""
    n = len(T) - 1
    batch = posterior.Batch([SERIES[name][:, None]], Prior(), model.ma_prior(n))
    cells = partitions.even_cells(n, n)
    cuts, weights = model.cuts_at_large_differences(batch.outlyingness[0])
    cells.prior[cuts - model.SHORTEST] += weights
    null = posterior.null_classes(assume_reverting=False, related=False)
    [found] = partitions.sum_over_partitions(batch.scores, cells, n, null)
    states = np.repeat(found.classes.sum(axis=1), np.diff(np.r_[0, cells.low, n]), axis=1)
    assert_allclose(states[:-1], exact(name).states, atol=0.03)
    assert_allclose(found.changes, exact(name).changes[cells.low], atol=0.02)
    assert found.log_odds == pytest.approx(exact(name).log_odds, abs=0.15)


@pytest.mark.parametrize("name", slow_except(SERIES, "stop"))
def test_the_search_among_a_few_cuts_stays_near_the_exact_posterior(name):
    found = posterior.posterior(SERIES[name][:, None], Prior(), False, posterior.Screened())
    distance = abs(found.states[:, 1:] - exact(name).states).sum(axis=0) / 2
    assert distance.mean() < 0.05  # in total variation, a fifth of what makes two stretches differ
    # Odds under 1 to 1,000 rest on the shortest segments, which a few cuts leave out.
    ours, true = np.maximum([found.log_odds, exact(name).log_odds], np.log(1e-3))
    assert ours == pytest.approx(true, abs=np.log(2))


@pytest.mark.parametrize("ma", [0.5, -0.6, -0.95])
def test_whitening_gives_the_exact_quadratic_form_of_an_ma_1(ma):
    steps = normal(np.random.default_rng(1), 1, 300)
    white = regression.whiten(steps, ma)[0]
    first_error = (steps[0, 0] - white[0]) / ma
    covariance = toeplitz(np.r_[1 + ma**2, ma, np.zeros(298)])
    exact = steps[0] @ np.linalg.solve(covariance, steps[0])
    assert white @ white + first_error**2 == pytest.approx(exact, rel=1e-4)


def test_the_forward_backward_pass_is_the_sum_over_every_partition():
    cells, null = partitions.even_cells(200, 5), [0, 1, 3, 4]
    table = np.random.default_rng(2).normal(size=(model.CLASSES, 2, 1, 7, 7))
    [found] = partitions.sum_over_partitions(lambda _, a, b: table[..., a, b], cells, 200, null)

    likelihoods = np.exp(table[:, :, 0])
    total, under_null = 0, 0
    changes, classes = np.zeros(5), np.zeros((model.CLASSES, 2, 6))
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
    children, parents = search.halved(cells, np.arange(7) % 2 == 0)
    assert_allclose(np.bincount(parents, children.prior), cells.prior)
    assert (children.low[1:] == children.high[:-1]).all() and len(parents) == 11


def test_every_setting_has_a_p_value_that_falls_with_the_odds():
    settings = itertools.product((None, 0, 1, 2), (False, True), (False, True), range(6))
    for (degree, mild, assume, count), length in itertools.product(settings, (8, 333, 10_000)):
        tail = p_values.tail(p_values.Setting(Prior(degree, mild), assume, count), length)
        all_odds = np.linspace(-40, tail.points[-1] + 25, 50)
        p = np.array([tail.probability(odds) for odds in all_odds])
        assert p[0] == 1 and p[-1] < 1e-6 and (np.diff(p) <= 0).all()
