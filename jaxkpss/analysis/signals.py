"""What the evidence chart, which `watch` runs, would have signalled as the data arrived."""

import dataclasses
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxkpss.analysis.for_charts import taken_by
from jaxkpss.analysis.series import Series
from jaxkpss.charts.evidence.chart import EvidenceChart, bank
from jaxkpss.design.design import tail_p_value
from jaxkpss.engine import panels
from jaxkpss.engine.stop import Rule
from jaxkpss.segment.episode import SHIFTS, Episode


class Signal(NamedTuple):
    position: int
    to_reverting: bool
    p_value: float


class Watched(NamedTuple):
    """At the positions that are shown."""

    evidence: np.ndarray
    limit: np.ndarray
    signals: list[Signal]


def _evidence(
    panel: Sequence[Series], charts: Sequence[EvidenceChart], limits: Sequence[float]
) -> Iterator[np.ndarray]:
    """The charts differ in their horizons alone. They run ahead on other threads."""
    pairs = list(zip(panel, charts, strict=True))
    past_horizon = any(series.count > chart.horizon for series, chart in pairs)
    scores = panels.scores(
        [taken_by(chart, series) for series, chart in pairs],
        [series.rounding for series in panel],
        charts[0],
        lambda some: bank([charts[k] for k in some], [limits[k] for k in some], past_horizon),
    )
    return (each[0] for each in scores)


def _signal(series: Series, chart: EvidenceChart, at: int, p: float, to_reverting: bool) -> Signal:
    """Each further horizon that has passed adds its own chance of a false one."""
    return Signal(series.position(at), to_reverting, min(1.0, p * max(1, at / chart.horizon)))


def _watched(series: Series, chart: EvidenceChart, evidence: np.ndarray, alpha: float) -> Watched:
    """At each signal, the states change places."""
    limits = chart.switching_limits(chart.tail().limit(alpha))
    signals: list[Signal] = []
    path, done = np.empty(len(evidence)), 0
    for reverting in itertools.cycle([chart.starts_reverting, not chart.starts_reverting]):
        path[done:] = limit = limits[reverting]
        _, at = Rule.of(chart, len(evidence), first=done + 1).of_series(evidence, limit)
        if at is None:
            break
        p = chart.tail("reverting" if reverting else "walk").probability(evidence[at - 1])
        signals.append(_signal(series, chart, at, min(p, alpha), not reverting))
        done = at
    return Watched(series.carried_forward(evidence), series.carried_forward(path), signals)


def watched(
    panel: Sequence[Series], charts: Sequence[EvidenceChart], alpha: float
) -> Iterator[Watched | None]:
    """None for a series that never varies enough to be scored."""
    limits = [chart.tail().limit(alpha) for chart in charts]
    for series, chart, each in zip(panel, charts, _evidence(panel, charts, limits), strict=True):
        yield None if np.isnan(each).all() else _watched(series, chart, each, alpha)


def p_values(panel: Sequence[Series], charts: Sequence[EvidenceChart], alpha: float) -> list[float]:
    """Of the state that is assumed first, which stands to the end. They stay valid on reruns."""
    found = _evidence(panel, charts, [np.inf] * len(charts))
    return [
        tail_p_value(chart.tail(), np.fmax.reduce(each), alpha, len(each) / chart.horizon)
        for chart, each in zip(charts, found, strict=True)
    ]


def with_signals(
    episodes: Sequence[Episode],
    signals: Sequence[Signal],
    starts_reverting: bool,
    time_of: Callable[[int], Hashable],
) -> tuple[Episode, ...]:
    """Each episode with the first signal within it that says what began it.

    To the chart, which has two states, a shift is the end of reverting.
    """
    found, was_reverting = [], starts_reverting
    for episode in episodes:
        reverts = episode.state == "reverting"
        is_news = reverts != was_reverting or (reverts and episode.change in SHIFTS)
        first, wanted = episode.start_interval[0], not was_reverting
        own = [
            s for s in signals if first <= s.position <= episode.end and s.to_reverting == wanted
        ]
        if is_news and own and episode.state != "constant":
            at, _, p_value = own[0]
            episode = dataclasses.replace(
                episode, found=at, found_time=time_of(at), p_value=p_value
            )
        found.append(episode)
        was_reverting = was_reverting if episode.state in ("undecided", "constant") else reverts
    return tuple(found)
