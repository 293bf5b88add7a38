"""Over many seeds, 95% intervals cover the closed forms of Shewhart's chart in 90 to 99%."""

import numpy as np
import pytest
from scipy.stats import norm

import jaxkpss as jk
from jaxkpss.design import compare

pytestmark = pytest.mark.slow

T, AT, SEEDS, NOISE = 40, 11, 300, jk.WhiteNoise()


def observation(_, state, t, y):
    return state, y


def difference(_, last, t, y):
    return y, y - last


def shewhart(step=observation, start=1):
    return jk.CustomChart(T, lambda _: 0.0, step, start=start, signals="high")


def limit_at(alpha, times=T):
    return norm.ppf((1 - alpha) ** (1 / times))


def truths(limit, means):
    hazards, t = norm.sf(limit - means), np.arange(1, T + 1)
    shares = hazards * np.cumprod(np.r_[1, 1 - hazards[:-1]])
    given = shares / shares.sum()
    return {
        "rate": shares.sum(),
        "carl": given @ t,
        "median": np.interp(0.5, np.cumsum(given) - given / 2, t),
        "delay": np.average(t - AT, weights=shares * (t >= AT)),
        "early": shares[t < AT].sum(),
    }


def assert_covered(draw, truth):
    """`draw(seed)` gives a dict of (estimate, standard error)."""
    found = [draw(seed) for seed in range(SEEDS)]
    covered = {
        name: np.mean([abs(each[name][0] - truth[name]) <= 1.96 * each[name][1] for each in found])
        for name in found[0]
    }
    assert all(0.9 <= share <= 0.99 for share in covered.values()), covered


def with_errors(found, names):
    return {name: (getattr(found, name), getattr(found, f"{name}_se")) for name in names}


def test_simulate():
    chart, levels = shewhart(), (0.01, 0.5, 0.95)

    def draw(seed):
        law = jk.simulate(chart, NOISE, paths=4000, seed=seed)
        return {q: (law.quantile(q), law.standard_error(q)) for q in levels}

    assert_covered(draw, {q: norm.ppf(q ** (1 / T)) for q in levels})


def test_calibrate():
    chart, limit = shewhart(), limit_at(0.8)
    targets = {"alpha": 0.05, "arl": 10.0} | {
        name: truths(limit, np.zeros(T))[name] for name in ("carl", "median")
    }

    def draw(seed):
        def calibrated(name):
            design = jk.calibrate(chart, null=NOISE, paths=2000, seed=seed, **{name: targets[name]})
            return design.limit, design.standard_error

        return {name: calibrated(name) for name in targets}

    truth = {"alpha": limit_at(0.05), "arl": norm.isf(0.1), "carl": limit, "median": limit}
    assert_covered(draw, truth)


def test_evaluate():
    chart = shewhart(difference)
    design, endless = (jk.Design.fixed(chart, 2.0, paths=1000, endless=e) for e in (False, True))
    steps = jk.Scenario(trend=lambda t: np.maximum(t - AT + 1.0, 0), at=AT)
    truth = truths(2.0, 1.0 * (np.arange(1, T + 1) >= AT))

    def draw(seed):
        found = with_errors(jk.evaluate(design, steps, paths=4000, seed=seed), truth)
        return found | with_errors(jk.evaluate(endless, paths=1000, seed=seed), ["arl"])

    assert_covered(draw, truth | {"arl": 1 / norm.sf(2.0)})


def test_compare_with_the_errors_of_its_limits(monkeypatch):
    monkeypatch.setattr(compare, "default_paths", lambda alpha: 0)  # so the limits are as rough
    charts = {"all": shewhart(difference), "later": shewhart(difference, start=AT)}
    steps = jk.Scenario(trend=lambda t: np.maximum(t - AT + 1.0, 0), at=AT)
    means = 1.0 * (np.arange(1, T + 1) >= AT)
    truth = truths(limit_at(0.05), means)
    later = 1 - norm.cdf(limit_at(0.05, T - AT + 1) - 1) ** (T - AT + 1)

    def draw(seed):
        found = jk.compare(charts, {"shift": steps}, paths=8000, seed=seed)
        gain = {"difference": found.difference("later", "all", "shift")}
        return with_errors(found["all", "shift"], truth) | gain

    assert_covered(draw, truth | {"difference": later - truth["rate"]})
