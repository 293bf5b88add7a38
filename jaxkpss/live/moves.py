"""What a series' steps show without a chart: a spike, a jump, or that it has frozen."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

KEPT, FIRST_LOOK = 32, 16  # steps
LASTING = 2  # rows after a wild step for which half of it must remain, for a jump
# A run of one value is no evidence, and then is announced, once it is this long, this many times
# the longest before it, and this unlikely.
SUSPECT, FROZEN = (3, 2, 1e-4), (10, 3, 1e-8)
HABIT = 3  # times its own length, within which a frozen run follows another

Steps = tuple[float, ...]


def _size(step: float, usual: Sequence[float], span: float) -> float:
    """In deviations, of which the range of the `usual` steps holds `span`."""
    low, high = min(usual), max(usual)
    return (
        abs(step - (low + high) / 2) * span / (high - low) if high - low > 1e-9 * abs(high) else 0
    )


def _wildest(steps: Steps) -> tuple[float, int]:
    """The size of the last step if it is wild, or else 0; and its place.

    The first look is at all the steps so far, since a wild one among them would hide the next.
    """
    if len(steps) < FIRST_LOOK:
        return 0, 0
    if len(steps) > FIRST_LOOK:
        size = _size(steps[-1], steps[:-1], 4.0)
        return size * (size > 7 + 100 / len(steps)), len(steps) - 1
    sizes = [_size(step, sorted(steps)[2:-2], 2.2) for step in steps]
    place = next(k for k, size in enumerate(sizes) if size >= max(sizes) / 2)
    return sizes[place] * (sizes[place] > 15), place


class Wild(NamedTuple):
    """A step that is waiting to turn out a spike or a jump."""

    column: int  # 0 for the series, and then its regressors
    deviations: float
    since: int  # the rows after it
    t: int = 0
    label: Any = None

    def size(self, steps: Steps) -> float:
        return steps[-1 - self.since] - statistics.median(steps)

    def lasts(self, steps: Steps) -> bool | None:
        """None while that is open."""
        size, drift = self.size(steps), statistics.median(steps)
        left = size
        for step in steps[len(steps) - self.since :][:LASTING]:
            left += step - drift
            if not size or left / size < 0.5:
                return False
        return True if self.since >= LASTING else None


def added(
    moves: tuple[Steps, ...], before: Sequence[float], after: Sequence[float], passed: int
) -> tuple[Steps, ...]:
    """With each column's new step. One over a gap is scaled to what one step would be."""

    def extended(steps: Steps, move: float) -> Steps:
        if passed > 1:
            drift = statistics.fmean(steps) if steps else 0.0
            move = drift + (move - passed * drift) / math.sqrt(passed)
        return (*steps[1 - KEPT :], move)

    new = (max(-1e300, min(b - a, 1e300)) for a, b in zip(before, after, strict=True))
    return tuple(map(extended, moves or ((),) * len(after), new))


def wild(moves: tuple[Steps, ...]) -> Wild | None:
    for column, steps in enumerate(moves):
        size, place = _wildest(steps)
        if size:
            return Wild(column, min(size, 1e300), len(steps) - 1 - place)
    return None


class Repeats(NamedTuple):
    """Of the value before. A coarse sensor has many, so only a far longer run means it froze."""

    run: int = 0  # up to now
    longest: int = 0  # these three are of the earlier runs, without frozen ones
    total: int = 0
    steps: int = 0
    thawed: int = 0  # `steps` when the last frozen run ended

    def _exceeds(self, length: int, times_longest: int, probability: float) -> bool:
        share = (self.total + 1) / (self.steps + 2)
        is_long = self.run >= length and self.run > times_longest * self.longest
        return is_long and self.run * math.log(share) < math.log(probability)

    @property
    def is_suspect(self) -> bool:
        """A series that has never moved is left to its chart, which waits for it to."""
        return self.run > 0 and self.steps > 0 and self._exceeds(*SUSPECT)

    @property
    def is_frozen(self) -> bool:
        return self.run > 0 and self._exceeds(*FROZEN)

    def after(self, repeats: bool) -> "Repeats":
        if repeats:
            return Repeats(self.run + 1, *self[1:])
        # One that comes again so soon is the series' habit, as a solar panel's nights are.
        is_habit = self.thawed > 0 and self.steps - self.thawed <= HABIT * self.run
        run = 0 if self.is_frozen and not is_habit else self.run
        steps = self.steps + run + 1
        thawed = steps if self.is_frozen else self.thawed
        return Repeats(0, max(self.longest, run), self.total + run, steps, thawed)
