"""The models of a segment, and their priors. The shipped table of p-values rests on these values.

The increments are whitened by an MA coefficient θ: w_t = Δy_t − θ w_{t−1}. With z the running sum
of w since the segment's start, τ the time since then, and k = 1 − ρ the pull, a segment is the
augmented Dickey-Fuller regression

    w_t + k z_{t−1} = c + b (1 + k τ) + Σ_j γ_j w_{t−j} + e_t,        e_t ~ N(0, σ² / weight_t).
"""

from typing import NamedTuple

import numpy as np

STATES = ("wandering", "drifting", "reverting", "explosive")
WANDERING, DRIFTING, REVERTING, EXPLOSIVE, RELATED = range(5)  # the last reverts to regressors
CLASSES = 5
FLAT, SLOPING = range(2)

# The prior weight of each class, without and with a slope b. θ's prior divides the first two.
CLASS_PRIOR = np.array([[0.6, 0.6], [0.8, 0.05], [0.36, 0.12], [0.008, 0.0], [0.55, 0.05]])

MILD_MA = {0.0: 0.5, 0.5: 0.07, -0.35: 0.12, -0.6: 0.1}  # each θ of a walk, with its weight
CANCELLING_MASS = 0.21  # the weight that all θ below those share
DRIFT_MA, DRIFT_MASS = -0.95, 0.05  # θ of Δ²y in a walk whose drift itself wanders; its weight
MOST_KEPT = 0.22  # 1 + θ, the share of a shock that stays, in a level that drifts
KEPT_IF_MILD = 0.45  # and at least, in steps that are known not to cancel
LEAST_KEPT = 20  # (1 + θ) n for a segment of n steps; with less, the level would hardly move

LAG_ORDERS = (0, 1, 4)
LAG_PRIOR = np.array([0.6, 0.22, 0.18])
LAG_DEVIATIONS = np.array([0.5, 0.3, 0.2, 0.2])  # of the γ_j
LAGS = len(LAG_DEVIATIONS)

LEAST_PULL = 9.5  # k n / (1 − γ_1); slower reversion counts as wandering
PULL_FOR_A_SLOPE = 7.0  # and so much more for each slope, since a fit makes any gap seem to close
LARGEST_PULL = 1.5
LEAST_GROWTH, MOST_GROWTH = 1.5, 6.0  # −k n, for an explosive root

SLOPE_VARIANCE = 0.25  # of b about the series' mean increment, over σ²
FREEDOM = 200  # of the prior on σ²
SHORT_RUN_VARIANCE = 0.02  # of a regressor's coefficient about the whole series', over σ²
LONG_RUN_VARIANCE = 0.5  # of the long-run slope about that
SAME_SLOPE = 0.4  # the weight of its being that one, which it then misses by a sampling error
SAMPLING_VARIANCE = 3.0  # of that error, times the series' length

CHANGES = 1.4  # the expected number of them, beforehand
SHORTEST = 15  # steps in a segment
BRIEF = 32  # steps; any walk seems to revert for a while, so shorter reversion is less likely
LONGEST = 10_000  # observations; a longer series is averaged in blocks
BY_ITSELF = 3.0  # the log odds from which a series counts as reverting without any regressor


class Prior(NamedTuple):
    """What the user has said."""

    degree: int | None = None  # None leaves the choice between a level and a trend to the data
    mild: bool = False  # whether the steps are known not to cancel

    def of_classes(self) -> np.ndarray:
        """The weights (classes, flat or sloping)."""
        weights = CLASS_PRIOR.copy()
        if self.degree is not None:
            kept = FLAT if self.degree == 0 else SLOPING
            # A walk with a drift still wanders, and a bubble is its own trend.
            fixed = [DRIFTING, REVERTING, RELATED, *[WANDERING] * (kept == SLOPING)]
            weights[fixed] = weights[fixed].sum(axis=1, keepdims=True) * (np.arange(2) == kept)
        return weights


class Grid(NamedTuple):
    """MA coefficients θ and their prior weights. The mild ones come first, and 0 is the first."""

    values: np.ndarray
    weights: np.ndarray


NO_MA = Grid(np.zeros(1), np.array([MILD_MA[0]]))


def ma_grid(steps: int) -> Grid:
    """For a series of so many steps."""
    count = max(0, int(np.floor(np.log2(MOST_KEPT * steps / LEAST_KEPT))) + 1)
    cancelling = MOST_KEPT / 2 ** np.arange(count) - 1
    weights = np.full(count, CANCELLING_MASS / max(count, 1))
    return Grid(np.r_[list(MILD_MA), cancelling], np.r_[list(MILD_MA.values()), weights])


def slope_priors(steps: int, in_full: bool) -> list[tuple[float, float]]:
    """The mixture for long-run less short-run slopes: each part's variance, and its weight.

    The narrow part matters beside a level that drifts, and so only with the full grid of θ.
    """
    if not in_full:
        return [(LONG_RUN_VARIANCE, 1.0)]
    return [(LONG_RUN_VARIANCE, 1 - SAME_SLOPE), (SAMPLING_VARIANCE / steps, SAME_SLOPE)]
