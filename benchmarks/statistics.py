"""The published tests: simulated, beside `jit` and `vmap`; and on data, beside statsmodels."""

import warnings
from typing import Any

import jax
import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, fresh, peak_megabytes, race, sized
from jaxkpss import stattests

T = 100
CASES = {
    "`ADF(100, lags=0)`": (stattests.ADF(T, lags=0), sized(2**19, 256)),
    "`ADF(100)`": (stattests.ADF(T), 2**16),
    "`DFGLS(100, lags=0)`": (stattests.DFGLS(T, lags=0), 2**19),
    "`EngleGranger(100, lags=0)`": (stattests.EngleGranger(T, lags=0), 2**18),
    "`KPSS(100)`": (stattests.KPSS(T), 2**18),
    "`GSADF(100, lags=0)`": (stattests.GSADF(T, lags=0), 2**14),
}


def _by_hand(name: str, block: int) -> Any:
    test, paths = CASES[name]
    shape = (block, 1 + test.regressors, T) if test.regressors else (block, T)

    @jax.jit
    def values(key: Any) -> Any:
        return jax.vmap(test.function, (None, 0))(
            None, jax.random.normal(key, shape).cumsum(axis=-1)
        )

    def work() -> None:
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(0), paths // block)
            np.quantile(np.concatenate([values(key) for key in keys]), 0.05)

    return work


def _ours(name: str, times: int = 1) -> float:
    test, paths = CASES[name]
    jk.simulate(test, paths=times * paths)
    return peak_megabytes()


def _on_data(report: Report) -> None:
    from statsmodels.tsa.stattools import adfuller

    y = jk.sample(None, 500, paths=sized(1000, 2))
    with warnings.catch_warnings(action="ignore"):
        theirs, ours = race(lambda: [*map(adfuller, y)], lambda: stattests.adf(y), rounds=2)
    header = ["`adf`, seconds", "`adfuller` on each / `adf`"]
    report.table("adf-speed", header, [[f"{ours:.2f}", f"{theirs / ours:.0f}"]])


def run(report: Report) -> None:
    _on_data(report)
    rows = []
    for name, (*_, paths) in cases(CASES.items()):
        by_hand = (_by_hand(name, paths // parts) for parts in (16, 256))
        ours, *theirs = race(lambda name=name: _ours(name), *by_hand, rounds=2)
        growth = fresh(_ours, name, 4) / fresh(_ours, name)
        rows.append(
            [name, f"{1e6 * ours / paths:.2g}", f"{min(theirs) / ours:.1f}", f"{growth:.2f}"]
        )
    header = ["test", "µs a path", "speed over `jit` and `vmap`", "memory at 4 times the paths"]
    report.table("statistic-speed", header, rows)
