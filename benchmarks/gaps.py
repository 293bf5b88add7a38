"""False alarms with 160 of 500 values missing."""

import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, sized

LENGTH, MISSING, PATHS = 500, 160, sized(1024, 2)
OBSERVED = LENGTH - MISSING  # the horizon that they get by default
TIMES = np.arange(LENGTH)
SEASON = 5 * np.sin(2 * np.pi * TIMES / 12)
BACK = jk.EvidenceChart(OBSERVED, direction="to-walk")
CANCELLING = jk.ARMA(ar=[0.3], ma=[-0.8])
CASES = {
    "paper's chart": (jk.Chart(OBSERVED), None, 0),
    "the same, a season and a trend": (jk.Chart(OBSERVED, period=12), None, SEASON + TIMES),
    "window chart": (jk.WindowChart(OBSERVED), None, 0),
    "the same, steps that cancel": (jk.WindowChart(OBSERVED), CANCELLING, 0),
    "evidence chart": (jk.EvidenceChart(OBSERVED), None, 0),
    "the same, steps that cancel ": (jk.EvidenceChart(OBSERVED), CANCELLING, 0),
    "the same, a season": (jk.EvidenceChart(OBSERVED, period=12), None, SEASON),
    "to-walk, ρ = 0.5 and a trend": (BACK, jk.Revert(at=1, rho=0.5), 0.05 * TIMES),
    "to-walk, ρ = 0.9 and a trend": (BACK, jk.Revert(at=1, rho=0.9), 0.05 * TIMES),
}


def _patterns(random: np.random.Generator) -> dict[str, np.ndarray]:
    def blocks(size: int) -> np.ndarray:
        places = np.tile(np.arange((LENGTH - 2) // size), (PATHS, 1))
        missing = np.repeat(random.permuted(places, axis=1) < MISSING // size, size, axis=1)
        return np.pad(missing, ((0, 0), (1, LENGTH - 1 - missing.shape[1])))

    starts = random.integers(1, LENGTH - MISSING, (PATHS, 1))
    whole = (starts <= TIMES) & (starts + MISSING > TIMES)
    return {"in a row": whole, "in tens": blocks(10), "scattered": blocks(1)}


def run(report: Report) -> None:
    patterns, rows = _patterns(np.random.default_rng(400)), []
    for seed, (label, (chart, scenario, trend)) in enumerate(cases(CASES.items()), 400):
        design, y = jk.calibrate(chart), jk.sample(scenario, LENGTH, paths=PATHS, seed=seed) + trend
        panels = (
            jk.monitor(np.where(m, np.nan, y), design, fill="linear") for m in patterns.values()
        )
        rates = (np.mean([each.signalled for each in panel.values()]) for panel in panels)
        rows.append([label.strip(), *map("{:.3f}".format, rates)])
    report.table("gaps", ["chart and series", *patterns], rows)
