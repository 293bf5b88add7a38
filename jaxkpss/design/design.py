"""A design: a chart with its control limit, and all that is needed to judge data by it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.charts.base import SIDES, AbstractChart
from jaxkpss.charts.tail import Tail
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
        law: "finite" if the chart itself was simulated, "limit" if its limit process was. With
            "table" nothing was: the limit is one that comes with the chart, and errs on the safe
            side. Then `laws` is empty, and `paths` and `standard_error` are 0.
        paths: the paths simulated under each null.
        ranks: for a `WindowChart`, the tables that turn its ratios into ranks; otherwise None.
        tail: with law="table", the bound that gives its p-values; otherwise None.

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
    tail: Tail | None = field(default=None, repr=False)

    _form = Form(
        "Design",
        (
            "chart", "limit", "standard_error", "alpha", "arl", "nulls", "laws", "law", "paths",
            "ranks", "tail",
        ),
    )  # fmt: skip

    @property
    def _last(self) -> int:
        """The last time that may signal."""
        return (
            self.chart.horizon if self.arl is None and not self.chart.passes_horizon else MAX_STEPS
        )

    @property
    def _resolution(self) -> float:
        """The p-value below which there is only a bound."""
        return self.tail.levels[-1] if self.tail else 1 / self.paths

    def summary(self) -> str:
        """The design in words."""
        source = "the limit process" if self.law == "limit" else "the finite-sample law"
        origin = (
            f" ± {self.standard_error:.1e} (standard error), from {self.paths:,} paths of {source}"
        )
        lines = [
            self.chart.words().settings,
            f"Limit {self.limit:.4g}{', from the shipped table' if self.tail else origin}.",
            describe_promise(self),
            describe_null(self),
        ]
        return "\n".join(lines)


def check_design(design: Any) -> None:
    checks.instance("design", design, Design, "a Design, from calibrate or load")


def _agreeing(p: float, signalled: bool, alpha: float, horizons: float) -> float:
    """The limit is the inverse of the p-value; this keeps rounding from splitting the two.

    Past the horizon, each further one is another chance of a false signal.
    """
    p = min(p, alpha) if signalled else max(p, float(np.nextafter(alpha, 1)))
    return min(1.0, p * max(1, horizons))


def tail_p_value(tail: Tail, extreme: float, alpha: float, horizons: float) -> float:
    signalled = SIDES["high"].reaches(extreme, tail.limit(alpha))
    return _agreeing(tail.probability(extreme), signalled, alpha, horizons)


def p_value(design: Design, extreme: float, observations: int) -> float:
    """The largest null probability of so far an extreme; never below the simulation's reach."""
    assert design.alpha is not None
    side, horizons = design.chart.side, observations / design.chart.horizon
    if design.tail is not None:
        return tail_p_value(design.tail, extreme, design.alpha, horizons)
    tails = (float(law._signed(side.sign).cdf(side.sign * extreme)) for law in design.laws)
    p = max(1 / (design.paths + 1), *tails)
    return _agreeing(p, side.reaches(extreme, design.limit), design.alpha, horizons)


def describe_passing(design: Design) -> str:
    return (
        f"The data have passed the horizon. The chart goes on, and its false-alarm rate is for "
        f"each stretch of {design.chart.horizon:,} observations."
    )


def describe_null(design: Design) -> str:
    if design.tail is not None:
        return f"Null assumed: {design.chart.words().null}."
    if any(null.change for null in design.nulls):
        parts = [null._describe_errors() for null in design.nulls]
        return f"Null assumed: {'the worst of ' * (len(parts) > 1)}{'; '.join(parts)}."
    first, *rest = (null.describe() for null in design.nulls)
    if not rest:
        return f"Null assumed: the errors are a random walk with {first}."
    return f"Null assumed: a random walk, with the worst of {'; '.join([first, *rest])}."


def describe_promise(design: Design) -> str:
    if design.alpha is not None:
        rate = f"{'at most ' * bool(design.tail)}{100 * design.alpha:.3g}%"
        return f"False alarms: {rate} within the horizon, under the null."
    text = (
        f"Without an end: a false signal is certain in time, after {design.arl:,.0f} "
        "observations on average, so no false-alarm rate is claimed."
    )
    return f"{text} {design.chart.words().endless}".strip()
