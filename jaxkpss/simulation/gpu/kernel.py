"""Draws, scenario, recursion and stopping rule as one Mosaic GPU kernel, all in registers.

`follow` is the kernel's body: a plain function of arrays with one number a path, which a CPU can
run too. `Fused.verdicts` launches it on a block of paths.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Stride
from jaxkpss.core.arrays import pytree
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, Key, Limits, PerPath, Tree
from jaxkpss.engine.stop import Rule, Verdict
from jaxkpss.processes.draws import Span
from jaxkpss.processes.process import Process, Stepper
from jaxkpss.simulation.gpu.draws import KernelDraws, divide
from jaxkpss.simulation.kept import FirstSignals, Kept

STRIDE = 4  # eight save 5% of the instructions, but double the loop's code and take more registers
THREADS = 128  # in a warpgroup, which is Mosaic GPU's unit of work
MOST_LIMITS = 24  # that one thread keeps track of; for more, other threads follow the same paths
SMALL_STATE = 40  # numbers a path, up to which two paths fit in a thread's registers


class Tiling(NamedTuple):
    """What one warpgroup takes."""

    paths: int
    limits: int


def can_draw(process: Process) -> bool:
    """Whether the kernel can draw it."""
    return all(each.fits_registers for each in process.parts())


@pytree
class Fused:
    """An experiment in the form that the kernel runs. It is in float32."""

    increments: Process
    stride: Stride
    kept: Kept

    @property
    def limits(self) -> Limits | None:
        return self.kept.limits if isinstance(self.kept, FirstSignals) else None

    def tiling(self) -> Tiling:
        limits = 0 if self.limits is None else len(self.limits)
        groups = max(1, math.ceil(limits / MOST_LIMITS))
        own_limits = math.ceil(limits / groups)
        state = self.stride.working_set + own_limits
        # The two paths of a thread share its loads of each time's numbers.
        paths_a_thread = 2 if state <= SMALL_STATE else 1
        return Tiling(THREADS * paths_a_thread, own_limits)

    def verdicts(self, key: Key, span: Span, width: int) -> Verdict:
        """Of `width` paths from number span[0] on. Those from span[1] on are left undefined."""
        from jax.experimental.pallas import mosaic_gpu as plgpu

        count = 0 if self.limits is None else len(self.limits)
        tile = self.tiling()
        lowest = jax.ShapeDtypeStruct((1, width), np.float32)
        signals = jax.ShapeDtypeStruct((count, width), np.int32)
        launch = plgpu.kernel(
            functools.partial(_warpgroup, tile),
            out_type=[lowest, signals] if count else [lowest],
            grid=(math.ceil(count / tile.limits) if count else 1, width // tile.paths),
            grid_names=("limit_tile", "path_tile"),  # the name of a mesh axis would mean the device
            compiler_params=plgpu.CompilerParams(
                approx_math=True, lowering_semantics=plgpu.LoweringSemantics.Lane
            ),
        )
        found = launch((self.increments, self.stride, self.kept.rule, key, span, self.limits))
        return Verdict(found[0], found[1] if count else None)


def follow(
    data: Stepper, stride: Stride, rule: Rule, limits: list[Array], zeros: PerPath
) -> tuple[PerPath, list[Array]]:
    """Each path's lowest score, and for each limit the time of its first signal, or 0."""
    limits = [jnp.minimum(limit, np.finfo(np.float32).max) for limit in limits]

    def advance(number: Array, carry: Tree) -> Tree:
        past, state, lowest, waits = carry
        first = number * STRIDE
        values = []
        for k in range(STRIDE):
            past, [value] = data.advance(past, first + k, None)
            values.append(value)
        times = [stride.times.read(first + k) for k in range(STRIDE)]
        state, numerators, denominators = stride.advance(state, times, values, lambda same: same)
        for k, (numerator, denominator) in enumerate(zip(numerators, denominators, strict=True)):
            ignored = (denominator <= 0) | ~rule.counts(first + k + 1)
            score = jnp.where(ignored, np.inf, divide(numerator, denominator))
            lowest = jnp.minimum(lowest, score)
            # A path waits until its lowest score has reached the limit.
            waits = [
                jnp.where(rule.side.reaches(lowest, limit), wait, wait + 1)
                for wait, limit in zip(waits, limits, strict=True)
            ]
        return past, state, lowest, waits

    waits = [zeros.astype(np.int32)] * len(limits)
    start = data.state, stride.init(zeros), zeros + np.inf, waits
    strides = jax.lax.div(rule.last + (STRIDE - 1), np.int32(STRIDE))
    _, _, lowest, waits = jax.lax.fori_loop(np.int32(0), strides, advance, start)
    signals: list[Array] = [jnp.where(wait < rule.last, wait + 1, 0) for wait in waits]
    return jnp.maximum(lowest, 0), signals  # rounding may leave a numerator just below 0


def _scalars(ref: Any, index: tuple[int, ...] = ()) -> Tree:
    """An array in memory, as nested lists of its numbers."""
    if len(index) == len(ref.shape):
        return ref[index]
    return [_scalars(ref, (*index, k)) for k in range(ref.shape[len(index)])]


def _in_registers(tree: Tree) -> Tree:
    """Every array but the timetables, loaded as scalars."""

    def is_timetable(part: Any) -> bool:
        return isinstance(part, Timetable)

    def load(part: Any) -> Tree:
        return part if is_timetable(part) else _scalars(part)

    return jax.tree.map(load, tree, is_leaf=is_timetable)


def _warpgroup(tile: Tiling, inputs: Tree, lowest_out: Any, signals_out: Any = None) -> None:
    """`follow` for one tile of a block's paths and limits. The arguments are in memory."""
    from jax.experimental import pallas as pl
    from jax.experimental.pallas import mosaic_gpu as plgpu

    *parameters, all_limits = inputs
    increments, stride, rule, key, (first, stop) = _in_registers(parameters)
    offset = jax.lax.axis_index("path_tile") * tile.paths
    # Where the limits run out, the last group repeats the last of them.
    first_row = jax.lax.axis_index("limit_tile") * tile.limits
    rows = [jnp.minimum(first_row + k, all_limits.shape[0] - 1) for k in range(tile.limits)]

    @pl.when(offset.astype(np.uint32) < stop - first)
    def _() -> None:
        layout = plgpu.Layout.WG_STRIDED((tile.paths,), vec_size=1)
        places = offset + plgpu.broadcasted_iota(np.int32, (tile.paths,), 0, layout=layout)
        draws = KernelDraws(key, first + places.astype(np.uint32))
        # A loop's first carry must have the layout of its later ones.
        zeros = plgpu.layout_cast(jnp.zeros(tile.paths, np.float32), layout)
        limits = [all_limits[row, 0] for row in rows]
        lowest, signals = follow(increments.begin(draws, zeros), stride, rule, limits, zeros)
        lowest_out[0, pl.ds(offset, tile.paths)] = lowest
        for row, signal in zip(rows, signals, strict=True):
            signals_out[row, pl.ds(offset, tile.paths)] = signal
