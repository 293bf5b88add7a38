"""The search for shifts against enumeration and plain regressions, and on awkward series."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import jaxkpss as jk
from benchmarks.evidence import relations
from benchmarks.evidence.series import arma, normal
from benchmarks.segment import awkward
from benchmarks.segment.compare import detected
from jaxkpss.segment import criteria, partitioning, shifts
from tests.conftest import slow_except
from tests.reference import binomial_error

N = 60
T = np.arange(N)
RANDOM = np.random.default_rng(0)
Y = normal(RANDOM, 1, N)[0] + 3 * (T >= 20) - 0.2 * np.maximum(T - 35, 0)
WEIGHTS, LINE = RANDOM.uniform(0.5, 2, N), np.array([T**0, T / N])


def plain_fit(shifting, common, cuts):
    segment = np.searchsorted(cuts, T, "right")
    own = [each * (segment == k) for each in shifting for k in range(len(cuts) + 1)]
    columns, roots = np.transpose([*own, *common]), np.sqrt(WEIGHTS)
    return columns @ np.linalg.lstsq(columns * roots[:, None], Y * roots)[0]


@pytest.mark.parametrize("shifting", [1, 2])
def test_the_piecewise_fit_is_least_squares_on_dummies(shifting):
    columns = np.split(np.vstack([LINE, np.sin(T)]), [shifting])
    found, _ = shifts.fitted(Y, *columns, [9, 20, 41], WEIGHTS)
    assert_allclose(found, plain_fit(*columns, [9, 20, 41]), atol=1e-6)


@pytest.mark.parametrize("penalty", [1, 6, 30, 1000])
def test_optimal_partitioning_finds_the_best_of_all_partitions(penalty):
    among = np.array([0, 3, 8, 14, 20, 22, 30, 36, 47, 55, N])
    subsets = (c for k in range(10) for c in itertools.combinations(among[1:-1].tolist(), k))
    allowed = [cuts for cuts in subsets if np.diff([0, *cuts, N]).min() >= 5]
    best = min(
        allowed, key=lambda c: WEIGHTS @ (Y - plain_fit(LINE, [], c)) ** 2 + penalty * len(c)
    )
    squares = partitioning.Squares(LINE, Y, WEIGHTS)
    assert partitioning.optimal(squares, among, np.array([penalty]), 5) == {best}


def test_the_unit_roots_criterion_is_that_of_the_exact_likelihood():
    n, theta = 400, -0.6
    differences = arma([], [theta])(np.random.default_rng(1), 1, n)[0] + 0.3
    covariance = toeplitz(np.r_[1 + theta**2, theta, np.zeros(n - 2)])
    inverse = np.linalg.inv(covariance)
    errors = differences - inverse.sum(axis=0) @ differences / inverse.sum()
    exact = n * np.log(errors @ inverse @ errors / n) + np.linalg.slogdet(covariance)[1]
    found = criteria.unit_root(np.r_[0, differences.cumsum()], np.ones(n + 1), np.array([theta]))
    # It leaves out the square of the error before the first, whose mean is θ² and variance 2θ⁴.
    assert found == pytest.approx(exact + 2 * np.log(n), abs=theta**2 * (1 + 3 * np.sqrt(2)))


@pytest.mark.parametrize("name", slow_except(awkward.CASES, "a fall of 7 after 12 values"))
def test_awkward_series_get_the_right_answer(name):
    case = awkward.CASES[name]
    share = case.share(np.random.default_rng(31), 60)
    assert share >= case.floor - 3 * binomial_error(case.floor, 60)


@pytest.mark.slow
def test_the_interval_of_a_shifts_date_covers():
    y = arma([0.3], [])(np.random.default_rng(32), 150, 500) + 2.5 * (np.arange(500) >= 200)
    found = [e for each in detected(y) for e in each.episodes if e.change == "level"]
    covered = np.mean([e.start_interval[0] <= 201 <= e.start_interval[1] for e in found])
    assert len(found) >= 140 and covered >= 0.9 - 3 * binomial_error(0.9, 150)


@pytest.mark.slow
@pytest.mark.parametrize("related", [False, True])
def test_a_series_without_a_shift_is_seldom_given_one(related):
    data = relations.related((1, 0.8), tie=0.7)(np.random.default_rng(33), 80, 500, 1)
    found = detected(data if related else data[:, 0] - relations.SLOPE * data[:, 1])
    share = np.mean([any(e.jump for e in each.episodes) for each in found])
    assert share <= 0.02 + 3 * binomial_error(0.02, 80)


@pytest.mark.slow
def test_a_short_shift_in_a_long_series_is_dated_to_the_row():
    y = normal(np.random.default_rng(34), 1, 200_000)[0]
    y[120_007:120_307] += 8
    episodes = jk.detect(y).episodes
    assert [(e.state, e.start) for e in episodes] == [
        ("reverting", at) for at in (1, 120_008, 120_308)
    ]
    assert episodes[1].jump == pytest.approx(8, abs=4 / np.sqrt(300))
