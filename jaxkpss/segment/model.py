"""The model of a segment, and the priors. The shipped table of p-values rests on these values.

The differences are whitened by an MA coefficient θ: w_t = Δy_t − θ w_{t−1}. With z the running sum
of w since the segment's start, τ the time since then, and k = 1 − ρ the rate of mean reversion, a
segment of n times is the augmented Dickey-Fuller regression

    w_t + k z_{t−1} = c + b (1 + k τ) + Σ_j γ_j w_{t−j} + e_t,        e_t ~ N(0, σ² / weight_t).

The weights come from `tsa/volatility.py`. They leave one σ² for all segments, so that a change of
variance is no reason to cut.

A value marked "tuned" was chosen by simulation, on the histories `TUNED` of
`benchmarks/segment/histories.py`, for the most time in the right state with at most 4% in a wrong
one. The p-value does not trust any prior: its table is simulated.
"""

from typing import NamedTuple

import numpy as np

from jaxkpss.tsa.outliers import JUMP
from jaxkpss.tsa.volatility import OUTLYING

# The states, as users know them: a unit root, a local level, stationary, and explosive.
STATES = ("wandering", "drifting", "reverting", "explosive")
WANDERING, DRIFTING, REVERTING, EXPLOSIVE, COINTEGRATED = range(5)  # the last is reverting too
CLASSES = 5
FLAT, SLOPING = range(2)

# The prior weight of each class, without and with a slope b; tuned. θ's prior splits the first two.
CLASS_PRIOR = np.array([[0.6, 0.6], [0.8, 0.05], [0.36, 0.12], [0.008, 0.0], [0.55, 0.05]])

# θ. A share 1 + θ of each shock stays for good, so a θ near −1 is a local level. Weights are tuned.
MILD_MA = {0.0: 0.5, 0.5: 0.07, -0.35: 0.12, -0.6: 0.1}  # each θ of a unit root, with its weight
CANCELLING_WEIGHT = 0.21  # that all θ below those share
DRIFT_MA, DRIFT_WEIGHT = -0.95, 0.05  # θ of Δ²y, where the drift is itself a random walk
MOST_PERMANENT = 0.22  # 1 + θ in a local level: about half that of the last mild θ
PERMANENT_IF_MILD = 0.45  # its least value, if the user knows that shocks do not cancel
LEAST_PERMANENT = 20  # (1 + θ) n in the whole series; with less, the level would hardly move
LEAST_PERMANENT_IN_SEGMENT = 14  # lower, so that the grid's last θ serves most of the series too

# The lags. Their priors narrow with the lag, as in a Minnesota prior.
LAG_ORDERS = (0, 1, 4)  # none, the usual, and a year of quarters
LAG_PRIOR = np.array([0.6, 0.22, 0.18])  # tuned
# A local level lies under noise of short memory. With all the lags, it would mimic any cycle whose
# size varies, such as that of the sunspots, on which this factor of their weight was tuned.
LAGS_IN_LOCAL_LEVEL = np.array([1, 1, 1 / 3])
LAG_DEVIATIONS = np.array([0.5, 0.3, 0.2, 0.2])  # of the γ_j
LAGS = len(LAG_DEVIATIONS)
PERSISTENCE = (0.2, 1.5)  # the range of 1 − γ_1 that a short segment's estimate is trusted in

# k is log-uniform. Least squares finds k n near 5 in a random walk, so it must be well above that.
LEAST_RATE = 9.5  # k n / (1 − γ_1); tuned. Slower reversion counts as a unit root
RATE_FOR_A_SLOPE = 7.0  # and so much more for each regressor, whose fit makes any residual revert
LARGEST_RATE = 1.5  # ρ = −0.5
LEAST_GROWTH, MOST_GROWTH = 1.5, 6.0  # −k n of an explosive root: it grows 4-fold to 400-fold
GROWTH_LEVEL = 4.0  # the variance of its c, over −k σ²: it may start well off its base

