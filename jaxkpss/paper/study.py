"""The paper's simulation study: its Table 1 and Figures 1 and 2."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.charts.kpss.kernels import Kernel
from jaxkpss.core import checks, progress
from jaxkpss.design.calibrate import calibrate
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import evaluate
from jaxkpss.processes.changes import Stop
from jaxkpss.processes.innovations import ARMA
from jaxkpss.processes.scenario import Scenario
from jaxkpss.report import paper
from jaxkpss.storage import files, sheets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HORIZON, DELTA, BETAS = 500, 0.25, (-0.8, 0.0, 0.8)
LEVEL = 0.05
# The false-alarm rates between which the curves run, for other settings.
CURVE_ENDS = (0.002, 0.998)

# The false-alarm rates that the paper's limits had, read off its rows without a change.
PAPER_LEVELS = {25: 0.065, 50: 0.0325}

# Steland's Table 1, by (bandwidth, change): three β without a change of slope, then three with.
PRINTED = {
    (25, 25): (0.44, 0.60, 0.94, 0.45, 0.57, 0.94),
    (25, 75): (0.16, 0.18, 0.41, 0.18, 0.19, 0.38),
    (25, 100): (0.17, 0.16, 0.29, 0.16, 0.16, 0.29),
    (25, None): (0.06, 0.06, 0.07, 0.06, 0.06, 0.10),
    (50, 25): (0.52, 0.61, 0.97, 0.53, 0.60, 0.97),
    (50, 75): (0.18, 0.19, 0.44, 0.17, 0.18, 0.44),
    (50, 100): (0.15, 0.16, 0.30, 0.15, 0.16, 0.33),
    (50, None): (0.03, 0.03, 0.06, 0.03, 0.03, 0.07),
}

# Each reading of the change of slope: its term from the change q on, for a horizon T.
SLOPES: dict[str, Callable[[np.ndarray, int, int], np.ndarray]] = {
    "none": lambda t, q, T: 0 * t,
    "scaled": lambda t, q, T: DELTA * t / T,
    "printed": lambda t, q, T: DELTA * t,
    "kink": lambda t, q, T: DELTA * (t - q),
}


@dataclass(frozen=True, eq=False)
class Study:
    """The paper's Table 1 and Figures 1 and 2, as `study` ran them.

    Attributes:
        table: one dict a cell of Table 1, with `slope`, `bandwidth`, `change`, `beta`, the printed
            rate `paper`, and ours `at_paper_level` and `at_5_percent`. Then come `kappa`, and the
            `limit_at_paper_level` and `limit_at_5_percent` that were used. With settings other than
            the paper's, its rate and its level are left out.
        curves: for Figures 1 and 2, one dict a point, with `beta`, `limit`, `rate`, `carl` and
            `kappa`.
        paths: the paths behind each.
        limits: one dict a control limit, with `bandwidth`, `kappa`, `alpha`, `limit` and its
            `standard_error`.
        chart: that of the figures, which has the narrower bandwidth.

    Example:
        >>> cell = jk.study(paths=100).table[0]
        >>> cell["bandwidth"], cell["change"], cell["beta"], cell["paper"]
        (25, 25, -0.8, 0.44)
    """

    table: list[dict[str, Any]] = field(repr=False)
    curves: list[dict[str, Any]] = field(repr=False)
    paths: int
    limits: list[dict[str, Any]] = field(repr=False)
    chart: Chart

    def summary(self) -> str:
        """The control limits, and Table 1 under each reading of the change of slope."""
        return paper.summary(self.table, self.limits, self.paths, self.chart.stored_parts())

    def plot(self, path: files.Location | None = None) -> "Figure":
        """Figures 1 and 2 side by side.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return paper.plot(self.curves, self.chart.stored_parts(), path)

    def write(self, folder: files.Location) -> None:
        """Save table1.csv, figures.csv and figures.png.

        Args:
            folder: where; it is made if need be.
        """
        for name, rows in (("table1.csv", self.table), ("figures.csv", self.curves)):
            sheets.to_csv(rows, Path(folder) / name)
        self.plot(Path(folder) / "figures.png")


def _is_papers(narrow: Chart) -> bool:
    return narrow == Chart(HORIZON, min(PAPER_LEVELS))


def _scenario(beta: float, change: int | None, slope: str, horizon: int) -> Scenario:
    at, term = change or horizon + 1, SLOPES[slope]
    return Scenario(
        ARMA(ar=[0.3], ma=[-beta]),
        None if change is None else Stop(at=change),
        lambda t: np.where(t >= at, term(t, at, horizon), 0),
    )


