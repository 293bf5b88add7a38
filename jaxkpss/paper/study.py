"""The paper's simulation study: its Table 1 and Figures 1 and 2."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss import figures
from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.core import checks, progress
from jaxkpss.design.calibrate import calibrate
from jaxkpss.design.evaluate import evaluate
from jaxkpss.processes.changes import Stop
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import ARMA
from jaxkpss.storage import files, sheets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HORIZON, DELTA, BETAS = 500, 0.25, (-0.8, 0.0, 0.8)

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

# Each reading's title, and its term from the change q on.
SLOPES: dict[str, tuple[str, Callable[[np.ndarray, int], np.ndarray]]] = {
    "none": ("No change of slope", lambda t, q: 0 * t),
    "scaled": ("Δ·t/T, the reading that explains the paper", lambda t, q: DELTA * t / HORIZON),
    "printed": ("Δ·t as printed: a jump and a kink", lambda t, q: DELTA * t),
    "kink": ("Δ·(t − q): a real change of slope", lambda t, q: DELTA * (t - q)),
}


@dataclass(frozen=True, eq=False)
class Study:
    """The paper's Table 1 and Figures 1 and 2, as `study` ran them.

    Attributes:
        table: one dict a cell of Table 1, with `slope`, `bandwidth`, `change`, `beta`, the printed
            rate `paper`, and ours `at_paper_level` and `at_5_percent`.
        curves: for Figures 1 and 2, one dict a point, with `beta`, `limit`, `rate` and `carl`.
        paths: the paths behind each.

    Example:
        >>> cell = jk.study(paths=100).table[0]
        >>> cell["bandwidth"], cell["change"], cell["beta"], cell["paper"]
        (25, 25, -0.8, 0.44)
    """

    table: list[dict[str, Any]] = field(repr=False)
    curves: list[dict[str, Any]] = field(repr=False)
    paths: int

    def summary(self) -> str:
        """Table 1 under each reading of the change of slope."""
        lines = [
            f"Signal rates for T = {HORIZON} and β = −0.8, 0, 0.8, from {self.paths:,} paths a cell"
            f" (standard error at most {0.5 / self.paths**0.5:.3f}).",
            "A signal is evidence that the errors are stationary. The paper's limits acted as",
            "6.5% (h = 25) and 3.25% (h = 50), not as 5%.",
        ]
        for slope, (title, _) in SLOPES.items():
            lines += ["", title, "   h     q   paper             ours, its level   ours, true 5%"]
            cells = [cell for cell in self.table if cell["slope"] == slope]
            for row in zip(*[iter(cells)] * len(BETAS), strict=True):
                groups = (
                    " ".join(f"{cell[column]:.{digits}f}".ljust(5) for cell in row)
                    for column, digits in (("paper", 2), ("at_paper_level", 3), ("at_5_percent", 3))
                )
                head = f"{row[0]['bandwidth']:4} {row[0]['change'] or 'none':>5}   "
                lines.append(head + " ".join(groups))
        plain, kinked = (
            np.array([c["at_5_percent"] for c in self.table if c["slope"] == s and c["change"]])
            for s in ("none", "kink")
        )
        lines += [
            "",
            f"A real change of slope takes the mean power from {plain.mean():.2f} to "
            f"{kinked.mean():.2f}, and costs up to {(plain - kinked).max():.2f}.",
        ]
        return "\n".join(lines)

    def plot(self, path: files.Location | None = None) -> "Figure":
        """Figures 1 and 2 side by side.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        figure, [both] = figures.grid(1, 2, (10, 4))
        titles = {
            "rate": "Figure 1: signal rate",
            "carl": "Figure 2: mean run length, given a signal",
        }
        for axes, (column, title) in zip(both, titles.items(), strict=True):
            for beta, style in zip(BETAS, ("-", ":", "--"), strict=True):
                points = [(1e6 * p["limit"], p[column]) for p in self.curves if p["beta"] == beta]
                axes.plot(*zip(*points, strict=True), style, label=f"β = {beta:g}")
            axes.set(title=title, xlabel="10⁶ × limit (h = 25, no change)")
            axes.legend()
        return figures.finish(figure, path)

    def write(self, folder: files.Location) -> None:
        """Save table1.csv, figures.csv and figures.png.

        Args:
            folder: where; it is made if need be.
        """
        for name, rows in (("table1.csv", self.table), ("figures.csv", self.curves)):
            sheets.to_csv(rows, Path(folder) / name)
        self.plot(Path(folder) / "figures.png")


def _scenario(beta: float, change: int | None, slope: str) -> Scenario:
    at, term = change or HORIZON + 1, SLOPES[slope][1]
    return Scenario(
        ARMA(ar=[0.3], ma=[-beta]),
        None if change is None else Stop(at=change),
        lambda t: np.where(t >= at, term(t, at), 0),
    )


def study(*, paths: int = 40_000, seed: Any = 0) -> Study:
    """Run the paper's simulation study, with limits from Gaussian steps.

    Args:
        paths: for each cell of the table.
        seed: an integer or a JAX key.

    Returns:
        The table and the curves.

    Raises:
        InputError: for fewer than 100 paths.

    Example:
        >>> len(jk.study(paths=100).table)
        96
    """
    paths = checks.whole("paths", paths, 100, checks.MAX_PATHS)
    designs = {
        h: calibrate(Chart(HORIZON, h), paths=min(max(25 * paths, 10_000), 10**7), seed=seed)
        for h in PAPER_LEVELS
    }
    table, cells = [], list(itertools.product(SLOPES, PRINTED, enumerate(BETAS)))
    for slope, (h, change), (column, beta) in cells:
        limits = designs[h].laws[0].quantile([PAPER_LEVELS[h], 0.05])
        with progress.listening(None):
            rates = evaluate(
                designs[h], _scenario(beta, change, slope), paths=paths, seed=seed, limits=limits
            )
        table.append(
            {
                "slope": slope,
                "bandwidth": h,
                "change": change,
                "beta": beta,
                "paper": PRINTED[h, change][column + (0 if slope == "none" else 3)],
                "at_paper_level": rates[0].rate,
                "at_5_percent": rates[1].rate,
            }
        )
        progress.report("Table 1", len(table), len(cells))
    limits = np.geomspace(2e-7, 6e-5, 40)
    curves = [
        {"beta": beta, "limit": point.limit, "rate": point.rate, "carl": point.carl}
        for beta in BETAS
        for point in evaluate(
            designs[25], _scenario(beta, None, "none"), paths=paths, seed=seed, limits=limits
        )
    ]
    return Study(table, curves, paths)
