"""The sum over all ways to cut a series, and where to look for the cuts.

A change may come at any time. Each candidate cut stands for a cell of times, and has the prior mass
of them all. Cells are halved where a change is likely, and segments are dropped where they are not.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import maximum_filter

from jaxkpss.analysis.hindsight import models
from jaxkpss.analysis.hindsight.events import JUMP
from jaxkpss.analysis.hindsight.models import DRIFTING, RELATED, REVERTING, SLOPING
from jaxkpss.analysis.hindsight.segments import NEVER, Scores, log_sum_exp
from jaxkpss.analysis.hindsight.steps import WILD, median
from jaxkpss.analysis.hindsight.sums import Cuts

FIRST_CELLS = 8  # for a first look, after which most series need no more
FEWEST_CELLS, MOST_CELLS = 16, 64  # in a second look
WIDEST_CELL = 125  # steps, as far as those numbers allow
REFINEMENTS = 6
NARROW, FINE = 16, 5  # steps in a cell
WORTH_HALVING, WORTH_HALVING_IF_NARROW = 0.2, 0.45  # a cell's probability
BESIDE = 1.7  # times that, within the cell's own width of it
WORTH_KEEPING = 0.01  # a segment's
SUDDEN = 0.6  # the wildness from which a step is a candidate of its own
STEPS_A_SUDDEN = 500  # so many allow one more of those
FEWEST_SUDDEN = 4
OF_SUDDEN, MOST_OF_SUDDEN = 0.15, 0.3  # such a cut's prior weight for each unit of wildness
STAIR, HIGH_STAIR = 6, 3.5  # values on each side of one, and the deviations that it must rise
OF_JUMP = 1e3  # and that of a cut at a jump

Scorer = Callable[[Cuts, Cuts, Cuts], Scores]  # from the cuts, and each segment's first and last


class Cells(NamedTuple):
    """Candidates, in order. Each holds the cuts from `low` up to `high`."""

    low: np.ndarray
    high: np.ndarray
    prior: np.ndarray  # the expected number of changes in it

    @property
    def middle(self) -> np.ndarray:
        return (self.low + self.high) // 2

    def take(self, which: np.ndarray) -> "Cells":
        return Cells(self.low[which], self.high[which], self.prior[which])

    @classmethod
    def joined(cls, *parts: "Cells") -> "Cells":
        cells = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return cells.take(np.argsort(cells.middle, kind="stable"))


def even_cells(steps: int, count: int) -> Cells:
    """Over the times that leave a whole segment on each side."""
    first, stop = models.SHORTEST, max(steps - models.SHORTEST + 1, models.SHORTEST)
    edges = np.unique(np.linspace(first, stop, count + 1).round().astype(int))
    return Cells(edges[:-1], edges[1:], models.CHANGES * np.diff(edges) / steps)


def _largest(cuts: Cuts, sizes: np.ndarray) -> Cuts:
    """Those after the few largest steps, among those that leave room for a segment."""
    steps = len(sizes)
    cuts = cuts[(cuts >= models.SHORTEST) & (cuts <= steps - models.SHORTEST)]
    return cuts[np.argsort(-sizes[cuts - 1])[: FEWEST_SUDDEN + steps // STEPS_A_SUDDEN]]


def sudden_cells(wildness: np.ndarray) -> Cells:
    """A cut after each of the largest steps, which is the likelier the larger that is."""
    cuts = _largest(1 + np.flatnonzero(wildness > SUDDEN), wildness)
    is_jump = wildness[cuts - 1] > (JUMP / WILD) ** 2
    weights = np.minimum(OF_SUDDEN * wildness[cuts - 1], MOST_OF_SUDDEN)
    return Cells(cuts, cuts + 1, np.where(is_jump, OF_JUMP, weights))


def stair_cells(standardised: np.ndarray) -> Cells:
    """A cut where the level of a few values stands furthest from that of the few before.

    In noise, that finds a shift whose own step is hidden.
    """
    steps = len(standardised)
    triangle = STAIR - abs(np.arange(1 - STAIR, STAIR))
    heights = abs(np.convolve(standardised, triangle)[STAIR - 1 :][:steps])
    is_high = heights > HIGH_STAIR * median(heights) / 0.674
    cuts = 1 + np.flatnonzero(is_high & (heights == maximum_filter(heights, models.SHORTEST)))
    cuts = _largest(cuts, heights)
    return Cells(cuts, cuts + 1, np.full(len(cuts), STAIR * models.CHANGES / steps))


def halved(cells: Cells, which: Bool[np.ndarray, " cells"]) -> tuple[Cells, np.ndarray]:
    """The new cells, and the one that each comes from."""
    lower = cells._replace(high=np.where(which, cells.middle, cells.high))
    upper = cells._replace(low=cells.middle).take(which)
    children = Cells(*map(np.concatenate, zip(lower, upper, strict=True)))
    parents = np.r_[np.arange(len(which)), np.flatnonzero(which)]
    shares = (children.high - children.low) / (cells.high - cells.low)[parents]
    order = np.argsort(children.middle, kind="stable")
    return children._replace(prior=children.prior * shares).take(order), parents[order]


class Partitions(NamedTuple):
    """The posterior, given the candidate cells."""

    cells: Cells
    changes: Float[np.ndarray, " cells"]  # the probability that a segment ends in each
    classes: Float[np.ndarray, "classes 2 gaps"]  # their probabilities between each two cuts
    log_odds: float  # that some segment is of a class that is not in the null
    matters: Bool[np.ndarray, "cuts cuts"]  # whether that segment is likely, or is under the null

    def both_wander(self, walks: Sequence[int]) -> Float[np.ndarray, " cells"]:
        """At most the probability that both sides of each cut are of a class in `walks`."""
        wandering = self.classes[list(walks)].sum(axis=(0, 1))
        return np.minimum(wandering[:-1], wandering[1:])


def forward(scores: Float[np.ndarray, "... cuts cuts"]) -> Float[np.ndarray, "... cuts"]:
    """The log of the sum over all partitions that end at each cut."""
    totals = np.zeros(scores.shape[:-1])
    for end in range(1, scores.shape[-1]):
        totals[..., end] = np.logaddexp.reduce(totals[..., :end] + scores[..., :end, end], axis=-1)
    return totals


def _posterior_of_segments(scores: Float[np.ndarray, "... cuts cuts"]) -> tuple[np.ndarray, ...]:
    """The forward-backward pass: each segment's log probability, and the log of the whole sum."""
    before, after = forward(np.array([scores, scores[..., ::-1, ::-1].swapaxes(-1, -2)]))
    total = before[..., -1]
    return scores + before[..., None] + after[..., None, ::-1] - total[..., None, None], total


