"""Pictures of stories."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxkpss import figures
from jaxkpss.core.checks import InputError
from jaxkpss.figures import BLUE, GREEN, GREY, ORANGE, RED, literal
from jaxkpss.report import answers
from jaxkpss.report.plots import OVERVIEW_ROWS, abscissa, label_dates
from jaxkpss.report.story import Story

SHADES = {"reverting": GREEN, "wandering": ORANGE}


def _usable(stories: Sequence[Story]) -> list[Story]:
    good = [story for story in stories if not story.error]
    if not good:
        raise InputError(f"There is nothing to plot. {answers.series(stories[0])}")
    return good


def _x(story: Story) -> np.ndarray:
    return abscissa(story._calendar.times, story._first, story.observations)


def _legend(figure: Any, *axes: Any) -> None:
    entries: dict[str, Any] = {}
    for each in axes:
        handles, labels = each.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        style = {"loc": "outside lower center", "fontsize": "small", "frameon": False}
        figure.legend(entries.values(), entries, ncols=len(entries), **style)


def _timeline(story: Story, above: Any, below: Any) -> None:
    x = _x(story)
    above.plot(x, story.values, color=BLUE, lw=1)
    for episode in story.episodes:
        colour, span = SHADES[episode.state], x[[episode.start - 1, min(episode.end, len(x) - 1)]]
        for axes in (above, below):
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
    below.set_ylabel("evidence of a change")
    verdict = "undecided"
    for last in story.episodes[-1:]:
        verdict = (
            f"{last.state} since {'the start' if last.start == 1 else story._date(last.start)}"
        )
    name = "" if story.name is None else f"{literal(story.name, 30)}: "
    above.set_title(name + literal(verdict), fontsize="medium")
    label_dates(below, x)


def timelines(stories: Sequence[Story], path: Any) -> Any:
    good = _usable(stories)
    size = (3.5 + 4.2 * len(good), 5)
    figure, axes = figures.grid(2, len(good), size, sharex="col", height_ratios=[2, 1])
    for story, (above, below) in zip(good, axes.T, strict=True):
        _timeline(story, above, below)
    _legend(figure, *axes.flat)
    return figures.finish(figure, path)


def overview(ranked: Sequence[Story], path: Any) -> Any:
    """A bar for each of the leading series, coloured by its episodes."""
    good = _usable(ranked)
    shown = good[:OVERVIEW_ROWS]
    figure, [[axes]] = figures.grid(1, 1, (9, max(3, 1.5 + 0.2 * len(shown))))
    for row, story in enumerate(shown):
        x, bar = _x(story), {"lw": 7, "solid_capstyle": "butt"}
        axes.plot(x[[0, -1]], [row, row], color="#dddddd", label="undecided", **bar)
        for episode in story.episodes:
            span = x[[episode.start - 1, min(episode.end, len(x) - 1)]]
            axes.plot(span, [row, row], color=SHADES[episode.state], label=episode.state, **bar)
            axes.plot(x[episode.found - 1], row, "k|", ms=9, zorder=3, label="seen")
    axes.set_yticks(range(len(shown)), [literal(each.name, 24) for each in shown], size="small")
    axes.set(ylim=(len(shown) - 0.5, -0.5), title=f"{len(shown)} of {len(good):,} series")
    label_dates(axes, x)
    _legend(figure, axes)
    return figures.finish(figure, path)
