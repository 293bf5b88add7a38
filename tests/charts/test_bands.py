import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb

import jaxkpss as jk
from jaxkpss.charts.polynomial.bands import Band, running_sums


@pytest.mark.parametrize(
    ("reach", "length", "rank"),
    [(30, 80, 2), (47, 64, 3), (48, 50, 1), (700, 16, 5), (1599, 300, 7), (30_001, 4200, 4)],
)
def test_a_band_is_a_convolution(reach, length, rank):
    rng, lags = np.random.default_rng(reach), np.linspace(-1, 1, reach + 1)
    weights = np.polynomial.legendre.legval(lags, rng.standard_normal((rank, 2)))
    band = Band.of(weights, length, rank)
    rows = rng.standard_normal((band.past + length, 1))
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(Band.__call__)(band, rows))[..., 0]
    expected = [np.convolve(rows[:, 0], each, "valid")[-length:] for each in weights]
    assert_allclose(found, expected, atol=1e-12 * reach)


@pytest.mark.parametrize("length", [5, 97, 1700])
def test_running_sums_are_exact_in_their_small_weights_too(length):
    rows = np.random.default_rng(length).uniform(1, 2, (length, 1)).astype(np.float32)
    lags = np.arange(length)
    expected = [np.convolve(rows[:, 0], comb(lags + 1, k))[:length] for k in range(5)]
    assert_allclose(
        np.array(jax.jit(running_sums, static_argnums=1)(rows, 5))[..., 0], expected, 1e-5
    )


def test_a_window_charts_tables_grow_no_faster_than_its_horizon():
    def cells(horizon):
        tables = jk.WindowChart(horizon, degree=3).blocks(np.float64, horizon)
        return sum(leaf.size for leaf in jax.tree.leaves(tables))

    assert cells(100_000) < 10 * cells(10_000)
