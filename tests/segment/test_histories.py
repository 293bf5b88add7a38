"""`detect` on fresh series whose history is known. Tolerances are three standard errors."""

import numpy as np
import pytest

import jaxkpss as jk
from benchmarks.evidence.series import errors, normal
from benchmarks.segment import histories, nulls
from benchmarks.segment.compare import detected, rejected, seasonal_walk
from tests.conftest import slow_except
from tests.reference import binomial_error

CASES = histories.TUNED | histories.UNTUNED
HARD = ["ARMA 0.3, −0.8", "MA −0.68", "GARCH", "a jump of 12", "twice integrated"]
HARD += ["under noise of 3", "under noise of 10"]


@pytest.mark.parametrize("name", slow_except(CASES, "ρ = 0.8 from 250", "bubble: 5% for 60 steps"))
def test_the_state_is_mostly_right_and_seldom_wrong(name):
    case = CASES[name]
    y = case.draw(np.random.default_rng(21), 100 if len(case.truth) < 8000 else 10)
    scores = np.array([histories.score(each, case.truth) for each in detected(y)])
    (right, wrong), floor = scores.mean(axis=0), case.floor or 0.75
    # A failing method would have a wide spread, so the error is at most that of a trial a stretch.
    trials = len(y) * (1 + np.count_nonzero(np.diff(case.truth)))
    at_most = binomial_error(np.array([floor, 0.04]), trials)
    error = np.minimum(scores.std(axis=0) / np.sqrt(len(y)), at_most)
    assert right >= floor - 3 * error[0] and wrong <= 0.04 + 3 * error[1]


@pytest.mark.parametrize("name", slow_except([*HARD, 4, 12], "under noise of 10"))
def test_walks_keep_the_level(name):
    draw = seasonal_walk(name) if isinstance(name, int) else nulls.walks(500, False)[name]
    y = draw(np.random.default_rng(22), 300, 500, 0)
    assert rejected(y) <= 0.05 + 3 * binomial_error(0.05, 300)
    assert rejected(errors(normal(np.random.default_rng(22), 5, 500), (1, 0.5))) == 1


@pytest.mark.parametrize("name", ["GARCH, ρ = 0.95", "Gaussian, ρ = 0"])
@pytest.mark.slow
def test_reverting_series_keep_the_level_if_that_is_assumed(name):
    y = nulls.reverting(500, False)[name](np.random.default_rng(23), 300, 500, 0)
    assert rejected(y, assume="reverting") <= 0.05 + 3 * binomial_error(0.05, 300)
    assert rejected(y[:20].cumsum(axis=-1), assume="reverting") > 0.5


@pytest.mark.slow
def test_intervals_cover_at_about_their_level():
    found = detected(errors(normal(np.random.default_rng(24), 200, 1000), (300, 0.5), (700, 1)))
    intervals = []
    for timeline in found:
        episodes = timeline.episodes
        k = next(k for k, each in enumerate(episodes) if each.start <= 500 <= each.end)
        own, following = episodes[k], episodes[min(k + 1, len(episodes) - 1)]
        intervals.append([own.start_interval, following.start_interval, own.half_life_interval])
    low, high = np.transpose(intervals, (2, 0, 1))
    covered = np.mean((low <= [300, 700, 1]) & (high >= [300, 700, 1]), axis=0)
    assert (covered > 0.8).all() and (covered < 0.98).all()


@pytest.mark.slow
def test_what_could_be_hiding_is_found_four_times_in_five():
    steps = normal(np.random.default_rng(25), 300, 400)
    slowest = jk.detect(errors(steps)[0]).slowest_found
    rate = rejected(errors(steps, (1, 0.5 ** (1 / slowest))))
    assert abs(rate - 0.8) < 4 * binomial_error(0.8, 300, 100)
