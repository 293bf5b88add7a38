"""An experiment's first paths: as laws, as counts of run lengths, or one by one.

Each goes on from its part of a checkpoint, and keeps that up to date.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Int

from jaxkpss.core.types import Key
from jaxkpss.engine.stop import Verdict
from jaxkpss.simulation import devices
from jaxkpss.simulation.checkpoint import Checkpoint, Part
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.law import CELLS, Law, Tally

ByPath = Int[np.ndarray, "... paths"]


def laws_in(part: Part) -> list[Law]:
    """Those that it holds so far."""
    return [part.so_far] if isinstance(part.so_far, Law) else list(part.so_far or ())


def laws(experiment: Experiment, key: Key, paths: int, part: Part | None = None) -> list[Law]:
    """Of each extreme that it keeps."""
    part = part or Checkpoint().next_part()
    so_far = laws_in(part)
    tallies = [Tally(*so_far[k : k + 1]) for k in range(experiment.kept.rows)]

    def latest() -> Law | list[Law]:
        return [each.law() for each in tallies] if tallies[1:] else tallies[0].law()

    remaining = part.remaining(so_far[0].paths if so_far else 0, paths)
    for cells, counts, _ in devices.counted(experiment, key, remaining):
        for k, tally in enumerate(tallies):
            own = cells // CELLS == k
            tally.count(cells[own] - k * CELLS, np.broadcast_to(counts, cells.shape)[own])
        part.offer(latest)
    part.finish()
    return laws_in(part)


def run_lengths(
    experiment: Experiment, key: Key, paths: int, part: Part | None = None
) -> Int[np.ndarray, "limits times_and_none"]:
    """For each limit, the first signals at each of the times, and last the paths without one."""
    part = part or Checkpoint().next_part()
    signals = np.zeros((experiment.kept.rows, experiment.steps), np.int64)
    times, done = len(experiment.times), 0
    if part.so_far is not None:
        signals[:, :times], done = part.so_far[:, :-1], int(part.so_far[0].sum())

    def table(done: int) -> np.ndarray:
        return np.column_stack([signals[:, :times], done - signals.sum(axis=1)])

    for cells, counts, batch in devices.counted(experiment, key, part.remaining(done, paths)):
        np.add.at(signals.ravel(), cells, counts)
        done += batch
        part.offer(functools.partial(table, done))
    return part.finish()


def one_by_one(
    experiments: Sequence[Experiment],
    key: Key,
    paths: int,
    parts: Sequence[Part],
    read: Callable[[Verdict], ByPath],
) -> list[ByPath]:
    """What is `read` from each experiment's verdicts. Several must take the same whole paths."""
    lengths = [0 if part.so_far is None else part.so_far.shape[-1] for part in parts]
    done = min(lengths)
    parts[0].remaining(max(lengths), paths)
    pieces = [[part.so_far[..., :done]] if done else [] for part in parts]
    for verdicts in devices.together(experiments, key, range(done, paths)):
        for part, own, verdict in zip(parts, pieces, verdicts, strict=True):
            own.append(read(verdict))
            part.offer(functools.partial(np.concatenate, own, axis=-1))
    return [part.finish() for part in parts]
