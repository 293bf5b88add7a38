"""Steland's KPSS control chart in JAX. A signal is evidence that the errors are stationary.

Only the names in `__all__` are public. They load on first use, so the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {
    "charts.chart": ["Chart", "WindowChart"],
    "charts.kernels": ["Kernel"],
    "charts.statistic": ["residuals", "statistic"],
    "design.calibrate": ["calibrate"],
    "design.design": ["Design"],
    "design.evaluate": ["Evaluation", "evaluate"],
    "design.smooth": ["smooth_limit", "soft_minimum", "soft_run_length", "soft_signal"],
    "design.study": ["study"],
    "design.tune": ["tune"],
    "io.store": ["load", "save"],
    "monitoring.fixed_sample": ["breitung", "kpss"],
    "monitoring.monitor": ["monitor"],
    "monitoring.panel": ["Panel"],
    "monitoring.result": ["Result"],
    "monitoring.stream": ["Stream"],
    "monitoring.streaming": ["init", "update"],
    "processes.bootstrap": ["bootstrap"],
    "processes.changes": ["Reset", "Revert", "Stop"],
    "processes.limit": ["hilbert_inverse", "limit_paths"],
    "processes.scenario": ["Scenario", "sample"],
    "processes.steps": ["ARCH", "ARMA", "GARCH", "Normal", "StudentT"],
    "simulation.law": ["Law"],
    "simulation.simulate": ["simulate", "simulate_limit"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = [
    "ARCH",
    "ARMA",
    "GARCH",
    "Chart",
    "Design",
    "Evaluation",
    "Kernel",
    "Law",
    "Normal",
    "Panel",
    "Reset",
    "Result",
    "Revert",
    "Scenario",
    "Stop",
    "Stream",
    "StudentT",
    "WindowChart",
    "bootstrap",
    "breitung",
    "calibrate",
    "evaluate",
    "hilbert_inverse",
    "init",
    "kpss",
    "limit_paths",
    "load",
    "monitor",
    "residuals",
    "sample",
    "save",
    "simulate",
    "simulate_limit",
    "smooth_limit",
    "soft_minimum",
    "soft_run_length",
    "soft_signal",
    "statistic",
    "study",
    "tune",
    "update",
]

if TYPE_CHECKING:
    from jaxkpss.charts.chart import Chart, WindowChart
    from jaxkpss.charts.kernels import Kernel
    from jaxkpss.charts.statistic import residuals, statistic
    from jaxkpss.design.calibrate import calibrate
    from jaxkpss.design.design import Design
    from jaxkpss.design.evaluate import Evaluation, evaluate
    from jaxkpss.design.smooth import smooth_limit, soft_minimum, soft_run_length, soft_signal
    from jaxkpss.design.study import study
    from jaxkpss.design.tune import tune
    from jaxkpss.io.store import load, save
    from jaxkpss.monitoring.fixed_sample import breitung, kpss
    from jaxkpss.monitoring.monitor import monitor
    from jaxkpss.monitoring.panel import Panel
    from jaxkpss.monitoring.result import Result
    from jaxkpss.monitoring.stream import Stream
    from jaxkpss.monitoring.streaming import init, update
    from jaxkpss.processes.bootstrap import bootstrap
    from jaxkpss.processes.changes import Reset, Revert, Stop
    from jaxkpss.processes.limit import hilbert_inverse, limit_paths
    from jaxkpss.processes.scenario import Scenario, sample
    from jaxkpss.processes.steps import ARCH, ARMA, GARCH, Normal, StudentT
    from jaxkpss.simulation.law import Law
    from jaxkpss.simulation.simulate import simulate, simulate_limit


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxkpss' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"jaxkpss.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
