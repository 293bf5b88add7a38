"""Our charts against two published rivals, all at one level and on the same paths."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, race, sized

HORIZON, START, PATHS = 500, 50, sized(20_000, 500)


def dickey_fuller(horizon: int, start: int) -> jk.CustomChart:
    """At each time, the t-ratio of Dickey and Fuller (1979), with a linear trend."""

    def step(_: None, state: Any, t: Any, y: Any) -> Any:
        last, products = state
        row = jnp.stack([jnp.ones_like(y), t / horizon, last, y - last]) * (t > 1)
        left = products = products + jnp.outer(row, row)
        for _column in range(2):  # takes the trend out of both the level and the step
            left = left[1:, 1:] - jnp.outer(left[0, 1:], left[0, 1:]) / left[0, 0]
        squares = left[1, 1] - left[0, 1] ** 2 / left[0, 0]
        return (y, products), left[0, 1] / jnp.sqrt(left[0, 0] * squares / (t - 4))

    return jk.CustomChart(horizon, lambda _: (0.0, jnp.zeros((4, 4))), step, start=start)


def persistence_ratio(horizon: int, start: int, every: int = 10) -> jk.CustomChart:
    """The ratio of Kim (2000), turned for a change to stationarity (Busetti and Taylor 2004).

    It is the largest, over splits from 0.2 t to 0.8 t, of Σ S² / n² before the split over that
    after it. Each part has its own linear trend. Splits are tried at `every` observations.
    """
    splits = np.arange(0, int(0.8 * horizon) + 1, every)

    def step(_: None, state: Any, t: Any, y: Any) -> Any:
        (total, tilt, squares, first, second), before = state
        n = jnp.maximum(t - splits, 0).astype(y.dtype)
        total, tilt, ramp = total + y * (n > 0), tilt + y * n, n * (n + 1) / 2
        sums = total, tilt, squares + total**2, first + total * n, second + total * ramp
        slope = 12 * (tilt - total * (n + 1) / 2) / (n**3 - n)
        level = total / n - slope * (n + 1) / 2
        # The partial sums of the trend are level · i + slope · i (i + 1) / 2.
        own = level**2 * (2 * n + 1) / 3 + level * slope * (n + 2) * (3 * n + 1) / 6
        own = ramp * (own + slope**2 * (n + 2) * (3 * n**2 + 6 * n + 1) / 30)
        after = (sums[2] - 2 * (level * sums[3] + slope * sums[4]) + own) / n**2
        before = jnp.where(splits == t, after[0], before)
        tried = (5 * splits >= t) & (5 * splits <= 4 * t)
        return (sums, before), jnp.log(jnp.where(tried, before / after, 0).max())

    def init(_: None) -> Any:
        return (jnp.zeros(len(splits)),) * 5, jnp.zeros(len(splits))

    return jk.CustomChart(horizon, init, step, start=start, signals="high")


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
        "Dickey-Fuller": dickey_fuller(HORIZON, START),
        "Kim's ratio": persistence_ratio(HORIZON, START),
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
