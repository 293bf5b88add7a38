"""The sum over all ways to cut a series at some candidate times.

A change may come at any time. So each candidate cut stands for a cell of times, and has the prior
weight of them all.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxkpss.segment import model
from jaxkpss.segment.likelihood import NEVER, Scores, log_sum_exp
from jaxkpss.segment.model import COINTEGRATED, DRIFTING, REVERTING, SLOPING
from jaxkpss.segment.regression import Cuts

NEGLIGIBLE = 0.01  # a segment's probability, below which a finer search drops it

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


def even_cells(length: int, count: int) -> Cells:
    """Over the times that leave a whole segment on each side."""
    first, stop = model.SHORTEST, max(length - model.SHORTEST + 1, model.SHORTEST)
    edges = np.unique(np.linspace(first, stop, count + 1).round().astype(int))
    return Cells(edges[:-1], edges[1:], model.CHANGES * np.diff(edges) / length)


class Partitions(NamedTuple):
    """The posterior, given the candidate cells."""

    cells: Cells
    changes: Float[np.ndarray, " cells"]  # the probability that a segment ends in each
    classes: Float[np.ndarray, "classes 2 spans"]  # their probabilities between each two cuts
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
    scorer: Scorer, cells: Cells, length: int, null: Sequence[int], wanted: np.ndarray | bool = True
) -> list[Partitions]:
    """For each of the scorer's series, over the segments that are `wanted`."""
    cuts = np.r_[0, cells.middle, length]
    first, last = np.nonzero(wanted & (cuts - cuts[:, None] >= min(model.SHORTEST, length)))
    scores = scorer(cuts, first, last) + np.log(np.r_[1, cells.prior, 1])[first]
    of_any_class = log_sum_exp(scores, (0, 1))

    by_ends = np.full((2, scores.shape[2], len(cuts), len(cuts)), NEVER)
    by_ends[:, :, first, last] = of_any_class, log_sum_exp(scores[list(null)], (0, 1))
    logs, (total, under_null) = _posterior_of_segments(by_ends)
    not_null = np.clip(total - under_null, 1e-12, 1e3)  # −log P(null)
    log_odds = not_null + np.log(-np.expm1(-not_null))
    matters = logs.max(axis=0) > np.log(NEGLIGIBLE)

    segments = np.exp(np.maximum(logs[0][:, first, last] + (scores - of_any_class), -80))
    spans = np.arange(len(cuts) - 1)
    classes = np.moveaxis(segments @ ((first[:, None] <= spans) & (spans < last[:, None])), 2, 0)
    changes = segments.sum(axis=(0, 1)) @ (last[:, None] == spans[1:])
    each = zip(changes, classes, log_odds.tolist(), matters, strict=True)
    return [Partitions(cells, *parts) for parts in each]


def at_each_time(found: Partitions, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probabilities of the classes, of reversion to a trend, and of a change.

    What happens at a cut is spread evenly as far as the middles of like cells on each side, since
    the likelihood may fall steeply just past the true time.
    """
    cells = found.cells
    # Running sums are linear between these edges.
    reach = (cells.high - cells.low) // 2
    low, high = np.maximum(cells.low - reach, 1), np.minimum(cells.high + reach, length + 1)
    edges = np.unique(np.r_[0, low, high, length + 1])
    passed = np.clip((edges[:, None] - low) / (high - low), 0, 1)
    times = np.arange(length + 2)

    def along_time(start: float, moves: np.ndarray) -> np.ndarray:
        return np.interp(times, edges, start + passed @ moves)

    def of(probabilities: np.ndarray) -> np.ndarray:
        return along_time(probabilities[0], np.diff(probabilities))[1:]

    return (
        np.clip([of(each) for each in found.classes.sum(axis=1)], 0, 1),
        of(found.classes[[REVERTING, COINTEGRATED, DRIFTING], SLOPING].sum(axis=0)),
        np.diff(along_time(0, found.changes)),
    )
