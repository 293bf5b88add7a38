"""The pipeline for whole series from the host: in float64, a block of them to a core."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core.arrays import Array, bucket, outside_traces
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


def scores(
    series: Sequence[np.ndarray], roundings: Sequence[Rounding], chart: AbstractChart
) -> list[np.ndarray]:
    """The scores (channels, length) of each finite series."""
    steps = bucket(max(1, *map(len, series)))
    wide = 32 if jax.default_backend() == "cpu" else 4096
    width = 1 if len(series) <= 4 else max(1, min(wide, 2**22 // steps))
    with outside_traces():
        machine = jax.device_put(machines.build(chart, np.float64, steps))

    def block(first: int) -> list[np.ndarray]:
        members = series[first : first + width]
        rounding = Rounding(*np.resize(roundings[first : first + width], (width, 2)).T)
        with outside_traces():
            found = np.asarray(_scores(machine, stacked(members, steps, width), rounding))
        return [found[: len(values), :, k].T.copy() for k, values in enumerate(members)]

    return [row for rows in in_order(block, range(0, len(series), width), cores()) for row in rows]
