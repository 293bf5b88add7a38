"""Our charts beside the habit of running a fixed-sample test again at every step."""

import warnings
from collections.abc import Callable

import numpy as np
from statsmodels.tsa.adfvalues import mackinnoncrit
from statsmodels.tsa.stattools import adfuller

import jaxkpss as jk
from benchmarks.tools import Report, cases, sized

HORIZON, START, PATHS, LAGS = sized(500, 60), 50, sized(4000, 4), 4
STEPS = {
    "Gaussian": jk.Normal(),
    "ARMA, β = −0.8": jk.ARMA(ar=[0.3], ma=[0.8]),
    "ARMA, β = 0.8": jk.ARMA(ar=[0.3], ma=[-0.8]),
    "GARCH(0.1, 0.85)": jk.GARCH(alpha=0.1, beta=0.85),
    "Student t(3)": jk.StudentT(3),
}
CHANGES = [
    *((f"stop at {at}", "Gaussian", jk.Stop(at)) for at in (25, 100, 250, 400)),
    *(("stop at 250", steps, jk.Stop(250)) for steps in list(STEPS)[1:]),
    *(
        (f"ρ = {rho} from {at}", "Gaussian", jk.Revert(at, rho, to="level"))
        for at, rho in ((25, 0.8), (25, 0.9), (25, 0.95), (250, 0.8))
    ),
]


def repeated_kpss(y: np.ndarray) -> np.ndarray:
    """The first time at which the 5% test does not reject stationarity; 0 if it always does."""
    signal = np.zeros(len(y), int)
    for t in range(START, HORIZON + 1):
        waiting = np.flatnonzero(signal == 0)
        if len(waiting):
            signal[waiting[jk.kpss(y[waiting, :t], 1).p_value > 0.05]] = t
    return signal


def _dickey_fuller(y: np.ndarray) -> np.ndarray:
    """The augmented statistic with a trend, at each t from START on, for one series."""
    lagged = np.lib.stride_tricks.sliding_window_view(np.diff(y), LAGS + 1)
    t = np.arange(LAGS + 2, len(y) + 1)
    rows = np.column_stack([t**0, t / len(y), lagged[:, :-1], y[LAGS:-1], lagged[:, -1]])
    factor = np.linalg.cholesky(np.cumsum(rows[:, :, None] * rows[:, None], axis=0)[t >= START])
    return factor[:, -1, -2] / factor[:, -1, -1] * np.sqrt(t[t >= START] - 2 * LAGS - 4)


def repeated_dickey_fuller(y: np.ndarray) -> np.ndarray:
    """The first time at which the 5% test rejects a unit root; 0 if it never does."""
    with warnings.catch_warnings(action="ignore"):
        expected = adfuller(y[0], LAGS, "ct", autolag=None)[0]
    np.testing.assert_allclose(_dickey_fuller(y[0])[-1], expected, rtol=1e-6)
    points = [mackinnoncrit(1, "ct", t - LAGS - 1)[1] for t in range(START, HORIZON + 1)]
    below = np.array([_dickey_fuller(row) for row in y]) < points
    return np.where(below.any(axis=1), START + below.argmax(axis=1), 0)


def _chart(design: jk.Design) -> Callable[[np.ndarray], np.ndarray]:
    return lambda y: np.array([result.signal or 0 for result in jk.monitor(y, design).values()])


def run(report: Report) -> None:
    tuned = jk.tune(jk.Chart(HORIZON), jk.Revert(at=25, rho=0.9), **sized({}, {"steps": 2})).design
    methods = {
        "paper's chart": _chart(jk.calibrate(jk.Chart(HORIZON))),
        f"tuned, h = {tuned.chart.bandwidth:.0f}": _chart(tuned),
        "window chart": _chart(jk.calibrate(jk.WindowChart(HORIZON))),
        "window, Gaussian null": _chart(jk.calibrate(jk.WindowChart(HORIZON), null=jk.Normal())),
        "KPSS at every step": repeated_kpss,
        "Dickey-Fuller at every step": repeated_dickey_fuller,
    }
    rows = []
    for name, steps in cases(STEPS.items()):
        y = jk.sample(steps, HORIZON, paths=PATHS)
        rows.append([name, *(f"{np.mean(method(y) > 0):.3f}" for method in methods.values())])
    report.table("false-alarms", ["steps", *methods], rows)
    rows = []
    for label, name, change in cases(CHANGES):
        y = jk.sample(jk.Scenario(STEPS[name], change), HORIZON, paths=PATHS)
        delays = [
            signal[signal >= change.at] - change.at for signal in (m(y) for m in methods.values())
        ]
        cells = [
            f"{len(d) / PATHS:.2f} ({d.mean():.0f})" if len(d) >= 20 else "0.00" for d in delays
        ]
        rows.append([label, name, *cells])
    report.table("power", ["change", "steps", *methods], rows)
