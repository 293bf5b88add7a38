"""The settings of the evidence chart."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np

from jaxkpss.charts.arithmetic import Reading, WholeSeries
from jaxkpss.charts.base import AbstractChart, Season, Words
from jaxkpss.charts.evidence import models, table
from jaxkpss.charts.evidence.bank import Bank
from jaxkpss.charts.evidence.models import BURN_IN, WALK
from jaxkpss.charts.evidence.relation import Relation
from jaxkpss.charts.evidence.trend import Trend
from jaxkpss.charts.evidence.weights import HORIZONS, NULLS, STEPS, weights
from jaxkpss.core import checks
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import DType, Scalar
from jaxkpss.processes.changes import Revert
from jaxkpss.processes.innovations import ARMA, GARCH
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Form
from jaxkpss.storage.tables import Tail
from jaxkpss.tsa.dating import change_in_persistence

MIN_HORIZON = 20
MAX_DEGREE = 2
_FIRST_NULL = {"to-stationary": "walk", "to-walk": "reverting", "both": None}
_MEANINGS = {
    True: "A signal is evidence that gaps have begun to close, around {} or a level that drifts.",
    False: "A signal is evidence that the series has stopped reverting to {}, and wanders.",
}


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class EvidenceChart(AbstractChart):
    """The log odds that a series has changed between wandering and reverting. High values signal.

    It predicts each observation under many models at once, and learns how the steps are correlated
    as it runs. So `calibrate` needs no null, and takes the limit from a shipped table. It goes on
    past its horizon. It is this library's chart, not the paper's.

    Args:
        horizon: T, the stretch over which the false-alarm rate is promised; at least 20.
        degree: that of the polynomial trend, from 0 to 2; 1 by default, or 0 with regressors.
        direction: "to-stationary" finds a walk that begins to revert, and "to-walk" the reverse.
            With "both", the two states change places at each signal. Its `statistic` changes them
            at the limits for α = 0.05, and its p-value uses the data up to the first signal.
        steps: "any", or "mild" if you know that the steps do not largely cancel each other. That
            finds much more in short series.
        period: the length of a seasonal cycle to remove, using past data only.
        assume: for "both", the state that is assumed first: "walk" by default, or "reverting".
        regressors: up to 5. The chart then asks whether y − β'x reverts, for slopes β that it
            learns, and takes them as `x=`. A simulation draws them as Gaussian random walks.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.Stop(at=100), 300)[0]
        >>> 100 < jk.monitor(y, jk.EvidenceChart(300)).signal < 200
        True
    """

    horizon: int
    degree: int
    direction: str
    steps: str
    period: int | None
    assume: str
    regressors: int

    signals = "high"
    kind: ClassVar[str] = "evidence"
    diagnostics: ClassVar[tuple[str, ...]] = ("season",)
    stored_form = Form(
        "EvidenceChart",
        ("horizon", "degree", "direction", "steps", "period", "assume", "regressors"),
    )

    def __init__(
        self,
        horizon: int,
        degree: int | None = None,
        *,
        direction: str = "to-stationary",
        steps: str = "any",
        period: int | None = None,
        assume: str | None = None,
        regressors: int = 0,
    ) -> None:
        regressors = checks.whole("regressors", regressors, 0, checks.MAX_REGRESSORS)
        if degree is None:
            degree = 0 if regressors else 1
        horizon = checks.whole("horizon", horizon, MIN_HORIZON, checks.MAX_HORIZON)
        first = _FIRST_NULL[checks.choice("direction", direction, _FIRST_NULL)]
        if assume is not None and checks.choice("assume", assume, NULLS) != (first or assume):
            raise InputError(f"direction={direction!r} assumes {first!r}. Use direction='both'.")
        checks.set_fields(
            self,
            horizon=horizon,
            degree=checks.whole("degree", degree, 0, MAX_DEGREE),
            direction=direction,
            steps=checks.choice("steps", steps, STEPS),
            period=checks.period(period, horizon),
            assume=first or assume or "walk",
            regressors=regressors,
        )
        if self.start > horizon:
            cause = f"period={period}" if period else f"{regressors} regressors"
            raise InputError(
                f"With {cause}, this chart needs {self.start:,} observations before it may "
                f"signal, and the horizon is {horizon:,}. Use more data, or a lower degree."
            )

    @property
    def start(self) -> int:
        """The first time that may signal: once the trend and the steps' size are roughly known."""
        fitted = self.regressors + max(self.degree, 1) if self.regressors else 0
        return self.delay + self.degree + fitted + BURN_IN + 2

    def table_setting(self) -> table.Setting:
        """What the shipped table is looked up by."""
        return table.Setting(self.steps, self.degree, self.regressors)

    def season(self) -> Season | None:
        if self.period is None:
            return None
        return Season(self.period, averaged=True, passes=max(1, self.degree), keeps_variance=True)

    @property
    def starts_reverting(self) -> bool:
        return self.assume == "reverting"

    @property
    def switches(self) -> bool:
        return self.direction == "both"

    def tail(self, null: str | None = None) -> Tail:
        return table.tail(null or self.assume, self.table_setting(), self.horizon)

    def switching_limits(self, limit: Scalar) -> tuple[float, float]:
        """Under each null, the limit with the p-value that this one has under the first.

        They are infinite if the nulls never change places.
        """
        if not self.switches:
            return np.inf, np.inf
        if is_traced(limit):
            raise InputError(
                "In both directions the limit cannot be traced. Close over the design."
            )
        return _limits_of_equal_level(self, float(limit))

    def limit_while(self, limit: float, reverting: bool) -> float:
        return self.switching_limits(limit)[reverting] if self.switches else limit

    def recursion(self, dtype: DType) -> Bank:
        return self.recursion_at(self.tail().limit(0.05), dtype)

    def recursion_at(self, limit: Scalar, dtype: DType) -> Bank:
        return bank([self], [limit], past_horizon=True)

    def definition(self, series: WholeSeries) -> Reading:
        if is_traced(series):
            raise InputError(
                "The evidence chart's definition is a loop in NumPy, and cannot be traced. Call it "
                "outside jit, vmap and grad, or leave out method."
            )
        design = self.recursion(np.float64).design
        from jaxkpss.charts.evidence import reference  # with SciPy, it would slow every start

        scores = reference.scores(design, self.degree, jax.device_get(series))
        scores = scores[:, None].astype(series.value.dtype)
        return Reading(scores, ~np.isnan(scores))

    def words(self) -> Words:
        count = self.regressors
        extras = f", seasonal period {self.period}" if self.period else ""
        undefined = (
            f"No variation is left once a trend of degree {self.degree} is removed: the series is "
            "constant or an exact polynomial, or it moved too late to be judged."
        )
        if count:
            extras += f", {count} regressor{'s' if count > 1 else ''}"
            undefined += " Or a regressor is, or the regressors explain it or each other exactly."
        anchor = "its relation with the regressors" if count else "its trend"
        finds = not self.starts_reverting  # whether a first signal says that it reverts
        state = "wanders" if finds else "reverts"
        steps = "that do not largely cancel" if self.steps == "mild" else "of the usual kinds"
        return Words(
            score="evidence (log odds)",
            signal=f"signal: {'gaps close' if finds else 'it wanders'}",
            settings=f"Evidence chart: horizon {self.horizon:,}, trend of degree {self.degree}"
            f"{extras}, direction {self.direction}, {self.steps} steps.",
            meaning=_MEANINGS[finds].format(anchor),
            no_signal=f"The data are compatible with a series that {state} throughout, which is no "
            "proof that it does. `detect` says what could be hiding.",
            no_signals=f"No signal does not prove that a series {state}.",
            undefined=undefined,
            onset=f"If so, {'they close' if finds else 'it wanders'} from {{since}}.",
            meaning_back=_MEANINGS[not finds].format(anchor),
            null=f"the series {state}{'' if finds else ' with ρ up to 0.95'}, with steps {steps}",
        )

    def default_nulls(self) -> tuple[Scenario, ...]:
        # These stand for the table's where a limit has to be simulated, as for `arl`.
        if self.starts_reverting:
            slow = Revert(at=1, rho=0.95)
            return Scenario(change=slow), Scenario(GARCH(alpha=0.1, beta=0.85), slow)
        cancelling = ARMA(ma=[-0.4]) if self.steps == "mild" else ARMA(ar=[0.3], ma=[-0.8])
        return Scenario(), Scenario(cancelling)

    def onset(self, values: np.ndarray) -> int:
        return change_in_persistence(values, self.degree, self.period, not self.starts_reverting)


