"""`monitor` with no settings, beside the paper's limit, on fresh series of 500."""

import numpy as np

import jaxkpss as jk
from benchmarks.evidence.series import NULLS, errors, normal
from benchmarks.tools import Report, cases, race, sized

PATHS, T = sized(2000, 2), 500
QUIET = {
    "the first 150 values are equal": (slice(150), 0),
    "the first 350": (slice(350), 0),
    "those from 100 to 400": (slice(100, 400), 0),
    "the first 250 steps are a hundredth as large": (slice(250), 0.01),
}


def run(report: Report) -> None:
    random = np.random.default_rng(730)
    walks = {name: steps(random, PATHS, T).cumsum(axis=1) for name, steps in NULLS.items()}
    season = 10 * np.sin(2 * np.pi * np.arange(T) / 12)
    walks["a season of height 10"] = normal(random, PATHS, T).cumsum(axis=1) + season
    walks["**a stop at 25 (power)**"] = errors(normal(random, PATHS, T), (25, 0))
    for label, (stretch, size) in QUIET.items():
        steps = normal(random, PATHS, T)
        steps[:, stretch] *= size
        walks[label] = steps.cumsum(axis=1)
    papers = jk.calibrate(jk.Chart(T))

    def rate(y: np.ndarray, design: jk.Design | None) -> str:
        return f"{np.mean([each.signalled for each in jk.monitor(y, design).values()]):.3f}"

    rows = [[name, rate(y, None), rate(y, papers)] for name, y in cases(walks.items())]
    report.table("default-null", ["steps", "the default", "`null=Normal()`"], rows)

    panel = walks["Gaussian"][:1000]
    ours, plain = race(
        lambda: jk.monitor(panel), lambda: jk.simulate(jk.Chart(T), paths=2000 * PATHS), rounds=2
    )
    header = ["`monitor` on 1,000 walks, seconds", "over simulating 4 million paths"]
    report.table("default-speed", header, [[f"{ours:.1f}", f"{ours / plain:.2f}"]])
