"""How a chart's scores become the one value that is held against its control limit.

Most charts have one score, which is that value. A `RankedChart` has several, its channels, which
are positive and signal low. Each gets a rank: where it lies in the null law of that channel's
minimum over time. The smallest rank is charted.
"""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float

from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array, SameArray
from jaxkpss.storage.forms import Form, Stored

SMALLEST = 1e-37  # a ratio whose logarithm float32 can take


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ranks(Stored):
    """Log rank as a rising, piecewise-linear function of the log ratio, for each channel."""

    log_ratios: Float[Array, "channels knots"]
    log_ranks: Float[Array, " knots"]

    stored_form = Form("Ranks", ("log_ratios", "log_ranks"))


def charted(ranks: Ranks | None, scores: SameArray) -> SameArray:
    """From scores with the channels first to the charted value; NaN while none is defined."""
    if ranks is None:
        return array_namespace(scores).asarray(scores[0])
    xp = array_namespace(ranks, scores)
    logs = xp.log(xp.maximum(scores, SMALLEST))
    pairs = zip(logs, ranks.log_ratios, strict=True)
    log_ranks = xp.stack([xp.interp(own, knots, ranks.log_ranks) for own, knots in pairs])
    lowest = xp.where(xp.isnan(logs), xp.inf, log_ranks).min(axis=0)
    return xp.where(xp.isinf(lowest), xp.nan, xp.exp(lowest))


def thresholds(
    ranks: Ranks | None, limits: Float[np.ndarray, " limits"]
) -> Float[np.ndarray, "limits channels"]:
    """For limits on the charted value, those on each channel's score."""
    if ranks is None:
        return limits[:, None]
    logs = [np.interp(np.log(limits), ranks.log_ranks, knots) for knots in ranks.log_ratios]
    return np.exp(logs).T
