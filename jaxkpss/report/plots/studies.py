"""Plots of simulation studies. Their figures come by (a design's name, a column's)."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.report.plots import figures
from jaxkpss.report.plots.figures import BLUE, GREY, RED, literal
from jaxkpss.storage.files import Location

Cells = Mapping[tuple[Any, Any], Any]


def _error_bars(points: Cells, **style: Any) -> tuple[Any, Any]:
    """A line for each design, through (estimate, standard error) with two of those each way."""
    figure, [[axes]] = figures.grid(1, 1, (7, 4))
    names, lines = dict.fromkeys(name for name, _ in points), []
    for name in names:
        x, y, errors = np.transpose(
            sorted((x, *p) for (own, x), p in points.items() if own == name)
        )
        lines.append(axes.errorbar(x, y, 2 * errors, marker="o", ms=3, **style))
    axes.legend(lines, [literal(name, 40) for name in names])
    return figure, axes


def limits(points: Cells, path: Location | None) -> Any:
    figure, axes = _error_bars(points)
    scale = "log" if min(limit for limit, _ in points.values()) > 0 else "linear"
    axes.set(xscale="log", yscale=scale, xlabel="false-alarm rate α", ylabel="limit")
    return figures.finish(figure, path)


def power(rates: Cells, alphas: Collection[float | None], path: Location | None) -> Any:
    figure, axes = _error_bars(rates)
    for alpha in filter(None, alphas):
        axes.axhline(alpha, color=GREY, ls=":", lw=1)
    axes.set(xlabel="parameter", ylabel="signal rate", ylim=(0, 1.02))
    return figures.finish(figure, path)


def surface(sizes: Sequence[int], curves: Mapping[float, Any], path: Location | None) -> Any:
    """For each level: the points at these sizes, their errors, and the coefficients in 1/T."""
    inverse = 1 / np.array(sizes)
    figure, axes = _error_bars(
        {
            (f"α = {alpha:g}", x): (point, error)
            for alpha, (points, errors, _) in curves.items()
            for x, point, error in zip(inverse, points, errors, strict=True)
        },
        ls="",
    )
    grid = np.linspace(0, inverse.max(), 100)
    for bars, (*_, coefficients) in zip(axes.containers, curves.values(), strict=True):
        axes.plot(
            grid, np.polynomial.Polynomial(coefficients)(grid), color=bars[0].get_color(), lw=1
        )
    axes.set(xlabel="1 / T", ylabel="critical value", xlim=(0, None))
    return figures.finish(figure, path)


def signal_times(shares: Cells, path: Location | None) -> Any:
    """For each scenario, the times and the share of paths that have signalled by each."""
    designs, scenarios = (list(dict.fromkeys(each)) for each in zip(*shares, strict=True))
    columns = min(3, len(scenarios))
    rows = -(-len(scenarios) // columns)
    figure, grid = figures.grid(rows, columns, (2 + 3.6 * columns, 3 * rows), sharey=True)
    for axes, scenario in zip(grid.flat, scenarios, strict=False):
        for k, design in enumerate(designs):
            axes.plot(*shares[design, scenario], ls=("-", "--", ":")[k // 10 % 3])
        axes.set(title=literal(scenario, 40), xlabel="time")
    for axes in grid.flat[len(scenarios) :]:
        axes.remove()
    figure.supylabel("share that has signalled", fontsize="medium")
    names = [literal(design, 40) for design in designs]
    figure.legend(grid[0, 0].lines, names, loc="outside right upper")
    return figures.finish(figure, path)


def tuning(
    chart: AbstractChart,
    objective: str,
    history: Sequence[np.ndarray],
    curve: Sequence[np.ndarray],
    path: Location | None,
) -> Any:
    """The optimiser's `history` over the `curve`. Both are bandwidths and their scores."""
    figure, [[axes]] = figures.grid(1, 1, (7, 4))
    label = "power" if objective == "power" else "mean run length"
    axes.set_title(chart.words().settings, fontsize="small", wrap=True)
    if not len(curve[0]):
        axes.plot(history[1], color=BLUE)
        axes.set(xlabel="optimiser's step", ylabel=label)
        return figures.finish(figure, path)
    axes.plot(*curve, color=GREY, marker="s", ms=3, label="coarse grid")
    steps = axes.scatter(*history, c=np.arange(len(history[1])), s=14, zorder=3)
    axes.axvline(getattr(chart, "bandwidth", np.nan), color=RED, ls="--", label="tuned bandwidth")
    axes.set(xscale="log", xlabel="bandwidth", ylabel=label)
    axes.legend()
    figure.colorbar(steps, label="optimiser's step")
    return figures.finish(figure, path)
