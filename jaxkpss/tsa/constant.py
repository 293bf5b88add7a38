"""Stretches that do not vary, and series that seldom move. Neither is evidence of any state."""

import math
from typing import NamedTuple

import numpy as np

SHORTEST = 15  # equal values in a row, as many as a segment of `detect` has
BY_CHANCE = 0.001  # the probability that ties alone make a run that counts as constant
# The share of differences that are 0. A walk passes it once it is rounded to four times its steps,
# and from five times on its flicker between two values passes for mean reversion.
TOO_COARSE = 0.8
OFTEN_TIED = 0.25  # that share outside the long runs, from which those are only a coarse scale's


class Ties(NamedTuple):
    constant: list[tuple[int, int]]  # the start and stop of each such stretch
    too_coarse: bool = False


def ties(y: np.ndarray) -> Ties:
    """A series that never moves has neither: there is nothing to say of it."""
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(y)), len(y)]
    lengths = np.diff(edges)  # of the runs of equal values
    if len(lengths) in (1, len(y)):
        return Ties([])
    short = lengths[lengths < SHORTEST]
    tied = 1 - len(short) / short.sum() if len(short) else 0.0
    if tied >= OFTEN_TIED and 1 - len(lengths) / len(y) >= TOO_COARSE:
        return Ties([], too_coarse=True)
    by_chance = math.log(BY_CHANCE / len(y)) / math.log(tied) if tied else 0
    long = np.flatnonzero(lengths >= max(SHORTEST, by_chance))
    return Ties([(int(edges[k]), int(edges[k + 1])) for k in long])
