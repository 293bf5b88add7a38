"""The baseline chart on fresh series: its false alarms, and what it finds how soon."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxkpss as jk
from benchmarks.baseline import sensors
from benchmarks.evidence.series import NULLS, Random, errors, normal
from benchmarks.tools import Report, cases, sized

PATHS, N, HORIZON = sized(1000, 4), 300, 1000
T = N + HORIZON
HOURS = np.arange(T)

STEPS = {name: NULLS[name] for name in ("Gaussian", "GARCH", "Student t(3)", "ARMA 0.3, −0.8")}
STEPS["skewed"] = lambda random, *shape: random.exponential(size=shape) - 1


def stationary(random: Random, rho: float, steps: Any = normal, length: int = T) -> np.ndarray:
    return errors(steps(random, PATHS, length + 100), (1, rho))[:, 100:]


def hourly(y: np.ndarray, chart: jk.BaselineChart | None = None, **options: Any) -> list[jk.Result]:
    frame = pd.DataFrame(y.T, pd.date_range("2024-01-03", periods=y.shape[1], freq="h"))
    return list(jk.monitor(frame, chart or jk.BaselineChart(HORIZON, N), **options).values())


def _plain(y: np.ndarray, chart: jk.BaselineChart | None = None, **options: Any) -> list[jk.Result]:
    return list(jk.monitor(y, chart or jk.BaselineChart(HORIZON, N), **options).values())


def _with_gaps(random: Random, y: np.ndarray) -> np.ndarray:
    absent = (random.random(T) < 0.1) | (HOURS % 400 >= 370)
    return np.where(absent & (HOURS > 0), np.nan, y)


def _false_alarms(report: Report, random: Random) -> None:
    cycle = 5 * np.sin(2 * np.pi * HOURS / 24) + 3 * ((HOURS + 48) % 168 >= 120)

    def related(rho: float) -> list[jk.Result]:
        x = normal(random, PATHS, T).cumsum(axis=1)
        return _plain(
            2 * x + stationary(random, rho), jk.BaselineChart(HORIZON, N, regressors=1), x=x
        )

    kinds: dict[str, Callable[[float], list[jk.Result]]] = {
        name: lambda rho, steps=steps: _plain(stationary(random, rho, steps))
        for name, steps in STEPS.items()
    }
    kinds |= {
        "a trend": lambda rho: _plain(stationary(random, rho) + 0.1 * HOURS),
        "a daily cycle and weekends": lambda rho: hourly(stationary(random, rho) + cycle),
        "those, a trend and gaps": lambda rho: hourly(
            _with_gaps(random, stationary(random, rho) + cycle + 0.1 * HOURS), fill="skip"
        ),
        "a regressor": related,
    }
    rows = []
    for name, results_at in cases(kinds.items()):
        found = [results_at(rho) for rho in (0, 0.5, 0.9)]
        rates = [np.mean([each.signalled for each in results]) for results in found]
        refused = np.mean([bool(each.error) for each in found[-1]])
        rows.append([name, *map("{:.3f}".format, [*rates, refused])])
    header = ["series", "ρ = 0", "0.5", "0.9", "at 0.9, the baseline is refused"]
    report.table("baseline-levels", header, rows)


def _power(report: Report, random: Random) -> None:
    at, later = N + 200, HOURS >= N + 200
    short, ramp = jk.BaselineChart(400, 60), np.clip(np.arange(460) - 60, 0, None) / 100

    def row(label: str, results: list[jk.Result], change: int) -> list[str]:
        delays = [each.signal - change for each in results if (each.signal or 0) > change]
        left = sum(not each.signal or each.signal > change for each in results)
        return [label, f"{len(delays) / left:.2f}", f"{np.mean(delays):.0f}" if delays else ""]

    def share(label: str, flags: list[Any]) -> list[str]:
        return [label, f"{np.mean(list(map(bool, flags))):.3f}", ""]

    strict = jk.BaselineChart(HORIZON, N, tolerance=0.5)
    shift, walks = later / np.sqrt(0.75), normal(random, PATHS, T).cumsum(axis=1)
    rows = [
        row("ρ = 0.5, a shift of 3 deviations", _plain(stationary(random, 0.5) + 3 * shift), at),
        row("of 2 deviations", _plain(stationary(random, 0.5) + 2 * shift), at),
        row("of 1 deviation", _plain(stationary(random, 0.5) + shift), at),
        row("the same, tolerance 0.5", _plain(stationary(random, 0.5) + shift, strict), at),
        row(
            "ρ = 0.8, then a walk",
            _plain(errors(normal(random, PATHS, T), (1, 0.8), (at + 1, 1))),
            at,
        ),
        row("the noise doubles", _plain(stationary(random, 0) * (1 + later)), at),
        row("the noise triples", _plain(stationary(random, 0) * (1 + 2 * later)), at),
        row(
            "N = 60, a drift to 4 deviations in 400",
            _plain(stationary(random, 0, length=460) + ramp, short),
            60,
        ),
        share(
            "N = 60, no change in 400",
            [e.signal for e in _plain(stationary(random, 0, length=460), short)],
        ),
        share(
            "one spike of 100",
            [e.signal for e in _plain(stationary(random, 0.5) + 100 * (at == HOURS))],
        ),
        share("a walk as the baseline is refused", [each.error for each in _plain(walks)]),
    ]
    report.table("baseline-power", ["series", "share", "mean delay"], rows)


def _healthy(report: Report, random: Random) -> None:
    rows = []
    for name, draw in cases(sensors.HEALTHY.items()):
        y = draw(random, sized(300, 2))
        rows.append([name, *(f"{sensors.signalled(y, each):.2f}" for each in (None, 0))])
    report.table("baseline-healthy", ["sensor", "by default", "tolerance 0"], rows)


def run(report: Report) -> None:
    for seed, part in enumerate((_false_alarms, _power, _healthy), 710):
        part(report, np.random.default_rng(seed))
