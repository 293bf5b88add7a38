import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

import jaxkpss as jk
from jaxkpss.core.xla import top_level_jit
from jaxkpss.processes.draws import PURPOSES, Draws, root_key, threefry

PATHS = 100_000


def steps(model, length=6, paths=PATHS):
    return np.diff(jk.sample(model, length, paths=paths), prepend=0)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


def test_generator_is_jaxs_threefry():
    key, counters = (
        np.array([7, 2**31 + 5], np.uint32),
        np.arange(100, dtype=np.uint32) * 40_000_001,
    )
    expected = jax.extend.random.threefry_2x32(key, counters)
    assert_array_equal(np.concatenate(threefry(key, counters[:50], counters[50:])), expected)


def test_each_purpose_has_its_own_key_and_jax_keys_are_seeds():
    assert len({root_key(3, purpose).tobytes() for purpose in PURPOSES}) == len(PURPOSES)
    for seed in (jax.random.key(3), jax.random.PRNGKey(3), np.int64(3)):
        assert_array_equal(root_key(seed), root_key(3))


@pytest.mark.parametrize(
    ("model", "law"), [(jk.Normal(), stats.norm()), (jk.StudentT(4), stats.t(4, scale=0.5**0.5))]
)
def test_independent_steps_have_their_law_out_to_the_tails(model, law):
    u = steps(model, 20)
    assert stats.kstest(u.ravel(), law.cdf).pvalue > 1e-3
    assert_mean(abs(u) > law.isf(5e-5), 1e-4)
    for pair in (u[:, 1:] * u[:, :-1], u[1:] * u[:-1]):
        assert_mean(pair, 0)


@pytest.mark.parametrize("noise", [jk.Normal(), jk.StudentT(8)])
def test_arma_is_stationary_from_its_first_step(noise):
    u = steps(jk.ARMA(ar=[0.6, 0.25], ma=[-0.3], noise=noise))
    for lag, expected in enumerate(arma_acovf([1, -0.6, -0.25], [1, -0.3], 4)):
        assert_mean(u[:, 0] * u[:, lag], expected)


def test_garch_and_its_arch_form_have_the_closed_form_moments():
    a, b = 0.1, 0.8
    fourth = 3 * (1 - (a + b) ** 2) / (1 - (a + b) ** 2 - 2 * a * a)
    correlation = a * (1 - a * b - b * b) / (1 - 2 * a * b - b * b)
    garch = jk.GARCH(alpha=a, beta=b, omega=0.1)
    for model in (garch, jk.ARCH(a * b ** np.arange(50), omega=0.1 / (1 - b))):
        u = steps(model, 2)
        assert_mean(u[:, 0] ** 2, 1)
        assert_mean(u[:, 0] ** 4, fourth)
        assert_mean((u[:, 0] * u[:, 1]) ** 2, 1 + correlation * (fourth - 1))


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (jk.Stop(at=5), lambda level, previous, u: level + u),
        (jk.Reset(at=5, scale=3), lambda level, previous, u: 3 * u),
        (jk.Revert(at=5, rho=0.7), lambda level, previous, u: 0.7 * previous + u),
        (
            jk.Revert(5, 0.7, to="level"),
            lambda level, previous, u: level + 0.7 * (previous - level) + u,
        ),
    ],
)
def test_changes_and_trend_follow_their_equations(change, rule):
    u = steps(None, 12, 3)
    expected = u.cumsum(axis=1)
    for t in range(4, 12):
        expected[:, t] = rule(expected[:, 3], expected[:, t - 1], u[:, t])
    found = jk.sample(jk.Scenario(change=change, trend=np.sqrt), 12, paths=3)
    assert_allclose(found, expected + np.sqrt(np.arange(1, 13)), atol=1e-12)


def test_own_step_function_is_sampled_and_simulated():
    scenario = jk.Scenario(lambda key, n: jax.random.normal(key, (n,)) * jnp.where(n == 100, 2, 0))
    assert_mean(steps(scenario, 100, 1000) ** 2, 4)
    own, usual = (jk.simulate(jk.Chart(100), s, paths=20_000) for s in (scenario, None))
    assert abs(own.quantile(0.1) - usual.quantile(0.1)) < 4 * 2**0.5 * usual.standard_error(0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jk.ARMA(ar=[0.5, 0.5]), "not stationary"),
        (lambda: jk.ARMA(ma=[-1]), "no random walk"),
        (lambda: jk.GARCH(alpha=0.2, beta=0.8), "below 1"),
        (lambda: jk.ARCH([0.6, 0.6]), "below 1"),
        (lambda: jk.ARCH([-0.1]), "at least 0"),
        (lambda: jk.StudentT(2), "above 2"),
        (lambda: jk.Revert(at=5, rho=1), "rho"),
        (lambda: jk.Stop(at=0), "at must"),
        (lambda: jk.Scenario(jk.Normal), "instance"),
        (lambda: jk.sample(jk.Stop(at=11), 10), "11 comes after the last time, 10"),
        (lambda: jk.sample(jk.Scenario(lambda key, n: jnp.zeros(3)), 10), "must return n steps"),
        (
            lambda: jk.simulate(
                jk.Chart(50), jk.Scenario(lambda k, n: jax.random.normal(k, n) * jnp.nan), paths=9
            ),
            "not finite",
        ),
        (lambda: jk.bootstrap(np.arange(20)), "30 training observations, not 20"),
        (lambda: jk.bootstrap(np.arange(50)), "No variation"),
    ],
)
def test_bad_scenarios_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_sieve_bootstrap_finds_the_correlation_of_the_steps():
    y = jk.sample(jk.ARMA(ar=[0.3], ma=[-0.8]), 3000)[0] + 5 * np.arange(3000)
    u, expected = steps(jk.bootstrap(y), 100, 2000), arma_acovf([1, -0.3], [1, -0.8], 4)
    for lag in (1, 2, 3):
        found = np.mean(u[:, lag:] * u[:, :-lag]) / np.mean(u**2)
        assert abs(found - expected[lag] / expected[0]) < 4 / np.sqrt(3000)


def test_wild_bootstrap_keeps_a_shift_in_variance_where_it_was():
    y = np.cumsum(np.random.default_rng(0).standard_normal(400) * np.repeat([1, 4], 200))
    ratios = {}
    for method in ("sieve", "wild"):
        u = steps(jk.bootstrap(y, method=method), 400, 200)
        ratios[method] = u[:, 200:].std() / u[:, :200].std()
    error = 4 / np.sqrt(200)  # of the log of a ratio of two deviations from 200 steps each
    assert abs(np.log(ratios["wild"] / 4)) < error and abs(np.log(ratios["sieve"])) < error


def test_normals_are_box_and_mullers_of_the_same_bits():
    draws = Draws(np.array([1, 2], np.uint32), np.arange(1000, dtype=np.uint32))
    radius, angle = map(np.asarray, draws.bits(200))
    uniform = ((radius >> 1).astype(np.float32) + 0.5).astype(float) * 2.0**-31
    exact = np.sqrt(-2 * np.log(uniform)) * np.sin(((angle.view("i4") >> 8) + 0.5) * np.pi / 2**24)
    for compiled in (jax.jit, top_level_jit):
        found = compiled(lambda draws: draws.normal(200, np.float32))(draws)
        np.testing.assert_allclose(found, exact, rtol=1e-6)
    lone = jax.jit(lambda draws: draws.normal(1, np.float32))(Draws(draws.key, draws.paths[:1]))
    np.testing.assert_allclose(lone, exact[:1, :1], rtol=1e-6)
