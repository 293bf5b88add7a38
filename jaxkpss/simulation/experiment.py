"""What a device runs: a block of paths, from random numbers to the stopping rule's verdict."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int

from jaxkpss.charts import abilities
from jaxkpss.charts.abilities import BlockChart, BuiltInChart, LimitProcessChart, StrideChart
from jaxkpss.charts.arithmetic import Blocks, Reading, Recursion
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, placement
from jaxkpss.core.arrays import cast, padded_length, static
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, DType, Floats, Limits, Series, Times
from jaxkpss.engine import run, strides
from jaxkpss.engine.prepare import Preparation, Prepared
from jaxkpss.engine.ranks import Ranks, charted
from jaxkpss.engine.stop import Rule, Verdict
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.scenario import Drawing, Scenario, increments
from jaxkpss.processes.several_series import OTHERS
from jaxkpss.processes.steps import burned
from jaxkpss.processes.stepwise import Source
from jaxkpss.simulation.gpu import kernel as gpu

LAWS = ("finite", "limit")
LONGEST_IN_FLOAT32 = 2**15  # steps up to which that is the default


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """The portable form of a chart and its paths, which any device can run."""

    scorer: run.Scorer
    sampler: Partial | None  # of the increments; None where they are drawn for several programs
    rule: Rule
    steps: int = static()  # padded, so that few shapes are compiled
    burn_in: int = static()  # further steps that the scenario draws and drops
    channels: int = static()
    dtype: np.dtype = static()  # of all its floating-point arrays
    ranks: Ranks | None = None  # only if the rule has a boundary, which is for the charted value
    stages: Int[Array, "stages steps"] | None = None  # runs of steps that each get an extreme
    source: Source | None = None  # if the strides draw the increments as they need them


Form: TypeAlias = Program | gpu.Fused


class Experiment(NamedTuple):
    """A chart under a scenario, ready to be simulated."""

    program: Program
    times: Int[np.ndarray, " steps"]  # the chart's time at each step that counts
    shared: bool = False  # whether the processes of a `jax.distributed` job share its paths
    fused: gpu.Fused | None = None  # the same program, where the GPU kernel covers it

    @property
    def stores_paths(self) -> bool:
        """Whether it takes whole paths, which other experiments could share."""
        return self.program.source is None and self.fused is None

    def with_boundary(
        self, boundary: Float[np.ndarray, " horizon"], ranks: Ranks | None
    ) -> "Experiment":
        """With the charted value taken relative to a limit for each of the chart's times."""
        rule = replace(self.program.rule, boundary=boundary.take(self.times - 1, mode="clip"))
        rule, ranks = cast((rule, ranks), self.program.dtype)
        program = replace(self.program, rule=rule, ranks=ranks, channels=1)
        return self._replace(program=program, fused=None)

    def in_stages(self, ends: Int[np.ndarray, " stages"]) -> "Experiment":
        """With each channel's extreme for every run of times up to one of these ends."""
        lengths = np.diff(ends, prepend=ends[0] - 1)
        back = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
        stages = (ends[:, None] - 1 - back).astype(np.int32)
        return self._replace(program=replace(self.program, stages=stages, source=None), fused=None)


def precision(chart: AbstractChart, steps: int, dtype: Any = None) -> np.dtype:
    """The type asked for, or else the fastest whose bias is far below the Monte Carlo error.

    `benchmarks/precision.py` measures that bias. A TPU has no float64 of its own.
    """
    if dtype is not None:
        return np.dtype(checks.precision(dtype))
    suits = isinstance(chart, BuiltInChart) and chart.suits_float32()
    if (suits and steps <= LONGEST_IN_FLOAT32) or placement.platform() == "tpu":
        return np.dtype(np.float32)
    return np.dtype(np.float64)


def _fastest_arithmetic(chart: AbstractChart, dtype: DType, steps: int) -> Recursion | Blocks:
    """Of the portable ones, on this device. A chart in both directions keeps its first null."""
    steps = max(1, steps - chart.delay)
    if isinstance(chart, StrideChart) and placement.platform() == "cpu":
        stride = chart.stride(dtype, strides.whole_turns(steps), strides.STRIDE)
        if stride is not None:
            return strides.Strides(stride)
    if isinstance(chart, BlockChart):
        return chart.blocks(dtype, steps, unread=chart.start - chart.delay)
    return abilities.recursion_at(chart, np.inf, dtype)


def _for_gpu_kernel(
    chart: AbstractChart, dtype: DType, steps: int, source: Source | None, rule: Rule
) -> gpu.Fused | None:
    """None if the kernel does not cover this."""
    if placement.platform() != "gpu" or dtype != np.float32:
        return None
    if source is None or not isinstance(chart, StrideChart):
        return None
    stride = chart.stride(dtype, steps, gpu.STRIDE)
    return None if stride is None else gpu.Fused(cast(stride, dtype), source, rule)