def sum_over_partitions(
    scorer: Scorer, cells: Cells, steps: int, null: Sequence[int], wanted: np.ndarray | bool = True
) -> list[Partitions]:
    """For each of the scorer's series, over the segments that are `wanted`."""
    cuts = np.r_[0, cells.middle, steps]
    first, last = np.nonzero(wanted & (cuts - cuts[:, None] >= min(models.SHORTEST, steps)))
    scores = scorer(cuts, first, last) + np.log(np.r_[1, cells.prior, 1])[first]
    of_any_class = log_sum_exp(scores, (0, 1))

    by_ends = np.full((2, scores.shape[2], len(cuts), len(cuts)), NEVER)
    by_ends[:, :, first, last] = of_any_class, log_sum_exp(scores[list(null)], (0, 1))
    logs, (total, under_null) = _posterior_of_segments(by_ends)
    not_null = np.clip(total - under_null, 1e-12, 1e3)  # −log P(null)
    log_odds = not_null + np.log(-np.expm1(-not_null))
    matters = logs.max(axis=0) > np.log(WORTH_KEEPING)

    segments = np.exp(np.maximum(logs[0][:, first, last] + (scores - of_any_class), -80))
    gaps = np.arange(len(cuts) - 1)
    classes = np.moveaxis(segments @ ((first[:, None] <= gaps) & (gaps < last[:, None])), 2, 0)
    changes = segments.sum(axis=(0, 1)) @ (last[:, None] == gaps[1:])
    each = zip(changes, classes, log_odds.tolist(), matters, strict=True)
    return [Partitions(cells, *parts) for parts in each]


