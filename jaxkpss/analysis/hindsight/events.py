"""Wild steps: a spike comes back at once, and a jump lasts. Positions count from 0."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.analysis.hindsight import models
from jaxkpss.analysis.hindsight.steps import WILD, Sizes, sizes
from jaxkpss.analysis.hindsight.sums import Response

SPIKE, JUMP = 10.0, 15.0  # deviations
LEAST_WILDNESS = (SPIKE / WILD) ** 2  # of any event
LONGEST_SPIKE = 3  # observations
AROUND_JUMP = 5  # observations on each side, whose medians say whether it lasts
MOST = 50  # wild steps that are looked at, the largest first

Data = Float[np.ndarray, "observations series"]


class Spike(NamedTuple):
    column: int
    rows: range
    size: float  # in deviations


class Events(NamedTuple):
    spikes: tuple[Spike, ...] = ()
    jumps: tuple[tuple[int, float], ...] = ()  # the first row at a new level, and the jump's size


def _wild(steps: np.ndarray, own: Sizes, least: float) -> list[int]:
    """A smooth series is measured by differences of its steps, so the step itself must be large."""
    wild = np.flatnonzero((own.squares > least**2) & (steps**2 > least**2 / 2 * own.variance))
    return sorted(wild[np.argsort(-own.squares[wild])[:MOST]].tolist())


def _spike(steps: np.ndarray, first: int) -> range | None:
    """The values from the end of this step on, if the next few steps undo it at once.

    A wild step at either end of the series is a spike too, since nothing says that it lasts.
    """
    undone = abs(np.cumsum(steps[first : first + 1 + LONGEST_SPIKE])) < abs(steps[first]) / 4
    last = first + int(np.argmax(undone))
    if undone.any() and abs(steps[last]) > abs(steps[first]) / 2:
        return range(first + 1, last + 1)
    return {0: range(1), len(steps) - 1: range(len(steps), len(steps) + 1)}.get(first)


def _spikes(values: np.ndarray, column: int) -> list[Spike]:
    steps = np.diff(values)
    own, found = sizes(steps), list[Spike]()
    steps = steps - np.median(steps)
    for at in _wild(steps, own, SPIKE):
        if not (found and at < found[-1].rows.stop) and (rows := _spike(steps, at)):
            found.append(Spike(column, rows, float(np.sqrt(own.squares[at]))))
    return found


def without_spikes(data: Data, spikes: tuple[Spike, ...]) -> Data:
    """With those rows interpolated in every column, which keeps any relation among them."""
    if not spikes:
        return data
    t = np.arange(len(data))
    kept = np.delete(t, np.concatenate([each.rows for each in spikes]))
    return np.column_stack([np.interp(t, kept, column[kept]) for column in data.T])


def _lasts(steps: np.ndarray, at: int) -> bool:
    after = np.median(np.cumsum(steps[at : at + AROUND_JUMP]))
    before = np.median(np.cumsum(np.r_[0, steps[:at][:-AROUND_JUMP:-1]]))
    return bool((after + before) / steps[at] > 0.5)


def find(data: Data, t: np.ndarray) -> Events:
    """The spikes of each column; and the jumps of the first, beyond what the others explain.

    `t` holds the rows' times. A walk moves further where some are missing, and that is no jump.
    """
    spikes = tuple(each for k, column in enumerate(data.T) for each in _spikes(column, k))
    moves = np.diff(without_spikes(data, spikes).T)[None]
    response = Response.of(moves, sizes(moves[:, 0]))
    steps = response.steps[0] - np.median(response.steps)
    own = Sizes(*(each[0] for each in response.sizes))
    own = own._replace(squares=own.squares / np.diff(t))
    lasting = [at for at in _wild(steps, own, JUMP) if _lasts(steps, at)]
    return Events(spikes, tuple((at + 1, float(steps[at])) for at in lasting))


def without_crowded_jumps(data: Data, events: Events) -> Data:
    """No segment fits between a jump and an end, or another jump, that is near. So those go."""
    data, previous = data.copy(), 0
    for at, size in events.jumps:
        if min(at - previous, len(data) - 1 - at) < models.SHORTEST:
            data[at:, 0] -= size
        else:
            previous = at
    return data
