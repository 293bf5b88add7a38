"""From the parts that `segment/` finds to episodes in the user's positions, dates and units."""

from typing import Any

import numpy as np

from jaxkpss.analysis.series import Series
from jaxkpss.segment.episode import Episode
from jaxkpss.segment.model import STATES
from jaxkpss.segment.parts import Part
from jaxkpss.segment.shifts import Shift
from jaxkpss.segment.stretches import UNDECIDED

SHORT_GAP = 5  # times; a longer gap is a break in the record, and no slower sampling


def position(series: Series, row: int) -> int:
    """Of an observed row, from 0. The first stands for any filled ones before it."""
    return series.position(row + 1) if row else 1


def _estimates(series: Series, part: Part) -> dict[str, Any]:
    fit, (unit, *units_of_regressors) = part.fit, series.units.tolist()
    found = {"level": unit * float(fit.level[0]), "trend": unit * fit.trend}
    if fit.residuals is None or fit.half_life is None:
        return found
    # Where short gaps were closed up, one row stands for more time.
    spans = np.minimum(np.diff(series.observed[part.start : part.stop]), SHORT_GAP)
    half_life, *interval = np.multiply(fit.half_life, spans.mean() if len(spans) else 1).tolist()
    slopes = {
        name: np.multiply(slope, unit / own).tolist()
        for name, slope, own in zip(
            series.regressors, fit.slopes, units_of_regressors, strict=False
        )
    }
    return found | {
        "deviation": unit * float(fit.residuals.std()),
        "half_life": half_life,
        "half_life_interval": tuple(interval),
        "slopes": {name: point for name, (point, *_) in slopes.items()},
        "slopes_interval": {name: tuple(ends) for name, (_, *ends) in slopes.items()},
    }


def _size(series: Series, shift: Shift) -> float:
    per = series.units[1 + shift.regressor] if shift.kind == "slope" else 1
    return float(shift.size * series.units[0] / per)


def episode(series: Series, part: Part) -> Episode:
    """`part` was found in the series' `units`."""
    first, second = np.argsort(-part.probabilities)[:2]
    is_undecided, date, shift = part.state == UNDECIDED, part.date, part.shift
    start = position(series, part.start)
    end = position(series, part.stop) - 1 if part.stop < series.count else len(series.shown)
    earliest, latest = (date.earliest, date.latest) if date else (0, 0)
    return Episode(
        state="undecided" if is_undecided else STATES[part.state],
        probability=min(float(part.probabilities[first if is_undecided else part.state]), 1.0),
        between=(STATES[first], STATES[second]) if is_undecided else None,
        start=start,
        start_time=series.dates.label(start),
        start_interval=(position(series, earliest), position(series, latest)),
        end=end,
        end_time=series.dates.label(end),
        change=shift.kind if shift else date and "state",
        change_probability=date and date.probability,
        jump=shift and _size(series, shift),
        **_estimates(series, part),
    )
