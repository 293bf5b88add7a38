import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence.series import NULLS
from jaxkpss.processes import sieves
from jaxkpss.processes.bootstrap import of_series
from tests.reference import binomial_error

Y = jk.sample(jk.VarianceBreak(101, 4), 200)[0]


@pytest.mark.parametrize("sieve", [True, False])
@pytest.mark.parametrize("method", ["sieve", "wild"])
def test_it_keeps_the_units_so_a_p_value_does_not_depend_on_them(method, sieve):
    test = jk.Statistic(200, lambda _, y: jnp.ptp(y), signals="high")

    def p_value(y):
        null = jk.bootstrap(y, degree=0, method=method, sieve=sieve)
        return jk.monitor(y, jk.calibrate(test, null=null, paths=1000)).p_value

    assert 0.01 < p_value(Y) == pytest.approx(p_value(5 * Y), abs=0.002)


def test_a_wild_path_has_the_datas_own_steps_at_their_own_times():
    panel = np.stack([Y, 3 - 2 * Y])
    paths = jk.sample(jk.bootstrap(panel, degree=0, method="wild", sieve=False), 200, paths=5)
    assert_allclose(
        abs(np.diff(paths)), np.broadcast_to(abs(np.diff(panel)), (5, 2, 199)), atol=1e-9
    )
    assert_allclose(paths[:, 1], -2 * paths[:, 0], atol=1e-9)


def test_a_correlation_that_changes_in_time_is_fitted_and_drawn_again():
    length, paths = 2000, 2000
    shares = 0.3 * np.cos(np.linspace(0, np.pi, length))
    noise = np.random.default_rng(0).standard_normal(length + 1)
    null = of_series(
        np.cumsum(noise[1:] + shares * noise[:-1]), "wild", sieves.dickey_fuller, 1, None
    )
    error = np.sqrt(2 / length)
    assert abs(null.ma_change - 0.3) < 4 * error

    steps = np.diff(jk.sample(null, length, paths=paths))
    for part, share in ((steps[:, :200], 0.3), (steps[:, -200:], -0.3)):
        correlation = np.mean(part[:, 1:] * part[:, :-1]) / np.mean(part**2)
        assert abs(correlation - share / (1 + share**2)) < 4 * error


def test_a_bubble_is_not_refused():
    for y in jk.sample(jk.Explode(100, 1.06), 200, paths=4):
        assert np.isfinite(jk.sample(jk.bootstrap(y, method="wild"), 200)).all()


def test_the_limit_process_refuses_steps_whose_variance_may_change():
    for scenario in (jk.bootstrap(Y, method="wild"), jk.Scenario(lambda key, n: jnp.ones(n))):
        with pytest.raises(jk.InputError, match="finite law"):
            jk.simulate_limit(jk.Chart(200), scenario, paths=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "most"),
    [
        ("spread falls to a third", 0.07),
        ("steps turn MA −0.4", 0.07),
        ("ARMA 0.3, −0.8", 0.09),
        ("season", 0.07),
    ],
)
def test_monitors_default_keeps_its_level(steps, most):
    y = NULLS.get(steps, NULLS["Gaussian"])(np.random.default_rng(0), 1000, 500).cumsum(axis=1)
    y += 10 * np.sin(np.arange(500) * np.pi / 6) * (steps == "season")
    rate = np.mean([each.signalled for each in jk.monitor(y).values()])
    assert 0.04 - 3 * binomial_error(0.04, 1000) < rate < most + 3 * binomial_error(most, 1000)


@pytest.mark.slow
def test_the_default_fits_each_series_and_spends_its_paths_where_p_is_small():
    y = np.r_[jk.sample(jk.VarianceBreak(100, 1 / 3), 200, paths=999), jk.sample(jk.Stop(1), 200)]
    panel = jk.monitor(y, jk.Chart(200, 80))
    paths = np.array([each.design.paths for each in panel.values()])
    assert np.median(paths) <= 512 and paths[-1] >= 20_000 and panel.adjusted[999] < 0.05
    assert all(each.signalled == (each.p_value <= 0.05) for each in panel.values())
    assert_allclose(panel[0].statistic, jk.statistic(y[0], jk.Chart(200, 80)), rtol=1e-9)

    # The null that was fitted, simulated on its own, has the result's level.
    design = panel[999].design
    null = of_series(y[999], "wild", sieves.dickey_fuller, 1, None, eps=0.0)
    rate = jk.evaluate(design, null, paths=10_000).rate
    assert abs(rate - 0.05) < 4 * binomial_error(0.05, 10_000, design.paths)
    assert jk.monitor(Y, null=jk.Normal()).design.limit == jk.calibrate(jk.Chart(200)).limit
