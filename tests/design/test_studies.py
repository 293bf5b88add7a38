"""What a Monte Carlo study rests on: tails, undefined paths, fine laws, keys and tables."""

import shutil
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import jaxkpss as jk
from tests.own_charts import cusum
from tests.reference import binomial_error

NOISE = jk.WhiteNoise()
LAST = jk.Statistic(16, lambda _, y: y[-1] / 4)


def test_a_users_normal_steps_are_drawn_in_float64_and_so_have_their_tails():
    with jax.enable_x64(True):  # `sample` takes JAX's default precision
        y = jk.sample(jk.WhiteNoise(lambda key, n: jax.random.normal(key, (n,))), 1, paths=50)
    assert (y != y.astype(np.float32)).all()
    digits = jk.Statistic(1, lambda _, y: 1.0 * (y[0] != y[0].astype("float32")))
    steps = jk.Scenario(lambda key, n: jax.random.normal(key, (n,)))
    assert jk.simulate(digits, steps, paths=200).quantile(0.01) == pytest.approx(1)


def nan_above(bound, value=jnp.nan):
    return jk.Statistic(16, lambda _, y: jnp.where(y[0] > bound, value, y[1]))


def test_a_statistic_that_is_often_nan_is_refused_until_those_paths_get_a_value():
    test, design = nan_above(2.5), jk.calibrate(nan_above(4.5), paths=2000)
    drifting = jk.Scenario(trend=lambda t: 3 * t)
    for call in (
        lambda: jk.simulate(test, paths=5000),
        lambda: jk.evaluate(design, drifting, paths=5000),
        lambda: jk.compare({"a": design}, {"drift": drifting}, paths=5000),
    ):
        with pytest.raises(jk.InputError, match="NaN on over 0.1%.*nan_to_num"):
            call()
    assert jk.simulate(nan_above(2.5, jnp.inf), paths=5000).unscored == 0


def test_a_chart_shows_the_share_of_paths_that_never_had_a_score(tmp_path):
    def step(_, first, t, y):
        first = jnp.where(t == 1, y, first)
        return first, jnp.where(first > 0, y, jnp.nan)

    design = jk.calibrate(jk.CustomChart(16, lambda _: 0.0, step, name="half"), paths=4000)
    jk.evaluate(design, paths=1000, checkpoint=tmp_path / "c.json")
    found = jk.evaluate(design, paths=4000, checkpoint=tmp_path / "c.json")
    table = jk.compare({"a": design}, {"walk": None}, paths=4000)
    for share in (design.laws[0].unscored, found.unscored):
        assert abs(share - 0.5) < 4 * binomial_error(0.5, 4000)
    assert table["a", "walk"].unscored == found.unscored and "no score" in repr(table)
    assert all("never had a score" in each.summary() for each in (design, found))
    assert table.run_lengths("a", "walk").min() == 0


@pytest.mark.parametrize("limit", [0.02, -0.02])
def test_a_soft_decision_does_not_depend_on_the_other_paths(limit):
    u = jnp.array([[0.03, 0.01, 0.05], [0.4, -0.1, 0.2]])
    for function in (
        jk.soft_minimum,
        lambda u: jk.soft_signal(u[..., 1], limit),
        lambda u: jk.soft_run_length(u, limit),
    ):
        assert_allclose(function(u), jax.vmap(function)(u), rtol=1e-6)
    assert (np.diff(jk.soft_signal(jnp.linspace(-1, 1, 201), limit)) <= 0).all()


def near_1(spread):
    return jk.simulate(jk.Statistic(1, lambda _, y: 0.996 + spread * y[0]), paths=100_000)


def test_a_statistic_near_a_constant_is_right_or_refused():
    law, levels = near_1(0.002), np.array([0.05, 0.5, 0.9])
    errors = binomial_error(levels, law.paths) * 0.002 / norm.pdf(norm.ppf(levels))
    assert (abs(law.quantile(levels) - norm.ppf(levels, 0.996, 0.002)) < 4 * errors).all()
    assert_allclose(law.standard_error(levels), errors, rtol=0.25)
    for law in map(near_1, (1e-4, 1e-9)):
        for ask in (lambda: law.quantile(0.9), lambda: law.cdf(0.996)):  # noqa: B023
            with pytest.raises(jk.InputError, match="Take that constant off"):
                ask()


def test_a_mean_run_length_is_refused_where_the_hazard_goes_on_falling():
    def step(_, state, t, y):
        return state, abs(y) / t**0.5

    chart = jk.CustomChart(200, lambda _: 0.0, step, signals="high")
    with pytest.raises(jk.InputError, match="ever rarer"):
        jk.calibrate(chart, arl=200, paths=4000)
    with pytest.raises(jk.InputError, match="ever rarer"):
        jk.Design.fixed(chart, 1.5, paths=4000, endless=True)


