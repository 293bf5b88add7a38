"""Plots of what `detect` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxkpss import figures
from jaxkpss.figures import BLUE, GREEN, GREY, ORANGE, RED, literal
from jaxkpss.report import answers
from jaxkpss.report.plots.results import OVERVIEW_ROWS, abscissa, label_dates, usable
from jaxkpss.report.story import Story

SHADES = {"reverting": GREEN, "wandering": ORANGE}
OTHERS = ("#444444", "#8e5ea2", "#b5651d", "#2aa1a8", "#c2548a")  # for the regressors


def _x(story: Story) -> np.ndarray:
    return abscissa(story._calendar.times, story._rows)


def _legend(figure: Any, *axes: Any) -> None:
    entries: dict[str, Any] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        style = {"loc": "outside lower center", "fontsize": "small", "frameon": False}
        columns = min(len(entries), int(figure.get_figwidth() / 1.3))
        figure.legend(entries.values(), entries, ncols=columns, **style)


def _relation(story: Story, x: np.ndarray, above: Any, between: Any) -> None:
    """The series beside its regressors, and beneath them their gap."""
    (low, high), lines = np.quantile(story.values, [0, 1]), above.get_lines()
    names = [
        literal(each, 20) for each in (answers.name_of(story), *answers.regressor_names(story))
    ]
    for k, (values, colour) in enumerate(zip(story.regressors.values(), OTHERS, strict=False), 1):
        reach = max(high, values.max()) - min(low, values.min())
        if reach > 3 * min(high - low, np.ptp(values)):
            values = low + (values - values.min()) / np.ptp(values) * (high - low)
            names[k] += ", rescaled"
        lines += above.plot(x, values, color=colour, lw=0.7, alpha=0.8)
    above.legend(lines, names, fontsize="small", framealpha=0.7, loc="upper left")
    columns = np.array(list(story.regressors.values()))
    known = [list(each.slopes.values()) for each in story.episodes if each.slopes]
    slopes = known[-1] if known else np.linalg.lstsq(np.diff(columns).T, np.diff(story.values))[0]
    between.plot(x, story.values - slopes @ columns, color=BLUE, lw=1)
    between.set_ylabel("their gap" if known else "gap, by the steps")


def _timeline(story: Story, column: Sequence[Any], titled: bool) -> None:
    x, (above, *_, below) = _x(story), column
    above.plot(x, story.values, color=BLUE, lw=1)
    above.set_ylabel("logarithm" * story._method.log)
    if story.regressors:
        _relation(story, x, *column[:2])
    for episode in story.episodes:
        colour, span = SHADES[episode.state], x[[episode.start - 1, min(episode.end, len(x) - 1)]]
        for axes in column:
            axes.axvspan(*span, color=colour, alpha=0.16, lw=0, label=episode.state)
        above.plot(
            x[np.subtract(episode.start_interval, 1)],
            [0.98, 0.98],
            color=GREY,
            marker="|",
            transform=above.get_xaxis_transform(),
            label="its start (90%)",
        )
        at = episode.found - 1
        below.plot(x[at], story.evidence[at], "o", color=RED, ms=5, label="seen")
    # Just after a signal the new rival has no mass yet, and its log would swamp the picture.
    below.plot(x, np.maximum(story.evidence, -8), color=BLUE, lw=1)
    below.step(x, story.limit, color=RED, ls="--", lw=1, label="limit")
    below.set_ylabel("evidence\nof a change")
    verdict = "undecided"
    for last in story.episodes[-1:]:
        verdict = (
            f"{last.state} since {'the start' if last.start == 1 else story._date(last.start)}"
        )
    name = "" if story.name is None else f"{literal(story.name, 30)}: "
    above.set_title((name + literal(verdict)) * titled, fontsize="medium")
    label_dates(below, x, 8 if below.figure.get_figwidth() > 5 else 6)


def timelines(stories: Sequence[Story], width: float | None = None) -> Any:
    """With a `width` in inches it is for a page, which has the title."""
    good = usable(stories, answers.series)
    ratios = [2, 1.5, 1] if good[0].regressors else [2, 1]
    size = (width or 3.5 + 4.2 * len(good), (2.3 if width is None else 1.7) + 0.9 * sum(ratios))
    figure, axes = figures.grid(len(ratios), len(good), size, sharex="col", height_ratios=ratios)
    for story, column in zip(good, axes.T, strict=True):
        _timeline(story, column, width is None)
    _legend(figure, *axes[-1], *axes[0])
    return figure


def overview(ranked: Sequence[Story], width: float = 9) -> Any:
    """A bar for each of the leading series, coloured by its episodes."""
    good = usable(ranked, answers.series)
    shown = good[:OVERVIEW_ROWS]
    figure, [[axes]] = figures.grid(1, 1, (width, max(3, 1.5 + 0.2 * len(shown))))
    for row, story in enumerate(shown):
        x, bar = _x(story), {"lw": 7, "solid_capstyle": "butt"}
        axes.plot(x[[0, -1]], [row, row], color="#dddddd", label="undecided", **bar)
        for episode in story.episodes:
            span = x[[episode.start - 1, min(episode.end, len(x) - 1)]]
            axes.plot(span, [row, row], color=SHADES[episode.state], label=episode.state, **bar)
            axes.plot(x[episode.found - 1], row, "k|", ms=9, zorder=3, label="seen")
    axes.set_yticks(range(len(shown)), [literal(each.name, 24) for each in shown], size="small")
    axes.set(ylim=(len(shown) - 0.5, -0.5), title=f"{len(shown)} of {len(good):,} series")
    label_dates(axes, x, 8 if width > 5 else 5)
    _legend(figure, axes)
    return figure
