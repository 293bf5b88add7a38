"""Limits and p-values without simulation, from `table.json` and `relations.json`.

`benchmarks/evidence/table.py` makes them: for each null, horizon, degree and kind of steps, the
points that the worst of many in-control series reaches with a few probabilities. The second holds
such a table for each of a few counts of regressors.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.charts.evidence.weights import shipped
from jaxkpss.charts.tail import Tail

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


def _row(part: str, setting: Setting, horizon: int) -> tuple[np.ndarray, Any]:
    """The points, interpolated in log T and in the regressors; and a table, for its axes."""
    tables = shipped("relations") if setting.regressors else {"0": shipped("table")}
    rows = []
    for table in tables.values():
        columns = np.transpose(table[part][setting.steps][setting.degree])
        log_horizons = np.log(table["horizons"])
        rows.append([np.interp(math.log(horizon), log_horizons, column) for column in columns])
    counts = list(map(int, tables))
    return np.array([np.interp(setting.regressors, counts, c) for c in np.transpose(rows)]), table


@functools.lru_cache(maxsize=4096)
def tail(null: str, setting: Setting, horizon: int) -> Tail:
    """The bound on the law of the largest evidence within the horizon, under this null."""
    points, table = _row(null, setting, horizon)
    growth = GROWTH * (2 if setting.regressors else 1)
    points += growth * max(math.log(horizon / table["horizons"][-1]), 0)
    levels = table["levels"]
    steepest = RELATED_SLOPE if setting.regressors else SLOPE
    slope = min(steepest, math.log(levels[-3] / levels[-1]) / float(points[-1] - points[-3]))
    return Tail((float(points[0]) - 1, *points.tolist()), (1.0, *levels), slope)
