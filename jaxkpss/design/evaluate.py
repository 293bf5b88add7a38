"""`evaluate`: how often and how soon a design signals in a scenario."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from jaxkpss.core import checks, placement, progress
from jaxkpss.core.checks import MAX_HORIZON, MAX_PATHS, InputError
from jaxkpss.core.types import Key
from jaxkpss.design.design import Design, checked_design
from jaxkpss.design.run_lengths import ENDLESS_REACH, Evaluation, at_limits, read
from jaxkpss.engine.ranks import SMALLEST
from jaxkpss.processes.changes import Revert, each_of
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.innovations import Normal
from jaxkpss.processes.scenario import Scenario, as_scenario
from jaxkpss.simulation import experiment, results
from jaxkpss.simulation.checkpoint import Checkpoint, Part, precision
from jaxkpss.simulation.experiment import Experiment
from jaxkpss.storage.files import Location

PILOT_PATHS = 4000  # under each of a design's nulls, where it has no laws to tell the worst


def _trial(design: Design, scenario: Scenario, law: str, dtype: Any, shared: bool) -> Experiment:
    chart, change = design.chart, scenario.change
    if law == "limit" and (scenario.innovations != Normal() or isinstance(change, Revert)):
        raise InputError(
            "The limit process is the same for all steps and every fixed rho, so it says nothing "
            "of these. Use law='finite', or Gaussian steps with Stop, Reset or LocalToUnity."
        )
    if not design.endless:
        return experiment.of_law(law, chart, scenario, dtype, shared)
    if law != "finite":
        raise InputError(f"A design without an end takes only law='finite', not {law!r}.")
    length = math.ceil(ENDLESS_REACH * (design.arl or chart.horizon)) + (
        each_of(change)[-1].at if change else scenario.at or 0
    )
    return experiment.finite(chart, scenario, dtype, min(length, MAX_HORIZON), shared=shared)


class Run(NamedTuple):
    """A design at its own limit, in a scenario."""

    design: Design
    scenario: Scenario
    trial: Experiment

    @classmethod
    def of(
        cls,
        design: Design,
        scenario: Scenario,
        law: str = "finite",
        dtype: Any = None,
        shared: bool = False,
    ) -> "Run":
        scenario = design.chart.meeting(scenario)
        trial = _trial(design, scenario, law, dtype, shared)
        trial = trial.charted(design.ranks, design.limit if np.ndim(design.limit) else None)
        return cls(design, scenario, trial.until_signals(np.array([design.threshold])))

    def at(self, limit: float) -> Experiment:
        """Its trial at another limit."""
        return self.trial.charted(self.design.ranks).until_signals(np.array([limit]))

    def read(self, counts: np.ndarray) -> Evaluation:
        design = self.design
        return read(design.limit, self.trial.times, counts, self.scenario, design.endless)

    def run(self, key: Key, paths: int, part: Part | None = None) -> Evaluation:
        return self.read(results.run_lengths(self.trial, key, paths, part)[0])


def hardest_null(design: Design, law: str, dtype: Any, seed: Any) -> Scenario:
    """The one with the most false signals, as told by other paths than those that are reported."""
    try:
        runs = [Run.of(design, null, law, dtype) for null in design.nulls]
    except InputError as error:
        raise InputError(f"The design's own null cannot run, so give a scenario. {error}") from None
    if len(runs) == 1:
        return runs[0].scenario
    if design.laws:
        rates = design.null_laws.rates(design.threshold)
    else:
        pilots = [run.run(root_key(seed, "pilot"), PILOT_PATHS) for run in runs]
        rates = [each.rate if each.arl is None else 1 / each.arl for each in pilots]
    return runs[int(np.argmax(rates))].scenario


def settled_by(design: Design) -> tuple[Any, ...]:
    """All of a design that its signals depend on, for a checkpoint."""
    return design.chart, design.limit, design.arl, design.ranks


@overload
def evaluate(
    design: Design,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    limits: None = None,
    law: str = "finite",
    shared: bool = False,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> Evaluation: ...
@overload
def evaluate(
    design: Design,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    limits: Sequence[float] | np.ndarray,
    law: str = "finite",
    shared: bool = False,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> tuple[Evaluation, ...]: ...
@progress.told_if_long()
def evaluate(
    design: Design,
    scenario: Any = None,
    *,
    paths: int,
    seed: Any = 0,
    limits: Sequence[float] | np.ndarray | None = None,
    law: str = "finite",
    shared: bool = False,
    dtype: Any = None,
    checkpoint: Location | None = None,
) -> Evaluation | tuple[Evaluation, ...]:
    """How a design does in a scenario, on paths that its calibration never saw.

    Only a series' first signal counts.

    Args:
        design: from `calibrate` or `load`.
        scenario: how the series are drawn. By default the design's own null, or of several the one
            with the most false signals.
        paths: how many.
        seed: an integer or a JAX key.
        limits: limits to read in place of the design's, all from one simulation.
        law: "limit" runs the limit process instead, whose stopping time is scaled to the horizon.
            It takes Gaussian steps, with `Stop`, `Reset` or `LocalToUnity`.
        shared, dtype, checkpoint: as for `calibrate`.

    Returns:
        An `Evaluation`; with `limits`, a tuple with one for each.

    Raises:
        InputError: if the change comes after the horizon, the design has no limit process, or
            its null is needed and cannot run.

    Example:
        >>> design = jk.calibrate(jk.Chart(100), paths=2000)
        >>> jk.evaluate(design, jk.Stop(at=1), paths=2000).rate > 0.5
        True
    """
    design, paths = checked_design(design), checks.whole("paths", paths, 1, MAX_PATHS)
    key, dtype = root_key(seed, "evaluation"), precision(dtype, checkpoint)
    placement.refuse_traces(key)
    if limits is not None:
        limits = checks.reals("limits", limits, SMALLEST if design.chart.logarithmic else -math.inf)
        checks.whole("The number of limits", len(limits), 1, 1024)
    if scenario is None:
        scenario = hardest_null(design, law, dtype, seed)
    scenario = design.chart.meeting(as_scenario(scenario))
    settings = {"design": settled_by(design), "scenario": scenario, "limits": limits, "law": law}
    settings |= {"seed": key.tolist(), "dtype": dtype}
    with Checkpoint(checkpoint).opened(settings, shared) as file:
        if limits is None:
            return Run.of(design, scenario, law, dtype, shared).run(key, paths, file.next_part())
        trial = _trial(design, scenario, law, dtype, shared).charted(design.ranks)
        how: Any = {"scenario": scenario, "endless": design.endless}
        return at_limits(trial, key, paths, np.array(limits), file.next_part(), **how)
