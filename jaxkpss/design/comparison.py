"""What `compare` and `power_curve` return."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.design.design import Design
from jaxkpss.design.limit_errors import FIGURES, LimitError, covariance
from jaxkpss.design.run_lengths import Evaluation
from jaxkpss.design.tabular import TwoWayTable
from jaxkpss.report import tables
from jaxkpss.report.plots import studies
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(TwoWayTable[Evaluation]):
    """A mapping from (design, scenario), by their names, to an `Evaluation`.

    Attributes:
        designs: the designs by name, with each chart calibrated. For a scenario with a null of its
            own, they are under (design, scenario).

    Example:
        >>> result = jk.compare({"a": jk.Chart(100)}, {"stop": jk.Stop(at=1)}, paths=500)
        >>> result["a", "stop"].rate == float((result.run_lengths("a", "stop") > 0).mean())
        True
    """

    designs: dict[Hashable, Design]
    _signals: dict[Any, np.ndarray]  # −1 for a path without a score
    _limit_errors: dict[Any, LimitError | None]

    def run_lengths(self, design: Hashable, scenario: Hashable) -> np.ndarray:
        """Each path's time of signal, or 0 for none.

        Args:
            design, scenario: their names.

        Returns:
            An array (paths,), in which a place is the same path for every design.
        """
        self[design, scenario]
        return np.maximum(self._signals[design, scenario], 0).astype(int)

    def difference(self, a: Hashable, b: Hashable, scenario: Hashable) -> tuple[float, float]:
        """How much more often one design signals than another.

        Args:
            a, b, scenario: their names.

        Returns:
            The rate of a less that of b, and its paired standard error.
        """
        differences = 1.0 * (self.run_lengths(a, scenario) > 0) - (
            self.run_lengths(b, scenario) > 0
        )
        one, other = self._limit_errors[a, scenario], self._limit_errors[b, scenario]
        of_limits = covariance(one, one) + covariance(other, other) - 2 * covariance(one, other)
        variance = differences.var() / len(differences) + max(of_limits, 0)
        return float(differences.mean()), math.sqrt(variance)

    def table(self) -> list[dict[str, Any]]:
        """One dict for each design in each scenario. pandas and Polars make a frame of it."""

        def row(key: tuple[Hashable, Hashable], cell: Evaluation) -> dict[str, Any]:
            found = {
                name + end: getattr(cell, name + end) for name in FIGURES for end in ("", "_se")
            }
            known = {name: value if value == value else None for name, value in found.items()}
            rest = {"arl_is_bound": cell.arl_is_bound, "unscored": cell.unscored}
            return {"design": key[0], "scenario": key[1], "paths": cell.paths} | known | rest

        return [row(key, cell) for key, cell in self.items()]

    def _laid_out(self) -> tables.Table:
        return tables.rates(self.table(), delay=False)

    def to_latex(
        self, path: Location | None = None, *, delay: bool = False, escape: bool = True
    ) -> str:
        """The signal rates as a tabular for booktabs, with standard errors in brackets.

        The share that signalled before the change has a column beside them, where it is not 0.

        Args:
            path: a file to write it to.
            delay: add a column of each design's mean delay.
            escape: if false, your labels are LaTeX as you gave them.

        Returns:
            The text.
        """
        return tables.as_latex(tables.rates(self.table(), delay), path, escape)

    def plot(self, path: Location | None = None) -> "Figure":
        """For each scenario, the share of paths on which each design has signalled by each time.

        From `power_curve`, each design's signal rate against the parameter.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        shares = {key: (cell.times, cell.distribution.cumsum()) for key, cell in self.items()}
        return studies.signal_times(shares, path)


class PowerCurve(Comparison):
    """Its scenarios' names are the values of a parameter."""

    def plot(self, path: Location | None = None) -> "Figure":
        rates = {key: (cell.rate, cell.rate_se) for key, cell in self.items()}
        return studies.power(rates, {each.alpha for each in self.designs.values()}, path)
