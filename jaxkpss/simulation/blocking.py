"""How a simulation's paths are cut into calls of a device, each of one block after another."""

import math
from typing import NamedTuple

from jaxkpss.charts.arithmetic import Recursion
from jaxkpss.core import placement
from jaxkpss.engine.width import fitting_in_memory, width
from jaxkpss.simulation.experiment import Form, Program
from jaxkpss.simulation.gpu.kernel import THREADS, Fused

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


def _of_program(program: Program, memory: int | None, limits: int) -> Blocking:
    form = program.scorer.form
    stored = limits
    if program.source is None:
        series = 1 + program.scorer.preparation.regressors
        stored += series * (program.steps * program.channels + program.burn_in)
    paths = width(form, program.dtype, stored, memory=memory)

    cost = program.steps * paths * (HEAVY if isinstance(form, Recursion) and form.heavy else 1)
    if placement.platform() != "cpu":
        return Blocking(paths, max(1, ACCELERATOR_CALL // cost))
    return Blocking(paths, max(1, min(CPU_CALL // cost, MOST_CPU_PATHS // paths, MOST_CPU_BLOCKS)))


def _of_kernel(fused: Fused, memory: int | None, limits: int) -> Blocking:
    """It stores only each path's verdict, and then its cells in a histogram."""
    paths = max(2 * THREADS, min(FILLS_KERNEL, fitting_in_memory(16 * (1 + limits), memory)))
    return Blocking(paths, max(1, KERNEL_CALL // (len(fused.stride.times) * paths)))


def blocking(form: Form, memory: int | None, limits: int = 1) -> Blocking:
    """For the device on which new arrays are made, which has so many bytes."""
    if isinstance(form, Fused):
        return _of_kernel(form, memory, limits)
    return _of_program(form, memory, limits)
