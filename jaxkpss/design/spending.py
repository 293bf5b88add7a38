"""A limit that varies with time, so that false alarms come as a spending function says.

The monitored time is cut into stages, each with one limit. Stage by stage, that limit is the score
at which just so many of the null paths without a signal give one as the budget allows.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.design.common import check_sequential, check_varying
from jaxkpss.design.null_laws import NullLaws, NullSimulation, Point
from jaxkpss.engine.ranks import Ranks, charted
from jaxkpss.engine.stop import Rule, Verdict
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import results
from jaxkpss.simulation.kept import Kept
from jaxkpss.simulation.law import LARGEST, Law, Tally, check_limit

STAGES = 128  # at most; a power of two, so that every coarser cut keeps the quarters
SIGNALS = 20  # that a stage should have on average
CELLS = 2**27  # of the stages' extremes, which are all kept


def _ends(chart: AbstractChart) -> np.ndarray:
    return chart.start + np.arange(STAGES + 1) * (chart.end - chart.start) // STAGES


def shares_of(spending: Any, chart: AbstractChart, target: str, law: str) -> tuple[float, ...]:
    """The share of α that is spent by the start, and by the end of each stage."""
    check_varying(chart)
    check_sequential(chart)
    if target != "alpha" or law == "limit":
        raise InputError("spending goes with alpha and the finite law. Leave the other out.")
    if not callable(spending):
        checks.choice("spending, if not a function,", spending, ("uniform",))
        spending = float
    span = chart.end - chart.start
    passed = (_ends(chart) - chart.start) / span if span else np.ones(STAGES + 1)
    with np.errstate(divide="ignore"):  # O'Brien and Fleming's function divides by the share
        shares = np.array([checks.real("A share that is spent", spending(s)) for s in passed])
    if shares[0] < 0 or np.diff(shares).min() < -1e-6 or abs(shares[-1] - 1) > 1e-6:
        raise InputError(
            f"spending must rise from 0 or more to 1, as a share of alpha. It goes from "
            f"{shares[0]:.4g} to {shares[-1]:.4g}{', and falls' * bool(np.diff(shares).min() < 0)}."
        )
    return tuple(np.maximum.accumulate(shares / shares[-1]).tolist())


def _point(scores: np.ndarray, count: int) -> tuple[float, float]:
    """The highest of the scores that at most `count` reach, or −∞; and its standard error."""
    scores, near = np.sort(scores), math.isqrt(max(count, 1))
    count = min(count, len(scores) - 1)
    count = int(np.searchsorted(scores, scores[count])) if count > 0 else 0  # below any tie
    if count == 0:
        return -math.inf, math.nan
    low, high = max(count - 1 - near, 0), min(count - 1 + near, len(scores) - 1)
    return float(scores[count - 1]), float(scores[high] - scores[low]) * near / (high - low)


def _stage_extremes(
    simulation: NullSimulation, null: Scenario, ends: np.ndarray, ranks: Ranks | None
) -> Float[np.ndarray, "stages paths"]:
    """Of the charted value, signed so that they signal low."""
    sign, trial = simulation.chart.side.sign, simulation.experiment(null).in_stages(ends)

    def bits(verdict: Verdict, kept: Kept) -> np.ndarray:
        """Those of float32, which a checkpoint holds in half the space of a float."""
        by_channel = verdict.extreme.reshape(len(ends), kept.channels, -1).swapaxes(0, 1)
        signed = np.clip(sign * charted(ranks, by_channel), -LARGEST, LARGEST)
        return signed.astype(np.float32).view(np.int32)

    parts = [simulation.file.next_part()]
    [found] = results.one_by_one([trial], simulation.key, simulation.paths, parts, bits)
    return found.view(np.float32)


def spend(
    simulation: NullSimulation, alpha: float, shares: Sequence[float]
) -> tuple[NullLaws, Point]:
    """The laws of the extreme relative to the limits, and those limits at each time."""
    chart, nulls, paths = simulation.chart, simulation.nulls, simulation.paths
    checks.whole("paths", paths, 1, CELLS // 4 // len(nulls), " (with spending)")
    stages = min(STAGES, max(4, int(alpha * paths / SIGNALS)), CELLS // paths // len(nulls))
    every, sign = STAGES >> stages.bit_length() - 1, chart.side.sign
    ends, kept = np.unique(_ends(chart)[::every], return_index=True)
    budgets = (np.array(shares)[::every][kept] * alpha * paths + 1e-6).astype(int)

    ranks, points = simulation.ranks(), []
    found = progress.each(lambda null: _stage_extremes(simulation, null, ends, ranks), nulls)
    waiting = np.ones((len(nulls), paths), bool)
    for k, budget in enumerate(budgets):
        pairs = list(zip(found, waiting, strict=True))
        points.append(min(_point(own[k, left], budget - paths + left.sum()) for own, left in pairs))
        waiting &= [own[k] > points[-1][0] for own in found]
    check_limit(max(limit for limit, _ in points))
    limits, errors = np.where(np.isfinite(points), points, np.nan).T
    by_stage, t = Rule.of(chart, chart.end, sign * limits), np.arange(1, len(ends) + 1)

    def law(own: np.ndarray) -> Law:
        tally = Tally()
        for part in np.array_split(own, -(-paths // 2**14), axis=1):
            tally.add(sign * (sign * by_stage.relative(sign * part, t[:, None])).min(axis=0))
        return tally.law()

    times = np.arange(1, chart.end + 1)
    limit, error = (
        np.where(times < chart.start, np.nan, each[np.searchsorted(ends, times)])
        for each in (sign * limits, errors)
    )
    return simulation.found(map(law, found), ranks), Point(limit, error)
