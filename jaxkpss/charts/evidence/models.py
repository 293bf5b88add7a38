"""The models in the bank, and the method's constants.

Stored streams and the shipped table of critical values rest on these very values.

A model is a pair. Its step model says how the steps u are correlated:

    u_t = ar · u_{t−1} + e_t + ma · e_{t−1}.

Its rate k = 1 − ρ says how fast the errors revert to their level m:

    ε_t − m = ρ (ε_{t−1} − m) + u_t.

The last rate is 0, which is a random walk. Arrays over the bank are (step models, rates, paths).
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array, Floats

PerFilter: TypeAlias = Float[Array, "#models #rates #paths"]


class StepModel(NamedTuple):
    ar: float = 0.0
    ma: float = 0.0
    ma_terms: int = 0  # its own past errors, whose weights it learns as it goes
    leads: int = 0  # the lags of the regressors' steps from which it also predicts


# Without models that learn, AR(2) steps raise false alarms; with only those, steps that change do.
# Without leads, only reverting filters could use a leading regressor, and its walks would signal.
STEP_MODELS = (
    StepModel(),
    StepModel(ma=-0.25),
    StepModel(ma=-0.5),
    StepModel(ma=-0.68),
    StepModel(ma=-0.82),
    StepModel(ar=0.3, ma=-0.8),
    StepModel(ar=-0.5),
    StepModel(ar=0.3),
    StepModel(ar=0.6),
    StepModel(ma=0.6),
    StepModel(ar=0.3, ma=0.8),
    StepModel(ma_terms=2, leads=1),
    StepModel(ma_terms=4),
    StepModel(ma=-0.5, ma_terms=3),
    StepModel(ma=0.6, ma_terms=3, leads=2),
)
AR, MA, MA_TERMS, LEADS = np.array(STEP_MODELS).T[:, :, None, None]
LEARNERS = int(np.count_nonzero(MA_TERMS))  # they come last
MOST_MA_TERMS = int(MA_TERMS.max())
MOST_LEADS = int(LEADS.max())
LONG_RUN_GAIN = (1 + MA) / (1 - AR)  # what one shock adds to the level in the end
MILD = LONG_RUN_GAIN > 0.45  # the other steps largely cancel

# With wider gaps, a long series between two rates is better predicted by a walk.
FIXED_RATES = (1, 0.45, 0.2, 0.09, 0.04)
RATES = len(FIXED_RATES) + 2  # then one that follows the horizon, and the walk
WALK = (np.arange(RATES) == RATES - 1)[None, :, None]
PLAIN_WALK = (0, RATES - 1)  # the filter of a walk with independent steps
SMOOTH_WALK = (STEP_MODELS.index(StepModel(ar=0.6)), RATES - 1)
# Steps with a higher autocorrelation are those of a series that is twice integrated. No walk here
# predicts them well, so reversion would win by default. Instead it loses this factor a step.
SMOOTHEST = 0.75
AGAINST_REVERSION = 0.9

BURN_IN = 10  # increments that are learnt from before any is scored
DEGREES_OF_FREEDOM = 9  # of the predictive density, Student's t
LARGEST_RATIO = 8.0  # no observation moves a filter's probability by more than this factor
LEAST_PROBABILITY = 1e-25  # so that a model can come back
FORGETTING = 0.025  # the rate at which a filter's variance forgets
MA_PATIENCE = 15  # increments that the MA terms' first learning rate stands for
MA_CLIP = 3.0  # deviations to which errors are cut before the MA terms learn from them
DIFFUSE = 100.0  # the prior variance of the trend's coefficients
FLAT_RUN = 3  # increments on an exact polynomial, after which nothing is scored until it moves
ROUNDING_MARGIN = 64  # a score is defined while the variance is over the rounding's, over this
TINY = 1e-30  # added to a divisor that may be 0

OUTLIER = 4.0  # deviations; the time after one is not scored, since a spike comes back
FULL_TRUST = 1.5  # a reverting filter trusts an error by this times Student's weight, up to 1
GROSS_OUTLIER = 16.0  # deviations to which a walk's increment is cut
OUTLIER_IN_BURN_IN = 8.0  # the largest surprise over the typical one; ten normals seldom pass it

# With regressors:
HELD_AT_PRIOR = 4  # residuals after which the filters are put back to their prior
SLOPE_WIDENING = 0.5  # the prior variance of (β − γ)'Δx, over that of the residuals
LARGEST_LEVERAGE = 64.0  # the most that one row of the regression counts for, in usual rows
DRIFT_VARIANCE = np.maximum(LONG_RUN_GAIN**2, 0.5)  # over that under independent steps


def reversion_rates(horizon: Float[np.ndarray, " paths"]) -> Float[np.ndarray, "1 rates paths"]:
    """k = 1 − ρ at each rate."""
    slowest = np.clip(20 / horizon, 0.002, 0.02)
    return np.stack(np.broadcast_arrays(*FIXED_RATES, slowest, 0.0))[None]


def slowest_null(hazard: Floats) -> Floats:
    """The least k while the null is that it reverts: 0.02 up to T = 500, and 0.035 from 2,000.

    Slower reversion would explain a walk, the more so the less likely a change is at each time.
    """
    return 0.02 * array_namespace(hazard).clip(2 - 500 * hazard, 1, 1.75)


def autocorrelation(plain: Any, smooth: Any) -> Any:
    """The steps' r, from σ² of the plain and of the smooth walk, whose ratio is 1 − 2ar + a²."""
    a = STEP_MODELS[SMOOTH_WALK[0]].ar
    return (1 + a * a - smooth / (plain + TINY)) / (2 * a)


class Design(NamedTuple):
    """What a chart's settings and control limit fix. A last axis has 1 entry, or one a path.

    A read-out is one weighting of the filters' probabilities. The axis of nulls has the walk first.
    """

    reversion: Float[Array, "1 rates #paths"]
    hazard: Float[Array, " #paths"]  # 1 / T, the prior probability of a change at each time
    weights: Float[Array, "readouts 2 models rates #paths"]
    later_weights: Float[Array, "readouts 2 models rates #paths"]  # past the horizon
    limits: Float[Array, "2 #paths"]  # at which the first read-out makes the null switch
    starts_reverting: Bool[Array, ""]