def _experiment(
    chart: AbstractChart, drawing: Drawing, times: np.ndarray, dtype: Any, shared: bool
) -> Experiment:
    steps = padded_length(len(times))
    dtype = precision(chart, steps, dtype)
    sampler, source, rule = cast((*drawing, Rule.of(chart, len(times))), dtype)
    if chart.season() is not None:  # it is taken from whole paths
        source = None
    with placement.isolated(placement.devices(dtype)[0], dtype):
        scorer = run.Scorer.of(chart, dtype, steps, _fastest_arithmetic(chart, dtype, steps))
        fused = _for_gpu_kernel(chart, dtype, steps, source, rule)
    program = Program(
        scorer,
        sampler,
        rule,
        steps=steps,
        burn_in=burned(sampler),
        channels=abilities.channels(chart),
        dtype=dtype,
        source=source if isinstance(scorer.form, strides.Strides) else None,
    )
    return Experiment(program, times, shared, fused)


def check_series(chart: AbstractChart, scenario: Scenario) -> None:
    if scenario.series not in (1, 1 + chart.regressors):
        raise InputError(
            f"The scenario has {scenario.series} series, and the chart takes "
            f"{1 + chart.regressors}. Use one with regressors={scenario.series - 1}, or calibrate "
            "yours under a null of so many series."
        )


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
    check_series(chart, scenario)
    length = length or chart.end
    drawing = increments(scenario, length, padded_length(length), chart.blind_to, chart.end)
    return _experiment(chart, drawing, np.arange(1, length + 1), dtype, shared)


def asymptotic(
    chart: AbstractChart,
    scenario: Scenario,
    dtype: Any = None,
    grid: int | None = None,
    *,
    shared: bool = False,
) -> Experiment:
    """The limit process on a grid, with the grid's points mapped back to the chart's times."""
    if not isinstance(chart, LimitProcessChart):
        raise InputError(
            f"For the limit process, chart must be a Chart, not a {type(chart).__name__}. "
            "Use the finite law."
        )
    placement.refuse_traces(chart)
    on_grid, drawing = chart.limit_process(scenario, grid)
    cells = np.arange(1, on_grid.horizon + 1)
    times = np.ceil(cells * chart.horizon / len(cells)).astype(int)
    return _experiment(on_grid, drawing, times, dtype, shared)


def of_law(law: str, chart: AbstractChart, scenario: Scenario, shared: bool = False) -> Experiment:
    kind = finite if checks.choice("law", law, LAWS) == "finite" else asymptotic
    return kind(chart, scenario, shared=shared)


def prepared_paths(preparation: Preparation, drawn: Floats, draws: Draws) -> Prepared:
    """Regressors that the scenario has not drawn are Gaussian random walks."""
    if preparation.regressors and drawn.ndim == 2:
        branches = (draws.branch(OTHERS + j) for j in range(preparation.regressors))
        drawn = jnp.stack([drawn, *(each.normal(len(drawn), drawn.dtype) for each in branches)], 1)
    return preparation.simulated(drawn)


def _extremes_by_stage(program: Program, prepared: Prepared) -> Verdict:
    sign = program.rule.side.sign
    score, defined = run.readings(program.scorer, prepared)
    lowest = jnp.where(defined, sign * score, jnp.inf)[program.stages].min(axis=1)
    return Verdict(sign * lowest.reshape(-1, score.shape[-1]), None)


def block(
    program: Program, draws: Draws, limits: Limits | None, drawn: Series | None = None
) -> Verdict:
    """The verdict on each path. A NaN extreme is a fault.

    `drawn` are the paths' increments, if they are at hand.
    """
    scorer, rule = program.scorer, program.rule
    count = None if limits is None else len(limits)
    start = rule.init(program.channels, count, len(draws.paths), program.dtype)

    def stop(verdict: Verdict, t: Times, reading: Reading) -> Verdict:
        if program.ranks is not None:
            score = charted(program.ranks, run.nan_if_undefined(reading).swapaxes(0, 1))[:, None]
            reading = Reading(score, ~jnp.isnan(score))
        return rule.update(verdict, t, reading, limits)

    if program.source is not None:
        assert isinstance(scorer.form, strides.Strides)
        return scorer.form.fold_drawn(program.source, draws, program.dtype, stop, start)
    if drawn is None:
        assert program.sampler is not None
        drawn = program.sampler(draws, program.steps, program.dtype)
    prepared = prepared_paths(scorer.preparation, drawn, draws)
    if program.stages is None:
        verdict = run.fold(scorer, prepared, stop, start)
    else:
        verdict = _extremes_by_stage(program, prepared)
    if scorer.preparation.degree is not None:
        return verdict
    # A chart that takes the data as they are may give NaN on purpose, so look at the data.
    is_finite = jnp.isfinite(prepared.value[rule.last - 1])[None]
    return verdict._replace(extreme=jnp.where(is_finite, verdict.extreme, jnp.nan))
