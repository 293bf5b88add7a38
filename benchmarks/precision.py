"""The biases of the simulator's shortcuts, beside the Monte Carlo error of a million paths."""

import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, sized
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation import devices, experiment

PATHS = sized(10**6, 1000)
LEVELS = np.array([0.01, 0.05, 0.1])


def _percent(value: float) -> str:
    return f"{100 * value:.3f}%"


def _float32_bias(chart: jk.Chart | jk.WindowChart) -> float:
    """Both precisions walk the same paths, so a difference of quantiles is rounding alone."""
    paths, points = range(sized(max(1000, 10**7 // chart.horizon), 100)), []
    for dtype in ("float32", "float64"):
        batches = devices.batches(
            experiment.finite(chart, jk.Scenario(), dtype), root_key(0), paths
        )
        points.append(np.quantile(np.hstack([each.extreme for each in batches]), LEVELS, axis=1))
    return float(np.abs(points[0] / points[1] - 1).max())


def _precisions(report: Report) -> None:
    rows = []
    for p in cases((0, 1, 3, 5)):
        charts = [
            jk.Chart(500, 25, p),
            jk.Chart(500, 500, p),
            jk.Chart(500, 25, p, "epanechnikov"),
            jk.Chart(30_000, 1500, p),
            jk.WindowChart(500, degree=p),
            jk.WindowChart(2000, degree=p),
        ]
        cells = [_percent(_float32_bias(chart)) for chart in cases(charts)]
        law = jk.simulate(charts[0], paths=sized(100_000, 1000))
        rows.append([p, *cells, _percent(law.standard_error(0.05) / law.quantile(0.05) / 10**0.5)])
    header = [
        "T = 500, h = 25",
        "h = 500",
        "Epanechnikov",
        "T = 30,000, h = 1500",
        "windows, T = 500",
    ]
    report.table("float32", ["degree", *header, "windows, T = 2000", "standard error"], rows)


def _limit_law(report: Report) -> None:
    rows = []
    for label, chart in cases(
        [
            *((f"T = 1000, degree {p}", jk.Chart(1000, degree=p)) for p in range(4)),
            ("T = 2000, where `auto` switches", jk.Chart(2000)),
            ("T = 2000, Epanechnikov", jk.Chart(2000, kernel="epanechnikov")),
        ]
    ):
        laws = jk.simulate_limit(chart, paths=PATHS), jk.simulate(chart, paths=PATHS, seed=1)
        points = np.array([law.quantile(0.05) for law in laws])
        error = np.hypot(*(law.standard_error(0.05) for law in laws)) / points[1]
        rows.append([label, chart.limit_cells(), f"{points[0] / points[1] - 1:+.2%} ± {error:.2%}"])
    report.table("limit-law", ["chart (ζ = 10)", "cells", "5% point, limit over finite"], rows)


def run(report: Report) -> None:
    _precisions(report)
    _limit_law(report)
