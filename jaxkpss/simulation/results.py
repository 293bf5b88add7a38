"""An experiment's first paths: as laws, as counts of run lengths, or one by one.

Each goes on from its part of a checkpoint, and keeps that up to date.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Int

from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Key
from jaxkpss.engine.stop import Verdict
from jaxkpss.simulation import devices
from jaxkpss.simulation.checkpoint import Checkpoint, Part
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.kept import Kept
from jaxkpss.simulation.law import BINS, CELLS, LARGEST, Law, Tally, cells_of

ByPath = Int[np.ndarray, "... paths"]


MOST_UNSCORED = 0.001  # the share of the paths on which a `Statistic` may be NaN
LOOKED_AT = 4096  # paths whose exact values show whether an atom is one
MOST_SHARING_A_BIN = 16  # of the values of a score that counts something, such as k / √t


def check_scored(experiment: Experiment, unscored: int, paths: int) -> None:
    """A NaN never rejects, which would lower a test's power unseen."""
    if not experiment.chart.sequential and unscored > MOST_UNSCORED * paths:
        raise InputError(
            f"The statistic is NaN on over {MOST_UNSCORED:.1%} of the {paths:,} paths. Mend its "
            "arithmetic, or choose a value for those paths: jnp.nan_to_num(value, nan=…) with "
            "jnp.inf or -jnp.inf makes them reject, or never."
        )


def _with_crowded_bins(experiment: Experiment, key: Key, found: list[Law]) -> list[Law]:
    """A user's statistic that lies within one bin looks like an atom. Its exact values tell."""
    if experiment.chart.built_in or not any(law.atoms.any() for law in found):
        return found
    some = devices.batches(experiment, key, range(min(found[0].paths, LOOKED_AT)))
    extremes = np.hstack([verdict.extreme for verdict in some])
    rounding = np.finfo(experiment.dtype).eps ** 0.75

    def is_crowded(values: np.ndarray) -> bool:
        mantissas, _ = np.frexp(values[abs(values) < LARGEST])
        return len(np.unique(np.round(mantissas / rounding))) > MOST_SHARING_A_BIN

    def crowded(law: Law, own: np.ndarray) -> tuple[int, ...]:
        bins = cells_of(own) - BINS
        return tuple(int(k) for k in law.bins[law.atoms] if is_crowded(own[bins == k]))

    pairs = zip(found, extremes, strict=True)
    return [dataclasses.replace(law, crowded=crowded(law, own)) for law, own in pairs]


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
        far_end = experiment.chart.side.sign * LARGEST
        check_scored(experiment, max(tally.at(far_end) for tally in tallies), paths)
        part.offer(latest)
    part.finish()
    return _with_crowded_bins(experiment, key, laws_in(part))


def run_lengths(
    experiment: Experiment, key: Key, paths: int, part: Part | None = None
) -> Int[np.ndarray, "limits times_and_two"]:
    """For each limit: the first signals at each time, the paths without one, and of those, the
    paths without a score."""
    part = part or Checkpoint().next_part()
    counted = np.zeros((experiment.kept.rows, experiment.steps + 1), np.int64)
    signals, unscored = counted[:, : len(experiment.times)], counted[:, -1]
    done = 0
    if part.so_far is not None:
        signals[:], without, rest = np.split(part.so_far, signals.shape[1] + np.arange(2), axis=1)
        unscored[:], done = rest.sum(axis=1), int(signals[0].sum() + without[0, 0])

    def table(done: int) -> np.ndarray:
        return np.column_stack([signals, done - signals.sum(axis=1), unscored])

    for cells, counts, batch in devices.counted(experiment, key, part.remaining(done, paths)):
        np.add.at(counted.ravel(), cells, counts)
        done += batch
        check_scored(experiment, unscored[0], paths)
        part.offer(functools.partial(table, done))
    part.finish()
    return table(done)


def one_by_one(
    experiments: Sequence[Experiment],
    key: Key,
    paths: int,
    parts: Sequence[Part],
    read: Callable[[Verdict, Kept], ByPath],
) -> list[ByPath]:
    """What is `read` from each experiment's verdicts. Several must take the same whole paths."""
    lengths = [0 if part.so_far is None else part.so_far.shape[-1] for part in parts]
    done = min(lengths)
    parts[0].remaining(max(lengths), paths)
    pieces = [[part.so_far[..., :done]] if done else [] for part in parts]
    for verdicts in devices.together(experiments, key, range(done, paths)):
        for each, part, own, verdict in zip(experiments, parts, pieces, verdicts, strict=True):
            own.append(read(verdict, each.kept))
            part.offer(functools.partial(np.concatenate, own, axis=-1))
    return [part.finish() for part in parts]
