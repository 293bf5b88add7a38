"""An experiment's paths, run by all devices: as each path's verdict, or as counts."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np

from jaxkpss.core import placement, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Key
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation import calls, choice
from jaxkpss.simulation.blocking import Blocking
from jaxkpss.simulation.choice import Form
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.gpu import check
from jaxkpss.simulation.kept import Counted, Counts
from jaxkpss.simulation.program import Program
from jaxkpss.simulation.workers import Workers, gather

LARGEST_HISTOGRAM = 2**26  # cells that a GPU counts in; only thousands of long runs have more


def _not_finite(dtype: np.dtype) -> InputError:
    return InputError(
        f"The scenario or the kernel gave values that are not finite in {dtype}. Check "
        "them, or bring their scale nearer to 1."
    )


def _verdicts(
    workers: Workers,
    programs: Sequence[Program],
    key: Key,
    paths: range,
    shape: Blocking,
    draw: Callable[[Array, Array], Array] | None = None,
) -> Iterator[list[Verdict]]:
    """`draw(key, spans)` gives whole paths for all the programs."""
    share = workers.share(shape, paths)
    run = calls.verdicts_on(workers.mesh, shape)
    programs, key = workers.put((programs, key))

    def filled(part: np.ndarray) -> np.ndarray:
        """Without the paths beyond each device's share."""
        return part.reshape(len(part), len(workers.devices), -1)[..., :share].reshape(len(part), -1)

    def call(spans: Array) -> list[Verdict]:
        drawn = None if draw is None else draw(key, spans)
        found = [jax.device_get(run(program, key, spans, drawn)) for program in programs]
        return jax.tree.map(filled, found)

    for found, batch in workers.rounds(call, paths, share):
        found = jax.tree.map(operator.itemgetter(np.s_[:, :batch]), found)
        if any(np.isnan(verdict.extreme).any() for verdict in found):
            raise _not_finite(workers.dtype)
        yield found


def _blocking_for_verdicts(workers: Workers, program: Program) -> Blocking:
    """An accelerator takes one block a call, since all its verdicts go to the host."""
    shape = workers.blocking(program)
    return shape if workers.platform == "cpu" else shape._replace(blocks=1)


def together(experiments: Sequence[Experiment], key: Key, paths: range) -> Iterator[list[Verdict]]:
    """The verdicts of the given paths, in order, a bounded batch at a time.

    Several experiments must take the same whole paths, which are then drawn once. If they are
    shared, every process must make this call, and gets all the verdicts.
    """
    placement.refuse_traces(key)
    if not paths:
        return
    programs = [choice.portable(each) for each in experiments]
    first, workers = programs[0], Workers(experiments[0].dtype, experiments[0].shared)
    shape = min(_blocking_for_verdicts(workers, each) for each in programs)
    draw = None
    if len(programs) > 1:
        shape = shape._replace(blocks=math.ceil(shape.blocks / 4))  # their draws wait in the cache
        drawing = calls.paths_on(workers.mesh, shape, first.steps, first.dtype)
        draw = functools.partial(drawing, workers.put(first.data))
        # Without their scenario, what they compile is the same for every one.
        programs = [dataclasses.replace(each, data=None) for each in programs]
    yield from _verdicts(workers, programs, key, paths, shape, draw)


def batches(experiment: Experiment, key: Key, paths: range) -> Iterator[Verdict]:
    """`together`, for one experiment."""
    return (verdict for [verdict] in together([experiment], key, paths))


def _counts(workers: Workers, form: Form, key: Key, paths: range) -> Iterator[Counts]:
    """Counted by the devices themselves."""
    shape = workers.blocking(form)
    run = calls.counts_on(workers.mesh, shape.width)
    form, key = workers.put((form, key))

    def call(spans: Array) -> np.ndarray:
        return functools.reduce(np.add, jax.device_get(run(form, key, spans)))[:, None]

    for by_process, batch in workers.rounds(call, paths, workers.share(shape, paths)):
        counts = functools.reduce(np.add, by_process.T)
        if counts[-1]:
            raise _not_finite(workers.dtype)
        cells = np.flatnonzero(counts > 0)
        yield Counts(cells, counts[cells].astype(np.int64), batch)


def _passes_check(kernel: Form, experiment: Experiment) -> bool:
    """Whether the very call that will run agrees with the portable form, on this process' GPUs."""
    workers, key = Workers(experiment.dtype, shared=False), root_key(0)
    paths, program = range(check.PATHS * len(workers.devices)), choice.portable(experiment)
    few = Blocking(min(check.PATHS, workers.blocking(program).width), 1)

    def of_kernel(kept: Counted) -> list[Counts]:
        return list(_counts(workers, dataclasses.replace(kernel, kept=kept), key, paths))

    def of_program(kept: Counted) -> Verdict:
        found = _verdicts(workers, [dataclasses.replace(program, kept=kept)], key, paths, few)
        return jax.tree.map(lambda *parts: np.hstack(parts), *(each for [each] in found))

    with progress.listening(None):
        return check.passes(kernel, workers.devices, of_kernel, of_program)


def _checked_form(experiment: Experiment, workers: Workers, paths: range) -> Form:
    """The kernel must be chosen, and have passed its check, in every process."""
    kernel = choice.gpu_kernel(experiment, len(paths) // workers.processes, workers.devices)
    passed = kernel is not None and _passes_check(kernel, experiment)
    if workers.processes > 1:
        passed = bool(gather(np.array(passed)).all())
    return kernel if kernel is not None and passed else choice.portable(experiment)


def counted(experiment: Experiment, key: Key, paths: range) -> Iterator[Counts]:
    """As `batches`, with each batch as counts.

    A GPU makes paths faster than the host could count them, so it does that itself.
    """
    kept, workers = experiment.kept, Workers(experiment.dtype, experiment.shared)
    assert isinstance(kept, Counted)
    if workers.platform != "gpu" or kept.size > LARGEST_HISTOGRAM:
        yield from map(kept.counts, batches(experiment, key, paths))
    elif paths:
        placement.refuse_traces(key)
        yield from _counts(workers, _checked_form(experiment, workers, paths), key, paths)
