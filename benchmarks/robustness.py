"""The promises made for real data: bootstrap nulls, warnings, seasons and the date of a change."""

from typing import Any

import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, sized

STEPS = {
    "β = −0.8": jk.ARMA(ar=[0.3], ma=[0.8]),
    "β = 0": jk.ARMA(ar=[0.3]),
    "β = 0.8": jk.ARMA(ar=[0.3], ma=[-0.8]),
    "GARCH": jk.GARCH(alpha=0.1, beta=0.85),
}
SERIES = sized(1000, 4)


def _rate(flags: Any) -> str:
    rate = np.mean(flags)
    return f"{rate:.3f} ± {np.sqrt(rate * (1 - rate) / len(flags)):.3f}"


def _bootstrapped(scenario: Any, method: str, count: int) -> list[str]:
    """The whole procedure on each series: fit its first 150 observations, calibrate, monitor."""
    signals = []
    for seed, y in enumerate(jk.sample(scenario, 500, paths=count)):
        null = jk.bootstrap(y[:150], method=method)
        charts = (jk.Chart(500), jk.WindowChart(500))
        designs = (jk.calibrate(chart, null=null, paths=1000, seed=seed) for chart in charts)
        signals.append([jk.monitor(y, design).signalled for design in designs])
    return [_rate(flags) for flags in zip(*signals, strict=True)]


def _bootstrap(report: Report) -> None:
    rows = [
        [name, "sieve", *_bootstrapped(steps, "sieve", SERIES)]
        for name, steps in cases(STEPS.items())
    ]
    rows.append(["GARCH", "wild", *_bootstrapped(STEPS["GARCH"], "wild", SERIES)])
    stop = jk.Scenario(STEPS["β = 0"], jk.Stop(at=250))
    rows.append(["β = 0, stop at 250 (power)", "sieve", *_bootstrapped(stop, "sieve", SERIES // 4)])
    report.table("bootstrap", ["steps", "method", "paper's chart", "window chart"], rows)


def _warnings(report: Report) -> None:
    kinds = ("Correlated steps", "Seasonal pattern", "Shift in variance", "Outlier")
    walks, t = jk.sample(None, 500, paths=4 * SERIES), np.arange(500)
    steps = np.diff(walks, prepend=0)
    groups = {
        "clean walks, T = 50": walks[:, :50],
        "clean walks, T = 200": walks[:, :200],
        "clean walks, T = 500": walks,
        "MA(−0.4) steps": jk.sample(jk.ARMA(ma=[-0.4]), 500, paths=4 * SERIES),
        "a sine of period 12 and height 1.5": walks + 1.5 * np.sin(2 * np.pi * t / 12),
        "steps twice as large from 250": np.cumsum(steps * (1 + (t >= 250)), axis=1),
        "a spike of 12": walks + 12 * (t == 300),
    }
    rows = []
    for name, y in cases(groups.items()):
        found = [" ".join(result.warnings) for result in jk.monitor(y, null=jk.Normal()).values()]
        rows.append([name, *(f"{np.mean([f'{k}:' in w for w in found]):.3f}" for k in kinds)])
    report.table("warnings", ["series", *(kind.lower() for kind in kinds)], rows)


def _seasons(report: Report) -> None:
    swing = 10 * np.sin(2 * np.pi * np.arange(500) / 12)
    walks, stops = (jk.sample(s, 500, paths=10 * SERIES) + swing for s in (None, jk.Stop(at=25)))
    rows = []
    for name, maker in cases((("paper's chart", jk.Chart), ("window chart", jk.WindowChart))):
        for degree, period in cases(((1, None), (1, 12), (2, 12))):
            design = jk.calibrate(maker(500, degree=degree, period=period), null=jk.Normal())
            rates = (
                _rate([r.signalled for r in jk.monitor(y, design).values()]) for y in (walks, stops)
            )
            rows.append([name, degree, period or "not given", *rates])
    report.table(
        "seasons", ["chart", "degree", "period", "false alarms", "power, stop at 25"], rows
    )


def _dates(report: Report) -> None:
    design, rows = jk.calibrate(jk.WindowChart(500)), []
    changes = [(name, jk.Stop(at=250)) for name in STEPS]
    for name, change in cases([*changes, ("β = 0", jk.Revert(at=100, rho=0.5, to="level"))]):
        y = jk.sample(jk.Scenario(STEPS[name], change), 500, paths=2 * SERIES)
        errors = [abs(r.change - change.at) for r in jk.monitor(y, design).values() if r.signalled]
        rows.append([name, f"`{change}`", *(f"{np.quantile(errors, q):.0f}" for q in (0.5, 0.9))])
    report.table("dates", ["steps", "change", "median error", "90th percentile"], rows)


def _endless(report: Report) -> None:
    rows = []
    for name, chart in cases(
        (("paper's chart", jk.Chart(500)), ("window chart", jk.WindowChart(500)))
    ):
        design = jk.calibrate(chart, arl=sized(5000, 500), paths=sized(4000, 400))
        result = jk.evaluate(design, jk.Stop(at=2000), paths=2 * SERIES)
        rows.append([name, f"{result.delay:,.0f} ± {result.delay_se:.0f}"])
    report.table("endless", ["chart, arl = 5,000", "mean delay after a stop at 2,000"], rows)


def run(report: Report) -> None:
    for part in (_warnings, _seasons, _dates, _endless, _bootstrap):
        part(report)
