"""Choosing the control limit, by the false-alarm rate or by a run length."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.chart import AnyChart, Chart, check_chart
from jaxkpss.charts.kpss.limit import default_grid
from jaxkpss.core import checks
from jaxkpss.core.arrays import traced
from jaxkpss.core.checks import MAX_HORIZON, MAX_PATHS, InputError
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import ENDLESS_REACH, run_lengths
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario, as_scenarios
from jaxkpss.simulation import experiment
from jaxkpss.simulation.law import Law
from jaxkpss.simulation.ranks import Ranks, default_nulls, tabulate
from jaxkpss.simulation.simulate import minima
from jaxkpss.storage import cache

DEFAULT_PATHS = 200_000
ENDLESS_PATHS = 20_000
MIN_TAIL = 20  # paths that must fall on each side of a limit
GRID = 24  # limits tried in one simulation


def default_paths(alpha: float) -> int:
    return min(MAX_PATHS, max(DEFAULT_PATHS, math.ceil(2000 / min(alpha, 1 - alpha))))


def nulls_of(chart: AnyChart, null: Any) -> tuple[Scenario, ...]:
    nulls = default_nulls(chart) if null is None else as_scenarios(null, "null")
    if any(each.change is not None for each in nulls):
        raise InputError("A null is a walk that goes on. Give changes to evaluate or tune.")
    return nulls


def _choose_law(chart: AnyChart, nulls: tuple[Scenario, ...], law: str, endless: bool) -> str:
    """The limit law, where the chart is itself four times finer than that law's grid."""
    plain = isinstance(chart, Chart) and chart.period is None and nulls == (Scenario(),)
    if checks.choice("law", law, ("auto", *experiment.LAWS)) == "limit" and (endless or not plain):
        raise InputError(
            "law='limit' is for a Chart with a horizon, the default null and no period: the limit "
            "process is the same for all steps. Use law='finite'."
        )
    if law != "auto":
        return law
    large = isinstance(chart, Chart) and 4 * default_grid(chart) <= chart.horizon
    return "limit" if plain and large and not endless else "finite"


