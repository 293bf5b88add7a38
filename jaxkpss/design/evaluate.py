"""Run lengths: how often and how soon a design signals in a scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_HORIZON, MAX_PATHS, InputError
from jaxkpss.design.design import Design, check_design
from jaxkpss.engine.ranks import SMALLEST, Ranks, thresholds
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import devices, experiment

ENDLESS_REACH = 6  # mean run lengths simulated; an exponential tail stands for the rest


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The run length R at one limit. A name ending in `_se` is a standard error.

    Attributes:
        limit, paths: what was simulated.
        rate, rate_se: the share of paths that signal by the last of `times`: the horizon, if any.
        carl, carl_se, median, median_se: the mean and median of R given a signal; NaN without any.
        delay, delay_se: the mean of R − at, given a signal from the change on; None without one.
        arl, arl_se: the mean of R, for a design without an end; otherwise None.
        times, distribution: the probability that R equals each time.

    Example:
        >>> result = jk.evaluate(jk.calibrate(jk.Chart(100), paths=2000), paths=2000)
        >>> 0.03 < result.rate < 0.07, result.delay
        (True, None)
    """

    limit: float
    paths: int
    times: np.ndarray = field(repr=False)
    distribution: np.ndarray = field(repr=False)
    rate: float
    rate_se: float
    carl: float
    carl_se: float
    median: float
    median_se: float
    delay: float | None
    delay_se: float | None
    arl: float | None
    arl_se: float | None

    def summary(self) -> str:
        """The figures, each with its standard error."""
        lines = [f"Signal rate: {self.rate:.4f} ± {self.rate_se:.4f} ({self.paths:,} paths)"]
        for label, value, error in (
            ("Mean run length, given a signal", self.carl, self.carl_se),
            ("Median run length, given a signal", self.median, self.median_se),
            ("Mean delay, given a signal after the change", self.delay, self.delay_se),
            ("Mean run length", self.arl, self.arl_se),
        ):
            if value is not None and not math.isnan(value):
                lines.append(f"{label}: {value:.1f} ± {error:.1f}")
        return "\n".join(lines)


def _mean(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    total = int(counts.sum())
    if not total:
        return math.nan, math.nan
    mean = float(counts @ values.astype(float)) / total
    squares = float(counts @ (values - mean) ** 2)
    return mean, math.sqrt(squares / (total - 1) / total) if total > 1 else math.nan


def _median(times: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Each time's count is spread over its step, so the median moves smoothly with the limit."""
    total, seen = int(counts.sum()), counts > 0
    if not total:
        return math.nan, math.nan
    middles = (np.cumsum(counts) - counts / 2)[seen] / total
    levels = 0.5 + np.array([-1, 0, 1]) / math.sqrt(total)  # two binomial errors each way
    low, median, high = np.interp(levels, middles, times[seen])
    return float(median), float(high - low) / 4


def _endless_mean(times: np.ndarray, counts: np.ndarray, left: int) -> tuple[float, float]:
    """The mean of R when `left` paths outlast the simulation, at the hazard of its second half."""
    half, paths = times[-1] / 2, counts.sum() + left
    mean, error = _mean(np.append(times, times[-1]), np.append(counts, left))
    if not left:
        return mean, error
    late = counts * (times > half)
    if not late.any():
        return math.inf, math.inf
    tail = left / paths * (late @ (times - half) + left * half) / late.sum()
    return mean + float(tail), error + float(tail) * math.sqrt(1 / late.sum())


def run_lengths(
    trial: experiment.Experiment,
    key: np.ndarray,
    paths: int,
    limits: np.ndarray,
    ranks: Ranks | None,
    *,
    change: int | None = None,
    endless: bool = False,
) -> tuple[Evaluation, ...]:
    """One simulation, read at each of the limits."""
    times = trial.times
    table = np.zeros((len(limits), len(times) + 1), np.int64)  # the last column: no signal
    for verdict in devices.batches(trial, key, range(paths), thresholds(ranks, limits)):
        for row, signals in zip(table, verdict.signal, strict=True):
            np.add.at(row, signals - 1, 1)

    def read(limit: float, counts: np.ndarray, left: int) -> Evaluation:
        rate = (paths - left) / paths
        delay = (
            (None, None) if change is None else _mean(times - change, counts * (times >= change))
        )
        arl = _endless_mean(times, counts, left) if endless else (None, None)
        error = math.sqrt(rate * (1 - rate) / paths)
        figures: Any = (rate, error, *_mean(times, counts), *_median(times, counts), *delay, *arl)
        return Evaluation(limit, paths, times, counts / paths, *figures)

    return tuple(
        read(float(c), row[:-1], int(row[-1])) for c, row in zip(limits, table, strict=True)
    )


@overload
def evaluate(
    design: Design,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    limits: None = None,
    law: str = "finite",
    shared: bool = False,
) -> Evaluation: ...
@overload
def evaluate(
    design: Design,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    limits: Sequence[float] | np.ndarray,
    law: str = "finite",
    shared: bool = False,
) -> tuple[Evaluation, ...]: ...
def evaluate(
    design: Design,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    limits: Sequence[float] | np.ndarray | None = None,
    law: str = "finite",
    shared: bool = False,
) -> Evaluation | tuple[Evaluation, ...]:
    """How a design does in a scenario, on paths that its calibration never saw.

    Only a series' first signal counts.

    Args:
        design: from `calibrate` or `load`.
        scenario: how the series are drawn; by default as for `simulate`.
        paths: how many.
        seed: an integer or a JAX key.
        limits: limits to read in place of the design's, all from one simulation.
        law: "limit" runs the limit process instead, whose stopping time is scaled to the horizon.
        shared: as for `calibrate`.

    Returns:
        An `Evaluation`; with `limits`, a tuple with one for each.

    Raises:
        InputError: if the change comes after the horizon, or the design has no limit process.

    Example:
        >>> design = jk.calibrate(jk.Chart(100), paths=2000)
        >>> jk.evaluate(design, jk.Stop(at=1), paths=2000).rate > 0.5
        True
    """
    check_design(design)
    scenario = design.chart.default_nulls()[0] if scenario is None else as_scenario(scenario)
    paths = checks.whole("paths", paths, 1, MAX_PATHS)
    lowest = SMALLEST if design.chart.logarithmic else -math.inf
    grid = np.array([design.limit] if limits is None else checks.reals("limits", limits, lowest))
    checks.whole("The number of limits", len(grid), 1, 1024)
    change = None if scenario.change is None else scenario.change.at
    if design.arl is None:
        trial = experiment.of_law(law, design.chart, scenario, shared)
    elif law == "finite":
        length = min(math.ceil(ENDLESS_REACH * design.arl) + (change or 0), MAX_HORIZON)
        trial = experiment.finite(design.chart, scenario, length=length, shared=shared)
    else:
        raise InputError(f"A design without an end takes only law='finite', not {law!r}.")
    key, endless = root_key(seed, "evaluation"), design.arl is not None
    results = run_lengths(trial, key, paths, grid, design.ranks, change=change, endless=endless)
    return results[0] if limits is None else results
