"""`Evaluation`: what the simulated times of signal say of the run length."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.core.types import Key
from jaxkpss.processes.scenario import Scenario
from jaxkpss.report import designs
from jaxkpss.simulation import results
from jaxkpss.simulation.checkpoint import Part
from jaxkpss.simulation.experiment import Experiment

ENDLESS_REACH = 6  # mean run lengths simulated; an exponential tail stands for the rest
MATTERS = 0.02  # of a mean run length


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The run length R at one limit. A name ending in `_se` is a standard error.

    Attributes:
        limit, paths, scenario: what was simulated.
        rate, rate_se: the share of paths that signal by the last of `times`: the horizon, if any.
        carl, carl_se, median, median_se: the mean and median of R given a signal; NaN without any.
        delay, delay_se: the mean of R − at, given a signal from the first change on; else None.
        early, early_se: the share of paths that signal before the change. They count in `rate`.
        arl, arl_se: the mean of R, for a design without an end; otherwise None.
        arl_is_bound: whether signals were still getting rarer as the simulation ended. The true
            mean is then larger than `arl`, and may be infinite.
        unscored: the share of paths that never had a score, and so could not signal.
        times, distribution: the probability that R equals each time.

    Example:
        >>> result = jk.evaluate(jk.calibrate(jk.Chart(100), paths=2000), paths=2000)
        >>> 0.03 < result.rate < 0.07, result.delay
        (True, None)
    """

    limit: Any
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
    scenario: Scenario | None = None
    early: float = 0.0
    early_se: float = 0.0
    arl_is_bound: bool = False
    unscored: float = 0.0

    def summary(self) -> str:
        """The figures, each with its standard error, and the scenario."""
        return designs.evaluation(vars(self), self.scenario)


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


def _share(count: float, paths: int) -> tuple[float, float]:
    share = float(count) / paths
    return share, math.sqrt(share * (1 - share) / paths)


def _hazard(times: np.ndarray, counts: np.ndarray, left: int, span: range) -> tuple[float, float]:
    """The signals at these times for each time that a path was still running, and their number."""
    at_risk = left + np.cumsum(counts[::-1])[::-1]
    within = (times >= span.start) & (times < span.stop)
    signals = float(counts[within].sum())
    return signals / max(float(at_risk[within].sum()), 1), signals


def _endless_mean(times: np.ndarray, counts: np.ndarray, left: int) -> tuple[float, float, bool]:
    """The mean of R when `left` paths outlast the simulation, at the hazard of its second half.

    That is too small if the hazard goes on falling. So it is only a bound if the hazard has fallen
    clearly since the quarter before, and by so much that the same fall again would matter.
    """
    last, paths = int(times[-1]), counts.sum() + left
    mean, error = _mean(np.append(times, last), np.append(counts, left))
    if not left:
        return mean, error, False
    late, signals = _hazard(times, counts, left, range(last // 2 + 1, last + 1))
    if not signals:
        return math.inf, math.inf, False
    tail = float(left / paths / late)
    error += tail / math.sqrt(signals)
    earlier, earlier_signals = _hazard(times, counts, left, range(last // 4 + 1, last // 2 + 1))
    fall = earlier / late
    is_clear = fall > math.exp(3 * math.sqrt(1 / signals + 1 / max(earlier_signals, 1)))
    return mean + tail, error, is_clear and tail * (fall - 1) > max(error, MATTERS * mean)


def read(
    limit: Any, times: np.ndarray, row: np.ndarray, scenario: Scenario | None, endless: bool
) -> Evaluation:
    """From a row of `results.run_lengths`."""
    counts, (left, unscored) = row[:-2], row[-2:].tolist()
    paths, change = int(counts.sum()) + left, scenario and scenario.change_time
    *arl, is_bound = _endless_mean(times, counts, left) if endless else (None, None, False)
    estimates: dict[str, Any] = {
        "rate": _share(paths - left, paths),
        "carl": _mean(times, counts),
        "median": _median(times, counts),
        "delay": _mean(times - change, counts * (times >= change)) if change else (None, None),
        "early": _share(counts[times < (change or 0)].sum(), paths),
        "arl": arl,
    }
    return Evaluation(
        limit,
        paths,
        times,
        counts / paths,
        scenario=scenario,
        arl_is_bound=bool(is_bound),
        unscored=unscored / paths,
        **{name: value for name, (value, _) in estimates.items()},
        **{f"{name}_se": error for name, (_, error) in estimates.items()},
    )


def at_limits(
    trial: Experiment,
    key: Key,
    paths: int,
    limits: np.ndarray,
    part: Part | None = None,
    *,
    scenario: Scenario | None = None,
    endless: bool = False,
) -> tuple[Evaluation, ...]:
    """One simulation, read at each of the limits."""
    table = results.run_lengths(trial.until_signals(limits), key, paths, part)
    rows = zip(limits.tolist(), table, strict=True)
    return tuple(read(limit, trial.times, row, scenario, endless) for limit, row in rows)