@functools.lru_cache(maxsize=64)  # a feed asks at every row
def _limits_of_equal_level(chart: EvidenceChart, limit: float) -> tuple[float, float]:
    if limit == np.inf:
        return np.inf, np.inf
    level = max(chart.tail().probability(limit), 1e-300)
    if chart.starts_reverting:
        return chart.tail("walk").limit(level), limit
    return limit, chart.tail("reverting").limit(level)


def _later_weights(charts: Sequence[EvidenceChart]) -> np.ndarray:
    """The weights past the horizon: those of a long one, scaled to suit each chart's own limit.

    A short horizon's weights count on there being little time. Given more, they would let walks
    whose steps cancel signal almost surely.
    """
    long_horizons = [max(chart.horizon, HORIZONS[-1]) for chart in charts]
    later = weights(charts[0].steps, np.array(long_horizons), charts[0].regressors)
    for k, (chart, long_horizon) in enumerate(zip(charts, long_horizons, strict=True)):
        for j, null in enumerate(NULLS):
            own = chart.tail(null)
            long = table.tail(null, chart.table_setting(), long_horizon)
            shift = max(0, *(long.limit(alpha) - own.limit(alpha) for alpha in (0.05, 0.01)))
            in_null = WALK[..., 0] == (null == "walk")
            later[j, ..., k] *= np.where(in_null, 1, np.exp(-shift))
    return later


def bank(
    charts: Sequence[EvidenceChart],
    limits: Sequence[Scalar],
    past_horizon: bool,
) -> Bank:
    """One bank with a path for each chart. They differ in their horizons alone.

    `past_horizon` says whether a series may go there.
    """
    first = charts[0]
    horizons = np.array([float(chart.horizon) for chart in charts])
    within = weights(first.steps, horizons, first.regressors)[None]
    later = _later_weights(charts)[None] if past_horizon else within
    design = models.Design(
        reversion=models.reversion_rates(horizons),
        hazard=1 / horizons,
        weights=within,
        later_weights=later,
        limits=np.transpose(list(map(EvidenceChart.switching_limits, charts, limits))),
        starts_reverting=np.array(first.starts_reverting),
    )
    if first.regressors:
        return Bank(design, Relation(first.degree, first.regressors))
    return Bank(design, Trend(first.degree))
