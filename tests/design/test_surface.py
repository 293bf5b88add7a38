import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.adfvalues import mackinnoncrit

import jaxkpss as jk
from tests.conftest import ROOT
from tests.reference import binomial_error

SIZES = [10, 14, 20, 40]


def first(_, y):
    """Normal, with a mean that is a line in 1/T."""
    return y[0] + 5 / len(y)


def normal(size):
    return jk.Statistic(size, first, name="first")


def students_t(size):
    def t_ratio(_, y):
        return y.mean() / y.std(ddof=1) * size**0.5

    return jk.Statistic(size, t_ratio, signals="high")


def test_it_gives_students_t_between_the_sizes_and_the_normal_law_beyond_them():
    surface = jk.response_surface(students_t, SIZES, paths=100_000, null=jk.WhiteNoise())
    for size, law in ((12, stats.t(11)), (math.inf, stats.norm)):
        for alpha in (0.01, 0.05, 0.07, 0.9):
            error = surface.standard_error(size, alpha)
            assert abs(surface.critical_value(size, alpha) - law.isf(alpha)) < 4 * error
    points = np.array([-1, 0.3, 1.8, 2.9])
    expected = stats.t(11).sf(points)
    assert (abs(surface.p_value(points, 12) - expected) < 4 * binomial_error(expected, 1e5)).all()
    assert surface.p_value(9, 12) < surface.p_value(5, 12) < 0.001


@pytest.mark.slow
def test_the_surface_of_dickey_fuller_is_mackinnons():
    def test(size):
        return jk.stattests.ADF(size, lags=0)

    surface = jk.response_surface(test, [20, 30, 45, 64, 250], paths=400_000)
    for size in (25, 100, math.inf):
        for alpha, theirs in zip((0.01, 0.05, 0.1), mackinnoncrit(1, "c", size - 1), strict=True):
            error = surface.standard_error(size, alpha)
            assert abs(surface.critical_value(size, alpha) - theirs) < 4 * error


@pytest.mark.slow
def test_lack_of_fit_rejects_a_true_model_at_its_level_and_a_false_one_surely():
    def p_value(seed, order):
        surface = jk.response_surface(normal, SIZES, paths=4000, seed=seed, order=order)
        return next(row["lack_of_fit_p"] for row in surface.table() if row["alpha"] == 0.1)

    p = np.array([p_value(seed, 1) for seed in range(200)])
    for level in (0.1, 0.5):
        assert abs(np.mean(p <= level) - level) < 3.5 * binomial_error(level, len(p))
    assert p_value(0, 0) < 1e-6


def test_it_goes_on_from_a_checkpoint_and_is_stored_without_its_code(tmp_path):
    jk.response_surface(normal, SIZES, paths=1000, checkpoint=tmp_path / "c.json")
    surface = jk.response_surface(normal, SIZES, paths=2000, checkpoint=tmp_path / "c.json")
    assert surface.table() == jk.response_surface(normal, SIZES, paths=2000).table()
    assert len(set(surface.points[0] - 5 / np.array(SIZES))) == len(SIZES)  # each has its own paths
    jk.save(surface, tmp_path / "s.json")
    for path in (tmp_path / "s.json", ROOT / "tests/stored/surface-v1.json"):
        assert_allclose(jk.load(path).p_value(-1, 12), surface.p_value(-1, 12), rtol=1e-3)
    assert surface.to_csv().startswith("alpha,beta_inf,beta_inf_se,beta_1,")
    assert r"$\beta_\infty$" in surface.to_latex() and len(surface.plot().axes[0].containers) == 2


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jk.response_surface(normal, [10, 20], paths=2000), "at least 3"),
        (lambda: jk.response_surface(normal(10), SIZES, paths=2000), "a function of T"),
        (lambda: jk.response_surface(normal, SIZES, paths=2000).p_value(0, T=9), "below the sizes"),
        (lambda: jk.response_surface(normal, SIZES, paths=2000).critical_value(20, 0.01), "paths"),
        (
            lambda: jk.response_surface(
                lambda size: jk.Statistic(size, lambda _, y: jnp.sum(y > 0)), SIZES[:3], paths=9000
            ),
            "positive probability",
        ),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(jk.InputError, match=words):
        call()
