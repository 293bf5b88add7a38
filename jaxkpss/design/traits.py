"""Two figures about a design that a result's words rest on. Each is simulated once, and cached."""

import functools
from typing import Any

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.design.common import cached
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import Run
from jaxkpss.processes.bootstrap import Bootstrap
from jaxkpss.processes.changes import Revert
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.innovations import ARCH, GARCH, Normal, StudentT
from jaxkpss.processes.scenario import Scenario, sample
from jaxkpss.simulation import experiment, results
from jaxkpss.simulation.law import Law
from jaxkpss.tsa.differences import variance_ratio

PLAINLY_STATIONARY = Scenario(change=Revert(at=1, rho=0.8))


def _paths(chart: AbstractChart) -> int:
    return min(4000, max(16, 2**24 // chart.horizon))


@functools.lru_cache(maxsize=64)
def _law_if_stationary(chart: AbstractChart) -> Law:
    def simulate() -> Law:
        trial = experiment.finite(chart, PLAINLY_STATIONARY)
        with progress.stage("Measuring the design's power"):
            return results.laws(trial, root_key(0, "evaluation"), _paths(chart))[0]

    return cached(chart, ["law if stationary", chart], simulate)


@functools.lru_cache(maxsize=64)
def power(design: Design) -> float | None:
    """How often the design finds plainly stationary errors, which says what no signal is worth."""
    chart = design.chart
    if not chart.logarithmic:
        return None
    if design.ranks is None and not design.endless and not np.ndim(design.limit):
        return _law_if_stationary(chart).cdf(design.limit)  # one law serves all of a panel's limits

    def simulate() -> float:
        run = Run.of(design, PLAINLY_STATIONARY)
        with progress.stage("Measuring the design's power"):
            return run.run(root_key(0, "evaluation"), _paths(chart)).rate

    return cached(chart, ["power", chart, design.limit, design.ranks], simulate)


@functools.lru_cache(maxsize=64)
def cancelling(design: Design) -> float:
    """The lowest variance ratio of the steps that the design's nulls allow."""

    def ratio(steps: Any) -> float:
        if isinstance(steps, Normal | StudentT | ARCH | GARCH):
            return 1.0
        if isinstance(steps, Bootstrap) and not steps.has_data:  # fitted to any correlation
            return 0.0
        return cached(
            design.chart,
            ["variance ratio", steps],
            lambda: variance_ratio(np.diff(sample(Scenario(steps), 512, paths=128))),
        )

    return min(ratio(null.innovation_model) for null in design.nulls)
