"""The block form, simulated and on given series, gives what the step form gives."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.simulation import devices, experiment
from tests.reference import walks

SUMS = ({}, {"sum_from": 4}, {"residuals": "fixed"})
CHARTS = [
    # Each pair of a degree, a kernel and a kind of sums comes once or more.
    *(jk.Chart(60, 6, p, "gaussian", **more) for p, more in zip((0, 2, 0), SUMS, strict=True)),
    *(jk.Chart(60, 6, p, "triangular", **more) for p, more in zip((2, 0, 2), SUMS, strict=True)),
    jk.Chart(60, kernel="flat", period=2),
    jk.WindowChart(60, [20], 0),
    jk.WindowChart(60, degree=2, period=3),
]


@pytest.mark.parametrize("chart", CHARTS)
@pytest.mark.slow
def test_simulator_batch_and_stream_agree_on_the_same_paths(chart):
    trial, key = experiment.finite(chart, jk.Scenario(), "float64"), root_key(0)
    [(lowest, _)] = devices.batches(trial, key, range(3))
    with jax.enable_x64(True):
        y = np.cumsum(
            np.asarray(Draws(key, np.arange(3, dtype=np.uint32)).normal(60, float)), axis=0
        ).T
    u = jk.statistic(y, chart).reshape(3, -1, 60)
    # The draws are float32, and fusing them may change their last bit.
    assert_allclose(lowest.T, np.nanmin(u[..., chart.start - 1 :], axis=-1), rtol=1e-3)

    design = jk.calibrate(chart, paths=400) if isinstance(chart, jk.WindowChart) else None
    design = design or jk.Design(chart, 1e-9, 0, None, 100, (jk.Scenario(),), (), "finite", 1, None)
    stream, y = jk.Stream(design), walks(60)
    assert_allclose(
        [stream.update(v).statistic for v in y],
        jk.monitor(y, design).statistic,
        rtol=1e-9,
        atol=1e-16,
    )


@pytest.mark.parametrize("paths", [1, 5])
@pytest.mark.parametrize(
    "chart", [jk.Chart(40_000, degree=0), jk.WindowChart(40_000, 50, period=3)]
)
@pytest.mark.slow
def test_a_long_series_gives_what_its_beginning_gives(chart, paths):
    y = walks(paths, 40_000)
    assert_allclose(jk.statistic(y, chart)[..., :64], jk.statistic(y[:, :64], chart), rtol=1e-7)
