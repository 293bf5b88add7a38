"""The pipeline for whole series from the host: a block of them to a core."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.base import AbstractChart, Recursion
from jaxkpss.core import progress
from jaxkpss.core.arrays import Array, bucket, cast, outside_traces
from jaxkpss.core.host import Rounding
from jaxkpss.core.native import cores, in_order, own_program
from jaxkpss.engine import machine as machines


@own_program
def _scores(machine: machines.Machine, y: Array, rounding: Rounding) -> Array:
    return machines.scores(machine, machine.preparation.series(y, rounding))


def stacked(series: Sequence[np.ndarray], steps: int, paths: int) -> np.ndarray:
    """The series as columns that start together, each held at its last value to the end."""
    y = np.zeros((steps, paths))
    for column, values in enumerate(series):
        if len(values):
            y[: len(values), column], y[len(values) :, column] = values, values[-1]
    return y


def narrowed(values: np.ndarray, rounding: Rounding, degree: int) -> np.ndarray | None:
    """The series less a trend that its chart cannot see, if float32 then holds its smaller steps
    to three digits, and they are well above the rounding that it came with. Otherwise None."""
    size = np.abs(values).max() or 1.0
    line = np.linspace(values[0] / size, values[-1 if degree else 0] / size, len(values))
    rest = values / size - line
    steps, reach = abs(np.diff(rest)), np.abs(rest).max()
    floor = max(1e-4 * reach, 1e3 * (rounding.relative + rounding.absolute / size))
    return rest / reach if np.mean(steps > floor) > 0.9 else None


def few(count: int, chart: AbstractChart) -> bool:
    """Whether so many series are best taken one by one."""
    return count <= chart.recursion(np.float64, 1).few


def scores(
    series: Sequence[np.ndarray],
    roundings: Sequence[Rounding],
    chart: AbstractChart,
    recursion: Recursion | Callable[[Sequence[int]], Recursion] | None = None,
    lone: bool | None = None,
    dtype: Any = np.float64,
) -> list[np.ndarray]:
    """The scores (channels, length) of each finite series.

    `recursion` stands in for the chart's own. As a function, it gives that of a block from the
    numbers of its series, so that each may have settings of its own.
    """
    steps, count = bucket(max(1, *map(len, series))), len(series)
    with outside_traces():
        machine = machines.build(
            chart, dtype, steps, recursion([0]) if callable(recursion) else recursion
        )
        machine = jax.device_put(machine)
    wide = machine.recursion.width if jax.default_backend() == "cpu" else 4096
    lone = count <= machine.recursion.few if lone is None else lone
    width = 1 if lone else max(1, min(wide, 2**22 // steps))

    def block(first: int) -> list[np.ndarray]:
        members, numbers = (
            series[first : first + width],
            [k % count for k in range(first, first + width)],
        )
        rounding = Rounding(*np.transpose([roundings[k] for k in numbers]))
        own = (
            dataclasses.replace(machine, recursion=cast(recursion(numbers), dtype))
            if callable(recursion)
            else machine
        )
        with outside_traces():
            found = np.asarray(
                _scores(own, *cast((stacked(members, steps, width), rounding), dtype))
            )
        return [found[: len(values), :, k].T.copy() for k, values in enumerate(members)]

    done: list[np.ndarray] = []
    for rows in in_order(block, range(0, count, width), cores()):
        done += rows
        progress.report("Running the chart", len(done), count)
    return done