def test_a_published_limit_gets_its_mean_run_length():
    """Page's CUSUM with k = 0.5 and h = 4, by the Markov chain of Brook and Evans."""
    width = 4 / 199.5
    cdf = norm.cdf((np.arange(200) + 0.5 - np.arange(200)[:, None]) * width + 0.5)
    truth = np.linalg.solve(np.eye(200) - np.diff(cdf, prepend=0), np.ones(200))[0]

    def step(_, total, t, y):
        return (jnp.maximum(total + y - 0.5, 0),) * 2

    chart = jk.CustomChart(100, lambda _: 0.0, step, signals="high")
    design = jk.Design.fixed(chart, 4, null=NOISE, paths=4000, endless=True)
    assert abs(design.arl / truth - 1) < 4 / np.sqrt(4000) and design.alpha is None


def with_draws(_, y, key):
    draw = jax.random.normal(key)
    return {"draw": draw, "with its data": (draw + y[0]) / 2**0.5}


def test_each_path_has_its_own_key_independent_of_its_data_and_fixed_by_the_seed(tmp_path):
    test, levels = jk.Statistic(4, with_draws, random=True, name="r"), np.array([0.05, 0.5, 0.9])
    steps = jk.Scenario(lambda key, n: jax.random.normal(key, (n,)), name="own")
    jk.simulate(test, steps, paths=3000, checkpoint=tmp_path / "c.json")
    laws = jk.simulate(test, steps, paths=20_000, checkpoint=tmp_path / "c.json")
    for law in laws.values():
        assert (abs(law.quantile(levels) - norm.ppf(levels)) < 4 * law.standard_error(levels)).all()
    assert (
        laws
        == jk.simulate(test, steps, paths=20_000)
        != jk.simulate(test, steps, paths=20_000, seed=1)
    )

    design = jk.calibrate(test["draw"], paths=2000)
    together = jk.compare({"a": design, "b": design}, {"walk": None}, paths=2000)
    assert together["a", "walk"].rate == jk.evaluate(design, paths=2000).rate


def test_on_observed_data_the_key_comes_from_the_seed():
    test, y = jk.Statistic(4, with_draws, random=True)["draw"], np.ones((600, 4))
    found = jk.statistic(y, test, seed=3)[:, -1]
    assert len({*found, *jk.statistic(y, test, seed=4)[:, -1]}) == 1200
    with jax.enable_x64(True):
        traced = jax.jit(lambda seed: jk.statistic(jnp.asarray(y), test, seed=seed))(3)
        assert_array_equal(traced[:, -1], found)
    assert jk.monitor(y[0], jk.calibrate(test, paths=2000), seed=3).extreme == found[0]


def test_each_row_is_size_adjusted_under_its_own_null():
    wide = jk.ARMA(ma=[0.8])
    rows = {"plain": None, "adjusted": wide, "not adjusted": wide}
    found = jk.compare({"a": LAST}, rows, paths=20_000, null={"adjusted": wide})
    for name in ("plain", "adjusted"):
        assert abs(found["a", name].rate - 0.05) < 4 * found["a", name].rate_se
    assert found["a", "not adjusted"].rate > 0.15
    assert found.designs["a", "adjusted"].limit < found.designs["a"].limit
    with pytest.raises(jk.InputError, match="none of the scenarios"):
        jk.compare({"a": LAST}, rows, paths=100, null={"ajusted": wide})


def test_white_noise_has_no_delay_and_is_no_null_for_the_papers_chart():
    assert_array_equal(jk.sample(NOISE, 30), jk.sample(jk.Stop(at=1), 30))
    found = jk.evaluate(jk.calibrate(LAST, paths=2000), NOISE, paths=100)
    assert (found.delay, found.early) == (None, 0) and "Stop" not in found.summary()
    with pytest.raises(jk.InputError, match="A null is a walk"):
        jk.calibrate(jk.Chart(100), null=NOISE)


def test_a_table_tells_early_signals_and_delays_apart_and_compiles(tmp_path):
    design = jk.calibrate(cusum(100), alpha=0.3, paths=2000)
    rows = {r"$\rho = 1$": None, "late": jk.Stop(at=60)}
    found = jk.compare({"$C_t$": design}, rows, paths=2000)
    cell, times = found["$C_t$", "late"], found.run_lengths("$C_t$", "late")
    assert 0 < cell.early == np.mean((times > 0) & (times < 60)) == found.table()[1]["early"]
    text = found.to_latex(delay=True, escape=False)
    assert r"\multicolumn{3}{c}{$C_t$}" in text and "& rate & early & delay" in text
    assert f"& {cell.early:.3f} ({cell.early_se:.3f}) & {cell.delay:.1f}" in text
    assert r"$\rho = 1$" in text and r"\$C\_t\$" in found.to_latex()
    if shutil.which("pdflatex"):
        head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "a.tex").write_text(head + text + r"\end{document}")
        command = ["pdflatex", "-halt-on-error", "a.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