def first_look(scorer: Scorer, abrupt: Cells, steps: int, null: Sequence[int]) -> Partitions:
    cells = Cells.joined(even_cells(steps, FIRST_CELLS), abrupt)
    return sum_over_partitions(scorer, cells, steps, null)[0]


def _worth_halving(found: Partitions, walks: Sequence[int]) -> Bool[np.ndarray, " cells"]:
    """The cells of likely changes, and their neighbours, where a sharp change may really lie.

    A change from one walk to another needs no date.
    """
    changes = np.minimum(found.changes, 1 - found.both_wander(walks))
    low, high, _ = found.cells
    widths = high - low
    distances = np.maximum(low[:, None] - found.cells.middle, found.cells.middle - high[:, None])
    beside = (distances < widths[:, None]) @ changes
    own_least = np.where(widths > NARROW, WORTH_HALVING, WORTH_HALVING_IF_NARROW)
    is_likely = (changes > own_least) & (widths > 1)
    return np.asarray(is_likely | (beside > BESIDE * own_least) & (widths > FINE))


def _near_those_that_matter(
    found: Partitions, parents: np.ndarray
) -> Bool[np.ndarray, "cuts cuts"]:
    """Among the segments between the children of its cells. The whole series is always one."""
    parents = np.r_[0, 1 + parents, len(found.matters) - 1]
    wanted = maximum_filter(found.matters[np.ix_(parents, parents)], 3)
    wanted[0, -1] = True
    return np.asarray(wanted)


def _remembering(scorer: Scorer) -> Scorer:
    """Many segments of one round are those of the last, and are not scored again."""
    places: dict[tuple[int, int], int] = {}
    known: list[Scores] = []

    def remembering(cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
        spans = list(zip(cuts[first].tolist(), cuts[last].tolist(), strict=True))
        if new := [each for each in dict.fromkeys(spans) if each not in places]:
            places.update(zip(new, itertools.count(len(places))))
            used, ends = np.unique(new, return_inverse=True)
            known.append(scorer(used, *ends.reshape(-1, 2).T))
        return np.concatenate(known, axis=-1)[..., [places[each] for each in spans]]

    return remembering


def refined(
    scorer: Scorer, abrupt: Cells, steps: int, null: Sequence[int], walks: Sequence[int]
) -> Partitions:
    scorer = _remembering(scorer)
    count = int(np.clip(steps // WIDEST_CELL, FEWEST_CELLS, MOST_CELLS))
    cells = Cells.joined(even_cells(steps, count), abrupt)
    [found] = sum_over_partitions(scorer, cells, steps, null)
    for _ in range(REFINEMENTS):
        if not (to_halve := _worth_halving(found, walks)).any():
            break
        cells, parents = halved(cells, to_halve)
        wanted = _near_those_that_matter(found, parents)
        [found] = sum_over_partitions(scorer, cells, steps, null, wanted)
    return found


def at_each_time(found: Partitions, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probabilities of the classes, of gaps around a trend, and of a change.

    What happens at a cut is spread evenly as far as the middles of like cells on each side, since
    the likelihood may fall steeply just past the true time.
    """
    cells = found.cells
    # Running sums are linear between these edges.
    reach = (cells.high - cells.low) // 2
    low, high = np.maximum(cells.low - reach, 1), np.minimum(cells.high + reach, steps + 1)
    edges = np.unique(np.r_[0, low, high, steps + 1])
    passed = np.clip((edges[:, None] - low) / (high - low), 0, 1)
    times = np.arange(steps + 2)

    def along_time(start: float, moves: np.ndarray) -> np.ndarray:
        return np.interp(times, edges, start + passed @ moves)

    def of(probabilities: np.ndarray) -> np.ndarray:
        return along_time(probabilities[0], np.diff(probabilities))[1:]

    return (
        np.clip([of(each) for each in found.classes.sum(axis=1)], 0, 1),
        of(found.classes[[REVERTING, RELATED, DRIFTING], SLOPING].sum(axis=0)),
        np.diff(along_time(0, found.changes)),
    )
