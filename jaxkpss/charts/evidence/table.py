"""Limits and p-values without simulation, from `table.json` and `relations.json`.

`benchmarks/evidence/table.py` makes them: for each null, horizon, degree and kind of steps, the
points that the worst of many in-control series reaches with a few probabilities. The second holds
such a table for each of a few counts of regressors.
"""

import functools
import math
from typing import NamedTuple

from jaxkpss.storage.tables import Tail, at_size, interpolated, shipped

# Ville's inequality would give a slope of 1 if the truth were among the models, and no ratio were
# clipped. This one leaves room for both, and gives way where the table's own end is flatter.
# `benchmarks/evidence/levels.py` tests it.
SLOPE = 0.7
RELATED_SLOPE = 0.35  # slopes fitted to a few early rows fatten the tail
# Of the points with log T, beyond the table's last horizon. With regressors, the walk also pays
# ½ log T for its drift.
GROWTH = 0.5


class Setting(NamedTuple):
    steps: str
    degree: int
    regressors: int = 0


@functools.lru_cache(maxsize=4096)
def tail(null: str, setting: Setting, horizon: int) -> Tail:
    """The bound on the law of the largest evidence within the horizon, under this null."""
    if setting.regressors:
        tables, growth = shipped(__package__, "relations"), 2 * GROWTH
    else:
        tables, growth = {"0": shipped(__package__, "table")}, GROWTH
    by_regressors = [
        at_size(horizon, table["horizons"], table[null][setting.steps][setting.degree], growth)
        for table in tables.values()
    ]
    points = interpolated(setting.regressors, list(map(int, tables)), by_regressors)
    levels = next(iter(tables.values()))["levels"]
    steepest = RELATED_SLOPE if setting.regressors else SLOPE
    slope = min(steepest, math.log(levels[-3] / levels[-1]) / float(points[-1] - points[-3]))
    return Tail((float(points[0]) - 1, *points.tolist()), (1.0, *levels), slope)
