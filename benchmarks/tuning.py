"""Tuning by gradient against a grid search, and what a bandwidth does to power and false alarms."""

import itertools
import time
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, sized

SCENARIOS = [jk.Revert(at=25, rho=0.9), jk.Stop(at=25), jk.Stop(at=100), jk.Stop(at=250)]


def _power(chart: jk.Chart, scenario: Any, paths: int, seed: int) -> float:
    design = jk.calibrate(chart, paths=sized(paths, 1000), seed=seed)
    return jk.evaluate(design, scenario, paths=sized(paths // 2, 100), seed=seed).rate


def _grid(scenario: Any, count: int, kernels: list[Any], paths: int = 8192) -> jk.Chart:
    """The best of the grid on common paths, then calibrated, as a tuned chart is."""
    charts = [
        jk.Chart(500, h, kernel=k)
        for h in cases(np.geomspace(5, 500, count))
        for k in cases(kernels)
    ]
    best = max(charts, key=lambda chart: _power(chart, scenario, paths, 0))
    jk.calibrate(best)
    return best


def _searches(report: Report) -> None:
    shapes = [
        jk.Kernel.notched(*p) for p in itertools.product((-0.9, 0, 0.6, 0.95), (0.3, 0.6, 0.85))
    ]
    start = jk.Chart(500, 25)
    searches = {
        "`tune`": lambda s: jk.tune(start, s).design.chart,
        "grid of 12": lambda s: _grid(s, 12, ["gaussian"]),
        "fine grid of 60": lambda s: _grid(s, 60, ["gaussian"], 40_000),
        "`tune`, with shape": lambda s: jk.tune(start, s, parameters="shape").design.chart,
        "grid of 12 × 12 shapes": lambda s: _grid(s, 12, shapes),
    }
    rows = []
    for scenario in cases(SCENARIOS):
        cells = [f"{_power(start, scenario, 400_000, 1):.3f}"]
        for search in sized(list(searches.values()), [searches["grid of 12"]]):
            began = time.perf_counter()
            chart = search(scenario)
            took, power = time.perf_counter() - began, _power(chart, scenario, 400_000, 1)
            cells.append(f"{power:.3f} (h = {chart.bandwidth:.0f}, {took:.0f} s)")
        rows.append([f"`{scenario}`".replace(", to='zero'", ""), *cells])
    report.table("tuning", ["scenario", "start, h = 25", *searches], rows)


def _bandwidths(report: Report) -> None:
    scenarios = {
        "power, AR(0.8) throughout": jk.Revert(at=1, rho=0.8),
        "false alarms, MA(−0.4) steps": jk.ARMA(ma=[-0.4]),
        "false alarms, β = 0.8": jk.ARMA(ar=[0.3], ma=[-0.8]),
    }
    rows = []
    for horizon, share in cases(itertools.product((100, 200, 500), (0.1, 0.2, 0.4))):
        design = jk.calibrate(jk.Chart(horizon, share * horizon))
        rates = (
            jk.evaluate(design, each, paths=sized(40_000, 100)).rate for each in scenarios.values()
        )
        rows.append([horizon, f"{share * horizon:g}", *(f"{rate:.2f}" for rate in rates)])
    report.table("bandwidths", ["T", "h", *scenarios], rows)


def _kernels(report: Report) -> None:
    """A kernel of 24 free heights against the best of 60 Gaussian bandwidths, for T = 200."""
    horizon, knots = 200, np.linspace(0, 1, 24) ** 2

    def free(z: Any, heights: Any) -> Any:
        return jnp.exp(jnp.interp(-z, knots, heights))

    grid = {h: jk.Chart(horizon, h) for h in np.geomspace(2, horizon, sized(60, 2))}
    scenarios = {
        f"`{s}`".replace(", to='zero'", ""): s
        for s in cases((jk.Stop(50), jk.Stop(100), jk.Revert(25, 0.9)))
    }
    searched, rows = jk.compare(grid, scenarios, paths=sized(40_000, 100)), []
    for name, scenario in scenarios.items():
        h = max(grid, key=lambda h, s=name: searched[h, s].rate)
        start = jk.Kernel(free, (np.maximum(-((knots * horizon / h) ** 2) / 2, -12),), support=1)
        tuned = jk.tune(
            jk.Chart(horizon, horizon, kernel=start),
            scenario,
            parameters="kernel",
            **sized({}, {"steps": 2}),
        )
        designs = {"grid": searched.designs[h], "tuned": tuned.design}
        checks = {"change": scenario, "walk": None, "cancelling": jk.ARMA(ma=[-0.4])}
        fresh = jk.compare(designs, checks, paths=sized(200_000, 100), seed=1)
        cells = [" / ".join(f"{fresh[d, case].rate:.3f}" for d in designs) for case in checks]
        gain = "{:.3f} ± {:.3f}".format(*fresh.difference("tuned", "grid", "change"))
        rows.append([name, f"{h:.0f}", cells[0], gain, *cells[1:]])
    header = ["scenario", "best h", "power", "gain", "false alarms", "with MA(−0.4) steps"]
    report.table("kernel-tuning", header, rows)


def run(report: Report) -> None:
    _searches(report)
    _kernels(report)
    _bandwidths(report)
