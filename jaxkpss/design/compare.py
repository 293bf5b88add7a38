"""`compare`: many designs in many scenarios, on the same paths."""

import math
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss import figures
from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, progress
from jaxkpss.design.calibrate import calibrate
from jaxkpss.design.design import Design, check_design
from jaxkpss.design.evaluate import Evaluation, Run
from jaxkpss.design.grid import Grid, by_name
from jaxkpss.engine.width import width
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario, as_scenario
from jaxkpss.simulation import devices
from jaxkpss.simulation.checkpoint import Checkpoint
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

    def _laid_out(self, spelt: Any, latex: bool) -> list[list[str]]:
        digits = max(3, math.ceil(math.log10(next(iter(self.values())).paths) / 2 + 0.5))

        def text(cell: Evaluation) -> str:
            return f"{cell.rate:.{digits}f} ({cell.rate_se:.{digits}f})"

        rows = [[spelt(s), *(text(self[d, s]) for d in self._firsts)] for s in self._seconds]
        return [["signal rate", *map(spelt, self._firsts)], *rows]

    def plot(self, path: Location | None = None) -> "Figure":
        """For each scenario, the share of paths on which each design has signalled by each time.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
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


def _designed(given: Any, seed: Any) -> Design:
    if isinstance(given, AbstractChart):
        return calibrate(given, seed=seed)
    checks.instance("Each of designs", given, Design, "a Design or a chart")
    check_design(given)
    return given


def _paths_of(run: Run, scenario: Scenario) -> Any:
    """What is equal for runs that can take one array of increments, at no cost to any of them."""
    if not run.trial.stores_paths:
        return id(run)
    program, chart = run.trial.program, run.design.chart
    shape = len(run.trial.times), program.dtype, width(program.scorer.form, program.dtype)
    return shape, chart.end, scenario.trend and chart.blind_to


def compare(
    designs: Mapping[Any, Design | AbstractChart],
    scenarios: Mapping[Any, Any],
    *,
    paths: int,
    seed: Any = 0,
    checkpoint: Location | None = None,
) -> Comparison:
    """Run every design in every scenario, on the paths that `evaluate` takes for this seed.

    Args:
        designs: a mapping from names to designs, or to charts, which are calibrated at 5%.
        scenarios: a mapping from names to scenarios; None is a Gaussian random walk.
        paths: how many in each scenario.
        seed: an integer or a JAX key.
        checkpoint: a file that is written as the run goes, and from which it goes on if it exists.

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
    given = by_name("designs", designs)
    models = {name: as_scenario(each) for name, each in by_name("scenarios", scenarios).items()}
    most = MAX_CELLS // (len(given) * len(models))
    paths = checks.whole("paths", paths, 1, most, " (use evaluate for more)")
    with progress.stage(None, 0, 0.2):
        found = progress.each(lambda each: _designed(each, seed), list(given.values()))
    runs, groups = {}, {}  # type: ignore[var-annotated]
    for name, design in zip(given, found, strict=True):
        for label, scenario in models.items():
            run = runs[name, label] = Run.of(design, scenario)
            groups.setdefault((label, _paths_of(run, scenario)), []).append((name, label))

    key, settled = root_key(seed, "evaluation"), [(d.chart, d.limit, d.arl, d.ranks) for d in found]
    settings = {"designs": settled, "scenarios": list(models.values()), "seed": key.tolist()}
    file = Checkpoint(checkpoint, settings, "progress")
    stored = file.resume(paths, lambda done: max(map(len, done))) or [np.empty(0, "i4")] * len(runs)
    parts = {cell: [signals] for cell, signals in zip(runs, stored, strict=True)}

    def so_far() -> list[np.ndarray]:
        return [np.concatenate(each) for each in parts.values()]

    def simulate(group: list[Any]) -> None:
        trials, limits = (
            [getattr(runs[cell], name) for cell in group] for name in ("trial", "limits")
        )
        left = range(min(len(parts[cell][0]) for cell in group), paths)
        parts.update({cell: [parts[cell][0][: left.start]] for cell in group})
        for verdicts in devices.together(trials, key, left, limits):
            for cell, verdict in zip(group, verdicts, strict=True):
                assert verdict.signal is not None
                parts[cell].append(verdict.signal[0])
            write(so_far)

    with file.writing() as write, progress.stage("Comparing", 0.2, 1):
        progress.each(simulate, list(groups.values()))
        write(so_far, final=True)
    return Comparison(runs, dict(zip(runs, so_far(), strict=True)))
