"""The pipeline for whole series from the host: a block of them to a core."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.base import AbstractChart, Recursion
from jaxkpss.charts.polynomial.steps import apart
from jaxkpss.core import progress
from jaxkpss.core.arrays import Array, bucket, cast
from jaxkpss.core.host import Rounding
from jaxkpss.core.native import own_program
from jaxkpss.core.places import on_host
from jaxkpss.core.threads import cores, in_order
from jaxkpss.engine import machine as machines

PANEL = 128  # series at a time, at most
FEW_UNMARKED = 16  # in place of a heavy form's `few`, which counts on the mark


@own_program
def _scores(machine: machines.Machine, y: Array, rounding: Rounding) -> Array:
    return machines.scores(machine, machine.preparation.series(y, rounding))


def stacked(series: Sequence[np.ndarray], steps: int, paths: int) -> np.ndarray:
    """The series on a last axis, starting together, each held at its last value to the end."""
    y = np.zeros((paths, steps, *series[0].shape[1:]))
    for own, values in zip(y, series, strict=False):
        if len(values):
            own[: len(values)], own[len(values) :] = values, values[-1]
    return np.moveaxis(y, 0, -1)


def narrowed(data: np.ndarray, rounding: Rounding, degree: int) -> np.ndarray | None:
    """The data less a trend that their chart cannot see, if float32 then holds their smaller steps
    to three digits, and those are well above the rounding that they came with. Otherwise None."""
    rows = np.atleast_2d(data.T)
    sizes = np.maximum(abs(rows).max(axis=1), 1e-300)
    rest = (rows - rows[:, :1]) / sizes[:, None]
    if degree:
        rest -= rest[:, -1:] * np.linspace(0, 1, len(data))
    steps, reach = np.diff(rest), abs(rest).max(axis=1)
    floors = np.maximum(1e-4 * reach, 1e3 * (rounding.relative + rounding.absolute / sizes))
    if len(rows) > 1:  # what matters is what the regressors leave of each other, and of the series
        steps, triangle = apart(steps.T)
        floors = abs(np.linalg.inv(triangle + 1e-150 * np.eye(len(rows)))).T @ np.roll(floors, -1)
    if np.mean(abs(steps) > floors[:, None], axis=1).min() <= 0.9:
        return None
    return (rest / reach[:, None]).T.reshape(data.shape).astype(np.float32)


def one_by_one(count: int, form: Any, regressors: int) -> bool:
    """Whether so many series are quicker alone than in blocks."""
    unmarked = form.native and not machines.marks(form, regressors)
    return count <= (FEW_UNMARKED if unmarked else form.few)


def scores(
    series: Sequence[np.ndarray],
    roundings: Sequence[Rounding],
    chart: AbstractChart,
    recursion: Callable[[Sequence[int]], Recursion] | None = None,
    lone: bool | None = None,
    dtype: Any = np.float64,
) -> list[np.ndarray]:
    """The scores (channels, length) of each finite series, (length,) or (length, 1 + regressors).

    `recursion` stands in for the chart's own. It gives that of a block from the numbers of its
    series, so that each may have settings of its own.
    """
    steps, count = bucket(max(1, *map(len, series))), len(series)
    with on_host():
        machine = machines.build(chart, dtype, steps, recursion([0]) if recursion else None)
        machine = jax.device_put(machine)
    form = machine.recursion
    fitting = 1 << max(0, (2**22 // steps).bit_length() - 1)
    if one_by_one(count, form, chart.regressors) if lone is None else lone:
        width = 1
    elif form.native:
        width = form.width if form.width <= fitting else 1
    else:
        width = min(PANEL, fitting, 1 << (count - 1).bit_length())

    def block(first: int) -> list[np.ndarray]:
        members, numbers = (
            series[first : first + width],
            [k % count for k in range(first, first + width)],
        )
        parts = np.array([np.broadcast_arrays(*roundings[k]) for k in numbers])
        rounding = Rounding(*np.moveaxis(parts, 0, -1))
        own = (
            dataclasses.replace(machine, recursion=cast(recursion(numbers), dtype))
            if recursion
            else machine
        )
        with on_host():
            found = np.asarray(
                _scores(own, *cast((stacked(members, steps, width), rounding), dtype))
            )
        return [found[: len(values), :, k].T.copy() for k, values in enumerate(members)]

    done: list[np.ndarray] = []
    for rows in in_order(block, range(0, count, width), cores()):
        done += rows
        progress.report("Running the chart", len(done), count)
    return done
