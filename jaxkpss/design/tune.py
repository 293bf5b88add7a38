"""`tune`: a bandwidth, a kernel or a chart's own parameters, for the change that matters to you."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import optax

from jaxkpss.charts.base import AbstractChart, check_chart
from jaxkpss.charts.parameters import PARAMETERS
from jaxkpss.core import checks, placement, progress
from jaxkpss.core.arrays import cast
from jaxkpss.core.checks import InputError
from jaxkpss.design import objective as losses
from jaxkpss.design.calibrate import calibrate
from jaxkpss.design.common import nulls_of, ready_for
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import Run
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.drifting import Fractional
from jaxkpss.processes.scenario import Scenario, as_scenarios
from jaxkpss.report import designs as words
from jaxkpss.report.plots import studies
from jaxkpss.simulation import experiment
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JUDGING_PATHS = 40_000
CURVE = 12  # bandwidths on the curve


class Score(NamedTuple):
    """A design on fresh paths, under the real rule, averaged over the weighted scenarios.

    Attributes:
        power, power_se: the share of paths that signal, and its standard error.
        delay, delay_se: the mean time from the change to the signal or the horizon's end, which is
            0 for an earlier signal, and its standard error. NaN without a time of change.

    Example:
        >>> score = jk.tune(jk.Chart(60), jk.Stop(at=5), steps=4, paths=256).after
        >>> score.power > 0.05, score.power_se < 0.01
        (True, True)
    """

    power: float
    power_se: float
    delay: float
    delay_se: float


class History(NamedTuple):
    """The bandwidths that `tune` tried, in order.

    Attributes:
        bandwidth: an array of them; NaN for a chart that has none.
        score: the power, or the mean run length, of each on the paths that it was tried on.

    Example:
        >>> history = jk.tune(jk.Chart(60), jk.Stop(at=5), steps=4, paths=256).history
        >>> round(float(history.bandwidth[0]), 3)
        6.0
    """

    bandwidth: np.ndarray
    score: np.ndarray


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned design, and how `tune` came to it.

    Attributes:
        design: the tuned chart, calibrated again.
        before, after: the `power` and `delay` of the first and the tuned chart, with `_se`.
        history: the optimiser's `bandwidth` and `score` at each step.
        curve: the same over a coarse grid of bandwidths, with the first chart's kernel; empty
            unless the bandwidth was tuned.
        objective: "power" or "delay".
        restarted: whether the curve showed a better hill, from which the descent began again.
        parameters, scenarios: what was tuned, and for what.

    Example:
        >>> tuning = jk.tune(jk.Chart(60), jk.Stop(at=5), steps=4, paths=256)
        >>> tuning.objective, 2 <= tuning.design.chart.bandwidth <= 60
        ('power', True)
    """

    design: Design
    before: Score
    after: Score
    history: History = field(repr=False)
    curve: History = field(repr=False)
    objective: str
    restarted: bool
    parameters: str = "bandwidth"
    scenarios: tuple[Scenario, ...] = ()

    def summary(self) -> str:
        """The gain, and the tuned design, in words."""
        first = self.history.bandwidth[0] if len(self.curve.bandwidth) else None
        how = self.objective, self.parameters, first, (self.before, self.after), JUDGING_PATHS
        return words.tuning(self.design, *how, self.scenarios)

    def plot(self, path: Location | None = None) -> "Figure":
        """The optimiser's path over the curve, or without a curve its score at each step.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return studies.tuning(self.design.chart, self.objective, self.history, self.curve, path)


def judge(design: Design, scenarios: Sequence[Scenario], weights: np.ndarray, seed: Any) -> Score:
    rows, horizon = [], design.chart.horizon
    for scenario in scenarios:
        result = Run.of(design, scenario).run(root_key(seed, "judging"), JUDGING_PATHS)
        change = scenario.change_time or math.nan
        waits = np.maximum(np.append(result.times, horizon + 1) - change, 0)
        shares = np.append(result.distribution, 1 - result.rate)
        delay = shares @ waits
        spread = math.sqrt(shares @ (waits - delay) ** 2 / JUDGING_PATHS)
        rows.append([result.rate, result.rate_se, delay, spread])
    # The scenarios share their draws, so the errors are added, which can only overstate them.
    return Score(*(weights @ np.array(rows)).tolist())


def _weighted(scenario: Any, weights: Any, other: Any) -> tuple[tuple[Scenario, ...], np.ndarray]:
    """Steps of the `other` kinds are an alternative without a change."""
    scenarios = as_scenarios(scenario, "scenario")
    if any(
        not (each.change or each.at or isinstance(each.innovations, other)) for each in scenarios
    ):
        raise InputError("Each scenario to tune for needs a change, such as Stop(at=100).")
    shares = np.array(
        [1.0] * len(scenarios) if weights is None else checks.reals("weights", weights, 0)
    )
    if len(shares) != len(scenarios) or not shares.any():
        raise InputError(f"weights must be {len(scenarios)} numbers, not all zero.")
    return scenarios, shares / shares.sum()


@progress.told_if_long()
def tune(
    chart: AbstractChart,
    scenario: Any,
    *,
    alpha: float = 0.05,
    null: Any = None,
    seed: Any = 0,
    weights: Sequence[float] | None = None,
    objective: str = "power",
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 60,
    paths: int = 4096,
    parameters: str = "bandwidth",
) -> Tuning:
    """Move a chart's parameters by gradient, with the false-alarm rate held at `alpha`.

    Args:
        chart: a `Chart`, `CustomChart` or `Statistic`, from whose values the descent starts.
        scenario, weights: the change to find, or a list of them, with equal weights by default.
        alpha, null, seed: as for `calibrate`.
        objective: "power" within the horizon, or "delay": the mean run length, in which a path
            without a signal counts as the whole horizon.
        optimizer: any Optax optimiser, acting on log h, or on all the parameters as one vector. By
            default Adam with a cosine decay, in steps that suit the size of each array.
        steps, paths: the optimiser's steps, and the fresh null paths of each.
        parameters: "bandwidth"; "shape" for that and the kernel, within `Kernel.notched`, which
            holds the Gaussian; "kernel" for the floats in a `Kernel`'s params, at the given
            bandwidth; or "params" for those of a `CustomChart` or `Statistic`.

    Returns:
        The tuned design, with its figures before and after.

    Raises:
        InputError: for a chart without such parameters, or a scenario without a change.

    Example:
        >>> tuning = jk.tune(jk.Chart(60), jk.Stop(at=5), steps=4, paths=256)
        >>> tuning.after.power > tuning.before.power
        True
    """
    check_chart(chart)
    checks.choice("parameters", parameters, PARAMETERS)
    chart = ready_for(ready_for(chart, null), scenario)
    placement.refuse_traces(chart)
    free = chart.free_parameters(parameters)
    alpha, steps = checks.real("alpha", alpha, 0, 1), checks.whole("steps", steps, 1)
    paths = checks.whole("paths", paths, math.ceil(10 / alpha), 2**22, f" for alpha={alpha:g}")
    delay = checks.choice("objective", objective, ("power", "delay")) == "delay"
    other = Fractional if chart.built_in else object
    (scenarios, shares), nulls = _weighted(scenario, weights, other), nulls_of(chart, null)
    scenarios = tuple(map(chart.meeting, scenarios))
    if optimizer is None and free.scales is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.25, steps, 0.05), b1=0.6, b2=0.9)
    dtype = experiment.precision(chart, chart.horizon)
    if optimizer is None:
        adam = optax.adam(optax.cosine_decay_schedule(0.1, steps, 0.05), b1=0.8, b2=0.95)
        optimizer = optax.chain(adam, optax.scale(cast(free.scales, dtype)))
    problem = losses.problem_of(nulls, scenarios, shares, chart, dtype)
    key = root_key(seed, "tuning")
    search = losses.Search(free, problem, key, alpha=alpha, delay=delay, paths=paths)

    theta, path = search.descend(free.start, optimizer, steps)
    merit, restarted = -1 / chart.horizon if delay else 1, False
    if free.scales is None:
        logs = np.linspace(free.low[0], free.high[0], CURVE)
        grid = [np.r_[each, free.start[1:]] for each in logs]
        reached, *scores = search.scores([theta, *grid], 2)
        # Power can have two hills. A descent finds one; the curve shows whether there is a higher.
        best = int(np.argmax(merit * np.array(scores)))
        if restarted := bool(merit * (scores[best] - reached) > 0.01):
            again, more = search.descend(grid[best], optimizer, steps)
            finalists = [theta, again, grid[best]]
            theta = finalists[int(np.argmax(merit * search.scores(finalists, 8)))]
            path = np.hstack([path, more])
        history, curve = History(np.exp(path[0]), path[1]), History(np.exp(logs), np.array(scores))
    else:
        history = History(np.full(steps, getattr(chart, "bandwidth", np.nan)), path[1])
        curve = History(np.empty(0), np.empty(0))

    designs = [
        calibrate(each, alpha=alpha, null=nulls, seed=seed)
        for each in (chart, free.chart_at(theta))
    ]
    before, after = (judge(design, scenarios, shares, seed) for design in designs)
    how = objective, restarted, parameters, scenarios
    return Tuning(designs[1], before, after, history, curve, *how)