def _limit(design: Design, alpha: float) -> dict[str, Any]:
    chart, [law] = design.chart, design.laws
    assert isinstance(chart, Chart)
    return {
        "bandwidth": int(chart.bandwidth) if chart.bandwidth.is_integer() else chart.bandwidth,
        "kappa": chart.start / chart.horizon,
        "alpha": alpha,
        "limit": law.quantile(alpha),
        "standard_error": law.standard_error(alpha),
    }


def _table(
    designs: dict[int, Design], limits: dict[int, dict[str, Any]], **how: Any
) -> list[dict[str, Any]]:
    """Both are by the paper's bandwidth, and each one's limits by the column that they are for."""
    table, cells = [], list(itertools.product(SLOPES, PRINTED, enumerate(BETAS)))
    for slope, (h, papers_change), (column, beta) in cells:
        horizon, usual = designs[h].chart.horizon, limits[h]["at_5_percent"]
        change = papers_change and round(papers_change * horizon / HORIZON)
        used = {name: each["limit"] for name, each in limits[h].items()}
        with progress.listening(None):
            scenario = _scenario(beta, change, slope, horizon)
            found = evaluate(designs[h], scenario, limits=list(used.values()), **how)
        cell = {"slope": slope, "bandwidth": usual["bandwidth"], "change": change, "beta": beta}
        if "at_paper_level" in used:
            cell["paper"] = PRINTED[h, papers_change][column + (0 if slope == "none" else 3)]
        cell |= {name: each.rate for name, each in zip(used, found, strict=True)}
        table.append(cell | {"kappa": usual["kappa"]} | {f"limit_{k}": c for k, c in used.items()})
        progress.report("Table 1", len(table), len(cells))
    return table


def _curves(design: Design, limits: np.ndarray, **how: Any) -> list[dict[str, Any]]:
    horizon, kappa = design.chart.horizon, design.chart.start / design.chart.horizon
    return [
        {"beta": beta, "limit": each.limit, "rate": each.rate, "carl": each.carl, "kappa": kappa}
        for beta in BETAS
        for each in evaluate(design, _scenario(beta, None, "none", horizon), limits=limits, **how)
    ]


def study(
    *,
    paths: int = 40_000,
    seed: Any = 0,
    horizon: int = HORIZON,
    start: int | None = None,
    degree: int = 1,
    kernel: str | Kernel = "gaussian",
) -> Study:
    """Run the paper's simulation study, with limits from Gaussian steps.

    Args:
        paths: for each cell of the table.
        seed: an integer or a JAX key.
        horizon: T. The bandwidths and the times of change keep their shares of it.
        start, degree, kernel: as for `Chart`. With any setting other than the paper's, its own
            columns are left out.

    Returns:
        The table, the curves and the control limits.

    Raises:
        InputError: for fewer than 100 paths, a horizon below 40, or a setting that `Chart` refuses.

    Example:
        >>> cell = jk.study(paths=100).table[0]
        >>> cell["bandwidth"], cell["change"], cell["beta"], cell["paper"]
        (25, 25, -0.8, 0.44)
    """
    paths = checks.whole("paths", paths, 100, checks.MAX_PATHS)
    horizon = checks.whole("horizon", horizon, 40, checks.MAX_HORIZON, " (for a bandwidth of 2)")
    charts = {h: Chart(horizon, h * horizon / HORIZON, degree, kernel, start) for h in PAPER_LEVELS}
    narrow, null_paths = min(charts), min(max(25 * paths, 10_000), 10**7)
    designs = {h: calibrate(chart, paths=null_paths, seed=seed) for h, chart in charts.items()}

    limits: dict[int, dict[str, Any]] = {h: {} for h in designs}
    for h, design in designs.items():
        if _is_papers(charts[narrow]):
            limits[h]["at_paper_level"] = _limit(design, PAPER_LEVELS[h])
        limits[h]["at_5_percent"] = _limit(design, LEVEL)
    ends = (
        (2e-7, 6e-5) if _is_papers(charts[narrow]) else designs[narrow].laws[0].quantile(CURVE_ENDS)
    )
    return Study(
        _table(designs, limits, paths=paths, seed=seed),
        _curves(designs[narrow], np.geomspace(ends[0], ends[1], 40), paths=paths, seed=seed),
        paths,
        [each for by_column in limits.values() for each in by_column.values()],
        charts[narrow],
    )
