"""`response_surface`: a chart's or a statistic's critical values, for any sample size."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.charts.base import SIDES, AbstractChart, check_chart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.design import quantile_curves
from jaxkpss.design.common import nulls_of, ready_for
from jaxkpss.design.null_laws import NullSimulation
from jaxkpss.design.quantile_curves import LEVELS, Fit, Quantiles, powers
from jaxkpss.design.tabular import Tabular
from jaxkpss.processes.draws import root_key, threefry
from jaxkpss.report import tables
from jaxkpss.report.plots import studies
from jaxkpss.simulation.checkpoint import Checkpoint, precision
from jaxkpss.simulation.ranking import paths_for
from jaxkpss.storage.files import Location
from jaxkpss.storage.forms import Form, Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN = (0.01, 0.05, 0.1)  # the levels that are printed and plotted
BEYOND = 100  # paths beyond a quantile, for a standard error that is good enough as a weight
HIGHEST_ORDER = 3  # by default, as in MacKinnon (2010)


@dataclass(frozen=True, eq=False, repr=False)
class ResponseSurface(Tabular, Stored):
    """At each of a grid of levels, the critical value as β∞ + β₁/T + β₂/T² + … `save` stores it.

    Attributes:
        sizes, alphas: the T that were simulated, and the levels.
        points, errors: the critical values that were simulated, and their standard errors, as
            arrays (alphas, sizes).
        order: the highest power of 1/T.
        signals: "low" or "high", the side that rejects.
        logarithmic: whether the values are interpolated in logs.
        paths: those of each size.

    Example:
        >>> surface = jk.response_surface(jk.stattests.KPSS, [50, 100, 200], paths=4000)
        >>> 0.4 < surface.critical_value(T=80) < 0.5, surface.p_value(0.1, T=80) > 0.5
        (True, True)
    """

    sizes: tuple[int, ...]
    alphas: tuple[float, ...]
    points: np.ndarray
    errors: np.ndarray
    order: int
    signals: str
    logarithmic: bool
    paths: int

    stored_form = Form(
        "ResponseSurface",
        ("sizes", "alphas", "points", "errors", "order", "signals", "logarithmic", "paths"),
    )

    @functools.cached_property
    def fits(self) -> list[Fit]:
        pairs = zip(self.points, self.errors, strict=True)
        return [quantile_curves.fit(np.array(self.sizes), *each, self.order) for each in pairs]

    def _powers(self, T: float) -> np.ndarray:
        if math.inf != T:
            name = "T (a polynomial in 1/T says nothing below the sizes that it was fitted to)"
            T = checks.real(name, T, min(self.sizes), ends=True)
        return powers(T, self.order)

    def _at(self, T: float) -> Quantiles:
        points = np.array([each.coefficients for each in self.fits]) @ self._powers(T)
        return Quantiles(np.array(self.alphas), points, SIDES[self.signals].sign, self.logarithmic)

    def _checked(self, alpha: float) -> float:
        return checks.real(
            "alpha (for these paths)", alpha, self.alphas[0], self.alphas[-1], ends=True
        )

    def critical_value(self, T: float, alpha: float = 0.05) -> float:
        """The value at or beyond which the test rejects.

        Args:
            T: the sample size, from the smallest of `sizes` to `math.inf`.
            alpha: the level, within the range of `alphas`.

        Returns:
            The critical value.
        """
        return self._at(T).critical_value(self._checked(alpha))

    def standard_error(self, T: float, alpha: float = 0.05) -> float:
        """The Monte Carlo standard error of `critical_value`, if the polynomial is right.

        Args:
            T, alpha: as for `critical_value`.

        Returns:
            The error.
        """
        terms = self._powers(T)
        errors = [math.sqrt(terms @ each.covariance @ terms) for each in self.fits]
        return float(np.interp(self._checked(alpha), self.alphas, errors))

    def p_value(self, statistic: Any, T: float) -> float | np.ndarray:
        """The null probability of so extreme a value. Beyond `alphas` it is extrapolated.

        Args:
            statistic: a number or an array of them; for a chart, its extreme.
            T: as for `critical_value`.

        Returns:
            A p-value for each.
        """
        p = self._at(T).p_value(statistic)
        return p if p.ndim else float(p)

    def table(self) -> list[dict[str, Any]]:
        """One dict a level: each coefficient with its `_se`, and the χ² test of lack of fit."""
        names = ["beta_inf", *(f"beta_{power}" for power in range(1, self.order + 1))]
        rows = []
        for alpha, fit in zip(self.alphas, self.fits, strict=True):
            row = {"alpha": alpha}
            for k, name in enumerate(names):
                row[name] = float(fit.coefficients[k])
                row[f"{name}_se"] = math.sqrt(fit.covariance[k, k])
            lack = {"chi_square": fit.chi_square, "df": len(self.sizes) - len(names)}
            rows.append(row | lack | {"lack_of_fit_p": float(fit.p_value)})
        return rows

    def _laid_out(self) -> tables.Table:
        return tables.surface([row for row in self.table() if row["alpha"] in SHOWN])

    def plot(self, path: Location | None = None) -> "Figure":
        """The simulated critical values at 1%, 5% and 10% against 1/T, with their curves.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        each = zip(self.alphas, self.points, self.errors, self.fits, strict=True)
        shown = {a: (p, e, fit.coefficients) for a, p, e, fit in each if a in SHOWN}
        return studies.surface(self.sizes, shown, path)


