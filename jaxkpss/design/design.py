"""A design: a chart with its control limit, and all that is needed to judge data by it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.charts.kpss.chart import AnyChart, WindowChart
from jaxkpss.core import checks
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation.law import Law
from jaxkpss.simulation.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Design:
    """What `calibrate` returns.

    Attributes:
        chart: the chart.
        limit: c; the chart signals at the first value of at most c. A rank, for a `WindowChart`.
        standard_error: the Monte Carlo standard error of the limit.
        alpha: the probability of a false signal within the horizon; None without an end.
        arl: the mean time to a false signal of a design without an end; otherwise None.
        nulls: the in-control scenarios that the limit holds for.
        laws: the law of the minimum under each; empty without an end.
        law: "finite" if the chart itself was simulated, "limit" if its limit process was.
        paths: the paths simulated under each null.
    """

    chart: AnyChart
    limit: float
    standard_error: float
    alpha: float | None
    arl: float | None
    nulls: tuple[Scenario, ...]
    laws: tuple[Law, ...] = field(repr=False)
    law: str
    paths: int
    ranks: Ranks | None = field(repr=False)

    def summary(self) -> str:
        """The design in words."""
        source = "the limit process" if self.law == "limit" else "the finite-sample law"
        lines = [
            describe_chart(self.chart),
            f"Limit {self.limit:.4g} ± {self.standard_error:.1e} (standard error), from "
            f"{self.paths:,} paths of {source}.",
            describe_promise(self),
            describe_null(self),
        ]
        return "\n".join(lines)


def check_design(design: Any) -> None:
    checks.instance("design", design, Design, "a Design, from calibrate or load")


def p_value(design: Design, minimum: float) -> float:
    """The largest null probability of so low a minimum; never below the simulation's reach."""
    assert design.alpha is not None
    p = max(1 / (design.paths + 1), *(law.cdf(minimum) for law in design.laws))
    # The limit is the inverse of this very function; this keeps rounding from splitting the two.
    if minimum <= design.limit:
        return min(p, design.alpha)
    return min(1.0, max(p, float(np.nextafter(design.alpha, 1))))


def describe_chart(chart: AnyChart) -> str:
    season = f", seasonal period {chart.period}" if chart.period else ""
    common = f"horizon {chart.horizon:,}, trend of degree {chart.degree}{season}"
    if isinstance(chart, WindowChart):
        return f"Window chart: {common}, windows {', '.join(map(str, chart.windows))}."
    extra = f", sums from t = {chart.sum_from}" if chart.sum_from > 1 else ""
    extra += ", residuals without updating" if chart.residuals == "fixed" else ""
    return (
        f"KPSS chart: {common}, {chart.kernel} kernel, bandwidth {chart.bandwidth:.6g}, "
        f"start {chart.start:,}{extra}."
    )


def describe_null(design: Design) -> str:
    first, *rest = (null.describe() for null in design.nulls)
    if not rest:
        return f"Null assumed: the errors are a random walk with {first}."
    return f"Null assumed: a random walk, with the worst of {'; '.join([first, *rest])}."


def describe_promise(design: Design) -> str:
    if design.alpha is not None:
        return f"False alarms: {100 * design.alpha:.3g}% within the horizon, under the null."
    text = (
        f"Without an end: a false signal is certain in time, after {design.arl:,.0f} "
        "observations on average, so no false-alarm rate is claimed."
    )
    if isinstance(design.chart, WindowChart):
        return text
    return (
        f"{text} This chart is then blind to late changes, which do not bring its signal forward; "
        "use the window chart (WindowChart, --chart window)."
    )
