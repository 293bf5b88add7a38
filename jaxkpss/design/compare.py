"""`compare`: many designs in many scenarios, on the same paths."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxkpss import figures
from jaxkpss.charts.base import AbstractChart, one_by_one
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import InputError
from jaxkpss.design.calibrate import calibrate
from jaxkpss.design.common import ready_for
from jaxkpss.design.design import Design, checked_design
from jaxkpss.design.evaluate import Evaluation, Run, settled_by
from jaxkpss.design.grid import Grid, by_name
from jaxkpss.engine.stop import Verdict
from jaxkpss.engine.width import width
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import choice, results
from jaxkpss.simulation.checkpoint import Checkpoint, precision
from jaxkpss.storage import sheets
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CELLS = 2**27  # run lengths in all, which are kept
_FIGURES = ("rate", "delay", "carl", "median", "arl")


class Comparison(Grid[Evaluation]):
    """A mapping from (design, scenario), by their names, to an `Evaluation`.

    Attributes:
        designs: the designs by name, with each chart calibrated.

    Example:
        >>> result = jk.compare({"a": jk.Chart(100)}, {"stop": jk.Stop(at=1)}, paths=500)
        >>> result["a", "stop"].rate == float((result.run_lengths("a", "stop") > 0).mean())
        True
    """

    designs: dict[Hashable, Design]
    _is_curve = False  # whether the scenarios' names are the values of a parameter

    def __init__(self, _runs: dict[Any, Run], _signals: dict[Any, np.ndarray]) -> None:
        def read(run: Run, signals: np.ndarray) -> Evaluation:
            return run.read(np.roll(np.bincount(signals, minlength=len(run.trial.times) + 1), -1))

        super().__init__({key: read(run, _signals[key]) for key, run in _runs.items()})
        self.designs = {name: run.design for (name, _), run in _runs.items()}
        self._signals = _signals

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
        gaps = 1.0 * (self.run_lengths(a, scenario) > 0) - (self.run_lengths(b, scenario) > 0)
        return float(gaps.mean()), float(gaps.std()) / math.sqrt(len(gaps))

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

    def _plot_curve(self, path: Location | None) -> "Figure":
        figure, [[axes]] = figures.grid(1, 1, (7, 4))
        values, lines = sorted(self._seconds), []  # type: ignore[type-var]
        for design in self._firsts:
            cells = [self[design, value] for value in values]
            rates, errors = [c.rate for c in cells], [2 * c.rate_se for c in cells]
            lines.append(axes.errorbar(values, rates, errors, marker="o", ms=3))
        for alpha in {each.alpha for each in self.designs.values()} - {None}:
            axes.axhline(alpha, color=figures.GREY, ls=":", lw=1)
        axes.set(xlabel="parameter", ylabel="signal rate", ylim=(0, 1.02))
        axes.legend(lines, [figures.literal(design, 40) for design in self._firsts])
        return figures.finish(figure, path)

    def plot(self, path: Location | None = None) -> "Figure":
        """For each scenario, the share of paths on which each design has signalled by each time.

        From `power_curve`, each design's signal rate against the parameter.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        if self._is_curve:
            return self._plot_curve(path)
        columns = min(3, len(self._seconds))
        rows = -(-len(self._seconds) // columns)
        figure, grid = figures.grid(rows, columns, (2 + 3.6 * columns, 3 * rows), sharey=True)
        for axes, scenario in zip(grid.flat, self._seconds, strict=False):
            for k, design in enumerate(self._firsts):
                cell = self[design, scenario]
                axes.plot(cell.times, cell.distribution.cumsum(), ls=("-", "--", ":")[k // 10 % 3])
            axes.set(title=figures.literal(scenario, 40), xlabel="time")
        for axes in grid.flat[len(self._seconds) :]:
            axes.remove()
        figure.supylabel("share that has signalled", fontsize="medium")
        names = [figures.literal(design, 40) for design in self._firsts]
        figure.legend(grid[0, 0].lines, names, loc="outside right upper")
        return figures.finish(figure, path)


def _designed(given: Any, scenarios: Any, null: Any, alpha: float | None, **how: Any) -> Design:
    if isinstance(given, AbstractChart):
        return calibrate(ready_for(given, scenarios), alpha=alpha, null=null, **how)
    checks.instance("Each of designs", given, Design, "a Design or a chart")
    given = checked_design(given)
    if null is None and alpha is None:
        return given
    if np.ndim(given.limit) or given._endless:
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
    return Comparison(runs, {cell: part.so_far for cell, part in parts.items()})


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
    found._is_curve = True
    return found
