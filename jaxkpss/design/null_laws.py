"""From a chart's nulls to its limit, and from a limit to its false-alarm rate.

Every design comes through here, whatever its target, and whether its laws are simulated or shipped.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Floats, Key
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import experiment, ranking, results
from jaxkpss.simulation.checkpoint import Checkpoint, Part
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.simulation.law import Law, check_limit
from jaxkpss.storage.tables import Tail

GROWTH = 16  # by which the default paths may be multiplied, for a precise limit


class Point(NamedTuple):
    limit: Any  # a number, or one for each time
    standard_error: Any


def most_cautious(points: Iterable[Point], chart: AbstractChart) -> Point:
    """Of the limits under several nulls."""
    found = min(points, key=lambda each: chart.side.sign * each.limit)
    check_limit(found.limit)
    return found


@dataclass(frozen=True)
class NullLaws:
    """What is known of a chart's extreme under its nulls. The fields are those of a `Design`."""

    chart: AbstractChart
    nulls: tuple[Scenario, ...]
    laws: tuple[Law, ...]  # none if they are shipped, or if the chart has no end
    law: str
    paths: int
    ranks: Ranks | None = None
    tail: Tail | None = None

    @classmethod
    def shipped(cls, chart: AbstractChart) -> "NullLaws | None":
        """Under the chart's default nulls, if it comes with a bound on their laws."""
        tail = chart.tail()
        if tail is None:
            return None
        return cls(chart, chart.default_nulls(), (), "table", 0, tail=tail)

    def _point_of(self, law: Law, alpha: float) -> Point:
        sign = self.chart.side.sign
        signed = law.signed(sign)
        limit = sign * float(signed.inverse_cdf(alpha))
        # Beyond all the paths, as a fitted null's limit may be, not one digit is known.
        return Point(limit, signed.standard_error(alpha) if law.reaches(alpha) else abs(limit))

    def limit(self, alpha: float) -> Point:
        """The one that keeps the level α under every null."""
        if self.tail is not None:
            return Point(self.tail.limit(alpha), 0.0)
        return most_cautious((self._point_of(law, alpha) for law in self.laws), self.chart)

    def rates(self, threshold: float) -> list[float]:
        """The probability of an extreme that reaches it, under each simulated law."""
        sign = self.chart.side.sign
        return [law.signed(sign).rough_cdf(sign * threshold) for law in self.laws]

    def rate(self, threshold: float) -> float:
        """The largest probability of an extreme that reaches it; never below the paths' reach."""
        if self.tail is not None:
            return self.tail.probability(threshold)
        return max(1 / (self.paths + 1), *self.rates(threshold))


def choose_law(chart: AbstractChart, nulls: tuple[Scenario, ...], law: str, endless: bool) -> str:
    """The limit law, where the chart is itself four times finer than that law's grid."""
    cells = chart.limit_cells() if nulls == (Scenario(),) and not endless else None
    if checks.choice("law", law, ("auto", *experiment.LAWS)) == "limit" and cells is None:
        raise InputError(
            "law='limit' is for a Chart with a horizon, the default null and no period: the limit "
            "process is the same for all steps. Use law='finite'."
        )
    if law != "auto":
        return law
    return "limit" if cells is not None and 4 * cells <= chart.horizon else "finite"


@dataclass(frozen=True)
class NullSimulation:
    """A chart under its nulls, and how it is to be simulated."""

    chart: AbstractChart
    nulls: tuple[Scenario, ...]
    paths: int
    seed: Any = 0
    law: str = "finite"
    dtype: str | None = None
    shared: bool = False
    grows: bool = False  # whether paths are added until the limit is precise
    file: Checkpoint = field(default_factory=Checkpoint)

    @property
    def key(self) -> Key:
        return root_key(self.seed)

    def ranks(self) -> Ranks | None:
        with progress.stage("Ranking the windows"):
            key = root_key(self.seed, "ranks")
            return ranking.tabulate(self.chart, key, self.paths, self.dtype, self.shared)

    def experiment(self, null: Scenario, length: int | None = None) -> Experiment:
        """Up to the horizon, or to another `length`."""
        if length is None:
            return experiment.of_law(self.law, self.chart, null, self.dtype, self.shared)
        return experiment.finite(self.chart, null, self.dtype, length, shared=self.shared)

    def _is_rough(self, law: Law) -> bool:
        """Whether the 5% point has a standard error over 1%."""
        signed = law.signed(self.chart.side.sign)
        point = signed.inverse_cdf(0.05)
        size = max(
            abs(point), point - signed.inverse_cdf(0.01)
        )  # a point near 0 has no size itself
        return bool(signed.standard_error(0.05) > 0.01 * size)

    def _grown_law(self, trial: Experiment, part: Part) -> Law:
        held = max((law.paths for law in results.laws_in(part)), default=0)
        for paths in range(self.paths, GROWTH * self.paths + 1, math.ceil(self.paths / 2)):
            if paths >= held:  # a run that held more had found this many too few
                [law] = results.laws(trial, self.key, paths, part)
                if not self._is_rough(law):
                    break
        return law

    def law_of(self, trial: Experiment) -> Law:
        if self.grows:
            return self._grown_law(trial, self.file.next_part())
        return results.laws(trial, self.key, self.paths, self.file.next_part())[0]

    def found(self, laws: Iterable[Law], ranks: Ranks | None) -> NullLaws:
        laws = tuple(laws)
        paths = min((law.paths for law in laws), default=self.paths)
        return NullLaws(self.chart, self.nulls, laws, self.law, paths, ranks)

    def run(self, boundary: Floats | None = None) -> NullLaws:
        """The laws of the charted value's extreme, perhaps relative to a boundary."""
        ranks = self.ranks()
        trials = (self.experiment(null).charted(ranks, boundary) for null in self.nulls)
        return self.found(progress.each(self.law_of, list(trials)), ranks)
