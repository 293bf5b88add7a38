"""A stated false-alarm rate is the true one, or none is stated."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxkpss as jk
from tests.conftest import ROOT, slow_except
from tests.reference import binomial_error

QUIET = {
    "flat start of 150": (slice(0, 150), 0),
    "flat start of 350": (slice(0, 350), 0),
    "flat middle": (slice(4, 300), 0),
    "nearly flat start": (slice(0, 250), 0.01),
}


@pytest.mark.parametrize("name", slow_except(QUIET, "flat start of 350"))
def test_monitor_keeps_its_level_on_walks_with_a_quiet_stretch(name):
    (stretch, size), paths = QUIET[name], 400
    steps = np.random.default_rng(1).standard_normal((paths, 500))
    steps[:, stretch] *= size
    rate = np.mean([each.signalled for each in jk.monitor(100 + steps.cumsum(axis=1)).values()])
    assert rate < 0.05 + 3 * binomial_error(0.05, paths)


def test_a_wild_bootstrap_keeps_the_zero_steps_of_a_peg():
    steps = np.random.default_rng(2).standard_normal(200) + 0.3
    steps[50:120] = 0
    null = jk.bootstrap(steps.cumsum(), method="wild", sieve=False)
    drawn = np.diff(jk.sample(null, 200, paths=3), prepend=0)
    np.testing.assert_allclose(abs(drawn[:, 1:]), np.tile(abs(steps[1:]), (3, 1)), atol=1e-12)


NARROW = {
    "box of 0.1": jk.Kernel(jnp.ones_like, support=0.1),
    "box of 0.05": jk.Kernel(jnp.ones_like, support=0.05),
    "bell of 0.02": jk.Kernel(lambda z: jnp.exp(-((z / 0.02) ** 2) / 2), support=1),
}


@pytest.mark.parametrize("name", slow_except(NARROW, "box of 0.05"))
def test_a_narrow_kernel_gets_its_level(name):
    design = jk.calibrate(jk.Chart(2000, kernel=NARROW[name]), paths=5000)
    rate = jk.evaluate(design, paths=5000).rate
    assert abs(rate - 0.05) < 4 * binomial_error(0.05, 5000, 5000)


def test_the_limit_grid_follows_the_width_of_a_kernel():
    def cells(support):
        return jk.Chart(2000, kernel=jk.Kernel(jnp.ones_like, support=support)).limit_cells()

    assert cells(0.05) == pytest.approx(2 * cells(0.1), rel=1e-3)
    assert cells(0.1) * 0.1 / 10 > 300  # within the box
    with pytest.raises(jk.InputError, match="within the kernel"):
        jk.simulate_limit(jk.Chart(2000, kernel=NARROW["box of 0.05"]), paths=10, grid=100)


TIMES = np.arange(300)
TRAINING = jk.sample(None, 300, seed=3)[0] + 0.01 * TIMES**2 + 5 * np.sin(2 * np.pi * TIMES / 12)


def residuals_of(design):
    return design.nulls[0].innovations.residuals


@pytest.mark.parametrize("settings", [{"degree": 2}, {"degree": 2, "period": 12}], ids=str)
def test_a_bootstrap_takes_what_was_left_out_from_the_chart(settings, tmp_path):
    chart, bare, spelt = (
        jk.Chart(100, **settings),
        *(jk.bootstrap(TRAINING, **each) for each in ({}, settings)),
    )
    ours, expected = (jk.calibrate(chart, null=each, paths=500) for each in (bare, spelt))
    assert ours.limit == expected.limit
    assert jk.simulate(chart, bare, paths=500) == jk.simulate(chart, spelt, paths=500)
    assert jk.evaluate(ours, bare, paths=500).rate == jk.evaluate(ours, spelt, paths=500).rate

    jk.save(ours, tmp_path / "design.json")
    loaded = jk.load(tmp_path / "design.json")
    assert "training" not in (tmp_path / "design.json").read_text()
    assert np.array_equal(residuals_of(loaded), spelt.innovations.residuals)


def test_a_bootstrap_keeps_what_was_given_and_alone_takes_degree_1():
    linear = jk.bootstrap(TRAINING, degree=1)
    assert np.array_equal(jk.sample(jk.bootstrap(TRAINING), 50), jk.sample(linear, 50))
    design = jk.calibrate(jk.Chart(100, degree=2), null=linear, paths=500)
    assert np.array_equal(residuals_of(design), linear.innovations.residuals)


@pytest.mark.slow
@pytest.mark.parametrize("period", [None, 12])
def test_a_bootstrap_of_a_curved_or_seasonal_walk_gives_the_level(period):
    """The mean over training series. Its error is that of their spread."""
    shape = 5 * np.sin(2 * np.pi * TIMES / 12) if period else 0.01 * TIMES**2
    chart, rates = jk.Chart(300, degree=1 if period else 2, period=period), []
    for seed, walk in enumerate(jk.sample(None, 300, paths=8)):
        design = jk.calibrate(chart, null=jk.bootstrap(walk + shape), paths=5000, seed=seed)
        rates.append(jk.evaluate(design, jk.Normal(), paths=5000, seed=seed).rate)
    assert 0.035 < np.mean(rates) < 0.07


def test_compare_draws_each_chart_the_bootstrap_of_its_own_trend():
    null = jk.bootstrap(TRAINING)
    charts = {p: jk.Chart(100, degree=p, kernel="epanechnikov") for p in (1, 2)}
    together = jk.compare(charts, {"own": null}, paths=500)
    for p, design in together.designs.items():
        assert together[p, "own"].rate == jk.evaluate(design, null, paths=500).rate


def stepped(design):
    """After one step of an optimiser, on the bandwidth alone."""
    optimiser = optax.sgd(50.0)
    gradient = jax.grad(lambda each: -each.chart.bandwidth)(design)
    return optax.apply_updates(design, optimiser.update(gradient, optimiser.init(design))[0])


CHANGES = {
    "optimiser": stepped,
    "bandwidth": lambda d: dataclasses.replace(d, chart=dataclasses.replace(d.chart, bandwidth=5)),
    "degree": lambda d: dataclasses.replace(d, chart=dataclasses.replace(d.chart, degree=2)),
    "limit": lambda d: dataclasses.replace(d, limit=2 * d.limit),
    "under jit": jax.jit(lambda d: jax.tree.map(lambda leaf: 1.5 * leaf, d)),
}


@pytest.mark.parametrize("name", slow_except(CHANGES, "optimiser", "limit"))
def test_a_changed_design_signals_and_saves_but_claims_nothing(design, name, tmp_path):
    changed, y = CHANGES[name](design), jk.sample(jk.Stop(at=1), 200)[0]
    jk.save(changed, tmp_path / "design.json")
    for each in (changed, jk.load(tmp_path / "design.json")):
        assert (each.alpha, each.arl, each.laws, each.law) == (None, None, (), "none")
        assert "No false-alarm rate is claimed" in each.summary() and "%" not in each.summary()
        result, stream = jk.monitor(y, each), jk.Stream(each)
        for value in y:
            stream.update(value)
        reached = np.flatnonzero(jk.statistic(y, each.chart)[19:] <= float(each.limit))
        assert result.signal == stream.signal == (20 + reached[0] if len(reached) else None)
        assert result.p_value is stream.p_value is None and "5%" not in result.summary()
        with pytest.raises(jk.InputError, match="horizon"):
            stream.update(0.0)


def test_rounding_to_float32_is_no_change_and_a_change_can_be_taken_back(design, tmp_path):
    rounded, y = jax.jit(lambda same: same)(design), jk.sample(None, 200)[0]
    assert rounded.limit.dtype == np.float32 and rounded.alpha == 0.05
    assert jk.monitor(y, rounded).p_value == pytest.approx(jk.monitor(y, design).p_value)
    jk.save(rounded, tmp_path / "design.json")
    assert jk.load(tmp_path / "design.json").alpha == 0.05
    changed = stepped(design)
    assert jax.tree.structure(changed) == jax.tree.structure(design)
    assert dataclasses.replace(changed, chart=design.chart).alpha == 0.05


def test_a_design_that_an_optimiser_has_broken_is_not_saved(design, tmp_path):
    with pytest.raises(jk.InputError, match="bandwidth"):
        jk.save(jax.tree.map(lambda leaf: -leaf, design), tmp_path / "design.json")
    assert not list(tmp_path.iterdir())


def test_a_changed_design_without_an_end_still_has_none():
    stored = jk.load(ROOT / "tests/stored/design-v2-changed.json")
    endless = jk.load(ROOT / "tests/stored/design-v1-endless.json")
    y = jk.sample(None, 2 * endless.chart.horizon)[0]
    for each in (stored, dataclasses.replace(endless, limit=endless.limit / 2)):
        assert each.arl is None and each.limit == endless.limit / 2
        assert len(jk.monitor(y, each).statistic) == len(y)


def test_evaluate_runs_the_designs_own_null_and_names_it():
    cancelling = jk.ARMA(ma=[-0.8])
    for null in (cancelling, [jk.Normal(), cancelling, jk.StudentT(5)]):
        found = jk.evaluate(jk.calibrate(jk.Chart(200), null=null, paths=10_000), paths=10_000)
        assert abs(found.rate - 0.05) < 4 * binomial_error(0.05, 10_000, 10_000)
        assert found.scenario == jk.Scenario(cancelling) and "ma [-0.8]" in found.summary()


def test_without_laws_a_pilot_finds_the_hardest_null():
    design = jk.calibrate(jk.Chart(200), null=[jk.Normal(), jk.ARMA(ma=[-0.8])], paths=10_000)
    changed = dataclasses.replace(design, limit=2 * design.limit)
    assert jk.evaluate(changed, paths=100).scenario == design.nulls[1]


def test_evaluate_asks_for_a_scenario_if_the_null_cannot_run(tmp_path):
    null = jk.Scenario(lambda key, n: jax.random.normal(key, (n,)), name="own")
    jk.save(jk.calibrate(jk.Chart(200), null=null, paths=500), tmp_path / "design.json")
    with pytest.raises(jk.InputError, match="give a scenario"):
        jk.evaluate(jk.load(tmp_path / "design.json"), paths=100)


def test_a_design_with_an_array_in_its_kernel_can_be_monitored():
    knots = np.linspace(0, 1, 5)
    kernel = jk.Kernel(lambda z, a: jnp.exp(jnp.interp(-z, knots, a)), (-knots,), support=1)
    design = jk.calibrate(jk.Chart(60, 30, kernel=kernel), paths=500)
    results = jk.monitor(jk.sample(None, 60, paths=3), design).values()
    assert all(0 < each.power < 1 for each in results if not each.signalled)
    assert not all(each.signalled for each in results)
    other = dataclasses.replace(kernel, params=(-2 * knots,))
    assert design.chart == jk.Chart(60, 30, kernel=kernel) != jk.Chart(60, 30, kernel=other)
