"""The prior of the read-out: a weight for each filter's probability, from `weights.json`.

With equal weights one hard null takes the whole level, and ordinary steps get almost none of it.
`benchmarks/evidence/weights.py` fits these so that all nulls share it. The shipped table and
stored designs rest on them, so other weights are another chart.
"""

import numpy as np
from jaxtyping import Float

from jaxkpss.charts.evidence.models import MILD, WALK
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array
from jaxkpss.storage.tables import shipped

NULLS = ("walk", "reverting")
STEPS = ("any", "mild")
HORIZONS = (100, 500, 2000)  # the logs of the weights are linear in log T between these
NULL_RANGE = 0.75  # of a null model's log weight, so that none is given up


def from_parameters(
    parameters: Float[Array, "3 models rates"], null: str, steps: str, horizon: np.ndarray
) -> Float[Array, "models rates horizons"]:
    """The weights for these horizons, from their logs at `HORIZONS`."""
    xp = array_namespace(parameters)
    shares = [np.interp(np.log(horizon), np.log(HORIZONS), row) for row in np.eye(len(HORIZONS))]
    logs = sum(
        parameters[k][..., None] * share.astype(parameters.dtype)[None, None]
        for k, share in enumerate(shares)
    )
    in_null = WALK if null == "walk" else ~WALK
    counted = MILD | ~WALK if steps == "mild" else np.ones_like(WALK)
    return xp.exp(xp.where(in_null, NULL_RANGE * xp.tanh(logs), logs)) * counted


def weights(
    steps: str, horizon: np.ndarray, regressors: int = 0
) -> Float[np.ndarray, "nulls models rates horizons"]:
    fitted = shipped(__package__, "weights")
    fitted = fitted["relations"] if regressors else fitted
    return np.stack(
        [from_parameters(np.array(fitted[null][steps]), null, steps, horizon) for null in NULLS]
    )
