"""Limits, p-values and power without simulation, from `table.json`.

`benchmarks/evidence/table.py` makes it: for each null, horizon, degree and kind of steps, the
points that the worst of many in-control series reaches with a few probabilities.
"""

import functools
import math

import numpy as np

from jaxkpss.charts.evidence.weights import shipped
from jaxkpss.charts.tail import Tail

# Ville's inequality would give a slope of 1 if the truth were among the models, and no ratio were
# clipped. This one leaves room for both, and gives way where the table's own end is flatter.
# `benchmarks/evidence/levels.py` tests it.
SLOPE = 0.7
GROWTH = 0.5  # of the points with log T, beyond the table's last horizon


def _row(part: str, steps: str, degree: int, horizon: int) -> np.ndarray:
    table = shipped("table")
    columns = np.transpose(table[part][steps][degree])
    return np.array([np.interp(math.log(horizon), np.log(table["horizons"]), c) for c in columns])


@functools.lru_cache(maxsize=4096)
def tail(null: str, steps: str, degree: int, horizon: int) -> Tail:
    table = shipped("table")
    points = _row(null, steps, degree, horizon)
    points += GROWTH * max(math.log(horizon / table["horizons"][-1]), 0)
    levels = table["levels"]
    slope = min(SLOPE, math.log(levels[-3] / levels[-1]) / float(points[-1] - points[-3]))
    return Tail((float(points[0]) - 1, *points.tolist()), (1.0, *levels), slope)


def slowest_found(steps: str, degree: int, length: int, limit: float) -> float | None:
    """The half-life up to which four in five series that revert throughout reach the limit.

    None if not even white noise does.
    """
    reach = _row("reach", steps, degree, length)
    speeds = np.minimum(shipped("table")["speeds"], length)
    if limit > reach[-1]:
        return None
    pull = np.interp(limit, reach, speeds) / length
    return math.log(0.5) / math.log1p(-pull) if pull < 1 else 0.0