SLOPE_VARIANCE = 0.25  # of b about the series' mean difference, over σ²; tuned
FREEDOM = 200  # of the prior on σ²: high, since the weights have taken out its changes
SHORT_RUN_VARIANCE = 0.02  # of a regressor's coefficient about the whole series', over σ²; tuned
LONG_RUN_VARIANCE = 0.5  # of the long-run slope about that; tuned
SAME_SLOPE = 0.4  # the weight of its being that one, which it then misses by a sampling error
SAMPLING_VARIANCE = 3.0  # of that error, times the series' length; tuned

CHANGES = 1.4  # their expected number, beforehand; tuned
SHORTEST = 15  # times in a segment: twice its coefficients
BRIEF = 32  # times; any random walk seems to revert for a while, so a shorter stretch counts less
BY_ITSELF = 3.0  # the log odds, 20 to 1, from which a series is stationary without any regressor

# A cut is likelier after a very large difference, and all but sure after a jump.
LARGE = 0.6  # the outlyingness from which that counts: 3.1 deviations, or one difference in 500
FEWEST_LARGE, TIMES_A_LARGE = 4, 500  # so many count, and one more in so many times
OF_LARGE, MOST_OF_LARGE = 0.15, 0.3  # such a cut's prior weight a unit of outlyingness; tuned
OF_JUMP = 1e3


class Prior(NamedTuple):
    """What the user has said."""

    degree: int | None = None  # None leaves the choice between a level and a trend to the data
    mild: bool = False  # whether the shocks are known not to cancel

    def of_classes(self) -> np.ndarray:
        """The weights (classes, flat or sloping)."""
        weights = CLASS_PRIOR.copy()
        if self.degree is not None:
            kept = FLAT if self.degree == 0 else SLOPING
            # A random walk with a drift still has a unit root, and a bubble is its own trend.
            fixed = [DRIFTING, REVERTING, COINTEGRATED, *[WANDERING] * (kept == SLOPING)]
            weights[fixed] = weights[fixed].sum(axis=1, keepdims=True) * (np.arange(2) == kept)
        return weights


class MAPrior(NamedTuple):
    """MA coefficients θ and their weights. The mild ones come first, and 0 is the first."""

    values: np.ndarray
    weights: np.ndarray


NO_MA = MAPrior(np.zeros(1), np.array([MILD_MA[0]]))


def ma_prior(length: int) -> MAPrior:
    """For a series of so many differences. Each further θ halves 1 + θ."""
    count = max(0, int(np.floor(np.log2(MOST_PERMANENT * length / LEAST_PERMANENT))) + 1)
    cancelling = MOST_PERMANENT / 2 ** np.arange(count) - 1
    weights = np.full(count, CANCELLING_WEIGHT / max(count, 1))
    return MAPrior(np.r_[list(MILD_MA), cancelling], np.r_[list(MILD_MA.values()), weights])


def slope_priors(length: int, in_full: bool) -> list[tuple[float, float]]:
    """The mixture for long-run less short-run slopes: each part's variance, and its weight.

    The narrow part matters beside a local level, and so only with the full grid of θ.
    """
    if not in_full:
        return [(LONG_RUN_VARIANCE, 1.0)]
    return [(LONG_RUN_VARIANCE, 1 - SAME_SLOPE), (SAMPLING_VARIANCE / length, SAME_SLOPE)]


def largest(cuts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The few of these cuts that follow the largest sizes, and leave room for a segment."""
    length = len(sizes)
    cuts = cuts[(cuts >= SHORTEST) & (cuts <= length - SHORTEST)]
    return cuts[np.argsort(-sizes[cuts - 1])[: FEWEST_LARGE + length // TIMES_A_LARGE]]


def cuts_at_large_differences(outlyingness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those cuts, and the prior weight that each has on top of the usual."""
    cuts = largest(1 + np.flatnonzero(outlyingness > LARGE), outlyingness)
    is_jump = outlyingness[cuts - 1] > (JUMP / OUTLYING) ** 2
    weights = np.minimum(OF_LARGE * outlyingness[cuts - 1], MOST_OF_LARGE)
    return cuts, np.where(is_jump, OF_JUMP, weights)
