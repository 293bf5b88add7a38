"""An experiment: a process, a chart, and what is kept of each path."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, placement
from jaxkpss.core.arrays import padded_length
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array
from jaxkpss.engine.ranks import Ranks
from jaxkpss.engine.stop import Rule
from jaxkpss.processes.process import Levels, Process
from jaxkpss.processes.scenario import Scenario, increments
from jaxkpss.processes.several_series import WithRegressors
from jaxkpss.simulation.kept import Extremes, FirstSignals, Kept, StageExtremes

LAWS = ("finite", "limit")
LONGEST_IN_FLOAT32 = 2**15  # steps up to which that is the default


class Experiment(NamedTuple):
    """It says nothing of how it is run. `choice.py` decides that."""

    increments: Process
    chart: AbstractChart
    kept: Kept
    times: Int[np.ndarray, " steps"]  # the user's time at each step that counts
    dtype: np.dtype
    shared: bool  # whether the processes of a `jax.distributed` job share its paths

    @classmethod
    def of(
        cls, process: Process, chart: AbstractChart, times: np.ndarray, dtype: Any, shared: bool
    ) -> "Experiment":
        """It keeps each channel's extreme."""
        kept = Extremes(Rule.of(chart, len(times)), None, chart.channels)
        return cls(process, chart, kept, times, precision(chart, len(times), dtype), shared)

    @property
    def steps(self) -> int:
        """Padded, so that few shapes are compiled."""
        return padded_length(len(self.times))

    def charted(
        self, ranks: Ranks | None, boundary: Float[Array, " horizon"] | None = None
    ) -> "Experiment":
        """For the charted value, perhaps relative to a limit for each of the user's times."""
        at_steps = None if boundary is None else boundary.take(self.times - 1, mode="clip")
        rule = replace(self.kept.rule, boundary=at_steps)
        return self._replace(kept=Extremes(rule, ranks, self.kept.channels))

    def until_signals(self, limits: Float[np.ndarray, " limits"]) -> "Experiment":
        """Keeping the first signal at each of the limits."""
        return self._replace(kept=FirstSignals.at(limits, self.kept, self.steps))

    def in_stages(self, ends: Int[np.ndarray, " stages"]) -> "Experiment":
        """Keeping each channel's extreme for every run of times up to one of these ends."""
        return self._replace(kept=StageExtremes.up_to(ends, self.kept, self.steps))


def precision(chart: AbstractChart, steps: int, dtype: Any = None) -> np.dtype:
    """The type asked for, or else the fastest whose bias is far below the Monte Carlo error.

    `benchmarks/precision.py` measures that bias. A TPU has no float64 of its own.
    """
    if dtype is not None:
        return np.dtype(checks.precision(dtype))
    suits = chart.suits_float32()
    if (suits and steps <= LONGEST_IN_FLOAT32) or placement.platform() == "tpu":
        return np.dtype(np.float32)
    return np.dtype(np.float64)


def increments_for(chart: AbstractChart, scenario: Scenario, length: int, steps: int) -> Process:
    """Regressors that the scenario does not draw are Gaussian random walks."""
    if scenario.series not in (1, 1 + chart.regressors):
        raise InputError(
            f"The scenario has {scenario.series} series, and the chart takes "
            f"{1 + chart.regressors}. Use one with regressors={scenario.series - 1}, or calibrate "
            "yours under a null of so many series."
        )
    process = increments(scenario, length, steps, chart.blind_to, chart.end)
    if scenario.series == 1 and chart.regressors:
        return WithRegressors(process, chart.regressors)
    return process


def data_for(chart: AbstractChart, increments: Process) -> Process:
    """Only a chart that is blind to a trend is given increments."""
    return Levels(increments) if chart.blind_to is None else increments


def finite(
    chart: AbstractChart,
    scenario: Scenario,
    dtype: Any = None,
    length: int | None = None,
    *,
    shared: bool = False,
) -> Experiment:
    """The chart on the scenario's paths, up to its horizon or to `length`."""
    placement.refuse_traces(chart)
    length = length or chart.end
    process = increments_for(chart, scenario, length, padded_length(length))
    return Experiment.of(process, chart, np.arange(1, length + 1), dtype, shared)


def asymptotic(
    chart: AbstractChart,
    scenario: Scenario,
    dtype: Any = None,
    grid: int | None = None,
    *,
    shared: bool = False,
) -> Experiment:
    """The limit process on a grid, with the grid's points mapped back to the chart's times."""
    placement.refuse_traces(chart, scenario)
    on_grid, process = chart.limit_process(scenario, grid)
    cells = np.arange(1, on_grid.horizon + 1)
    times = np.ceil(cells * chart.horizon / len(cells)).astype(int)
    return Experiment.of(process, on_grid, times, dtype, shared)


def of_law(
    law: str, chart: AbstractChart, scenario: Scenario, dtype: Any = None, shared: bool = False
) -> Experiment:
    kind = finite if checks.choice("law", law, LAWS) == "finite" else asymptotic
    return kind(chart, scenario, dtype, shared=shared)
