"""Score: how the scores of a chart's channels become the one value held against its limit.

A chart without channels has one score, which is that value. Channels hold positive scores that
signal low, and the value is their smallest rank: where each lies in the null law of its minimum.
"""

from dataclasses import dataclass

import jax
import numpy as np

from jaxkpss.core.arrays import Array, namespace
from jaxkpss.storage.forms import Form, Stored

SMALLEST = 1e-37


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ranks(Stored):
    """Log rank as a rising, piecewise-linear function of the log ratio, for each channel."""

    log_ratios: Array  # (channels, knots)
    log_ranks: Array  # (knots,)

    _form = Form("Ranks", ("log_ratios", "log_ranks"))


def charted(ranks: Ranks | None, ratios: Array) -> Array:
    """From ratios (channels, ...) to the charted value (...); NaN while no ratio is defined."""
    if ranks is None:
        return ratios[0]
    xp = namespace(ranks, ratios)
    logs = xp.log(xp.maximum(ratios, SMALLEST))
    each = xp.stack(
        [xp.interp(*pair, ranks.log_ranks) for pair in zip(logs, ranks.log_ratios, strict=True)]
    )
    lowest = xp.where(xp.isnan(logs), xp.inf, each).min(axis=0)
    return xp.where(xp.isinf(lowest), xp.nan, xp.exp(lowest))


def thresholds(ranks: Ranks | None, limits: np.ndarray) -> np.ndarray:
    """For limits (count,) on the charted value, the limits (count, channels) on the ratios."""
    if ranks is None:
        return limits[:, None]
    logs = [np.interp(np.log(limits), ranks.log_ranks, knots) for knots in ranks.log_ratios]
    return np.exp(logs).T
