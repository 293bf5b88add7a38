"""Scores for a panel of NumPy series of any lengths, in float64, on all cores."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Clock, Recursion
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress, xla
from jaxkpss.core.arrays import cast, ceil_div, padded_length
from jaxkpss.core.host import Rounding
from jaxkpss.core.placement import on_host
from jaxkpss.core.threads import cores, thread_map
from jaxkpss.core.types import Floats, Scores
from jaxkpss.engine import run
from jaxkpss.engine.width import width

Data = Float[np.ndarray, "length *columns"]  # a series, perhaps with its regressors after it


@xla.top_level_jit
def _scores(scorer: run.Scorer, y: Floats, rounding: Rounding, clock: Clock | None) -> Scores:
    return run.scores(scorer, scorer.preparation.series(y, rounding)._replace(clock=clock))


def _side_by_side(series: Sequence[Data], steps: int, paths: int) -> np.ndarray:
    """The series on a last axis, starting together, each held at its last value to the end."""
    y = np.zeros((paths, steps, *series[0].shape[1:]))
    for row, values in zip(y, series, strict=False):
        if len(values):
            row[: len(values)] = values
            row[len(values) :] = values[-1]
    return np.moveaxis(y, 0, -1)


def scores(
    series: Sequence[Data],
    roundings: Sequence[Rounding],
    chart: AbstractChart,
    recursion_for: Callable[[Sequence[int]], Recursion] | None = None,
    clocks: Sequence[Clock] | None = None,
) -> Iterator[Float[np.ndarray, "channels length"]]:
    """The scores of each series, all of whose values are finite. Threads work ahead of them.

    Args:
        series, roundings: the data, and how far each value may be off.
        chart: it says how they are prepared, and by default how they are scored.
        recursion_for: stands in for the chart's own. It gives the recursion of some series from
            their numbers, so that each may have settings of its own.
        clocks: of each series, for a chart that reads them.
    """
    count = len(series)
    steps = padded_length(max(1, *map(len, series)))
    with on_host():
        form = recursion_for([0]) if recursion_for else None
        scorer = jax.device_put(run.Scorer.of(chart, np.float64, steps, form))
        stored = steps * (1 + chart.regressors)
        paths = width(scorer.form, np.float64, stored, ceil_div(count, cores()))

    def block(first: int) -> list[np.ndarray]:
        members = series[first : first + paths]
        numbers = [k % count for k in range(first, first + paths)]
        parts = np.array([np.broadcast_arrays(*roundings[k]) for k in numbers], np.float64)
        rounding = Rounding(*np.moveaxis(parts, 0, -1))
        own = scorer.for_paths(np.array(numbers, np.uint32))
        if recursion_for:
            own = dataclasses.replace(scorer, form=cast(recursion_for(numbers), np.float64))
        clock = None
        if clocks is not None:
            columns = zip(*clocks[first : first + paths], strict=True)
            clock = Clock(*(_side_by_side(each, steps, paths) for each in columns))
        with on_host():
            found = np.asarray(_scores(own, _side_by_side(members, steps, paths), rounding, clock))
        return [found[: len(values), :, k].T.copy() for k, values in enumerate(members)]

    done = 0
    for rows in thread_map(block, range(0, count, paths), cores()):
        done += len(rows)
        progress.report("Running the chart", done, count)
        yield from rows
