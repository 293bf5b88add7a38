"""Mistakes that would give a plausible number. Each gives the right one, or a refusal."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxkpss as jk
from tests.reference import binomial_error, walks

CHART = jk.Chart(100)


@pytest.fixture(scope="module")
def design():
    return jk.calibrate(CHART, paths=2000)


@pytest.mark.parametrize(
    "call",
    [
        lambda v, d: jk.evaluate(d, limits=[v], paths=10)[0].rate,
        lambda v, d: jk.evaluate(d, limits=v, paths=10)[0].rate,
        lambda v, d: jk.evaluate(d, jk.Revert(1, v), paths=10).rate,
        lambda v, d: jk.evaluate(jax.tree.map(lambda leaf: leaf * v, d), paths=10).rate,
        lambda v, d: jk.simulate(CHART, jk.Scenario(trend=lambda t: v * t**2), paths=10).cdf(1),
        lambda v, d: jk.simulate_limit(CHART, jk.LocalToUnity(v), paths=10).cdf(1),
        lambda v, d: jk.Design.fixed(CHART, v).alpha,
        lambda v, d: jk.calibrate(CHART, alpha=v).limit,
        lambda v, d: jk.statistic(walks(100), jk.WindowChart(100, [40 * v]))[0, -1],
        lambda v, d: jk.sample(jk.Stop(at=10 * v), 20)[0, -1],
    ],
)
def test_a_gradient_that_cannot_be_had_is_refused(call, design):
    with pytest.raises(jk.InputError, match="traced"):
        jax.grad(call)(0.5, design)


def test_a_quantile_beyond_the_paths_is_refused(design, cli):
    [law] = design.laws
    for read in (law.quantile, law.standard_error):
        for q in (1e-6, [0.5, 1 - 1e-6]):
            with pytest.raises(jk.InputError, match=r"Simulate (20,000,000|19,999,99\d)"):
                read(q)
    assert law.quantile(0) < law.quantile(1 / 2000) and law.standard_error(0) == np.inf
    points = cli("simulate", "--horizon=100", "--paths=20", "--json").json["quantiles"]
    assert points["0.01"] is None and points["0.05"] > 0


def test_only_other_paths_of_the_same_law_merge(design):
    law, other = (jk.simulate(CHART, paths=500, seed=seed) for seed in (0, 1))
    pooled = law.merge(pickle.loads(pickle.dumps(other)))
    assert pooled.paths == 1000 and other.merge(design.laws[0]).paths == 2500
    for first, second in ((law, law), (pooled, other), (law, design.laws[0])):
        with pytest.raises(jk.InputError, match="same paths"):
            first.merge(second)
    for chart, scenario in ((jk.Chart(100, 11), None), (CHART, jk.Stop(at=10))):
        with pytest.raises(jk.InputError, match="cannot be pooled"):
            law.merge(jk.simulate(chart, scenario, paths=500, seed=1))


@pytest.mark.parametrize("scenario", [jk.Revert(50, 0.99), jk.ARMA(ma=[-0.8]), jk.Fractional(0.6)])
def test_the_limit_process_is_not_evaluated_on_what_it_ignores(scenario, design):
    with pytest.raises(jk.InputError, match="law='finite'"):
        jk.evaluate(design, scenario, paths=10, law="limit")


def test_steps_that_ignore_their_key_and_negative_kernels_get_no_design():
    same = jk.Scenario(lambda key, n: np.random.default_rng(0).normal(size=n))
    with pytest.raises(jk.InputError, match="does not use its key"):
        jk.calibrate(CHART, null=same, paths=400)
    with pytest.raises(jk.InputError, match="non-negative"):
        jk.calibrate(jk.Chart(100, kernel=jk.Kernel(lambda z: 1 - z**2)), paths=400)


@pytest.mark.slow
def test_a_kernels_scale_changes_neither_tune_nor_carl():
    def scaled(factor):
        return jk.Chart(60, kernel=jk.Kernel(lambda z, a: a * jnp.exp(z), (factor,)))

    small, large = (jk.calibrate(scaled(a), carl=40, paths=2000) for a in (1.0, 1e7))
    assert large.limit == pytest.approx(1e7 * small.limit, rel=1e-3)
    kernel = scaled(1.0).kernel
    small, large = (
        jk.tune(
            jk.Chart(60, kernel=jk.Kernel(kernel.function, (a,))), jk.Stop(5), steps=4, paths=256
        )
        for a in (1.0, 1e7)
    )
    np.testing.assert_allclose(large.history.bandwidth, small.history.bandwidth, rtol=1e-2)


def test_a_window_charts_law_is_on_the_scale_of_its_designs():
    chart = jk.WindowChart(120)
    limit = jk.calibrate(chart, null=jk.Normal(), paths=50_000).limit
    rate = jk.simulate(chart, paths=50_000, seed=1).cdf(limit)
    assert abs(rate - 0.05) < 4 * binomial_error(0.05, 50_000, 50_000)
