"""Choosing the control limit, by the false-alarm rate or by a run length."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxkpss.charts import abilities
from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks, progress
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import MAX_HORIZON, MAX_PATHS, InputError
from jaxkpss.core.types import Key
from jaxkpss.design.common import DEFAULT_PATHS, cached, nulls_of, ready_for
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import ENDLESS_REACH, run_lengths
from jaxkpss.design.spending import shares_of, spend
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import experiment
from jaxkpss.simulation.law import Law, check_limit
from jaxkpss.simulation.ranking import paths_for, tabulate
from jaxkpss.simulation.simulate import extremes

ENDLESS_PATHS = 20_000
MIN_TAIL = 20  # paths that must fall on each side of a limit
GROWTH = 16  # by which the default paths may be multiplied, for a precise limit
GRID = 24  # limits tried in one simulation


def default_paths(alpha: float) -> int:
    return min(MAX_PATHS, max(DEFAULT_PATHS, math.ceil(2000 / min(alpha, 1 - alpha))))


def paths_needed(alpha: float) -> int:
    return math.ceil(MIN_TAIL / min(alpha, 1 - alpha) - 1e-6)


def limit_of(law: Law, sign: int, alpha: float) -> tuple[float, float]:
    """With its standard error."""
    signed = law._signed(sign)
    return sign * float(signed.quantile(alpha)), float(signed.standard_error(alpha))


def most_cautious(limits: Iterable[tuple[float, float]], sign: int) -> tuple[float, float]:
    """Of the limits under several nulls, each with its standard error."""
    limit, error = min(limits, key=lambda each: sign * each[0])
    check_limit(limit)
    return limit, error


def choose_law(chart: AbstractChart, nulls: tuple[Scenario, ...], law: str, endless: bool) -> str:
    """The limit law, where the chart is itself four times finer than that law's grid."""
    cells = None
    if isinstance(chart, abilities.LimitProcessChart) and nulls == (Scenario(),) and not endless:
        cells = chart.limit_cells()
    if checks.choice("law", law, ("auto", *experiment.LAWS)) == "limit" and cells is None:
        raise InputError(
            "law='limit' is for a Chart with a horizon, the default null and no period: the limit "
            "process is the same for all steps. Use law='finite'."
        )
    if law != "auto":
        return law
    return "limit" if cells is not None and 4 * cells <= chart.horizon else "finite"


