"""How a simulation's paths are cut into calls of a device, each of one block after another."""

import math
from typing import NamedTuple

from jaxkpss.charts.arithmetic import Recursion
from jaxkpss.core import loops, placement
from jaxkpss.engine.width import fitting_in_memory, width
from jaxkpss.simulation.choice import Form
from jaxkpss.simulation.gpu.kernel import THREADS, Fused
from jaxkpss.simulation.program import Program

# Observations in a call, at most: enough to hide the host's work, and to report about each second.
CPU_CALL = 2**25
ACCELERATOR_CALL = 2**32
KERNEL_CALL = 2**35
HEAVY = 64  # about how many times as long a `heavy` recursion's step takes

CPU_CALLS = 24  # among which shorter work is divided, so that the cores end together
MOST_CPU_BLOCKS = 16  # in a call
MOST_CPU_PATHS = 2**14
FILLS_KERNEL = 2**20  # paths


class Blocking(NamedTuple):
    width: int  # paths a block
    blocks: int  # blocks a call on each device, at most

    def share(self, paths: int, devices: int, platform: str) -> int:
        """The paths that each of these devices takes in a call."""
        if platform == "cpu":
            even = self.width * math.ceil(paths / (CPU_CALLS * self.width * devices))
        else:
            even = math.ceil(paths / devices)
        return min(even, self.width * self.blocks)


def _of_program(program: Program, memory: int | None) -> Blocking:
    form, series = program.chart, 1 + program.preparation.regressors
    times = program.steps * program.kept.channels if program.stores_paths else loops.times_a_turn()
    lags = 0 if program.data is None else series * program.data.lags
    stored = program.kept.rows + series * times
    paths = width(form, program.dtype, stored, memory=memory, beside=2 * lags)

    cost = program.steps * paths * (HEAVY if isinstance(form, Recursion) and form.heavy else 1)
    if placement.platform() != "cpu":
        return Blocking(paths, max(1, ACCELERATOR_CALL // cost))
    return Blocking(paths, max(1, min(CPU_CALL // cost, MOST_CPU_PATHS // paths, MOST_CPU_BLOCKS)))


def _of_kernel(fused: Fused, memory: int | None) -> Blocking:
    """It stores only each path's verdict, and then its cells in a histogram."""
    paths = max(
        2 * THREADS, min(FILLS_KERNEL, fitting_in_memory(16 * (1 + fused.kept.rows), memory))
    )
    return Blocking(paths, max(1, KERNEL_CALL // (len(fused.stride.times) * paths)))


def blocking(form: Form, memory: int | None) -> Blocking:
    """For the device on which new arrays are made, which has so many bytes."""
    if isinstance(form, Fused):
        return _of_kernel(form, memory)
    return _of_program(form, memory)
