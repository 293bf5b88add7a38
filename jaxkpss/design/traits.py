"""Two figures about a design that a result's words rest on. Each is simulated once, and cached."""

import functools
from typing import Any

import numpy as np

from jaxkpss.charts import abilities
from jaxkpss.charts.polynomial.steps import variance_ratio
from jaxkpss.core import progress
from jaxkpss.design.common import cached
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import Run
from jaxkpss.processes.changes import Revert
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import Scenario, sample
from jaxkpss.processes.steps import ARCH, GARCH, Normal, StudentT

PLAINLY_STATIONARY = Scenario(change=Revert(at=1, rho=0.8))


@functools.lru_cache(maxsize=64)
def power(design: Design) -> float | None:
    """How often the design finds plainly stationary errors, which says what no signal is worth."""
    chart = design.chart
    if not isinstance(chart, abilities.RatioChart):
        return None

    def simulate() -> float:
        paths, key = min(4000, max(16, 2**24 // chart.horizon)), root_key(0, "evaluation")
        with progress.stage("Measuring the design's power"):
            return Run.of(design, PLAINLY_STATIONARY).run(key, paths).rate

    return cached(chart, ["power", chart, design.limit, design.ranks], simulate)


@functools.lru_cache(maxsize=64)
def cancelling(design: Design) -> float:
    """The lowest variance ratio of the steps that the design's nulls allow."""

    def ratio(steps: Any) -> float:
        if isinstance(steps, Normal | StudentT | ARCH | GARCH):
            return 1.0
        return cached(
            design.chart,
            ["variance ratio", steps],
            lambda: variance_ratio(np.diff(sample(Scenario(steps), 512, paths=128))),
        )

    return min(ratio(null.innovations) for null in design.nulls)