def _precise_law(
    trial: experiment.Experiment, key: np.ndarray, paths: int, ranks: Ranks | None, grow: bool
) -> Law:
    """With `grow`, paths are added until the 5% point has a standard error under 1%."""
    law = minima(trial, key, paths, ranks)
    while grow and law.standard_error(0.05) > 0.01 * law.quantile(0.05) and law.paths < 16 * paths:
        law = minima(trial, key, law.paths + paths // 2, ranks, so_far=law)
    return law


def _search(
    trial: experiment.Experiment,
    key: np.ndarray,
    paths: int,
    ranks: Ranks | None,
    name: str,
    target: float,
    lowest: float,
) -> tuple[float, float]:
    """The largest limit whose run length reaches the target, and its standard error.

    A coarse grid of limits brackets it, and a fine one on the same paths is interpolated.
    """
    endless, highest = name == "arl", 1.0
    for count in (min(paths, 2000) if endless else paths, paths):
        grid = np.geomspace(lowest, highest, GRID)
        results = run_lengths(trial, key, count, grid, ranks, endless=endless)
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
        lowest, highest = grid[max(j - endless, 0)], grid[min(j + 1 + endless, GRID - 1)]
    logs, steps = np.log(lengths), np.log(grid)
    limit = math.exp(np.interp(math.log(target), logs[[j + 1, j]], steps[[j + 1, j]]))
    near = [max(j - 4, 0), min(j + 5, GRID - 1)]
    slope = abs(np.diff(logs[near])[0] / np.diff(steps[near])[0])
    error = getattr(results[j + 1], f"{name}_se") / lengths[j + 1]
    return limit, float(limit * error / max(slope, 1e-9))


def _calibrate(
    chart: AnyChart,
    name: str,
    target: float,
    nulls: tuple[Scenario, ...],
    law: str,
    paths: int,
    grow: bool,
    seed: Any,
) -> Design:
    key, ranks = root_key(seed), tabulate(chart, nulls, root_key(seed, "ranks"), paths)
    laws, found = [], []
    for null in nulls:
        if name == "arl":
            trial = experiment.finite(chart, null, length=math.ceil(ENDLESS_REACH * target))
            found.append(_search(trial, key, paths, ranks, name, target, 1e-29))
            continue
        trial = experiment.of_law(law, chart, null)
        laws.append(_precise_law(trial, key, paths, ranks, grow))
        if name == "alpha":
            found.append((laws[-1].quantile(target), laws[-1].standard_error(target)))
        else:
            lowest = laws[-1].quantile(min(0.5, 200 / paths))
            found.append(_search(trial, key, paths, ranks, name, target, lowest))
    limit, error = min(found)
    if name == "arl":
        return Design(chart, limit, error, None, target, nulls, (), law, paths, ranks)
    alpha = target if name == "alpha" else max(each.cdf(limit) for each in laws)
    paths = min(each.paths for each in laws)
    return Design(chart, limit, error, alpha, None, nulls, tuple(laws), law, paths, ranks)


def calibrate(
    chart: AnyChart,
    *,
    alpha: float | None = None,
    carl: float | None = None,
    median: float | None = None,
    arl: float | None = None,
    null: Any = None,
    paths: int | None = None,
    seed: Any = 0,
    law: str = "auto",
) -> Design:
    """Find the chart's control limit by simulation, for one target (alpha=0.05 if none is given).

    Args:
        alpha: the probability of a false signal within the horizon.
        carl, median: the mean or median time of a false signal, given that one comes. Read the
            design's `alpha`: a modest target can mean 70% false alarms.
        arl: the mean time of a false signal, for monitoring without an end.
        null: a scenario or a list of them; the limit is the smallest of theirs.
        paths: by default, enough for a standard error of at most 1% of the limit at α = 0.05.
        law: "finite" simulates the chart, "limit" its limit process. "auto" takes the limit
            process where the two agree and it is faster: from a bandwidth and start of 200.

    Results are cached on disk.
    """
    check_chart(chart)
    if traced(chart):
        raise InputError("calibrate cannot be traced. Use smooth_limit for a differentiable limit.")
    targets = {"alpha": alpha, "carl": carl, "median": median, "arl": arl}
    given = {name: value for name, value in targets.items() if value is not None} or {"alpha": 0.05}
    if len(given) > 1:
        raise InputError(f"Give one target, not {' and '.join(given)} together.")
    [(name, target)] = given.items()
    if name == "alpha":
        target = checks.real("alpha", target, 0, 1)
        usual, needed = default_paths(target), math.ceil(MIN_TAIL / min(target, 1 - target) - 1e-6)
    elif name == "arl":
        target = checks.real("arl", target, chart.start, MAX_HORIZON // ENDLESS_REACH)
        usual, needed = ENDLESS_PATHS, 200
        if isinstance(chart, Chart):
            kernel = kernels.resolve(chart.kernel)
            if kernel.support == math.inf and kernels.exponentials(kernel, float) is None:
                raise InputError("Monitoring without an end needs your kernel to have a support.")
    else:
        target, usual, needed = checks.real(name, target, 0), DEFAULT_PATHS, 1000
    count = usual if paths is None else checks.whole("paths", paths, 1, MAX_PATHS)
    if count < needed:
        raise InputError(f"{name}={target:g} needs at least {needed} paths, not {count}.")
    nulls = nulls_of(chart, null)
    settings = (chart, name, target, nulls, _choose_law(chart, nulls, law, name == "arl"), count)

    def compute() -> dict[str, Any]:
        design = _calibrate(*settings, paths is None, seed)
        return {field.name: getattr(design, field.name) for field in dataclasses.fields(design)}

    found = cache.remembered(["design", settings, paths is None, root_key(seed).tolist()], compute)
    return Design(**{**found, "chart": chart, "nulls": nulls})
