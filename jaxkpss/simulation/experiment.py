"""What the device runs: a block of paths through the pipeline, from the draws to their verdicts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import AbstractChart, Reading
from jaxkpss.core import checks, places
from jaxkpss.core.arrays import Array, bucket, cast, static
from jaxkpss.engine import machine as machines
from jaxkpss.engine import strides
from jaxkpss.engine.ranks import Ranks, charted
from jaxkpss.engine.stop import Rule, Verdict
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.scenario import Drawing, Scenario, increments
from jaxkpss.processes.steps import burned
from jaxkpss.processes.stepwise import Source
from jaxkpss.simulation.gpu import kernel as gpu

LAWS = ("finite", "limit")
LONGEST_SINGLE = 2**15  # steps up to which float32 is the default
_REGRESSORS = 2**20  # the first branch of the draws for them, far from those of any step model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """The portable form of a chart and its paths: a pytree that holds one floating-point type."""

    machine: machines.Machine
    increments: Any  # a sampler, or None where they are drawn for several programs
    rule: Rule
    steps: int = static()  # padded, so that few shapes are compiled
    burn_in: int = static()  # further steps that the scenario draws and drops
    channels: int = static()
    dtype: np.dtype = static()
    ranks: Ranks | None = None  # only if the rule has a boundary, which is for the charted value
    stages: Array = None  # (stages, steps in each): gives an extreme for each of these runs
    source: Source | None = None  # if the strides draw the increments as they need them


Form: TypeAlias = Program | gpu.Fused


class Experiment(NamedTuple):
    program: Program
    times: np.ndarray  # the chart's time at each step that counts
    shared: bool = False  # whether the processes of a `jax.distributed` job share its paths
    fused: gpu.Fused | None = None  # the same program, where the GPU kernel covers it

    @property
    def stores_paths(self) -> bool:
        """Whether it takes whole paths, which other experiments could share."""
        return self.program.source is None and self.fused is None

    def bounded(self, boundary: np.ndarray, ranks: Ranks | None) -> "Experiment":
        """With the charted value taken relative to a limit for each of the chart's times."""
        rule = replace(self.program.rule, boundary=boundary.take(self.times - 1, mode="clip"))
        rule, ranks = cast((rule, ranks), self.program.dtype)
        program = replace(self.program, rule=rule, ranks=ranks, channels=1)
        return self._replace(program=program, fused=None)

    def staged(self, ends: np.ndarray) -> "Experiment":
        """With each channel's extreme for every run of times up to one of these ends."""
        lengths = np.diff(ends, prepend=ends[0] - 1)
        steps = ends[:, None] - 1 - np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
        program = replace(self.program, stages=steps.astype(np.int32), source=None)
        return self._replace(program=program, fused=None)


def precision(chart: AbstractChart, steps: int, dtype: Any = None) -> np.dtype:
    """The type asked for, or else the fastest whose bias is far below the Monte Carlo error.

    `benchmarks/precision.py` measures that bias. A TPU has no float64 of its own.
    """
    if dtype is not None:
        return np.dtype(checks.precision(dtype))
    single = steps <= LONGEST_SINGLE and chart.suits_float32()
    return np.dtype(np.float32 if single or places.platform() == "tpu" else np.float64)


