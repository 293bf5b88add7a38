"""Our charts against two published rivals, all at one level and on the same paths."""

import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, race, sized

HORIZON, START, PATHS = 500, 50, sized(20_000, 500)


SCENARIOS = {
    "walk": None,
    "walk, MA(−0.4) steps": jk.ARMA(ma=[-0.4]),
    "walk, steps a third as large from 250": jk.VarianceBreak(250, 1 / 3),
    "ρ = 0.95 throughout": jk.LocalToUnity(25),
    "ρ = 0.9 throughout": jk.LocalToUnity(50),
    "fractional, d = 0.7": jk.Fractional(0.7),
    **{f"stop at {at}": jk.Stop(at) for at in (25, 250, 400)},
    **{f"ρ = {rho} from 250": jk.Revert(250, rho, to="level") for rho in (0.8, 0.95)},
    "stop at 150, walk from 300": jk.Scenario(change=[jk.Stop(150), jk.Wander(300)]),
}


def _rivals(report: Report) -> None:
    charts = {
        "paper's chart": jk.Chart(HORIZON),
        "h = 200": jk.Chart(HORIZON, 200),
        "window": jk.WindowChart(HORIZON),
        "evidence, mild": jk.EvidenceChart(HORIZON, steps="mild"),
        "Dickey-Fuller": jk.stattests.SequentialDF(HORIZON, START),
        "Kim's ratio": jk.stattests.KimRatio(HORIZON, START),
    }
    designs = {
        name: jk.calibrate(c, null=jk.Normal(), paths=2 * PATHS) for name, c in charts.items()
    }
    scenarios = dict(cases(SCENARIOS.items()))
    result, rows = jk.compare(designs, scenarios, paths=PATHS), []
    for name in scenarios:
        ranked = sorted(designs, key=lambda design, s=name: -result[design, s].rate)
        ours, theirs = (
            next(d for d in ranked if isinstance(charts[d], jk.CustomChart) == own)
            for own in (False, True)
        )
        gap, error = result.difference(ours, theirs, name)
        cells = [f"{result[design, name].rate:.3f}" for design in designs]
        rows.append([name, *cells, "" if name.startswith("walk") else f"{gap:+.3f} ± {error:.3f}"])
    report.table("rivals", ["scenario", *designs, "our best less theirs"], rows)


def _together(report: Report) -> None:
    designs = {
        h: jk.calibrate(jk.Chart(HORIZON, h), paths=5 * PATHS) for h in (15, 25, 50, 100, 200, 400)
    }
    scenario, paths, rates = jk.Revert(25, 0.9), 5 * PATHS, {}

    def apart() -> None:
        rates["apart"] = [jk.evaluate(d, scenario, paths=paths).rate for d in designs.values()]

    def together() -> None:
        rates["together"] = [
            e.rate for e in jk.compare(designs, {0: scenario}, paths=paths).values()
        ]

    ratio = np.divide(*race(together, apart, rounds=3))
    gap = abs(np.subtract(*rates.values())).max()
    header = ["time of `compare` / of six `evaluate`", "largest difference of rates"]
    report.table("together", header, [[f"{ratio:.2f}", f"{gap:g}"]])


def run(report: Report) -> None:
    _together(report)
    _rivals(report)
