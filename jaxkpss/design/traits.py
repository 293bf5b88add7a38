"""Two figures about a design that a result's words rest on. Each is simulated once, and cached."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.polynomial.steps import variance_ratio
from jaxkpss.core import places, progress
from jaxkpss.core.version import __version__
from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import run_lengths
from jaxkpss.processes.draws import GENERATOR, root_key
from jaxkpss.processes.scenario import Scenario, sample
from jaxkpss.processes.steps import ARCH, GARCH, Normal, StudentT
from jaxkpss.simulation import experiment
from jaxkpss.simulation.stored import KINDS
from jaxkpss.storage import cache


def cached(chart: AbstractChart, settings: list[Any], compute: Callable[[], Any]) -> Any:
    """A simulated result, from the disk if it is there. A user's code may change, so has none."""
    if chart.own_code:
        return compute()
    origin = [__version__, GENERATOR, places.platform()]
    return cache.remembered([origin, settings], compute, KINDS)


@functools.lru_cache(maxsize=64)
def power(design: Design) -> float | None:
    """How often the design finds its chart's plain change, which says what no signal is worth."""
    chart, change = design.chart, design.chart.plain_change()
    if change is None:
        return None

    def simulate() -> float:
        trial, limits = experiment.finite(chart, change), np.array([design.limit])
        paths, key = min(4000, max(16, 2**24 // chart.horizon)), root_key(0, "evaluation")
        with progress.stage("Measuring the design's power"):
            return run_lengths(trial, key, paths, limits, design.ranks)[0].rate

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
