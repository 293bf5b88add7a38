"""Choosing the control limit, by the false-alarm rate or by a run length."""

import math
from collections.abc import Callable
from typing import Any

import jax

from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.core import checks, progress
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import MAX_HORIZON, MAX_PATHS, InputError
from jaxkpss.design import run_length_targets
from jaxkpss.design.common import (
    DEFAULT_PATHS,
    ENDLESS_PATHS,
    cached,
    check_sequential,
    nulls_of,
    ready_for,
)
from jaxkpss.design.design import Design
from jaxkpss.design.null_laws import NullLaws, NullSimulation, choose_law
from jaxkpss.design.run_lengths import ENDLESS_REACH
from jaxkpss.design.spending import shares_of, spend
from jaxkpss.simulation.checkpoint import Checkpoint, precision
from jaxkpss.simulation.ranking import paths_for
from jaxkpss.storage.files import Location

MIN_TAIL = 20  # paths that must fall on each side of a limit


def default_paths(alpha: float) -> int:
    return min(MAX_PATHS, max(DEFAULT_PATHS, math.ceil(2000 / min(alpha, 1 - alpha))))


def paths_needed(alpha: float) -> int:
    return math.ceil(MIN_TAIL / min(alpha, 1 - alpha) - 1e-6)


def _target(chart: AbstractChart, **targets: float | None) -> tuple[str, float]:
    """The one that is given, with its name."""
    given = {name: value for name, value in targets.items() if value is not None} or {"alpha": 0.05}
    if len(given) > 1:
        raise InputError(f"Give one target, not {' and '.join(given)} together.")
    [(name, target)] = given.items()
    if name == "alpha":
        return name, checks.real(name, target, 0, 1)
    check_sequential(chart)
    if name != "arl":
        return name, checks.real(name, target, 0)
    target = checks.real(name, target, chart.start, MAX_HORIZON // ENDLESS_REACH)
    chart.check_endless()
    return name, target


def _paths(paths: int | None, name: str, target: float) -> int:
    if name == "alpha":
        usual, needed = default_paths(target), paths_needed(target)
    else:
        usual, needed = (ENDLESS_PATHS, 200) if name == "arl" else (DEFAULT_PATHS, 1000)
    count = usual if paths is None else checks.whole("paths", paths, 1, MAX_PATHS)
    if count < needed:
        raise InputError(f"{name}={target:g} needs at least {needed} paths, not {count}.")
    return count


def _calibrate(
    simulation: NullSimulation, name: str, target: float, shares: tuple[float, ...] | None
) -> Design:
    if shares is not None:
        return Design.of(*spend(simulation, target, shares), alpha=target)
    if name == "alpha":
        laws = simulation.run()
        return Design.of(laws, laws.limit(target), alpha=target)
    if name == "arl":
        return Design.of(*run_length_targets.without_end(simulation, target), arl=target)
    laws, point = run_length_targets.within_horizon(simulation, name, target)
    return Design.of(laws, point, alpha=laws.rate(point.limit))


@progress.told_if_long()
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
    dtype: Any = None,
    checkpoint: Location | None = None,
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
        dtype, checkpoint: as for `simulate`.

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
    name, target = _target(chart, alpha=alpha, carl=carl, median=median, arl=arl)
    shares = None if spending is None else shares_of(spending, chart, name, law)
    law, dtype = law if shares is None else "finite", precision(dtype, checkpoint)
    if name == "alpha" and null is None and law == "auto" and (table := NullLaws.shipped(chart)):
        return Design.of(table, table.limit(target), alpha=target)

    nulls, count, file = nulls_of(chart, null), _paths(paths, name, target), Checkpoint(checkpoint)
    law = choose_law(chart, nulls, law, name == "arl")
    simulation = NullSimulation(chart, nulls, count, seed, law, dtype, shared, paths is None, file)
    may_be_extended = name == "alpha" and shares is None and paths is not None
    settings = {
        "chart": chart,
        "nulls": nulls,
        "target": [name, target, *(shares or ())],
        "law": law,
        "paths": paths_for(chart, count) if may_be_extended else [count, paths is None],
        "seed": simulation.key.tolist(),
        "dtype": dtype,
    }

    def compute() -> dict[str, Any]:
        with file.opened(settings, shared), progress.stage("Simulating the null for the limit"):
            return _calibrate(simulation, name, target, shares).stored_parts()

    # A process that found it in its cache would leave the others waiting.
    is_cached = checkpoint is None and not (shared and jax.process_count() > 1)
    key = ["design", (chart, name, target, nulls, law, count), paths is None, settings["seed"]]
    key += [*(shares or ()), *[dtype] * bool(dtype)]
    found = cached(chart, key, compute) if is_cached else compute()
    kind = law if shares is None else f"relative ({target:g}, {sum(shares):g})"
    if law == "limit":
        kind = f"limit ({chart.limit_cells():,} cells)"
    pairs = zip(found["laws"], nulls, strict=False)
    laws = tuple(each.with_origin(chart, null, kind, simulation.key) for each, null in pairs)
    return Design(**{**found, "chart": chart, "nulls": nulls, "laws": laws})
