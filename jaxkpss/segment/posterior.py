"""The posterior of a series' states, alone or with regressors.

With one regressor, either series may be the one that corrects the error. So each is regressed on
the other, and a segment's odds of a relation are the mean of the two. Nothing then depends on which
was named first.

A series gets as much work as it needs. Without MA terms, shocks that cancel look like reversion. So
a series that may be a walk even at θ = 0 needs no other θ, and `screen` settles most walks that
way, many at a time. The cuts are searched for only where a first look finds a sign of change.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxkpss.segment import likelihood, model, partitions, search
from jaxkpss.segment.likelihood import NEVER, Scores, log_sum_exp
from jaxkpss.segment.model import COINTEGRATED, REVERTING, WANDERING, Prior
from jaxkpss.segment.partitions import Partitions
from jaxkpss.segment.regression import Cuts, Equations
from jaxkpss.tsa.outliers import OUTLIER, Data
from jaxkpss.tsa.volatility import OUTLYING, Volatility, volatility

LONGEST = 10_000  # observations; a longer series is averaged in blocks, to bound the time
USUAL_INSTABILITY = 0.3  # Nyblom's statistic, a little under its 10% point for one slope
# These three trade time for nearness to `reference.py`.
MAY_WANDER = 0.35  # the probability, at all times and θ = 0, from which no other θ is tried
SOME_CHANGE = 0.9  # the expected number of changes from which they are searched for
CHANGE_OF_STATE = 0.25  # or that of those that are not from one random walk to another


class Posterior(NamedTuple):
    """Probabilities at each observation."""

    classes: Float[np.ndarray, "classes observations"]
    sloping: Float[np.ndarray, " observations"]  # of reversion to a trend
    changes: Float[np.ndarray, " observations"]  # that a segment starts there
    log_odds: float  # against the null
    block: int = 1  # rows that were averaged

    @property
    def states(self) -> Float[np.ndarray, "states observations"]:
        """A series that reverts to its regressors reverts."""
        states = self.classes[:COINTEGRATED].copy()
        states[REVERTING] += self.classes[COINTEGRATED]
        return np.minimum(states, 1)


def _total(scores: Scores) -> np.ndarray:
    return log_sum_exp(scores, (0, 1))


def _odds_of_reverting(scores: Scores) -> np.ndarray:
    return log_sum_exp(scores[REVERTING], 0) - _total(np.delete(scores, REVERTING, axis=0))


class Batch:
    """Several series of one length, each with its regressors."""

    def __init__(self, data: Sequence[Data], prior: Prior, grid: model.MAPrior) -> None:
        differences = np.diff([each.T for each in data])
        self.differences = differences / np.maximum(
            abs(differences).max(axis=-1, keepdims=True), 1e-300
        )
        self.volatility = volatility(self.differences)
        self.prior = prior
        self.grid = grid
        width = self.differences.shape[1]
        self.orders = [[0, 1], [1, 0]] if width == 2 else [list(range(width))]
        self.equations = self._equations(self.orders)

    def _equations(self, orders: list[list[int]]) -> Equations:
        """For each series, one for each of these lists of columns."""
        count = self.differences.shape[-1]
        differences = self.differences[:, orders].reshape(-1, len(orders[0]), count)
        own = Volatility(*(each[:, : len(orders)].reshape(-1, count) for each in self.volatility))
        return Equations(differences, own, self.prior.degree == 2, self.grid)

    @functools.cached_property
    def _alone(self) -> Equations:
        return self._equations([each[:1] for each in self.orders])

    def _by_order(self, values: np.ndarray) -> np.ndarray:
        """With the axis of the equations split into the series, and the orders, which go first."""
        split = values.reshape(*values.shape[:-2], -1, len(self.orders), values.shape[-1])
        return np.moveaxis(split, -2, 0)

    @property
    def outlyingness(self) -> Float[np.ndarray, "series differences"]:
        return np.asarray(self._by_order(self.equations.outlyingness).max(axis=0))

    def scores(self, cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
        found = self._by_order(likelihood.scores(self.equations, self.prior, cuts, first, last))
        if len(found) == 1:
            return np.asarray(found[0])
        unrelated = [_total(each[:COINTEGRATED]) for each in found]
        odds = [each[COINTEGRATED] - total for each, total in zip(found, unrelated, strict=True)]
        both = found[0] - unrelated[0]
        both[COINTEGRATED] = np.logaddexp(*odds) - np.log(2)
        # The cuts follow the order whose short-run slope is steadier. The other's would move
        # with the ratio of the two variances.
        steadiness = 1 / (USUAL_INSTABILITY + self._by_order(self.equations.instability)) ** 4
        return np.asarray(both + np.sum(steadiness * unrelated, axis=0) / steadiness.sum(axis=0))

    def scores_of_true_relations(self, cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
        """Where a series reverts by itself, its reverting together with others is no relation."""
        found = self.scores(cuts, first, last)
        any_trend = self.prior._replace(degree=None)
        alone = self._by_order(likelihood.scores(self._alone, any_trend, cuts, first, last))
        # The segment keeps its weight, and the series gets the state that it has alone.
        relabelled = alone[0] - _total(alone[0]) + _total(found)
        relabelled[COINTEGRATED] = NEVER
        return np.where(
            np.max([*map(_odds_of_reverting, alone)], axis=0) > model.BY_ITSELF, relabelled, found
        )


def null_classes(assume_reverting: bool, related: bool) -> list[int]:
    """With regressors the question is whether there is a relation."""
    in_question = COINTEGRATED if related else REVERTING
    if assume_reverting:
        return [in_question]
    return [each for each in range(model.CLASSES) if each != in_question]


def _at_each_time(found: Partitions, observations: int) -> Posterior:
    return Posterior(*partitions.at_each_time(found, observations - 1), found.log_odds)


def _has_changes(found: Partitions, walks: Sequence[int]) -> bool:
    of_state = found.changes @ (1 - found.both_wander(walks))
    return bool(found.changes.sum() > SOME_CHANGE or of_state > CHANGE_OF_STATE)


def _may_wander(found: Partitions) -> bool:
    return bool(found.classes[WANDERING].sum(axis=0).min() >= MAY_WANDER)


class Screened(NamedTuple):
    """What a glance says of a series. By default it rules nothing out."""

    walk: Posterior | None = None  # if it is plainly one
    may_have_outliers: bool = True
    surely_changes: bool = False
    may_wander: bool = False


def screen(data: Sequence[Data], prior: Prior, assume_reverting: bool) -> list[Screened]:
    """For series of one shape, with a few cuts and θ = 0 alone.

    Shocks that cancel then look like reversion, so such a walk is not a plain one.
    """
    length, width = data[0].shape
    batch = Batch(data, prior, model.NO_MA)
    cells = partitions.even_cells(length - 1, search.FIRST_CELLS)
    null = null_classes(assume_reverting, width > 1)
    found = partitions.sum_over_partitions(batch.scores, cells, length - 1, null)
    largest = np.maximum(
        batch.volatility.outlyingness.max(axis=(1, 2)), batch.outlyingness.max(axis=1)
    )

    def screened(each: Partitions, has_outlier: bool) -> Screened:
        changes = each.changes.sum() > SOME_CHANGE
        wanders = _may_wander(each)
        walk = _at_each_time(each, length) if wanders and not (changes or has_outlier) else None
        return Screened(walk, has_outlier, changes, wanders)

    return list(map(screened, found, largest >= (OUTLIER / OUTLYING) ** 2))


def _each_may_wander(data: Data, prior: Prior) -> bool:
    """Of the series that have an equation."""
    alone = [data[:, [k]] for k in range(2 if data.shape[1] == 2 else 1)]
    return all(each.may_wander for each in screen(alone, prior._replace(degree=None), False))


def in_blocks(data: Data, size: int) -> Data:
    """The means of so many rows each, leaving out the first few."""
    return np.asarray(data[len(data) % size :].reshape(-1, size, data.shape[1]).mean(axis=1))


def from_blocks(found: Posterior, size: int, observations: int) -> Posterior:
    """A change between two blocks may have come anywhere between their middles."""
    rows = np.arange(observations) - observations % size
    block = np.maximum(rows // size, 0)
    nearest = np.clip((rows + size // 2) // size, 0, block[-1])
    changes = found.changes[nearest] / size
    classes, sloping = found.classes[:, block], found.sloping[block]
    return Posterior(classes, sloping, changes, found.log_odds, size * found.block)


def _searched(batch: Batch, null: list[int], may_revert_alone: bool, changes: bool) -> Partitions:
    [outlyingness] = batch.outlyingness
    given = search.abrupt_cells(outlyingness, batch.equations.standardised), len(outlyingness), null
    scorer = batch.scores_of_true_relations if may_revert_alone else batch.scores
    # Which state an unrelated pair is given depends on its order, and the search must not.
    is_pair_of_walks = len(batch.orders) > 1 and not may_revert_alone
    walks = range(COINTEGRATED) if is_pair_of_walks else [WANDERING]
    if not changes and not _has_changes(first := search.first_look(scorer, *given), walks):
        return first
    return search.refined(scorer, *given, walks)


def posterior(data: Data, prior: Prior, assume_reverting: bool, known: Screened) -> Posterior:
    """For a series and its regressors."""
    block = math.ceil(len(data) / LONGEST)
    if block > 1:
        found = posterior(in_blocks(data, block), prior, assume_reverting, Screened())
        return from_blocks(found, block, len(data))

    related = data.shape[1] > 1
    null = null_classes(assume_reverting, related)
    if known.may_wander:
        cuts = _searched(Batch([data], prior, model.NO_MA), null, False, known.surely_changes)
    if not (known.may_wander and _may_wander(cuts)):
        batch = Batch([data], prior, model.ma_prior(len(data) - 1))
        may_revert_alone = related and not _each_may_wander(data, prior)
        cuts = _searched(batch, null, may_revert_alone, known.surely_changes)
    return _at_each_time(cuts, len(data))
