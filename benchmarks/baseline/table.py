"""`python -m benchmarks.baseline.table` makes the shipped table of the baseline chart's limits.

It holds the points that the worst null reaches, each raised by a standard error. They are for
the chart without a band, since a band only lowers its scores.
"""

import numpy as np

import jaxkpss as jk
from benchmarks.tools import ship
from jaxkpss.charts.baseline.chart import slowest_null

BASELINES = (20, 40, 100, 300, 1000)
PATHS = {30: 8000, 100: 8000, 1000: 6000, 10_000: 1500}  # by horizon
LEVELS = np.array([0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01])


def nulls(baseline: int) -> list[jk.Scenario]:
    garch = jk.GARCH(alpha=0.1, beta=0.85)
    others = (jk.StudentT(3), jk.ARMA(ar=[0.3], ma=[0.8]), jk.ARMA(ma=[-0.8]))
    slow = [jk.Scenario(each, jk.Revert(1, slowest_null(baseline))) for each in (garch, *others)]
    return [jk.Scenario(garch, jk.Stop(1)), *slow]


def points(baseline: int, horizon: int) -> list[float]:
    chart, paths = jk.BaselineChart(horizon, baseline, tolerance=0), PATHS[horizon]
    safe = LEVELS - np.sqrt(LEVELS * (1 - LEVELS) / paths)
    laws = (jk.simulate(chart, null, paths=paths, seed=700) for null in nulls(baseline))
    worst = np.max([law.quantile(1 - safe) for law in laws], axis=0)
    print(baseline, horizon, worst.round(2), flush=True)
    return (np.maximum(worst, 0) + 0.001 * np.arange(1, 8)).round(3).tolist()  # strictly rising


def main() -> None:
    found = np.array([[points(n, horizon) for horizon in PATHS] for n in BASELINES])
    growth = (found[:, -1, 4] - found[:, -2, 4]).max() / np.log(10)
    axes = {"baselines": BASELINES, "horizons": list(PATHS), "levels": LEVELS.tolist()}
    content = axes | {"growth": round(growth, 3), "points": found.tolist()}
    ship("jaxkpss.charts.baseline", "table", content)


if __name__ == "__main__":
    main()
