"""The grid of models in the bank. Stored streams and the shipped table rest on these very values.

Arrays are (step models, rates, paths). The last rate is the walk's; the others revert.
"""

import numpy as np

# Steps u_t = ar · u_{t−1} + e_t + ma · e_{t−1}, and how many past errors each also learns from.
# Without the learners, AR(2) steps raise false alarms; with only those, steps that change do.
STEPS = np.array(
    [
        (0, 0, 0), (0, -0.25, 0), (0, -0.5, 0), (0, -0.68, 0), (0, -0.82, 0), (0.3, -0.8, 0),
        (-0.5, 0, 0), (0.3, 0, 0), (0.6, 0, 0), (0, 0.6, 0), (0.3, 0.8, 0),
        (0, 0, 2), (0, 0, 4), (0, -0.5, 3), (0, 0.6, 3),
    ]
)  # fmt: skip
AR, MA, TAPS = STEPS.T[:, :, None, None]
LEARNERS = int(np.count_nonzero(TAPS))  # they come last
MILD = (1 + MA) / (1 - AR) > 0.45  # the other steps largely cancel
# 1 − ρ. With wider gaps, a long series between two rates is better predicted by a walk.
PULLS = (1, 0.45, 0.2, 0.09, 0.04)
RATES = len(PULLS) + 2  # then one that follows the horizon, and the walk
WALK = (np.arange(RATES) == RATES - 1)[None, :, None]


def pulls(horizon: np.ndarray) -> np.ndarray:
    """1 − ρ for each horizon, as (1, rates, horizons)."""
    slowest = np.clip(20 / horizon, 0.002, 0.02)
    return np.stack(np.broadcast_arrays(*PULLS, slowest, 0.0))[None]
