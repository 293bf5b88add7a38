"""From the parts that `segment/` finds to episodes in the user's positions, dates and units."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxkpss.analysis.series import Series
from jaxkpss.segment.episode import Episode
from jaxkpss.segment.model import STATES
from jaxkpss.segment.parts import Change, Part
from jaxkpss.segment.stretches import UNDECIDED

SHORT_GAP = 5  # times; a longer gap is a break in the record, and no slower sampling
CONSTANT: dict[str, Any] = {"state": "constant", "probability": 1.0, "trend": 0.0}
CONSTANT |= dict.fromkeys(["between", "deviation", "half_life", "half_life_interval"])
CONSTANT |= dict.fromkeys(["slopes", "slopes_interval"])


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


def _size(series: Series, shift: Change) -> float:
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


def _piece(series: Series, whole: Episode, start: int, end: int, **fields: Any) -> Episode:
    """Of these positions, which begin after a constant stretch or are one."""
    label, is_first = series.dates.label, start == 1
    begun: dict[str, Any] = {
        "start": start,
        "start_time": label(start),
        "start_interval": (start, start),
        "change": None if is_first else "state",
        "change_probability": None if is_first else 1.0,
        "jump": None,
    }
    return dataclasses.replace(whole, end=end, end_time=label(end), **begun | fields)


def with_constant(series: Series, varying: Sequence[Episode]) -> list[Episode]:
    """The episodes of the rows that vary, cut around the stretches that do not."""
    values = series.columns[0]
    levels = {each.start: float(values[each.start - 1]) for each in series.constant}
    borders = [edge for each in series.constant for edge in (each.start, each.stop)]
    starts = sorted({*borders, *(each.start for each in varying)} - {len(series.shown) + 1})
    found: list[Episode] = []
    for start, stop in itertools.pairwise([*starts, len(series.shown) + 1]):
        whole, end = next(each for each in varying if each.end >= start), stop - 1
        if start in levels:
            piece = _piece(series, whole, start, end, level=levels[start], **CONSTANT)
            if found and found[-1].state == "constant":
                piece = dataclasses.replace(
                    piece, change="level", jump=piece.level - found[-1].level
                )
        elif start in borders:
            passed = start - max(whole.start, series.position(1))
            piece = _piece(series, whole, start, end, level=whole.level + whole.trend * passed)
        else:
            piece = dataclasses.replace(whole, end=end, end_time=series.dates.label(end))
        found.append(piece)
    return found
