"""The one place that chooses the form in which an experiment runs."""

from typing import Any, TypeAlias

import numpy as np

from jaxkpss.charts.arithmetic import Arithmetic
from jaxkpss.core import placement
from jaxkpss.core.arrays import cast
from jaxkpss.engine.prepare import Preparation
from jaxkpss.simulation import loop
from jaxkpss.simulation.experiment import Experiment, data_for
from jaxkpss.simulation.gpu import cards, kernel
from jaxkpss.simulation.program import Program

Form: TypeAlias = Program | kernel.Fused

# The kernel and its check compile for about 3.4 s, in which an H200's portable form takes so many.
OBSERVATIONS_FOR_KERNEL = 3.5e10


def _arithmetic(experiment: Experiment) -> Arithmetic:
    """The fastest on this device. A chart in both directions keeps its first null."""
    chart, dtype, steps = experiment.chart, experiment.dtype, experiment.steps
    if placement.platform() == "cpu" and (stride := chart.stride(dtype, steps, loop.STRIDE)):
        return stride
    blocks = chart.blocks(dtype, max(1, steps - chart.delay), unread=chart.start - chart.delay)
    return blocks or chart.recursion_at(np.inf, dtype)


def portable(experiment: Experiment) -> Program:
    """In plain JAX."""
    chart, dtype = experiment.chart, experiment.dtype
    data = data_for(chart, experiment.increments)
    with placement.isolated(placement.devices(dtype)[0], dtype):
        parts = data, Preparation.of(chart), _arithmetic(experiment), experiment.kept
        return cast(Program(*parts, experiment.steps, dtype), dtype)


def gpu_kernel(experiment: Experiment, paths: int, devices: list[Any]) -> kernel.Fused | None:
    """If it covers the experiment, is known to compile for these cards, and repays that."""
    chart, dtype, increments = experiment.chart, experiment.dtype, experiment.increments
    repays = paths * len(experiment.times) >= OBSERVATIONS_FOR_KERNEL
    if not (repays and all(map(cards.compiles_kernel, devices))):
        return None
    if chart.season() is not None or dtype != np.float32:
        return None
    if experiment.kept.rule.boundary is not None or not kernel.can_draw(increments):
        return None
    stride = chart.stride(dtype, experiment.steps, kernel.STRIDE)
    return (
        None if stride is None else cast(kernel.Fused(increments, stride, experiment.kept), dtype)
    )