@progress.told_if_long()
def response_surface(
    chart_of: Callable[[int], AbstractChart],
    sizes: Sequence[int],
    *,
    paths: int,
    order: int | None = None,
    null: Any = None,
    seed: Any = 0,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> ResponseSurface:
    """Simulate critical values at several sample sizes, and regress them on powers of 1/T.

    The method is that of MacKinnon (1996, 2010). Each size gets its own paths.

    Args:
        chart_of: gives the chart or the statistic for a size T. It must have one output.
        sizes: at least three.
        paths: for each. A level is fitted if 100 of them lie beyond it.
        order: the highest power of 1/T. By default 3, or with under five sizes, two less than their
            number. The sizes that are left over test the fit.
        null: as for `calibrate`; or a function of T that gives that.
        seed, dtype, checkpoint: as for `calibrate`.

    Returns:
        The surface.

    Raises:
        InputError: for too few sizes or paths, or a statistic whose law has atoms.

    Example:
        >>> test = lambda T: jk.stattests.ADF(T, lags=0)
        >>> surface = jk.response_surface(test, [25, 50, 200], paths=100_000)
        >>> round(surface.critical_value(T=float("inf"), alpha=0.05), 1)
        -2.9
    """
    checks.instance("chart_of", chart_of, Callable, "a function of T, such as lambda T: Chart(T)")
    sizes = sorted({checks.whole("each of sizes", size, 1) for size in checks.listed(sizes)})
    most = checks.whole("The number of distinct sizes", len(sizes), 3) - 2
    order = min(most, HIGHEST_ORDER) if order is None else order
    order = checks.whole("order", order, 0, most, " (two less than the number of sizes)")
    paths = checks.whole("paths", paths, math.ceil(BEYOND / max(SHOWN)), MAX_PATHS)
    alphas = tuple(a for a in LEVELS if round(min(a, 1 - a) * paths) >= BEYOND)
    file, dtype, key = Checkpoint(checkpoint), precision(dtype, checkpoint), root_key(seed)

    def simulation_of(size: int) -> NullSimulation:
        check_chart(chart := chart_of(size))
        own_null = null(size) if callable(null) else null
        chart, counter = ready_for(chart, own_null), np.array([size], np.uint32)
        own_seed = np.concatenate(threefry(key, counter, counter))
        return NullSimulation(
            chart, nulls_of(chart, own_null), paths, own_seed, "finite", dtype, file=file
        )

    work = list(map(simulation_of, sizes))
    settings = {
        "sizes": sizes,
        "charts": [(each.chart, paths_for(each.chart, paths)) for each in work],
        "nulls": [each.nulls for each in work],
        "seed": key.tolist(),
        "dtype": dtype,
    }
    with file.opened(settings):
        laws = progress.each(NullSimulation.run, work)
    points, errors = np.array([[each.limit(alpha) for alpha in alphas] for each in laws]).T
    if (errors <= 1e-6 * abs(points)).any():
        raise InputError(
            "This statistic takes some values with a positive probability, so its quantiles are no "
            "smooth functions of T. Use critical_values at the sizes that you need."
        )
    chart = work[0].chart
    how = order, chart.signals, chart.logarithmic, paths
    return ResponseSurface(tuple(sizes), alphas, points, errors, *how)
