"""From the evidence chart's signals to episodes, each refitted on its own data."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxkpss.analysis import pace
from jaxkpss.analysis.cleaning import Clean
from jaxkpss.charts.evidence import dating
from jaxkpss.charts.evidence.chart import EvidenceChart
from jaxkpss.charts.polynomial.steps import detrended_steps
from jaxkpss.io.times import Times
from jaxkpss.report.record import label
from jaxkpss.report.story import Episode


def _pace(clean: Clean, degree: int, moves: np.ndarray, sizes: np.ndarray) -> dict[str, Any]:
    """The estimates of an episode that reverts, from its steps and their units."""
    slopes = np.reshape(pace.slopes(moves, degree) if clean.names else [], (-1, 3))
    gaps = moves[:, 0] - moves[:, 1:] @ slopes[:, 0]
    # Where short gaps were closed up, one step stands for more time.
    stretch = 1 if clean.observed is None else np.minimum(np.diff(clean.observed), 5).mean()
    found = pace.half_life(gaps, degree, len(slopes))
    half_life, *interval = np.multiply(found, stretch).tolist()
    named = dict(zip(clean.names, (slopes * (sizes[0] / sizes[1:, None])).tolist(), strict=True))
    return {
        "half_life": half_life,
        "half_life_interval": tuple(interval),
        "slopes": {name: point for name, (point, *_) in named.items()},
        "slopes_interval": {name: tuple(ends) for name, (_, *ends) in named.items()},
    }


def estimated(
    clean: Clean,
    data: np.ndarray,
    chart: EvidenceChart,
    times: Times | None,
    signals: Mapping[int, float],
    alpha: float,
) -> tuple[Episode, ...]:
    """`data` are what the chart took, and `signals` give the evidence at each one's time."""
    moves, sizes = detrended_steps(data, chart.degree, chart.period)
    dates = dating.changes(moves, list(signals), chart.starts_reverting, chart.degree)
    nexts = [*dates[1:], dating.Date(*[len(data) + 1] * 3)]
    shown, rows, episodes = clean.position, clean.rows, []
    ends = [*(shown(date.start) - 1 for date in dates[1:]), len(rows)]

    def at(t: int) -> Hashable:
        return label(times, rows[shown(t) - 1])

    for k, (found, date, following) in enumerate(zip(signals, dates, nexts, strict=True)):
        reverts, estimates = (k % 2 == 0) != chart.starts_reverting, {}
        if reverts:
            # The part that surely belongs to the episode, if that is most of it.
            first, last = date.latest, following.earliest - 1
            if 2 * (last - first) < following.start - date.start:
                first, last = date.start, following.start - 1
            estimates = _pace(clean, chart.degree, moves[first - 1 : last - 1], sizes)
        tail = chart.tail("walk" if reverts else "reverting")
        p = min(tail.probability(signals[found]), alpha)
        episodes.append(
            Episode(
                state="reverting" if reverts else "wandering",
                start=shown(date.start),
                start_time=at(date.start),
                start_interval=(shown(date.earliest), shown(date.latest)),
                end=ends[k],
                found=shown(found),
                found_time=at(found),
                p_value=min(1.0, p * max(1, found / chart.horizon)),
                **estimates,
            )
        )
    return tuple(episodes)
