"""The settings of the baseline chart."""

import functools
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxkpss.charts.arithmetic import Reading, WholeSeries
from jaxkpss.charts.base import AbstractChart, Extras, Words
from jaxkpss.charts.baseline import forms
from jaxkpss.charts.baseline.fit import fit
from jaxkpss.charts.baseline.model import NO_VARIATION, WANDERS, Model, Rows
from jaxkpss.core import checks
from jaxkpss.core.placement import on_host
from jaxkpss.core.types import DType
from jaxkpss.processes.changes import Stop
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Form
from jaxkpss.storage.tables import Tail, at_size, shipped

SHORTEST, LONGEST = 20, 100_000  # of a baseline
ROWS_A_REGRESSOR = 5
SLOPE = 0.6  # by which the log of the p-value falls for each unit, beyond the table
KINDS = (  # of signal, in the order of `scores.scores`
    ("rose", "It has risen above its baseline."),
    ("fell", "It has fallen below its baseline."),
    ("noisier", "It has become noisier than its baseline."),
)
FAULTS = {
    NO_VARIATION: "No variation is left in the baseline: it is constant, or fits its terms "
    "exactly.",
    WANDERS: "The baseline does not revert to a level, so it cannot say what is normal.",
}


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class BaselineChart(AbstractChart):
    """Whether a series has left the behaviour of its first observations. High values signal.

    From its baseline it learns the level, any clear trend, slopes on regressors, and the residuals'
    autoregression; where there are dates, also daily and weekly cycles. Then it freezes them. It
    signals on a lasting departure or on more noise, and goes on past its horizon. Its limit comes
    from a shipped table. It is this library's chart, not the paper's.

    Args:
        horizon: the observations after the baseline over which the false-alarm rate is promised.
        baseline: N, the observations to learn from; at least 20. They should span every cycle.
        degree: that of the polynomial trend, from 0 to 2. By default a level, or a line if that is
            clear.
        period: the length of a cycle to learn, of which the baseline must hold two.
        regressors: up to 5, which it takes as `x=`. A simulation draws them as random walks.
        tolerance: how far the level's recent mean may move and still be normal, in the data's
            units. By default it is taken from the baseline's own swings. With 0, any significant
            departure signals.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.Stop(at=1), 400)[0]
        >>> y[300:] += 3
        >>> 300 < jk.monitor(y, jk.BaselineChart(200, baseline=200)).signal < 325
        True
    """

    horizon: int
    baseline: int
    degree: int | None
    period: int | None
    regressors: int
    tolerance: float | None

    signals = "high"
    kind: ClassVar[str] = "baseline"
    stored_form = Form(
        "BaselineChart", ("horizon", "baseline", "degree", "period", "regressors", "tolerance")
    )

    def __init__(
        self,
        horizon: int,
        baseline: int,
        *,
        degree: int | None = None,
        period: int | None = None,
        regressors: int = 0,
        tolerance: float | None = None,
    ) -> None:
        regressors = checks.whole("regressors", regressors, 0, checks.MAX_REGRESSORS)
        shortest = SHORTEST + ROWS_A_REGRESSOR * regressors
        baseline = checks.whole("baseline", baseline, shortest, LONGEST)
        if period is not None:
            reason = " (two cycles must fit into the baseline)"
            period = checks.whole("period", period, 2, baseline // 2, reason)
        if tolerance is not None:
            tolerance = checks.real("tolerance", tolerance, 0, sys.float_info.max, ends=True)
        checks.set_fields(
            self,
            horizon=checks.whole("horizon", horizon, 1, checks.MAX_HORIZON - baseline),
            baseline=baseline,
            degree=None if degree is None else checks.whole("degree", degree, 0, 2),
            period=period,
            regressors=regressors,
            tolerance=tolerance,
        )

    def stored_parts(self) -> dict[str, Any]:
        """A file without a tolerance means 0."""
        parts = super().stored_parts()
        return {name: each for name, each in parts.items() if (name, each) != ("tolerance", 0)}

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> Self:
        return cls(**{"tolerance": 0, **parts})

    @property
    def start(self) -> int:
        """The first time that may signal."""
        return self.baseline + 1

    @property
    def blind_to(self) -> None:
        return None

    @property
    def starts_reverting(self) -> bool:
        return True

    def season(self) -> None:
        """It learns its cycles from its baseline."""

    @property
    def _model(self) -> Model:
        return Model(self.baseline, self.degree, self.period, self.regressors, self.tolerance)

    def recursion(self, dtype: DType) -> forms.BaselineRecursion:
        return forms.BaselineRecursion(self._model)

    def blocks(self, dtype: DType, steps: int, unread: int = 0) -> forms.BaselineBlocks:
        return forms.BaselineBlocks(self._model)

    def definition(self, series: WholeSeries) -> Reading:
        return forms.definition(self._model, series)

    def suits_float32(self) -> bool:
        return False

    def tail(self) -> Tail:
        return _tail(self.baseline, self.horizon)

    def default_nulls(self) -> tuple[Scenario, ...]:
        return (Scenario(change=Stop(at=1)),)

    def read(self, extras: Mapping[str, float]) -> Extras:
        kind, meaning = KINDS[int(extras["kind"])]
        shown = {name: extras[name] for name in ("gap", "z")}
        slopes = [extras[f"slope {k}"] for k in range(self.regressors)]
        learnt = {"level": extras["level"], "band": extras.get("band", 0.0), "slopes": slopes}
        return Extras(
            shown,
            {"kind": kind},
            meaning,
            FAULTS.get(int(extras["fault"])),
            learnt if math.isfinite(extras["level"]) else {},
            is_normal=extras.get("outside") == 0,
        )

    def onset(self, values: np.ndarray) -> int:
        """The likeliest time from which the errors have another mean and variance."""
        t = np.arange(len(values), dtype=float)
        rows = Rows(values.reshape(len(t), -1), t, 0 * t)
        with on_host():
            found = jax.device_get(fit(self._model, Rows(*(v[: self.baseline] for v in rows))))
        later = Rows(*(v[self.baseline :] for v in rows))
        errors = found.errors.standardised(forms.errors_after(self._model, found, later))
        backwards = np.asarray(errors)[::-1]
        count = np.arange(1, len(backwards) + 1)
        mean, square = (np.cumsum(backwards**k) / count for k in (1, 2))
        variance = np.maximum(square - mean**2, 1)
        log_ratio = count * (square - np.log(variance) - (square - mean**2) / variance)
        return len(t) - int(np.argmax(log_ratio))

    def words(self) -> Words:
        trend = "any clear trend" if self.degree is None else f"trend of degree {self.degree}"
        extras = f", seasonal period {self.period}" * bool(self.period)
        extras += f", {self.regressors} regressor{'s' * (self.regressors > 1)}" * bool(
            self.regressors
        )
        band = "" if self.tolerance == 0 else f", tolerance {self.tolerance or 'from the baseline'}"
        return Words(
            score="departure (standard errors)",
            signal="signal: it left its baseline",
            settings=f"Baseline chart: baseline {self.baseline:,}, horizon {self.horizon:,}, "
            f"{trend}{extras}{band}.",
            meaning="A signal is evidence that the series has left its baseline: it rose, fell or "
            "became noisier.",
            no_signal="The data are compatible with the baseline, which is no proof that it holds.",
            no_signals="No signal does not prove that a series keeps to its baseline.",
            undefined="No variation is left in the baseline, or it does not revert to a level. "
            "Use a longer one, or one in which the series was steady.",
            onset="If so, it left from {since}.",
            null="the series goes on as in its baseline, reverting with ρ up to "
            f"{slowest_null(self.baseline):.2g}",
        )


def slowest_null(baseline: int) -> float:
    """The largest ρ that the table allows for. Slower reversion is hardly told from a walk."""
    return min(max(1 - 30 / baseline, 0), 0.9)


@functools.lru_cache(maxsize=256)
def _tail(baseline: int, horizon: int) -> Tail:
    table = shipped(__package__, "table")
    by_horizon = at_size(baseline, table["baselines"], table["points"])
    points = at_size(horizon, table["horizons"], by_horizon, table["growth"])
    return Tail((0.0, *points.tolist()), (1.0, *table["levels"]), SLOPE)
