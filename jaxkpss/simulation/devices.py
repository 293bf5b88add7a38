"""Spreading an experiment's paths over devices, cores and processes.

A call is sharded over the local devices. On a CPU, host threads make several calls at once, which
fills the cores without any JAX setting. Processes take turns at the calls and gather the results.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxkpss.core import places, progress
from jaxkpss.core.arrays import Array, Tree, cast
from jaxkpss.core.checks import InputError
from jaxkpss.core.threads import cores, in_order
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation import calls
from jaxkpss.simulation.blocking import Blocking, blocking
from jaxkpss.simulation.experiment import Experiment, Form
from jaxkpss.simulation.gpu import check
from jaxkpss.simulation.histograms import Counts, Histogram

LARGEST_HISTOGRAM = 2**26  # cells that a GPU counts in; only thousands of long runs have more


def gather(values: Tree) -> Tree:
    """Every process's values, along a new first axis."""
    from jax.experimental import multihost_utils

    with places.own_work(None, np.float64):
        return multihost_utils.process_allgather(values)


class Team:
    """The local devices for work in a dtype, and the processes that share it."""

    def __init__(self, dtype: np.dtype, shared: bool) -> None:
        self.dtype = dtype
        self.devices = places.devices(dtype)
        self.mesh = Mesh(np.array(self.devices), (calls.AXIS,))
        self.rank = jax.process_index() if shared else 0
        self.processes = jax.process_count() if shared else 1
        with self.working():
            self.platform = places.platform()

    def working(self) -> contextlib.AbstractContextManager[None]:
        return places.own_work(self.devices[0], self.dtype)

    def blocking(self, form: Form, limits: Array) -> Blocking:
        memory = (self.devices[0].memory_stats() or {}).get("bytes_limit")
        return blocking(form, self.platform, memory, 1 if limits is None else len(limits))

    def put(self, tree: Tree) -> Tree:
        """A copy on every device."""
        with self.working():
            return jax.device_put(cast(tree, self.dtype), NamedSharding(self.mesh, PartitionSpec()))

    def share(self, shape: Blocking, paths: range) -> int:
        """The paths of one device in one call."""
        share = shape.share(len(paths), len(self.devices) * self.processes, self.platform)
        if self.processes > 1 and np.ptp(gather(np.array(share * len(self.devices)))):
            raise InputError("The processes differ in their devices. Give each the same number.")
        return share

    def rounds(self, call: Callable[[Array], Tree], paths: range, share: int) -> Iterator[Tree]:
        """`call(spans)` for a round of paths after another, joined over the processes.

        The spans are each device's first path and its end. Results are joined on their last axis.
        """
        local = len(self.devices) * share
        edges = share * (np.arange(len(self.devices))[:, None] + np.arange(2)).ravel()

        def own_part(first: int) -> Tree:
            spans = np.minimum(first + self.rank * local + edges, paths.stop)
            with self.working():
                return call(spans.astype(np.uint32))

        threads = math.ceil(cores() / len(self.devices)) if self.platform == "cpu" else 2
        firsts = paths[:: local * self.processes]
        for first, found in zip(firsts, in_order(own_part, firsts, threads), strict=True):
            if self.processes > 1:
                found = jax.tree.map(lambda part: np.concatenate(part, axis=-1), gather(found))
            yield found
            progress.report("Simulating paths", min(first + firsts.step, paths.stop), paths.stop)


def _not_finite(dtype: np.dtype) -> InputError:
    return InputError(
        f"The scenario or the kernel gave values that are not finite in {dtype}. Check "
        "them, or bring their scale nearer to 1."
    )


def _verdicts(
    team: Team,
    work: Sequence[tuple[Form, Array]],
    key: np.ndarray,
    paths: range,
    shape: Blocking,
    draw: Callable[[Array, Array], Array] | None = None,
) -> Iterator[list[Verdict]]:
    """For forms with their limits. `draw(key, spans)` gives increments for all of them."""
    share, run = team.share(shape, paths), calls.verdicts_on(team.mesh, shape)
    work, key = team.put((work, key))

    def filled(part: np.ndarray) -> np.ndarray:
        return part.reshape(len(part), len(team.devices), -1)[..., :share].reshape(len(part), -1)

    def call(spans: Array) -> list[Verdict]:
        drawn = draw and draw(key, spans)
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


def _whole_verdicts(team: Team, form: Form, limits: Array) -> Blocking:
    """The blocking of a call that returns each path's verdict. An accelerator takes one block."""
    shape = team.blocking(form, limits)
    return shape if team.platform == "cpu" else shape._replace(blocks=1)


def _fastest_form(experiment: Experiment, limits: Array) -> Form:
    """The kernel, if it covers the experiment and has passed its check in every process."""
    program, fused = experiment.program, experiment.fused
    if fused is None:
        return program
    team = Team(program.dtype, shared=False)

    def first_block(form: Form, limits: Array) -> Verdict:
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
    experiment: Experiment, key: np.ndarray, paths: range, limits: np.ndarray | None = None
) -> Iterator[Verdict]:
    """The verdicts of the given paths, in order, a bounded batch at a time.

    If the experiment is shared, every process must make this call, and gets all the verdicts.
    """
    places.refuse_traces(key)
    if not paths:
        return
    team, form = (
        Team(experiment.program.dtype, experiment.shared),
        _fastest_form(experiment, limits),
    )
    shape = _whole_verdicts(team, form, limits)
    for [verdict] in _verdicts(team, [(form, limits)], key, paths, shape):
        yield _finite(verdict)


def together(
    experiments: Sequence[Experiment], key: np.ndarray, paths: range, limits: Sequence[Array]
) -> Iterator[list[Verdict]]:
    """As `batches`, for experiments that take the same whole paths, which are drawn once."""
    if len(experiments) == 1:
        yield from ([verdict] for verdict in batches(experiments[0], key, paths, limits[0]))
        return
    places.refuse_traces(key)
    if not paths:
        return
    programs = [each.program for each in experiments]
    first = programs[0]
    team = Team(first.dtype, experiments[0].shared)
    shape = min(_whole_verdicts(team, *each) for each in zip(programs, limits, strict=True))
    shape = shape._replace(blocks=math.ceil(shape.blocks / 4))  # their draws wait in the cache
    drawing = calls.increments_on(team.mesh, shape, first.steps, first.dtype)
    draw = functools.partial(drawing, team.put(first.increments))
    # Without their scenario, what they compile is the same for every one.
    bare = [dataclasses.replace(each, increments=None, burn_in=0) for each in programs]
    for found in _verdicts(team, list(zip(bare, limits, strict=True)), key, paths, shape, draw):
        yield [_finite(verdict) for verdict in found]


def counted(
    experiment: Experiment,
    key: np.ndarray,
    paths: range,
    histogram: Histogram,
    limits: np.ndarray | None = None,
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
    places.refuse_traces(key)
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
