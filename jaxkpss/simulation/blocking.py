"""How many paths go together: in a block, which runs at once, and in a call, block after block."""

import math
from typing import NamedTuple

import jax

from jaxkpss.charts.base import Recursion
from jaxkpss.core import places
from jaxkpss.simulation.experiment import Form, Program
from jaxkpss.simulation.gpu.kernel import THREADS, Fused

ALIVE = 8  # arrays of (steps, paths) at once, at most
HEAVY = 64  # about how many times as long a step takes if the recursion is `native`
USUAL_MEMORY = 2**33  # bytes, for an accelerator that does not say

# Cells of an array of (steps, paths) on a CPU. Fewer are faster while a block is still wide.
CPU_CELLS, WIDE_CPU_CELLS, WIDE = 2**23, 2**21, 272
CPU_CALLS = 24  # among which shorter work is divided, so that the cores end together

# Paths that fill an accelerator.
WIDEST, WIDEST_HEAVY, WIDEST_FUSED = 2**17, 2**14, 2**20

# Observations in a call, at most: enough to hide the host's work, and to report about each second.
CPU_CALL, ACCELERATOR_CALL, FUSED_CALL = 2**25, 2**32, 2**35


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


def _fitting(bytes_a_path: int, memory: int | None) -> int:
    """The power of two of paths that a quarter of the memory holds."""
    paths = max(8, (memory or USUAL_MEMORY) // 4 // bytes_a_path)
    return 1 << (paths.bit_length() - 1)


def _on_cpu(program: Program) -> Blocking:
    form = program.machine.recursion
    stored_steps = 0 if program.source else program.steps + program.burn_in
    width = form.width
    while width > 16 and width * stored_steps > (WIDE_CPU_CELLS if width > WIDE else CPU_CELLS):
        width = 1 if form.native else width // 64 * 32 + 16
    blocks = CPU_CALL // (program.steps * width * (HEAVY if form.native else 1))
    return Blocking(width, max(1, min(blocks, 2**14 // width, 16)))


def _on_accelerator(program: Program, memory: int | None, limits: int) -> Blocking:
    form = program.machine.recursion
    rows = ALIVE * (program.steps * program.channels + program.burn_in) + 4 * limits
    if isinstance(form, Recursion):
        with places.on_host():
            state = jax.eval_shape(lambda: form.init(1, program.dtype))
        rows += 3 * sum(leaf.size for leaf in jax.tree.leaves(state))
    rows *= 1 + program.machine.preparation.regressors
    widest = WIDEST_HEAVY if form.native else WIDEST
    width = min(widest, _fitting(rows * program.dtype.itemsize, memory))
    blocks = ACCELERATOR_CALL // (program.steps * width * (HEAVY if form.native else 1))
    return Blocking(width, max(1, blocks))


def _in_kernel(fused: Fused, memory: int | None, limits: int) -> Blocking:
    """Only a path's verdict is stored, and then its cells."""
    width = max(2 * THREADS, min(WIDEST_FUSED, _fitting(16 * (1 + limits), memory)))
    steps = len(fused.stride.times.values)
    return Blocking(width, max(1, FUSED_CALL // (steps * width)))


def blocking(form: Form, platform: str, memory: int | None, limits: int = 1) -> Blocking:
    """As wide as suits a CPU's cache, or as a quarter of an accelerator's memory holds."""
    if isinstance(form, Fused):
        return _in_kernel(form, memory, limits)
    return _on_cpu(form) if platform == "cpu" else _on_accelerator(form, memory, limits)