def _forms(
    chart: AbstractChart, forms: Any, length: int, drawing: Drawing, dtype: Any
) -> tuple[Program, gpu.Fused | None]:
    """The portable program, and the kernel's. `forms` has the chart's `blocks` and its `stride`."""
    places.refuse_traces(chart)
    steps = bucket(length)
    dtype = precision(chart, steps, dtype)
    sampler, source, rule = cast((*drawing, Rule.of(chart, length)), dtype)
    source = source if chart.season() is None else None  # a season is taken from whole paths
    charted_steps = max(1, steps - chart.delay)

    with places.own_work(places.devices(dtype)[0], dtype):
        platform, fused = places.platform(), None
        if chart.switches:
            form: Any = chart.recursion_at(np.inf, dtype)
        elif platform == "cpu" and (
            stride := forms.stride(dtype, strides.padded(charted_steps), strides.STRIDE)
        ):
            form = strides.Strides(stride)
        else:
            form = forms.blocks(dtype, charted_steps, chart.start - chart.delay)
        machine = machines.build(chart, dtype, steps, form)
        in_kernel = platform == "gpu" and dtype == np.float32
        if in_kernel and source and (stride := forms.stride(dtype, steps, gpu.STRIDE)):
            fused = gpu.Fused(cast(stride, dtype), source, rule)

    program = Program(machine, sampler, rule, steps, burned(sampler), chart.channels or 1, dtype)
    if isinstance(form, strides.Strides):
        program = replace(program, source=source)
    return program, fused


def finite(
    chart: AbstractChart,
    scenario: Scenario,
    dtype: Any = None,
    length: int | None = None,
    *,
    shared: bool = False,
) -> Experiment:
    """The chart on the scenario's paths, up to its horizon or to `length`. It never switches."""
    length = length or chart.horizon
    drawing = increments(scenario, length, bucket(length), chart.degree, chart.horizon)
    program, fused = _forms(chart, chart, length, drawing, dtype)
    return Experiment(program, np.arange(1, length + 1), shared, fused)


def asymptotic(
    chart: AbstractChart,
    scenario: Scenario,
    dtype: Any = None,
    grid: int | None = None,
    *,
    shared: bool = False,
) -> Experiment:
    """The limit process on a grid, with the grid's points mapped back to the chart's times."""
    process = chart.limit_process(scenario, grid)
    cell = np.arange(1, process.chart.horizon + 1)
    program, fused = _forms(process.chart, process, len(cell), process.drawing, dtype)
    times = np.ceil(cell * chart.horizon / len(cell)).astype(int)
    return Experiment(program, times, shared, fused)


def of_law(law: str, chart: AbstractChart, scenario: Scenario, shared: bool = False) -> Experiment:
    kind = finite if checks.choice("law", law, LAWS) == "finite" else asymptotic
    return kind(chart, scenario, shared=shared)


def block(program: Program, draws: Draws, limits: Array, drawn: Array = None) -> Verdict:
    """The verdict on each path, at limits (limits, channels) or None. A NaN extreme is a fault.

    `drawn` are the paths' increments, if they are at hand.
    """
    machine, rule = program.machine, program.rule
    count = None if limits is None else len(limits)
    start = rule.init(program.channels, count, len(draws.paths), program.dtype)

    def take(verdict: Verdict, t: Array, reading: Reading) -> Verdict:
        if program.ranks is not None:
            score = charted(program.ranks, machines.shown(reading).swapaxes(0, 1))[:, None]
            reading = Reading(score, ~jnp.isnan(score))
        return rule.take(verdict, t, reading, limits)

    if program.source is not None:
        return machine.recursion.fold_drawn(program.source, draws, program.dtype, take, start)
    size, others = (program.steps, program.dtype), range(machine.preparation.regressors)
    regressors = (draws.branch(_REGRESSORS + j).normal(*size) for j in others)
    drawn = program.increments(draws, *size) if drawn is None else drawn
    prepared = machine.preparation.drawn(drawn, *regressors)
    if program.stages is None:
        verdict = machines.fold(machine, prepared, take, start)
    else:
        score, defined = machines.run(machine, prepared)
        signed = jnp.where(defined, rule.side.sign * score, jnp.inf)[program.stages].min(axis=1)
        verdict = Verdict(rule.side.sign * signed.reshape(-1, len(draws.paths)), None)
    if machine.preparation.degree is not None:
        return verdict
    # A chart that takes the data as they are may give NaN on purpose, so look at the data.
    sound = jnp.isfinite(prepared.value[rule.last - 1])[None]
    return verdict._replace(extreme=jnp.where(sound, verdict.extreme, jnp.nan))
