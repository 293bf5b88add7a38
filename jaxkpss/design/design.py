"""A design: a chart with its control limit, and all that is needed to judge data by it."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.base import SIDES, AbstractChart
from jaxkpss.core import checks, trees
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.design.claims import LASTING, NO_CLAIMS, Calibration, in_float32
from jaxkpss.design.fixed import checked_limit, fixed
from jaxkpss.design.null_laws import NullLaws, Point
from jaxkpss.engine.ranks import Ranks
from jaxkpss.engine.sequential import MAX_STEPS
from jaxkpss.engine.stop import Rule
from jaxkpss.processes.scenario import Scenario
from jaxkpss.report import designs
from jaxkpss.simulation.law import Law
from jaxkpss.storage.forms import Form, Stored
from jaxkpss.storage.tables import Tail


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Design(Stored):
    """A chart with its control limit. `calibrate` makes one, and `save` stores it.

    It is a pytree, whose leaves are those of the chart and the limit. If those are changed, by an
    optimiser or by `dataclasses.replace`, it still signals and can be saved, but it has no `alpha`,
    `arl` or p-values. Rounding to float32 is no change.

    Attributes:
        chart: the chart.
        limit: c. The chart signals at the first value of at most c, or of at least c if it signals
            high. It is a rank for a `WindowChart`. One that varies with time is an array over
            t = 1, …, horizon, with NaN where nothing signals. Extremes are then of the value over
            the limit for a `Chart` or `WindowChart`, and else of the value less the limit.
        standard_error: the Monte Carlo standard error of the limit.
        alpha: the probability of a false signal within the horizon; None without an end.
        arl: the mean time to a false signal of a design without an end; otherwise None.
        nulls: the in-control scenarios that the limit holds for.
        laws: the law of the extreme score under each; empty without an end.
        law: "finite" if the chart itself was simulated, "limit" if its limit process was. With
            "table" nothing was: the limit is one that comes with the chart, and errs on the safe
            side. Then `laws` is empty, and `paths` and `standard_error` are 0. So they are with
            "none", which marks a design that has been changed.
        paths: the paths simulated under each null.
        ranks: for a `WindowChart`, the tables that turn its ratios into ranks; otherwise None.
        tail: with law="table", the bound that gives its p-values; otherwise None.
        endless: whether it monitors without an end. Unlike `arl`, that outlasts a change.

    Example:
        >>> design = jk.calibrate(jk.Chart(100), paths=2000)
        >>> design.alpha, design.paths, design.limit == design.laws[0].quantile(0.05)
        (0.05, 2000, True)
    """

    chart: AbstractChart
    limit: Any
    standard_error: Any
    alpha: float | None
    arl: float | None
    nulls: tuple[Scenario, ...]
    laws: tuple[Law, ...] = field(repr=False)
    law: str
    paths: int
    ranks: Ranks | None = field(repr=False)
    tail: Tail | None = field(default=None, repr=False)
    endless: bool = field(default=False, repr=False)
    _calibration: Calibration | None = field(default=None, repr=False)

    stored_form = Form(
        "Design",
        (
            "chart", "limit", "standard_error", "alpha", "arl", "nulls", "laws", "law", "paths",
            "ranks", "tail", "endless",
        ),
    )  # fmt: skip

    def __post_init__(self) -> None:
        earlier = self._calibration
        checks.set_fields(self, endless=self.endless or self.arl is not None)
        if earlier is not None and self.law == "none":  # the change may have been taken back
            checks.set_fields(self, **{name: earlier.fields[name] for name in NO_CLAIMS})
        leaves = self.chart, self.limit
        fields = {name: getattr(self, name) for name in (*NO_CLAIMS, *LASTING)}
        calibration = Calibration(earlier.leaves if earlier else in_float32(leaves), fields)
        checks.set_fields(self, _calibration=calibration)
        if earlier is not None and not calibration.holds_for(leaves):
            checks.set_fields(self, **NO_CLAIMS)

    def stored_parts(self) -> dict[str, Any]:
        parts = super().stored_parts()
        if self.law != "none":  # then `arl` says it
            del parts["endless"]
        return parts

    @classmethod
    def fixed(
        cls,
        chart: AbstractChart,
        limit: Any,
        *,
        null: Any = None,
        paths: int | None = None,
        seed: Any = 0,
        endless: bool = False,
    ) -> "Design":
        """A design with a limit of your own. The null is simulated, for `alpha` and the p-values.

        Args:
            chart: any chart.
            limit: a number, or one for each time from 1 to the horizon; NaN never signals.
            null, paths, seed: as for `calibrate`.
            endless: monitor without an end. The design then has `arl`, the limit's mean run length
                under the null, in place of `alpha`. `evaluate` gives that with its error.

        Returns:
            The design.

        Raises:
            InputError: if the limits are not as many as the times, or are traced; or if the
                mean run length cannot be told.
        """
        laws, limit, rate = fixed(chart, limit, null, paths, seed, endless)
        return cls.of(laws, Point(limit, 0.0), **{"arl" if endless else "alpha": rate})

    @classmethod
    def of(
        cls, laws: NullLaws, point: Point, *, alpha: float | None = None, arl: float | None = None
    ) -> "Design":
        return cls(**vars(laws), **point._asdict(), alpha=alpha, arl=arl)

    @property
    def null_laws(self) -> NullLaws:
        return NullLaws(**{f.name: getattr(self, f.name) for f in dataclasses.fields(NullLaws)})

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.chart, self.limit), self._calibration

    @classmethod
    def tree_unflatten(cls, calibration: Calibration, leaves: Any) -> "Design":
        return cls(leaves[0], leaves[1], **calibration.fields, _calibration=calibration)

    @property
    def rule(self) -> Rule:
        return Rule.of(self.chart, self.last_time, self.limit)

    @property
    def threshold(self) -> float:
        """What an extreme is held against."""
        return self.rule.threshold(self.limit)

    def limit_at(self, t: int, reverting: bool = False) -> float | None:
        """None where nothing signals."""
        if not np.ndim(self.limit):
            return self.chart.limit_while(self.limit, reverting)
        limit = float(self.limit[min(max(t, 1), len(self.limit)) - 1])
        return None if np.isnan(limit) else limit

    @property
    def last_time(self) -> int:
        """The last time that may signal."""
        has_end = not self.endless and self.chart.tail() is None
        return self.chart.horizon if has_end else MAX_STEPS

    @property
    def resolution(self) -> float:
        """The p-value below which there is only a bound."""
        return self.tail.levels[-1] if self.tail else 1 / self.paths

    def summary(self) -> str:
        """The design in words."""
        return designs.summary(self, max((law.unscored for law in self.laws), default=0.0))


def checked_design(design: Any, *, traceable: bool = False) -> Design:
    """With its leaves checked and on the host, if they have been through JAX."""
    checks.instance("design", design, Design, "a Design, from calibrate or load")
    if is_traced(design.chart, design.limit):
        if traceable:
            return design
        raise InputError(
            "A traced design works only in init and update. For a gradient, use soft_signal on "
            "statistic(y, design.chart) and design.limit."
        )
    chart = trees.checked(design.chart)
    if chart is design.chart and isinstance(design.limit, float) and design.law != "none":
        return design
    limit = checked_limit(chart, design.limit) if design.law == "none" else design.limit
    limit = np.asarray(limit, float) if np.ndim(limit) else float(limit)
    if chart is design.chart and limit is design.limit:
        return design
    return dataclasses.replace(design, chart=chart, limit=limit)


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
    side, horizons = (
        design.chart.side,
        (observations - design.chart.baseline) / design.chart.horizon,
    )
    if design.tail is not None:
        return tail_p_value(design.tail, extreme, design.alpha, horizons)
    p = design.null_laws.rate(extreme)
    return _agreeing(p, side.reaches(extreme, design.threshold), design.alpha, horizons)
