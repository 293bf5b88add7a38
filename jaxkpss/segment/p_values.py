"""p-values and power without simulation, from `table.json`.

`benchmarks/segment/table.py` makes it: for each setting and length, the log odds that the worst
of many nulls reaches with a few probabilities, and those that reverting series reach.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxkpss.segment.model import Prior
from jaxkpss.storage.tables import Tail, at_size, shipped

# Under the null's own prior, odds exceed a bound b with a probability of at most 1 / b, which is a
# slope of 1. A real series is none of the models, so this leaves room.
SLOPE = 0.5


class Setting(NamedTuple):
    prior: Prior
    assume_reverting: bool
    regressors: int

    @property
    def name(self) -> str:
        """Settings of one name share their points, which are those of the worst among them."""
        kind = ("alone", "pair", "several")[min(self.regressors, 2)]
        null = "reverting" if self.assume_reverting else "walk" + ", mild" * self.prior.mild
        return f"{kind}, {null}" + ", degree given" * (self.prior.degree is not None)


def _row(part: str, setting: Setting, length: int) -> np.ndarray:
    """Interpolated in log T, and between one regressor and three. More only lower the points."""
    if setting.regressors == 2:
        return np.mean([_row(part, setting._replace(regressors=k), length) for k in (1, 3)], axis=0)
    by_length = shipped(__package__, "table")[part][setting.name]
    return at_size(length, list(by_length), list(by_length.values()))


@functools.lru_cache(maxsize=4096)
def tail(setting: Setting, length: int) -> Tail:
    """The bound on the law of the log odds under the null."""
    points = _row("points", setting, length)
    return Tail(
        (float(points[0]) - 2, *points.tolist()),
        (1.0, *shipped(__package__, "table")["levels"]),
        SLOPE,
    )


@functools.lru_cache(maxsize=4096)
def slowest_found(setting: Setting, length: int, alpha: float) -> float | None:
    """The half-life up to which four in five series that revert throughout get p ≤ α.

    None if not even white noise does.
    """
    setting = setting._replace(assume_reverting=False)
    reach, limit = _row("reach", setting, length), tail(setting, length).limit(alpha)
    if limit > reach[-1]:
        return None
    rate = (
        np.interp(limit, reach, np.minimum(shipped(__package__, "table")["speeds"], length))
        / length
    )
    return math.log(0.5) / math.log1p(-rate) if rate < 1 else 0.0