def _precise_law(
    trial: experiment.Experiment, key: Key, paths: int, ranks: Ranks | None, grow: bool
) -> Law:
    """With `grow`, paths are added until the 5% point has a standard error under 1%."""

    def rough(law: Law) -> bool:
        signed = law._signed(trial.program.rule.side.sign)
        point = signed.quantile(0.05)
        size = max(abs(point), point - signed.quantile(0.01))  # a point near 0 has no size itself
        return bool(signed.standard_error(0.05) > 0.01 * size)

    law = extremes(trial, key, paths, ranks)
    while grow and rough(law) and law.paths < GROWTH * paths:
        law = extremes(trial, key, law.paths + paths // 2, ranks, so_far=law)
    return law


class Axis(NamedTuple):
    """The limits that a search may try: `limit(x)` signals the more readily the larger x is."""

    limit: Callable[[Any], Any]
    low: float
    high: float


def _axis(chart: AbstractChart, law: Law | None, level: float) -> Axis:
    """From the limit with this signal rate, in logs if the scores suit them, and else in rates."""
    if isinstance(chart, abilities.RatioChart):
        top = chart.ceiling()
        low = 1e-29 * top if law is None else law._quantile(level)
        return Axis(np.exp, math.log(low), math.log(top))
    assert law is not None
    sign = chart.side.sign
    return Axis(lambda rate: sign * law._signed(sign)._quantile(rate), level, 1.0)


def _search(
    trial: experiment.Experiment,
    key: Key,
    paths: int,
    ranks: Ranks | None,
    name: str,
    target: float,
    axis: Axis,
) -> tuple[float, float]:
    """The readiest limit whose run length reaches the target, and its standard error.

    A coarse grid of limits brackets it, and a fine one on the same paths is interpolated.
    """
    endless, low, high = name == "arl", axis.low, axis.high
    for count in (min(paths, 2000) if endless else paths, paths):
        grid = np.linspace(low, high, GRID)
        results = run_lengths(trial, key, count, axis.limit(grid), ranks, endless=endless)
        lengths = np.minimum([getattr(result, name) for result in results], 1e30)
        reached = np.flatnonzero(lengths >= target)
        if not len(reached) or reached[-1] == GRID - 1:
            raise InputError(
                f"{name}={target:g} cannot be reached: with these paths this chart's {name} runs "
                f"from {np.nanmin(lengths):.0f} to {np.nanmax(lengths):.0f}. Choose a value "
                "between them, or change the horizon or the start."
            )
        j = int(reached[-1])
        # The coarse round of an endless search has fewer paths, so its bracket gets a margin.
        low, high = grid[max(j - endless, 0)], grid[min(j + 1 + endless, GRID - 1)]
    logs = np.log(lengths)
    limit = axis.limit(np.interp(math.log(target), logs[[j + 1, j]], grid[[j + 1, j]]))
    near = [max(j - 4, 0), min(j + 5, GRID - 1)]
    rise, run = abs(np.diff(logs[near])[0]), abs(np.diff(axis.limit(grid[near]))[0])
    error = getattr(results[j + 1], f"{name}_se") / lengths[j + 1]
    return float(limit), float(error * run / max(rise, 1e-9))


def _calibrate(
    chart: AbstractChart,
    name: str,
    target: float,
    nulls: tuple[Scenario, ...],
    law: str,
    paths: int,
    grow: bool,
    seed: Any,
    shared: bool,
    shares: tuple[float, ...] | None,
) -> Design:
    key, sign, laws = root_key(seed), chart.side.sign, []
    ranked = paths_for(chart, paths)
    with progress.stage("Ranking the windows", 0, first := ranked / (ranked + paths)):
        ranks = tabulate(chart, root_key(seed, "ranks"), paths, shared)

    if shares is not None:
        with progress.stage("Simulating the null for the limit", first, 1):
            return spend(chart, target, shares, nulls, ranks, key, paths, shared)

    def limit_under(null: Scenario) -> tuple[float, float]:
        if name == "arl":
            pilot = None
            if not chart.logarithmic:
                short = experiment.finite(chart, null, length=math.ceil(target), shared=shared)
                pilot = extremes(short, key, min(paths, 2000), ranks)
            trial = experiment.finite(
                chart, null, length=math.ceil(ENDLESS_REACH * target), shared=shared
            )
            return _search(trial, key, paths, ranks, name, target, _axis(chart, pilot, 0))
        trial = experiment.of_law(law, chart, null, shared)
        laws.append(_precise_law(trial, key, paths, ranks, grow))
        if name == "alpha":
            return limit_of(laws[-1], sign, target)
        axis = _axis(chart, laws[-1], min(0.5, 200 / paths))
        return _search(trial, key, paths, ranks, name, target, axis)

    with progress.stage("Simulating the null for the limit", first, 1):
        limit, error = most_cautious(progress.each(limit_under, nulls), sign)
    if name == "arl":
        return Design(chart, limit, error, None, target, nulls, (), law, paths, ranks)
    rates = (float(each._signed(sign).cdf(sign * limit)) for each in laws)
    alpha, paths = target if name == "alpha" else max(rates), min(each.paths for each in laws)
    return Design(chart, limit, error, alpha, None, nulls, tuple(laws), law, paths, ranks)


def calibrate(
    chart: AbstractChart,
    *,
    alpha: float | None = None,
    carl: float | None = None,
    median: float | None = None,
    arl: float | None = None,
    null: Any = None,
    paths: int | None = None,
    seed: Any = 0,
    law: str = "auto",
    shared: bool = False,
    spending: str | Callable[[float], float] | None = None,
) -> Design:
    """Find a chart's control limit by simulation, for one target (alpha=0.05 if none is given).

    Results are cached on disk, unless they rest on your own code or data. An `EvidenceChart`
    takes its limit for `alpha` from a shipped table, unless you give a `null` or a `law`.

    Args:
        chart: any chart.
        alpha: the probability of a false signal within the horizon.
        carl, median: the mean or median time of a false signal, given that one comes. Read the
            design's `alpha`: a modest target can mean 70% false alarms.
        arl: the mean time of a false signal, for monitoring without an end.
        null: a scenario or a list of them; the limit is the most cautious of theirs.
        paths: by default, enough for a standard error of at most 1% of the limit at α = 0.05.
        seed: an integer or a JAX key.
        law: "finite" simulates the chart, "limit" its limit process. "auto" takes the limit
            process where the two agree and it is faster: from a bandwidth and start of 200.
        shared: spread the paths over the processes of a `jax.distributed` job, as `simulate` does.
            Every process must then make the call, and none uses the cache.
        spending: for a limit that varies with time. "uniform", or a function from the share of the
            monitored time that has passed, (t − start) / (T − start), to the share of `alpha`
            that is spent by then. It rises to 1.

    Returns:
        The chart with its limit and its null laws.

    Raises:
        InputError: for two targets, one that cannot be reached, too few paths for it, or a null
            that the chart cannot have.

    Example:
        >>> design = jk.calibrate(jk.Chart(100), alpha=0.1, null=jk.StudentT(5), paths=2000)
        >>> print(design.summary().splitlines()[2])
        False alarms: 10% within the horizon, under the null.
    """
    check_chart(chart)
    if is_traced(chart, seed):
        raise InputError("calibrate cannot be traced. Use smooth_limit for a differentiable limit.")
    chart = ready_for(chart, null)
    targets = {"alpha": alpha, "carl": carl, "median": median, "arl": arl}
    given = {name: value for name, value in targets.items() if value is not None} or {"alpha": 0.05}
    if len(given) > 1:
        raise InputError(f"Give one target, not {' and '.join(given)} together.")
    [(name, target)] = given.items()
    if isinstance(chart, abilities.WholeSampleChart) and (name != "alpha" or spending):
        raise InputError("A Statistic is judged once, and has no run length. Give alpha alone.")
    shares = None if spending is None else shares_of(spending, chart, name, law)
    law = law if shares is None else "finite"
    if name == "alpha":
        target = checks.real("alpha", target, 0, 1)
        if null is None and law == "auto" and (tail := abilities.shipped_tail(chart)):
            limit, nulls = tail.limit(target), chart.default_nulls()
            return Design(chart, limit, 0.0, target, None, nulls, (), "table", 0, None, tail)
        usual, needed = default_paths(target), paths_needed(target)
    elif name == "arl":
        target = checks.real("arl", target, chart.start, MAX_HORIZON // ENDLESS_REACH)
        usual, needed = ENDLESS_PATHS, 200
        if isinstance(chart, abilities.RatioChart):
            chart.check_endless()
    else:
        target, usual, needed = checks.real(name, target, 0), DEFAULT_PATHS, 1000
    count = usual if paths is None else checks.whole("paths", paths, 1, MAX_PATHS)
    if count < needed:
        raise InputError(f"{name}={target:g} needs at least {needed} paths, not {count}.")
    nulls = nulls_of(chart, null)
    settings = (chart, name, target, nulls, choose_law(chart, nulls, law, name == "arl"), count)

    def compute() -> dict[str, Any]:
        return _calibrate(*settings, paths is None, seed, shared, shares)._parts()

    # A process that found it in its cache would leave the others waiting.
    origin = ["design", settings, paths is None, root_key(seed).tolist(), *(shares or ())]
    found = compute() if shared and jax.process_count() > 1 else cached(chart, origin, compute)
    kind = found["law"] if shares is None else f"relative ({target:g}, {sum(shares):g})"
    pairs = zip(found["laws"], nulls, strict=False)
    laws = tuple(each._with_origin(chart, null, kind, root_key(seed)) for each, null in pairs)
    return Design(**{**found, "chart": chart, "nulls": nulls, "laws": laws})
