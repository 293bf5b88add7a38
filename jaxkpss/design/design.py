"""A design: a chart with its control limit, and all that is needed to judge data by it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks
from jaxkpss.engine.ranks import Ranks
from jaxkpss.engine.single import MAX_STEPS
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation.law import Law
from jaxkpss.storage.forms import Form, Stored


@dataclass(frozen=True, eq=False)
class Design(Stored):
    """A chart with its control limit. `calibrate` makes one, and `save` stores it.

    Attributes:
        chart: the chart.
        limit: c. The chart signals at the first value of at most c, or of at least c if it signals
            high. It is a rank for a `WindowChart`.
        standard_error: the Monte Carlo standard error of the limit.
        alpha: the probability of a false signal within the horizon; None without an end.
        arl: the mean time to a false signal of a design without an end; otherwise None.
        nulls: the in-control scenarios that the limit holds for.
        laws: the law of the extreme score under each; empty without an end.
        law: "finite" if the chart itself was simulated, "limit" if its limit process was.
        paths: the paths simulated under each null.
        ranks: for a `WindowChart`, the tables that turn its ratios into ranks; otherwise None.

    Example:
        >>> design = jk.calibrate(jk.Chart(100), paths=2000)
        >>> design.alpha, design.paths, design.limit == design.laws[0].quantile(0.05)
        (0.05, 2000, True)
    """

    chart: AbstractChart
    limit: float
    standard_error: float
    alpha: float | None
    arl: float | None
    nulls: tuple[Scenario, ...]
    laws: tuple[Law, ...] = field(repr=False)
    law: str
    paths: int
    ranks: Ranks | None = field(repr=False)

    _form = Form(
        "Design",
        (
            "chart", "limit", "standard_error", "alpha", "arl", "nulls", "laws", "law", "paths",
            "ranks",
        ),
    )  # fmt: skip

    @property
    def _last(self) -> int:
        """The last time that may signal."""
        return self.chart.horizon if self.arl is None else MAX_STEPS

    def summary(self) -> str:
        """The design in words."""
        source = "the limit process" if self.law == "limit" else "the finite-sample law"
        lines = [
            self.chart.words().settings,
            f"Limit {self.limit:.4g} ± {self.standard_error:.1e} (standard error), from "
            f"{self.paths:,} paths of {source}.",
            describe_promise(self),
            describe_null(self),
        ]
        return "\n".join(lines)


def check_design(design: Any) -> None:
    checks.instance("design", design, Design, "a Design, from calibrate or load")


def p_value(design: Design, extreme: float) -> float:
    """The largest null probability of so far an extreme; never below the simulation's reach."""
    assert design.alpha is not None
    side = design.chart.side
    tails = (float(law._signed(side.sign).cdf(side.sign * extreme)) for law in design.laws)
    p = max(1 / (design.paths + 1), *tails)
    # The limit is the inverse of this very function; this keeps rounding from splitting the two.
    if side.reaches(extreme, design.limit):
        return min(p, design.alpha)
    return min(1.0, max(p, float(np.nextafter(design.alpha, 1))))


def describe_null(design: Design) -> str:
    if any(null.change for null in design.nulls):
        parts = [null._describe_errors() for null in design.nulls]
        return f"Null assumed: {'the worst of ' * (len(parts) > 1)}{'; '.join(parts)}."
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
    return f"{text} {design.chart.words().endless}".strip()
