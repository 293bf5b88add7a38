"""Plots of what `detect` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxkpss.report import answers, phrases
from jaxkpss.report.plots import figures
from jaxkpss.report.plots.common import (
    OVERVIEW_ROWS,
    SIDE_BY_SIDE,
    label_dates,
    label_rows,
    title,
    usable,
)
from jaxkpss.report.plots.figures import BLUE, GREEN, GREY, ORANGE, RED, literal
from jaxkpss.report.views import Timeline
from jaxkpss.segment.episode import Episode
from jaxkpss.storage.files import Location

SHADES = {"reverting": GREEN, "drifting": "#5aa9c9", "wandering": ORANGE, "explosive": RED}
SHADES |= {"undecided": "#b5b5b5", "constant": "#8e5ea2"}
OTHERS = ("#444444", "#8e5ea2", "#b5651d", "#2aa1a8", "#c2548a")  # for the regressors
INK = "#1c2126"
BAND = 2  # standard deviations of the gaps
POINTS = 600  # at which the probabilities and the bands are drawn


def _legend(figure: Any, *axes: Any) -> None:
    entries: dict[str, Any] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        style = {"loc": "outside lower center", "fontsize": "small", "frameon": False}
        columns = min(len(entries), int(figure.get_figwidth() / 1.7))
        figure.legend(entries.values(), entries, ncols=columns, **style)


def _span(x: np.ndarray, episode: Episode) -> np.ndarray:
    return x[[episode.start - 1, min(episode.end, len(x) - 1)]]


def _thinned(start: int, stop: int) -> np.ndarray:
    return np.unique(np.linspace(start, stop - 1, POINTS).astype(int))


def _with_regressors(timeline: Timeline, x: np.ndarray, axes: Any) -> None:
    """The series beside its regressors."""
    low, high = np.quantile(timeline.values, [0, 1])
    lines = axes.plot(x, timeline.values, color=BLUE, lw=1)
    names = [
        literal(each, 20)
        for each in (phrases.name_of(timeline), *phrases.regressor_names(timeline))
    ]
    for k, (values, colour) in enumerate(
        zip(timeline.regressors.values(), OTHERS, strict=False), 1
    ):
        reach = max(high, values.max()) - min(low, values.min())
        if reach > 3 * min(high - low, np.ptp(values)):
            values = low + (values - values.min()) / np.ptp(values) * (high - low)
            names[k] += ", rescaled"
        lines += axes.plot(x, values, color=colour, lw=0.7, alpha=0.8)
    axes.legend(lines, names, fontsize="small", framealpha=0.7, loc="upper left")


def _regressors_part(timeline: Timeline) -> np.ndarray:
    """By the slopes of the longest relation, so that one line runs through all the episodes."""
    columns = np.array(list(timeline.regressors.values()))
    known = [each for each in timeline.episodes if each.slopes]
    if not known:
        return np.linalg.lstsq(np.diff(columns).T, np.diff(timeline.values))[0] @ columns
    best = max(known, key=lambda each: (each.state == "reverting", each.end - each.start))
    return np.array(list((best.slopes or {}).values())) @ columns


def _with_levels(timeline: Timeline, x: np.ndarray, values: np.ndarray, axes: Any) -> None:
    """These values, and where gaps close, the level that they close to."""
    axes.plot(x, values, color=BLUE, lw=0.9)
    for episode in timeline.episodes:
        if episode.deviation is not None:
            rows = _thinned(episode.start - 1, episode.end)
            rows = rows[~np.isnan(timeline.gap[rows])]
            level, reach = values[rows] - timeline.gap[rows], BAND * episode.deviation
            style = {"color": INK, "label": f"level ± {BAND} deviations", "zorder": 3}
            axes.plot(x[rows], level, lw=1.1, ls="--" if episode.between else "-", **style)
            axes.fill_between(x[rows], level - reach, level + reach, color=INK, alpha=0.1, lw=0)


def _probabilities(timeline: Timeline, x: np.ndarray, axes: Any) -> None:
    rows = _thinned(0, len(x))
    shown = {
        state: each[rows] for state, each in timeline.probabilities.items() if each.max() > 0.02
    }
    colours = [SHADES[state] for state in shown]
    axes.stackplot(x[rows], *shown.values(), colors=colours, labels=shown, alpha=0.75, lw=0)
    if timeline.signals:
        at = x[np.subtract(timeline.signals, 1)]
        style = {"color": INK, "ms": 5, "clip_on": False, "label": "signal of the live chart"}
        axes.plot(at, np.ones(len(at)), "v", **style)
    axes.set(ylim=(0, 1), ylabel="probability")


def _timeline(timeline: Timeline, column: Sequence[Any], titled: bool) -> None:
    x, (*upper, below) = timeline.dates.abscissa(), column
    unit = "logarithm" * timeline.settings.log
    if timeline.regressors:
        _with_regressors(timeline, x, upper[0])
        _with_levels(timeline, x, timeline.values - _regressors_part(timeline), upper[1])
        upper[1].set_ylabel("their gap")
    else:
        if timeline.periods:
            upper[0].plot(
                x, timeline.values, color=BLUE, lw=0.6, alpha=0.25, label="with its season"
            )
        _with_levels(timeline, x, timeline.values - timeline.season, upper[0])
    upper[0].set_ylabel(unit)
    for episode in timeline.episodes:
        for axes in upper:
            axes.axvspan(*_span(x, episode), color=SHADES[episode.state], alpha=0.13, lw=0)
        if episode.change:
            upper[0].plot(
                x[np.subtract(episode.start_interval, 1)],
                [0.98, 0.98],
                color=GREY,
                marker="|",
                transform=upper[0].get_xaxis_transform(),
                label="date of a change (90%)",
            )
    for span in answers.bubbles(timeline):
        hatched = {"facecolor": "none", "edgecolor": RED, "hatch": "///", "lw": 0.6, "alpha": 0.5}
        upper[0].axvspan(*x[np.subtract(span, 1)], label="explosive by GSADF", **hatched)
    _probabilities(timeline, x, below)
    first = answers.eras(timeline)[-1][0]
    since = "the start" if first.start == 1 else timeline.dates.date(first.start)
    upper[0].set_title(title(timeline, f"{first.state} since {since}") * titled, fontsize="medium")
    below.set_xlim(x[0], x[-1])
    label_dates(below, x, 8 if below.figure.get_figwidth() > 5 else 6)


def timelines(given: Sequence[Timeline], width: float | None = None) -> Any:
    """Side by side. With a `width` in inches it is for a page, which has the title."""
    good = usable(given, answers.series)
    ratios = [2, 1.8, 0.8] if good[0].regressors else [2.4, 0.8]
    size = (width or 3.5 + 4.2 * len(good), (2.3 if width is None else 1.7) + 0.9 * sum(ratios))
    figure, axes = figures.grid(len(ratios), len(good), size, sharex="col", height_ratios=ratios)
    for timeline, column in zip(good, axes.T, strict=True):
        _timeline(timeline, column, width is None)
    _legend(figure, *axes[::-1].flat)
    return figure


def overview(ranked: Sequence[Timeline], width: float = 9) -> Any:
    """A bar for each of the leading series, coloured by its episodes."""
    good = usable(ranked, answers.series)
    shown = good[:OVERVIEW_ROWS]
    figure, [[axes]] = figures.grid(1, 1, (width, max(3, 1.5 + 0.2 * len(shown))))
    for row, timeline in enumerate(shown):
        x, bar = timeline.dates.abscissa(), {"lw": 7, "solid_capstyle": "butt"}
        for episode in timeline.episodes:
            colour = SHADES[episode.state]
            axes.plot(_span(x, episode), [row, row], color=colour, label=episode.state, **bar)
            if episode.jump:
                axes.plot(x[episode.start - 1], row, "k|", ms=9, zorder=3, label="a shift")
    label_rows(axes, shown, len(good))
    label_dates(axes, x, 8 if width > 5 else 5)
    _legend(figure, axes)
    return figure


def panel(given: Sequence[Timeline], ranked: Sequence[Timeline], path: Location | None) -> Any:
    return figures.finish(
        timelines(given) if len(given) <= SIDE_BY_SIDE else overview(ranked), path
    )
