"""The paper's simulation study as text and as figures. `chart` holds its chart's settings."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.report.plots import figures
from jaxkpss.storage.files import Location

Rows = Sequence[Mapping[str, Any]]

OURS_OVER_PAPERS = math.sqrt(2 * math.pi)  # of limits: its Gaussian kernel has the constant 1/(2π)
TITLES = {
    "none": "No change of slope",
    "scaled": "Δ·t/T, the reading that explains the paper",
    "printed": "Δ·t as printed: a jump and a kink",
    "kink": "Δ·(t − q): a real change of slope",
}
RATES = {  # the table's columns, with their headings and decimals
    "paper": ("paper", 2),
    "at_paper_level": ("ours, its level", 3),
    "at_5_percent": ("ours, true 5%", 3),
}


def _rates(cells: Rows) -> list[str]:
    shown = {name: RATES[name] for name in RATES if name in cells[0]}
    betas = " ".join(f"{beta:6g}" for beta in dict.fromkeys(cell["beta"] for cell in cells))
    lines = [
        " " * 13 + "".join(heading.rjust(len(betas) + 3) for heading, _ in shown.values()),
        "     h      q" + f" β:{betas}" * len(shown),
    ]
    for (h, change), group in itertools.groupby(cells, lambda c: (c["bandwidth"], c["change"])):
        row = list(group)
        columns = (
            "   " + " ".join(f"{cell[name]:6.{decimals}f}" for cell in row)
            for name, (_, decimals) in shown.items()
        )
        lines.append(f"{h:6g} {change or 'none':>6}{''.join(columns)}")
    return lines


def summary(table: Rows, limits: Rows, paths: int, chart: Mapping[str, Any]) -> str:
    lines = [
        f"Signal rates for T = {chart['horizon']}, κ = {limits[0]['kappa']:.3g}, degree "
        f"{chart['degree']} and the {chart['kernel']} kernel,",
        f"from {paths:,} paths a cell (standard error at most {0.5 / math.sqrt(paths):.3f}).",
        "A signal is evidence that the errors are stationary.",
    ]
    if "paper" in table[0]:
        lines.append("The paper's limits acted as 6.5% (h = 25) and 3.25% (h = 50), not as 5%.")
    lines += ["", "Control limits, from Gaussian steps", "     h   level       limit"]
    for each in limits:
        lines.append(
            "{bandwidth:6g} {alpha:7.2%}   {limit:.3e} ± {standard_error:.1e}".format(**each)
        )
    for slope, title in TITLES.items():
        lines += ["", title, *_rates([cell for cell in table if cell["slope"] == slope])]
    plain, kinked = (
        np.array([c["at_5_percent"] for c in table if c["slope"] == slope and c["change"]])
        for slope in ("none", "kink")
    )
    return "\n".join(lines) + (
        f"\n\nA real change of slope takes the mean power from {plain.mean():.2f} to "
        f"{kinked.mean():.2f}, and costs up to {(plain - kinked).max():.2f}."
    )


def plot(curves: Rows, chart: Mapping[str, Any], path: Location | None) -> Any:
    figure, [both] = figures.grid(1, 2, (10, 4))
    titles = {"rate": "Figure 1: signal rate", "carl": "Figure 2: mean run length, given a signal"}
    betas = dict.fromkeys(point["beta"] for point in curves)
    for axes, (column, title) in zip(both, titles.items(), strict=True):
        for beta, style in zip(betas, ("-", ":", "--"), strict=True):
            points = [(1e6 * p["limit"], p[column]) for p in curves if p["beta"] == beta]
            axes.plot(*zip(*points, strict=True), style, label=f"β = {beta:g}")
        axes.set(title=title, xlabel=f"10⁶ × limit (h = {chart['bandwidth']:g}, no change)")
        axes.legend()
    if chart["kernel"] == "gaussian":
        figure.supxlabel(
            f"Divide the limit by {OURS_OVER_PAPERS:.3f} for the paper's axis: its kernel has "
            "the constant 1/(2π), and ours 1/√(2π).",
            fontsize="small",
        )
    return figures.finish(figure, path)
