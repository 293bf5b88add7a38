"""`compare`: many designs in many scenarios, on the same paths."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxkpss.charts.base import AbstractChart, one_by_one
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.design.calibrate import calibrate
from jaxkpss.design.common import ready_for
from jaxkpss.design.design import Design, checked_design
from jaxkpss.design.evaluate import Evaluation, Run, settled_by
from jaxkpss.design.two_way import TwoWayTable, by_name
from jaxkpss.engine.stop import Verdict
from jaxkpss.engine.width import width
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.report.plots import studies
from jaxkpss.simulation import choice, results
from jaxkpss.simulation.checkpoint import Checkpoint, precision
from jaxkpss.storage import sheets
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CELLS = 2**27  # run lengths in all, which are kept
_FIGURES = ("rate", "delay", "carl", "median", "arl")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(TwoWayTable[Evaluation]):
    """A mapping from (design, scenario), by their names, to an `Evaluation`.

    Attributes:
        designs: the designs by name, with each chart calibrated.

    Example:
        >>> result = jk.compare({"a": jk.Chart(100)}, {"stop": jk.Stop(at=1)}, paths=500)
        >>> result["a", "stop"].rate == float((result.run_lengths("a", "stop") > 0).mean())
        True
    """

    designs: dict[Hashable, Design]
    _signals: dict[Any, np.ndarray]

    def run_lengths(self, design: Hashable, scenario: Hashable) -> np.ndarray:
        """Each path's time of signal, or 0 for none.

        Args:
            design, scenario: their names.

        Returns:
            An array (paths,), in which a place is the same path for every design.
        """
        self[design, scenario]
        return self._signals[design, scenario].astype(int)

    def difference(self, a: Hashable, b: Hashable, scenario: Hashable) -> tuple[float, float]:
        """How much more often one design signals than another.

        Args:
            a, b, scenario: their names.

        Returns:
            The rate of a less that of b, and its paired standard error. That leaves out the error
            of the designs' limits.
        """
        differences = 1.0 * (self.run_lengths(a, scenario) > 0) - (
            self.run_lengths(b, scenario) > 0
        )
        return float(differences.mean()), float(differences.std()) / math.sqrt(len(differences))

    def table(self) -> list[dict[str, Any]]:
        """One dict for each design in each scenario. pandas and Polars make a frame of it."""

        def row(key: tuple[Hashable, Hashable], cell: Evaluation) -> dict[str, Any]:
            found = {
                name + end: getattr(cell, name + end) for name in _FIGURES for end in ("", "_se")
            }
            known = {name: value if value == value else None for name, value in found.items()}
            return {"design": key[0], "scenario": key[1], "paths": cell.paths, **known}

        return [row(key, cell) for key, cell in self.items()]

    def _laid_out(self, spelt: Any, latex: bool, delay: bool = False) -> list[list[str]]:
        digits = max(3, math.ceil(math.log10(next(iter(self.values())).paths) / 2 + 0.5))

        def text(cell: Evaluation) -> str:
            rate = f"{cell.rate:.{digits}f} ({cell.rate_se:.{digits}f})"
            is_known = cell.delay is not None and not math.isnan(cell.delay)
            return f"{rate}, {cell.delay:.1f} ({cell.delay_se:.1f})" if delay and is_known else rate

        rows = [[spelt(s), *(text(self[d, s]) for d in self._firsts)] for s in self._seconds]
        return [["signal rate" + ", mean delay" * delay, *map(spelt, self._firsts)], *rows]

    def to_latex(self, path: Location | None = None, *, delay: bool = False) -> str:
        """The signal rates as a LaTeX tabular, with standard errors in brackets.

        Args:
            path: a file to write it to.
            delay: add the mean delay, where the scenario has a time of change.

        Returns:
            The text.
        """
        return sheets.to_latex(self._laid_out(sheets.escaped, latex=True, delay=delay), path)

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


def _designed(given: Any, scenarios: Any, null: Any, alpha: float | None, **how: Any) -> Design:
    if isinstance(given, AbstractChart):
        return calibrate(ready_for(given, scenarios), alpha=alpha, null=null, **how)
    checks.instance("Each of designs", given, Design, "a Design or a chart")
    given = checked_design(given)
    if null is None and alpha is None:
        return given
    if np.ndim(given.limit) or given.endless:
        raise InputError(
            "A design without an end, or whose limit varies, cannot be calibrated again here. "
            "Calibrate it under your null, and leave out null and alpha."
        )
    null = given.nulls if null is None and given.tail is None else null
    return calibrate(given.chart, alpha=alpha or given.alpha, null=null, **how)


def _paths_of(run: Run) -> Any:
    """What is equal for runs that can take one array of increments, at no cost to any of them."""
    program, chart, scenario = choice.portable(run.trial), run.design.chart, run.scenario
    if not program.stores_paths:
        return id(run)
    shape = len(run.trial.times), program.dtype, width(program.chart, program.dtype)
    return (
        shape,
        chart.end,
        chart.regressors,
        jax.tree.structure(scenario),  # which differs if a bootstrap was fitted for another trend
        chart.blind_to if scenario.trend else chart.blind_to is None,
    )


def _evaluation(run: Run, signals: np.ndarray) -> Evaluation:
    return run.read(np.roll(np.bincount(signals, minlength=len(run.trial.times) + 1), -1))


def _first_signals(verdict: Verdict) -> np.ndarray:
    return np.asarray(verdict.signal)[0]


@progress.told_if_long()
def compare(
    designs: Mapping[Any, Design | AbstractChart],
    scenarios: Mapping[Any, Any],
    *,
    paths: int,
    seed: Any = 0,
    checkpoint: Location | None = None,
    null: Any = None,
    alpha: float | None = None,
    dtype: Any = None,
) -> Comparison:
    """Run every design in every scenario, on the paths that `evaluate` takes for this seed.

    Args:
        designs: a mapping from names to designs, or to charts, which are calibrated at 5%.
        scenarios: a mapping from names to scenarios; None is a Gaussian random walk.
        paths: how many in each scenario.
        seed: an integer or a JAX key.
        checkpoint: a file that is written as the run goes, and from which it goes on if it exists.
        null, alpha: calibrate each chart, and each design again, under this null or at this level.
            The rates are then size-adjusted.
        dtype: as for `simulate`, in the calibrations too.

    Returns:
        The evaluations, and each path's run length.

    Raises:
        InputError: if the run lengths would pass 2^27 in all, or the checkpoint is from other
            settings.

    Example:
        >>> charts = {"narrow": jk.Chart(100, 10), "wide": jk.Chart(100, 40)}
        >>> result = jk.compare(charts, {"AR": jk.Revert(at=1, rho=0.8)}, paths=2000)
        >>> gain, error = result.difference("wide", "narrow", "AR")
        >>> gain > 10 * error
        True
    """
    given = one_by_one(by_name("designs", designs))
    models = {name: as_scenario(each) for name, each in by_name("scenarios", scenarios).items()}
    most = MAX_CELLS // (len(given) * len(models))
    paths = checks.whole("paths", paths, 1, most, " (use evaluate for more)")
    key, dtype = root_key(seed, "evaluation"), precision(dtype, checkpoint)

    def designed(each: Any) -> Design:
        return _designed(each, [*models.values()], null, alpha, seed=seed, dtype=dtype)

    with progress.stage(None, 0, 0.2):
        found = progress.each(designed, list(given.values()))
    runs: dict[Any, Run] = {}
    groups: dict[Any, list[Any]] = {}
    for name, design in zip(given, found, strict=True):
        for label, scenario in models.items():
            run = runs[name, label] = Run.of(design, scenario, dtype=dtype)
            groups.setdefault((label, _paths_of(run)), []).append((name, label))

    settings = {"designs": list(map(settled_by, found)), "scenarios": list(models.values())}
    with Checkpoint(checkpoint).opened(settings | {"seed": key.tolist(), "dtype": dtype}) as file:
        parts = {cell: file.next_part() for cell in runs}

        def simulate(group: list[Any]) -> None:
            trials, own = [runs[cell].trial for cell in group], [parts[cell] for cell in group]
            results.one_by_one(trials, key, paths, own, _first_signals)

        with progress.stage("Comparing", 0.2, 1):
            progress.each(simulate, list(groups.values()))
    signals = {cell: part.so_far for cell, part in parts.items()}
    evaluations = {cell: _evaluation(run, signals[cell]) for cell, run in runs.items()}
    return Comparison(evaluations, dict(zip(given, found, strict=True)), signals)


def power_curve(
    designs: Mapping[Any, Design | AbstractChart],
    scenario_of: Callable[[Any], Any],
    values: Iterable[float],
    *,
    paths: int,
    null: Any = None,
    alpha: float | None = None,
    seed: Any = 0,
    checkpoint: Location | None = None,
    dtype: Any = None,
) -> Comparison:
    """`compare` over the values of a parameter, all on the same random numbers.

    Args:
        designs: as for `compare`.
        scenario_of: gives the scenario at a value.
        values: the numbers, which are the scenarios' names in the result.
        paths, null, alpha, seed, checkpoint, dtype: as for `compare`. With a `null`, the power
            is size-adjusted under it.

    Returns:
        A comparison whose `.plot()` draws the power against the parameter.

    Raises:
        InputError: if the values are not numbers, or as for `compare`.

    Example:
        >>> curve = jk.power_curve({"a": jk.Chart(100, 40)}, jk.LocalToUnity, [0, 40], paths=2000)
        >>> curve["a", 0].rate < 0.07 < 0.5 < curve["a", 40].rate
        True
    """
    checks.instance("scenario_of", scenario_of, Callable, "a function of a value")
    values = [each.item() if hasattr(each, "item") else each for each in checks.listed(values)]
    checks.whole("The number of values", len(checks.reals("values", values)), 1)
    scenarios = {value: scenario_of(value) for value in values}
    options = {"null": null, "alpha": alpha, "seed": seed, "checkpoint": checkpoint}
    found = compare(designs, scenarios, paths=paths, dtype=dtype, **options)
    return PowerCurve(**vars(found))
