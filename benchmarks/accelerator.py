"""An accelerator beside all the cores of its own host, in speed and in its numbers."""

import functools
from typing import Any

import jax

import jaxkpss as jk
from benchmarks.speed import report_machine
from benchmarks.tools import TINY, Report, cases, race, sized
from jaxkpss.core import placement

MAIN = jk.Chart(500, 25)
# The chart, the scenario, the type, and the paths for the accelerator. The host takes a tenth.
CASES = {
    "T = 500, h = 25": (MAIN, None, None, 2**22),
    "in float64": (MAIN, None, "float64", 2**21),
    "T = 5000, h = 250": (jk.Chart(5000, 250), None, None, 2**19),
    "T = 50,000, h = 2500": (jk.Chart(50_000, 2500), None, None, 2**15),
    "Epanechnikov, T = 5000, h = 500": (jk.Chart(5000, kernel="epanechnikov"), None, None, 2**18),
    "GARCH steps": (MAIN, jk.GARCH(alpha=0.1, beta=0.8), None, 2**21),
    "window chart": (jk.WindowChart(500), None, None, 2**20),
    "evidence chart": (jk.EvidenceChart(500), None, None, 2**16),
}


def _row(chart: Any, scenario: Any, dtype: str | None, paths: int) -> list[str]:
    simulate, fewer = functools.partial(jk.simulate, chart, scenario, dtype=dtype), paths // 10

    def on_host(**settings: Any) -> jk.Law:
        with jax.default_device(placement.host_device()):
            return simulate(paths=fewer, **settings)

    times = race(lambda: simulate(paths=paths), on_host, rounds=2)
    ours, hosts = times[0] / paths, times[1] / fewer
    level = 0.05 if chart.signals == "low" else 0.95
    law, exact = simulate(paths=fewer), on_host(dtype="float64")
    gap = abs(law.quantile(level) / exact.quantile(level) - 1)
    return [f"{1e9 * ours / chart.horizon:.3f}", f"{hosts / ours:.0f}", f"{gap:.4%}"]


def run(report: Report) -> None:
    if placement.platform() == "cpu" and not TINY:
        print("JAX finds no accelerator. Install it with the extra `cuda` or `tpu`.")
        return
    report_machine(report, "accelerator-machine")
    header = ["ns an observation", "host's time / its", "limit, off the host's"]
    rows = [
        [label, *_row(*case, sized(paths, 10_000))]
        for label, (*case, paths) in cases(CASES.items())
    ]
    report.table("accelerator", ["`simulate`", *header], rows)
