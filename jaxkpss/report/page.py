"""Timelines as one HTML file, from `page.html`. It runs no script and fetches nothing."""

import base64
from collections.abc import Callable, Hashable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable
from jaxkpss.core.version import __version__
from jaxkpss.report import answers, details, phrases, surveys
from jaxkpss.report.phrases import format_p
from jaxkpss.report.plots import figures, timelines as plots
from jaxkpss.report.views import Timeline, by_cause
from jaxkpss.storage import files, outputs

IN_FULL = 12  # series of a panel that get a section
LISTED = 500  # and a row in its table
WIDTHS = (8.4, 4.0)  # of a picture in inches, for a wide screen and for a narrow one


def check_name(path: files.Location) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's file name must end in .html; {path} does not.")


def _settings(timeline: Timeline) -> dict[str, str]:
    method, count = timeline.settings, timeline.observations
    trends = {0: "none, only a level", 1: "a straight line", 2: "a parabola"}
    null = "it never reverts" if method.assume == "walk" else "it reverts throughout"
    null += " to its regressors" * bool(timeline.regressors)
    reruns = f", within a horizon of {method.horizon:,}" if method.horizon else ""
    return {
        "Data": f"{count:,} observations, {timeline.dates.date(1)} to {timeline.dates.date(count)}"
        + ", in logarithms" * method.log,
        "Trend": "as the data say" if method.degree is None else trends[method.degree],
        "Seasons": f"{phrases.seasons(timeline)} observations, removed"
        if timeline.periods
        else "none",
        "p-value": f"{format_p(timeline.p_value or 0.0)}, that {null}{reruns}",
        "Live signals": ", ".join(map(timeline.dates.date, timeline.signals)) or "none",
        "Steps": "taken not to cancel each other"
        if method.steps == "mild"
        else "of any usual kind",
    }


def _errors(timelines: Sequence[Timeline]) -> list[str]:
    """One text for each cause."""
    return [
        answers.series(first) + f" The same holds for {len(rest):,} more." * bool(rest)
        for first, *rest in by_cause(timelines).values()
    ]


def write(
    path: files.Location,
    ranked: Sequence[Timeline],
    adjusted: Mapping[Hashable, float],
    notices: Sequence[str],
) -> None:
    import jinja2

    check_name(path)
    good = [timeline for timeline in ranked if not timeline.error]
    drawn: list[Any] = []

    def picture(draw: Callable[[float], Any]) -> list[str]:
        drawn.extend(map(draw, WIDTHS))
        images = (base64.b64encode(figures.image(each, "svg")) for each in drawn[-len(WIDTHS) :])
        return [f"data:image/svg+xml;base64,{each.decode()}" for each in images]

    def section(timeline: Timeline) -> dict[str, Any]:
        name, related = phrases.name_of(timeline), phrases.regressor_names(timeline)
        return {
            "title": f"{name} on {', '.join(related)}" if related else name,
            "sentences": answers.sentences(timeline),
            "picture": picture(lambda width: plots.timelines([timeline], width)),
            "episodes": details.episodes(timeline),
            "tests": details.standard_tests(timeline),
            "warnings": timeline.warnings,
            "notices": timeline.notices,
            "settings": _settings(timeline),
        }

    overview = None
    if len(ranked) > 1 or not good:
        overview = {
            "answer": surveys.overall(good),
            "picture": good and picture(lambda width: plots.overview(good, width)),
            "cells": surveys.cells(good[:LISTED], adjusted),
            "count": len(good),
            "errors": _errors(ranked),
        }
    # Whatever is put into the page is escaped, and can neither steer nor reverse the text.
    templates = jinja2.Environment(
        autoescape=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    text = templates.from_string(source).render(
        overview=overview,
        sections=[section(timeline) for timeline in good[:IN_FULL]],
        related=any(timeline.regressors for timeline in good),
        notices=notices,
        listed=LISTED,
        version=__version__,
    )
    outputs.REPORT.write(path, text.encode())
    figures.tell_of_letters(*drawn)
