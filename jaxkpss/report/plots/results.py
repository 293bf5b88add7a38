"""Plots of what `monitor` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxkpss.report import summaries
from jaxkpss.report.calendar import format_time
from jaxkpss.report.phrases import format_p
from jaxkpss.report.plots import figures
from jaxkpss.report.plots.common import (
    OVERVIEW_ROWS,
    SIDE_BY_SIDE,
    label_dates,
    label_rows,
    title,
    usable,
)
from jaxkpss.report.plots.figures import BLUE, GREEN, GREY, ORANGE, RED
from jaxkpss.report.views import Design, Result
from jaxkpss.storage.files import Location


def margin(design: Design, score: Any) -> Any:
    """How far a score stays from the limit, in powers of ten if the scores suit that."""
    if design.chart.logarithmic:
        return np.log10(np.maximum(score / design.threshold, 1e-30))
    return design.chart.side.sign * (score - design.threshold)


def _chart(result: Result, above: Any, below: Any) -> None:
    chart, x = result.design.chart, result.dates.abscissa()
    words, t = chart.words(), np.arange(result.observations)
    above.plot(x, result.values, color=BLUE, lw=1, label="series")
    if chart.blind_to is not None:
        trend = np.polynomial.Legendre.fit(t, result.values, chart.blind_to)(t)
        above.plot(x, trend, color=ORANGE, lw=1.5, label=f"trend, degree {chart.blind_to}")
    below.plot(x[: chart.start], result.statistic[: chart.start], color=GREY, lw=1)
    watched = slice(chart.start - 1, None)
    below.plot(x[watched], result.statistic[watched], color=BLUE, lw=1, label=words.score)
    limit, style = result.design.limit, {"color": RED, "ls": "--", "lw": 1, "label": "limit"}
    if np.ndim(limit):
        below.plot(x, result.limits, **style)
    else:
        below.axhline(limit, **style)
    below.set_yscale("log" if chart.logarithmic else "linear")
    verdict = "no signal"
    if result.signal is not None:
        at = result.signal - 1
        verdict = f"signal at {format_time(result.dates.label(result.signal))}"
        below.plot(x[at], result.statistic[at], "o", color=RED, label=words.signal)
        above.axvline(x[at], color=RED, lw=1)
    if result.change is not None:
        above.axvline(x[result.change - 1], color=GREEN, ls=":", label="estimated change")
    if result.p_value is not None:
        p = format_p(result.p_value, result.p_is_bound)
        verdict += f", p {p if result.p_is_bound else '= ' + p}"
    above.set_title(title(result, verdict))
    for axes in (above, below):
        place = "best" if result.observations < 20_000 else "upper right"  # the search is slow
        axes.legend(fontsize="small", framealpha=0.7, loc=place)
    label_dates(below, x)


def charts(results: Sequence[Result]) -> Any:
    good = usable(results, summaries.series)
    figure, axes = figures.grid(2, len(good), (3 + 4.2 * len(good), 5.2), sharex="col")
    for result, (above, below) in zip(good, axes.T, strict=True):
        _chart(result, above, below)
    return figure


def overview(ranked: Sequence[Result]) -> Any:
    """Left, how near each of the leading series is to its limit over time; right, all p-values."""
    good = usable(ranked, summaries.series)
    shown, p = good[:OVERVIEW_ROWS], [each.p_value for each in good if each.p_value is not None]
    size = (11, max(4, 1.5 + 0.17 * len(shown)))
    figure, [axes] = figures.grid(1, 1 + bool(p), size, width_ratios=[2, 1][: 1 + bool(p)])
    reach, label = 2.0, "log₁₀(statistic / limit); red is stationary"
    if not good[0].design.chart.logarithmic:
        margins = np.concatenate([margin(each.design, each.statistic) for each in shown])
        reach = float(np.quantile(abs(margins[np.isfinite(margins)]), 0.95)) or 1.0
        label = "distance from the limit; red is beyond it"
    for row, result in enumerate(shown):
        x = result.dates.abscissa()
        stride = -(-result.observations // 1000)
        height = margin(result.design, result.statistic)
        part = slice(min(result.design.chart.start - 1, len(x) - 2), None, stride)
        style = {"cmap": "RdBu", "vmin": -reach, "vmax": reach, "shading": "nearest"}
        rows = [row - 0.22, row + 0.22]
        mesh = axes[0].pcolormesh(x[part], rows, np.tile(height[part], (2, 1)), **style)
        if result.signal is not None:
            axes[0].plot(x[result.signal - 1], row, "k|")
    label_rows(axes[0], shown, len(good), "; | is a signal")
    label_dates(axes[0], x)
    figure.colorbar(mesh, ax=axes[0], label=label)
    if p:
        rank, alpha = np.arange(1, len(p) + 1), good[0].design.alpha or 0.0
        axes[1].loglog(rank, p, ".", color=BLUE, label="p-values")
        axes[1].loglog(rank, rank / len(p), color=GREY, lw=1, label="if none had changed")
        axes[1].loglog(
            rank, alpha * rank / len(p), "--", color=RED, lw=1, label="Benjamini-Hochberg"
        )
        axes[1].set(xlabel="rank", title="All p-values")
        axes[1].tick_params(which="minor", labelbottom=False)
        axes[1].legend(fontsize="small", loc="lower right")
    return figure


def panel(given: Sequence[Result], ranked: Sequence[Result], path: Location | None) -> Any:
    return figures.finish(charts(given) if len(given) <= SIDE_BY_SIDE else overview(ranked), path)
