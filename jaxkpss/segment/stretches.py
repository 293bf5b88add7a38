"""From the probabilities at each time to stretches in one state. Positions count from 0."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.segment import model
from jaxkpss.segment.partitioning import COVERAGE
from jaxkpss.segment.posterior import Posterior
from jaxkpss.tsa.dating import best_split

SURE = 0.75  # the probability from which a state is named: odds of 3 to 1
UNDECIDED = len(model.STATES)
# These are tuned, as the priors of `model.py` are.
EDGE = 0.82  # the probability down to which a state extends toward a change
DISTINCT = 0.25  # the distance in total variation from which two stretches differ
BRIEF = 0.1  # an undecided stretch, as a share of its shorter neighbour, that is only a transition


class Date(NamedTuple):
    earliest: int
    latest: int
    probability: float  # that there is a change at all


class Stretches:
    """A series' stretches, each known by its start and its stop."""

    def __init__(self, found: Posterior) -> None:
        self.length = len(found.changes)
        self.shortest = model.SHORTEST * found.block
        self._states = found.states
        self._state_sums = np.cumsum(np.pad(self._states, ((0, 0), (1, 0))), axis=1)
        self._change_sums = np.cumsum(np.r_[0, found.changes])

    def probabilities(self, start: int, stop: int) -> np.ndarray:
        """Each state's, on average."""
        return np.asarray(self._state_sums[:, stop] - self._state_sums[:, start]) / (stop - start)

    def state(self, start: int, stop: int) -> int:
        probabilities = self.probabilities(start, stop)
        return int(np.argmax(probabilities)) if probabilities.max() >= SURE else UNDECIDED

    def _crossings(self, start: int, stop: int) -> list[int]:
        """Where some state begins or ceases to be sure."""
        part = self._states[:, start:stop]
        named = np.where(part.max(axis=0) >= EDGE, part.argmax(axis=0), UNDECIDED)
        return [start, *(start + 1 + np.flatnonzero(np.diff(named))).tolist(), stop]

    def _distance(self, one: tuple[int, int], other: tuple[int, int]) -> float:
        """In total variation. Two stretches that are sure of one state do not differ."""
        is_same_state = self.state(*one) == self.state(*other)
        is_named = self.state(*one) != UNDECIDED
        if is_same_state and is_named:
            return 0.0
        return float(abs(self.probabilities(*one) - self.probabilities(*other)).sum() / 2)

    def _with_closest_joined(self, edges: list[int]) -> list[int] | None:
        """The two neighbours that differ least, if they hardly do."""
        spans = itertools.pairwise(edges)
        distances = list(itertools.starmap(self._distance, itertools.pairwise(spans)))
        if not distances or min(distances) >= DISTINCT:
            return None
        k = int(np.argmin(distances))
        return edges[: k + 1] + edges[k + 2 :]

    def _is_too_short(self, edges: list[int], k: int) -> bool:
        lengths = np.diff(edges)
        if lengths[k] < self.shortest - 1:
            return True
        return self._is_transition(edges, k) and lengths[k] < BRIEF * min(lengths[[k - 1, k + 1]])

    def _border(self, start: int, stop: int, before: list[int], after: list[int]) -> int:
        """The place among these times that best gives each to the stretch that it is like."""
        part = self._states[:, start:stop]
        to_before, to_after = (
            abs(part - self.probabilities(*each)[:, None]).sum(axis=0) for each in (before, after)
        )
        return start + best_split(to_before, to_after)

    def _is_transition(self, edges: Sequence[int], k: int) -> bool:
        """Whether it is an undecided stretch between two others."""
        return 0 < k < len(edges) - 2 and self.state(edges[k], edges[k + 1]) == UNDECIDED

    def _without_shortest(self, edges: list[int]) -> list[int] | None:
        """With the shortest stretch, if it is too short, divided between its neighbours."""
        short = [k for k in range(len(edges) - 1) if self._is_too_short(edges, k)]
        if not short or len(edges) == 2:
            return None
        k = min(short, key=lambda k: edges[k + 1] - edges[k])
        start, stop = edges[k : k + 2]
        if k in (0, len(edges) - 2):
            return [each for each in edges if each != (stop if k == 0 else start)]
        border = self._border(start, stop, edges[k - 1 : k + 1], edges[k + 1 : k + 3])
        return [*edges[:k], border, *edges[k + 2 :]]

    def of_states(self, start: int, stop: int) -> list[int]:
        """The starts of the stretches into which their states divide these times."""
        edges = self._crossings(start, stop)
        while fewer := self._with_closest_joined(edges) or self._without_shortest(edges):
            edges = fewer
        # An undecided stretch at either end begins halfway through the change.
        for k in {1, len(edges) - 2} if len(edges) > 2 else ():
            if not (self._is_transition(edges, k - 1) or self._is_transition(edges, k)):
                first, last = (edges[k - 1] + edges[k] + 1) // 2, (edges[k] + edges[k + 1]) // 2
                edges[k] = self._border(first, last, edges[k - 1 : k + 1], edges[k : k + 2])
        return edges[:-1]

    def _date(self, at: int, first: int, stop: int) -> Date:
        """The narrowest 90% interval for the change at `at`, which lies among these times."""
        sums = self._change_sums[first : stop + 1]
        probability = min(float(sums[-1] - sums[0]), 1.0)
        low, high = _narrowest(sums, COVERAGE * probability, at - first)
        return Date(first + low, first + high, probability)

    def dates(self, starts: Sequence[int]) -> list[Date]:
        """For each start but the first. The two ends of an undecided stretch may be one change."""
        edges = [*starts, self.length]

        def far_side(k: int, way: int) -> int:
            k += way * self._is_transition(edges, k)
            return (edges[k] + edges[k + 1]) // 2

        found = [
            self._date(starts[k], far_side(k - 1, -1), far_side(k, 1) + 1)
            for k in range(1, len(starts))
        ]
        # A segment starts from a value that the one before may have made.
        return [each._replace(latest=min(each.latest + 1, self.length - 1)) for each in found]


def _narrowest(sums: np.ndarray, probability: float, holding: int) -> tuple[int, int]:
    """The ends of the shortest window around `holding` in which the sums rise by this much."""
    lows = np.arange(holding + 1)
    highs = np.maximum(np.searchsorted(sums, sums[lows] + probability) - 1, holding or lows)
    best = int(np.argmin(np.where(highs < len(sums) - 1, highs - lows, len(sums))))
    return best, min(int(highs[best]), len(sums) - 2)
