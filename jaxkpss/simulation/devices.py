"""An experiment's paths, run by a team of devices: as each path's verdict, or as counts."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np

from jaxkpss.core import placement, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Key, Limits
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation import calls
from jaxkpss.simulation.blocking import Blocking
from jaxkpss.simulation.experiment import Experiment, Form
from jaxkpss.simulation.gpu import check
from jaxkpss.simulation.histograms import Counts, Histogram
from jaxkpss.simulation.team import Team, gather

LARGEST_HISTOGRAM = 2**26  # cells that a GPU counts in; only thousands of long runs have more


def _not_finite(dtype: np.dtype) -> InputError:
    return InputError(
        f"The scenario or the kernel gave values that are not finite in {dtype}. Check "
        "them, or bring their scale nearer to 1."
    )


def _verdicts(
    team: Team,
    work: Sequence[tuple[Form, Limits | None]],
    key: Key,
    paths: range,
    shape: Blocking,
    draw: Callable[[Array, Array], Array] | None = None,
) -> Iterator[list[Verdict]]:
    """For forms with their limits. `draw(key, spans)` gives increments for all of them."""
    share = team.share(shape, paths)
    run = calls.verdicts_on(team.mesh, shape)
    work, key = team.put((work, key))

    def filled(part: np.ndarray) -> np.ndarray:
        """Without the paths beyond each device's share."""
        return part.reshape(len(part), len(team.devices), -1)[..., :share].reshape(len(part), -1)

    def call(spans: Array) -> list[Verdict]:
        drawn = None if draw is None else draw(key, spans)
        found = [jax.device_get(run(form, key, limits, spans, drawn)) for form, limits in work]
        return jax.tree.map(filled, found)

    left = len(paths)
    for found in team.rounds(call, paths, share):
        yield jax.tree.map(lambda part, left=left: part[:, :left], found)
        left -= found[0].extreme.shape[1]


def _finite(verdict: Verdict) -> Verdict:
    if np.isnan(verdict.extreme).any():
        raise _not_finite(verdict.extreme.dtype)
    return verdict


def _blocking_for_verdicts(team: Team, form: Form, limits: Limits | None) -> Blocking:
    """The blocking of a call that returns each path's verdict. An accelerator takes one block."""
    shape = team.blocking(form, limits)
    return shape if team.platform == "cpu" else shape._replace(blocks=1)


def _fastest_form(experiment: Experiment, limits: Limits | None) -> Form:
    """The kernel, if it covers the experiment and has passed its check in every process."""
    program, fused = experiment.program, experiment.fused
    if fused is None:
        return program
    team = Team(program.dtype, shared=False)

    def first_block(form: Form, limits: Limits | None) -> Verdict:
        each = min(check.PATHS, team.blocking(program, limits).width)
        # The kernel keeps its width, so that what is checked is what will run.
        width = team.blocking(form, limits).width if form is fused else each
        paths = range(each * len(team.devices))
        with progress.listening(None):
            [[verdict]] = _verdicts(team, [(form, limits)], root_key(0), paths, Blocking(width, 1))
        return verdict

    passed = check.passes(
        fused,
        limits,
        team.devices,
        kernel=lambda limits: first_block(fused, limits),
        portable=lambda limits: _finite(first_block(program, limits)),
    )
    if experiment.shared and jax.process_count() > 1:
        passed = bool(gather(np.array(passed)).all())
    return fused if passed else program


def batches(
    experiment: Experiment, key: Key, paths: range, limits: Limits | None = None
) -> Iterator[Verdict]:
    """The verdicts of the given paths, in order, a bounded batch at a time.

    If the experiment is shared, every process must make this call, and gets all the verdicts.
    """
    placement.refuse_traces(key)
    if not paths:
        return
    program = experiment.program
    team = Team(program.dtype, experiment.shared)
    form = _fastest_form(experiment, limits)
    shape = _blocking_for_verdicts(team, form, limits)
    for [verdict] in _verdicts(team, [(form, limits)], key, paths, shape):
        yield _finite(verdict)


def together(
    experiments: Sequence[Experiment], key: Key, paths: range, limits: Sequence[Limits | None]
) -> Iterator[list[Verdict]]:
    """As `batches`, for experiments that take the same whole paths, which are drawn once."""
    if len(experiments) == 1:
        yield from ([verdict] for verdict in batches(experiments[0], key, paths, limits[0]))
        return
    placement.refuse_traces(key)
    if not paths:
        return
    programs = [each.program for each in experiments]
    first = programs[0]
    team = Team(first.dtype, experiments[0].shared)
    shape = min(_blocking_for_verdicts(team, *each) for each in zip(programs, limits, strict=True))
    shape = shape._replace(blocks=math.ceil(shape.blocks / 4))  # their draws wait in the cache
    drawing = calls.increments_on(team.mesh, shape, first.steps, first.dtype)
    draw = functools.partial(drawing, team.put(first.sampler))
    # Without their scenario, what they compile is the same for every one.
    bare = [dataclasses.replace(each, sampler=None, burn_in=0) for each in programs]
    for found in _verdicts(team, list(zip(bare, limits, strict=True)), key, paths, shape, draw):
        yield [_finite(verdict) for verdict in found]


def counted(
    experiment: Experiment,
    key: Key,
    paths: range,
    histogram: Histogram,
    limits: Limits | None = None,
) -> Iterator[Counts]:
    """As `batches`, with each batch as counts.

    A GPU makes paths faster than the host could count them, so it does that itself.
    """
    team = Team(experiment.program.dtype, experiment.shared)
    if team.platform != "gpu" or histogram.size > LARGEST_HISTOGRAM:
        for verdict in batches(experiment, key, paths, limits):
            cells = histogram.cells(verdict)
            yield Counts(cells[cells >= 0], 1)
        return
    placement.refuse_traces(key)
    if not paths:
        return
    form = _fastest_form(experiment, limits)
    shape = team.blocking(form, limits)
    run = calls.counts_on(team.mesh, shape.width)
    *inputs, histogram = team.put((form, key, limits, histogram))

    def call(spans: Array) -> np.ndarray:
        by_device = jax.device_get(run(*inputs, spans, histogram))
        return functools.reduce(np.add, by_device)[:, None]

    for by_process in team.rounds(call, paths, team.share(shape, paths)):
        counts = functools.reduce(np.add, by_process.T)
        if counts[-1]:
            raise _not_finite(team.dtype)
        cells = np.flatnonzero(counts > 0)
        yield Counts(cells, counts[cells].astype(np.int64))
