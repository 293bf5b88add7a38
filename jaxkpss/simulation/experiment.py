"""What the device runs: a block of paths, from the draws to their minima and run lengths."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxkpss.charts.kpss import limit
from jaxkpss.charts.kpss.chart import AnyChart, WindowChart
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, Tree, bucket, cast
from jaxkpss.engine import machine as engine
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.scenario import Scenario, increments

LAWS = ("finite", "limit")


class Program(NamedTuple):
    """A chart and the paths to run it on, as a pytree that holds one floating-point type."""

    engine: engine.Engine
    increments: Partial
    active: Array  # (steps,): whether the chart may signal
    hidden: Array  # (steps,): the mean square that the paths hold between grid points


@dataclass(frozen=True)
class Experiment:
    program: Program
    times: np.ndarray  # the time of each step that counts; the program's steps are padded
    law: str

    @property
    def dtype(self) -> np.dtype:
        return self.program.hidden.dtype


def precision(chart: AnyChart, steps: int, dtype: Any = None) -> np.dtype:
    """The type asked for, or else the fastest whose bias is far below the Monte Carlo error.

    `benchmarks/precision.py` measures that bias. A TPU has no float64 of its own.
    """
    if dtype is not None:
        return np.dtype(checks.precision(dtype))
    single = steps <= engine.MAX_TABLE
    if isinstance(chart, WindowChart):  # taking observations out of a fit magnifies rounding
        single = single and chart.degree <= 1 and chart.windows[-1] <= 400
    return np.dtype(np.float32 if single or jax.default_backend() == "tpu" else np.float64)


def _program(chart: AnyChart, length: int, sampler: Partial, hidden: Array, dtype: Any) -> Program:
    t = np.arange(1, bucket(length) + 1)
    dtype = precision(chart, len(t), dtype)
    active = (t >= chart.start) & (t <= length)
    hidden = np.pad(hidden, (0, len(t) - length))
    return cast(Program(engine.build(chart, dtype, len(t)), sampler, active, hidden), dtype)


def finite(
    chart: AnyChart, scenario: Scenario, dtype: Any = None, length: int | None = None
) -> Experiment:
    """The chart on the scenario's paths, up to its horizon or to `length`."""
    length = length or chart.horizon
    sampler = increments(scenario, length, bucket(length), chart.degree)
    program = _program(chart, length, sampler, np.zeros(length), dtype)
    return Experiment(program, np.arange(1, length + 1), "finite")


def asymptotic(
    chart: AnyChart, scenario: Scenario, dtype: Any = None, grid: int | None = None
) -> Experiment:
    """The limit process on a grid, with the grid's points mapped back to the chart's times."""
    scaled, walking = limit.on_grid(chart, scenario, grid)
    cell = np.arange(1, scaled.horizon + 1)
    counted = cell >= scaled.sum_from
    hidden = np.cumsum(walking.before * counted) / np.maximum(np.cumsum(counted), 1) / 6
    program = _program(scaled, len(cell), Partial(limit.cell_increments, walking), hidden, dtype)
    return Experiment(program, np.ceil(cell * chart.horizon / len(cell)).astype(int), "limit")


def of_law(law: str, chart: AnyChart, scenario: Scenario) -> Experiment:
    return (finite if checks.choice("law", law, LAWS) == "finite" else asymptotic)(chart, scenario)


def block(program: Program, draws: Draws, limits: Array) -> tuple[Array, Array]:
    """Each path's minimum ratios (channels, paths), and its steps without a signal.

    `limits` is (count, channels), and the steps are (count, paths); both may be None.
    """
    dtype, paths = program.hidden.dtype, len(draws.paths)

    def emit(carry: Tree, numerator: Array, mean_square: Array, now: Tree) -> Tree:
        (lowest, quiet), (active, hidden) = carry, now
        ratio = numerator / (mean_square + hidden)
        # A NaN from the scenario is kept, so that the host can report it.
        lowest = jnp.where(active & ~(mean_square <= 0), jnp.minimum(lowest, ratio), lowest)
        if limits is not None:
            calm = lowest[0][None] > limits[:, :1]
            for channel in range(1, len(lowest)):
                calm &= lowest[channel][None] > limits[:, channel, None]
            quiet = quiet + calm.astype(jnp.int32)
        return (lowest, quiet), None

    lowest = jnp.full((program.engine.channels, paths), jnp.inf, dtype)
    quiet = None if limits is None else jnp.zeros((len(limits), paths), jnp.int32)
    values = program.increments(draws, len(program.active), dtype)
    extras = (program.active, program.hidden)
    return engine.run(program.engine, values, emit, (lowest, quiet), extras)[0]
