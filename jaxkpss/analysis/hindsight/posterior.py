"""The posterior of a series' states, alone or with regressors.

With one regressor, either series may be the one that closes the gap. So each is regressed on the
other, and a segment's odds of a relation are the mean of the two. Nothing then depends on which
was named first.

A series gets as much work as it needs. `screen` settles plain walks, many at a time. `posterior`
takes a first look with every θ, and searches for the cuts only where that finds a sign of change.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.analysis.hindsight import events, models, partitions, segments
from jaxkpss.analysis.hindsight.events import Data
from jaxkpss.analysis.hindsight.models import RELATED, REVERTING, WANDERING, Prior
from jaxkpss.analysis.hindsight.partitions import Partitions
from jaxkpss.analysis.hindsight.segments import NEVER, Scores, log_sum_exp
from jaxkpss.analysis.hindsight.steps import Sizes, sizes
from jaxkpss.analysis.hindsight.sums import Cuts, Equations

PLAIN_WALK = 0.6  # the probability of wandering, at all times, that settles it
FEW_CHANGES = 0.6  # and the expected number of changes that it may have
SIGN_OF_RELATION = -1.0  # the log odds from which it matters whether a series reverts by itself


class Posterior(NamedTuple):
    """Probabilities at each observation."""

    classes: Float[np.ndarray, "classes observations"]
    sloping: Float[np.ndarray, " observations"]  # that gaps close, and around a trend
    changes: Float[np.ndarray, " observations"]  # that a segment starts there
    log_odds: float  # against the null
    block: int = 1  # rows that were averaged

    @property
    def states(self) -> Float[np.ndarray, "states observations"]:
        """A series that reverts to its regressors reverts."""
        states = self.classes[:RELATED].copy()
        states[REVERTING] += self.classes[RELATED]
        return np.minimum(states, 1)


def _total(scores: Scores) -> np.ndarray:
    return log_sum_exp(scores, (0, 1))


def _odds_of_reverting(scores: Scores) -> np.ndarray:
    return log_sum_exp(scores[REVERTING], 0) - _total(np.delete(scores, REVERTING, axis=0))


class Model:
    """Several series of one length, each with its regressors."""

    def __init__(self, data: Sequence[Data], prior: Prior, grid: models.Grid) -> None:
        steps = np.diff([each.T for each in data])
        self.steps = steps / np.maximum(abs(steps).max(axis=-1, keepdims=True), 1e-300)
        self.sizes = sizes(self.steps)
        self.prior = prior
        self.grid = grid
        width = self.steps.shape[1]
        self.orders = [[0, 1], [1, 0]] if width == 2 else [list(range(width))]
        self.equations = self._equations(self.orders)

    def _equations(self, orders: list[list[int]]) -> Equations:
        """For each series, one for each of these lists of columns."""
        count = self.steps.shape[-1]
        steps = self.steps[:, orders].reshape(-1, len(orders[0]), count)
        own = Sizes(*(each[:, : len(orders)].reshape(-1, count) for each in self.sizes))
        return Equations(steps, own, self.prior.degree == 2, self.grid)

    @functools.cached_property
    def _alone(self) -> Equations:
        return self._equations([each[:1] for each in self.orders])

    def _by_order(self, values: np.ndarray) -> np.ndarray:
        """With the axis of the equations split into the series, and the orders, which go first."""
        split = values.reshape(*values.shape[:-2], -1, len(self.orders), values.shape[-1])
        return np.moveaxis(split, -2, 0)

    @property
    def wildness(self) -> Float[np.ndarray, "series steps"]:
        return np.asarray(self._by_order(self.equations.wildness).max(axis=0))

    def scores(self, cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
        found = self._by_order(segments.scores(self.equations, self.prior, cuts, first, last))
        if len(found) == 1:
            return np.asarray(found[0])
        unrelated = [_total(each[:RELATED]) for each in found]
        odds = [each[RELATED] - total for each, total in zip(found, unrelated, strict=True)]
        both = found[0] - unrelated[0]
        both[RELATED] = np.logaddexp(*odds) - np.log(2)
        return np.asarray(both + np.mean(unrelated, axis=0))

    def scores_of_true_relations(self, cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
        """Where a series reverts by itself, its reverting together with others is no relation."""
        found = self.scores(cuts, first, last)
        any_trend = self.prior._replace(degree=None)
        alone = self._by_order(segments.scores(self._alone, any_trend, cuts, first, last))
        # The segment keeps its weight, and the series gets the state that it has alone.
        relabelled = alone[0] - _total(alone[0]) + _total(found)
        relabelled[RELATED] = NEVER
        return np.where(
            np.max([*map(_odds_of_reverting, alone)], axis=0) > models.BY_ITSELF, relabelled, found
        )


def null_classes(assume_reverting: bool, related: bool) -> list[int]:
    """With regressors the question is whether there is a relation."""
    in_question = RELATED if related else REVERTING
    if assume_reverting:
        return [in_question]
    return [each for each in range(models.CLASSES) if each != in_question]


def _at_each_time(found: Partitions, observations: int) -> Posterior:
    return Posterior(*partitions.at_each_time(found, observations - 1), found.log_odds)


def screen(data: Sequence[Data], prior: Prior, assume_reverting: bool) -> list[Posterior | None]:
    """For series of one shape, the posterior of each plain walk, and None for the others.

    It has a few cuts, and θ = 0 alone. Steps that cancel then look like reversion, and pass on.
    """
    length, width = data[0].shape
    model = Model(data, prior, models.NO_MA)
    cells = partitions.even_cells(length - 1, partitions.FIRST_CELLS)
    null = null_classes(assume_reverting, width > 1)
    found = partitions.sum_over_partitions(model.scores, cells, length - 1, null)
    wildest = np.maximum(model.sizes.wildness.max(axis=(1, 2)), model.wildness.max(axis=1))

    def is_plain(each: Partitions, wildness: float) -> bool:
        wanders = each.classes[WANDERING].sum(axis=0).min() >= PLAIN_WALK
        calm = each.changes.sum() <= FEW_CHANGES and wildness < events.LEAST_WILDNESS
        return bool(wanders and calm)

    pairs = zip(found, wildest, strict=True)
    return [_at_each_time(each, length) if is_plain(each, wild) else None for each, wild in pairs]


def _in_blocks(data: Data, size: int) -> Data:
    """The means of so many rows each, leaving out the first few."""
    return np.asarray(data[len(data) % size :].reshape(-1, size, data.shape[1]).mean(axis=1))


def _from_blocks(found: Posterior, size: int, observations: int) -> Posterior:
    """A change between two blocks may have come anywhere between their middles."""
    rows = np.arange(observations) - observations % size
    block = np.maximum(rows // size, 0)
    nearest = np.clip((rows + size // 2) // size, 0, block[-1])
    changes = found.changes[nearest] / size
    return Posterior(found.classes[:, block], found.sloping[block], changes, found.log_odds, size)


def posterior(data: Data, prior: Prior, assume_reverting: bool, block: int = 1) -> Posterior:
    """For a series and its regressors, which are averaged over `block` rows or more."""
    block *= -(-(len(data) // block) // models.LONGEST)
    if block > 1:
        found = posterior(_in_blocks(data, block), prior, assume_reverting)
        return _from_blocks(found, block, len(data))

    model = Model([data], prior, models.ma_grid(len(data) - 1))
    related = data.shape[1] > 1
    null = null_classes(assume_reverting, related)
    [wildness] = model.wildness
    scorer = model.scores
    cuts = partitions.first_look(scorer, wildness, null)
    has_changes = cuts.changes.sum() > partitions.SIGN_OF_CHANGE
    if related and (has_changes or assume_reverting or cuts.log_odds > SIGN_OF_RELATION):
        scorer = model.scores_of_true_relations
        if not has_changes:
            cuts = partitions.first_look(scorer, wildness, null)
    if has_changes:
        cuts = partitions.refined(scorer, wildness, null)
    return _at_each_time(cuts, len(data))
