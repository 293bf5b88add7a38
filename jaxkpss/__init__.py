"""Does a series wander, or revert to its trend? Steland's KPSS control chart and more, in JAX.

Only the names in `__all__` are public. They load on first use, so the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxkpss.core.version import __version__ as __version__

_MODULES = {
    "charts.baseline.chart": ["BaselineChart"],
    "charts.custom": ["CustomChart"],
    "charts.evidence.chart": ["EvidenceChart"],
    "charts.kpss.chart": ["Chart"],
    "charts.kpss.kernels": ["Kernel"],
    "charts.kpss.limit": ["LimitPaths", "hilbert_inverse", "limit_paths"],
    "charts.statistic": ["Statistic"],
    "charts.window.chart": ["WindowChart"],
    "core.checks": ["InputError"],
    "design.calibrate": ["calibrate"],
    "design.compare": ["Comparison", "compare", "power_curve"],
    "design.critical": ["CriticalValues", "critical_values"],
    "design.design": ["Design"],
    "design.evaluate": ["Evaluation", "evaluate"],
    "design.smooth": ["smooth_limit", "soft_minimum", "soft_run_length", "soft_signal"],
    "design.tune": ["History", "Score", "Tuning", "tune"],
    "engine.fit": ["TrendFit", "fit"],
    "engine.residuals": ["residuals"],
    "engine.statistic": ["statistic"],
    "analysis.dataset": ["Dataset", "read"],
    "analysis.detect": ["detect"],
    "live.fleet": ["Fleet"],
    "analysis.monitor": ["monitor"],
    "live.online": ["Info", "State", "init", "update"],
    "analysis.panel": ["Panel"],
    "analysis.result": ["Result"],
    "live.store": ["load", "save"],
    "live.stream": ["Stream"],
    "analysis.timeline": ["Survey", "Timeline"],
    "paper.study": ["Study", "study"],
    "processes.bootstrap": ["bootstrap"],
    "processes.changes": ["Explode", "LocalToUnity", "Reset", "Revert", "Stop", "Wander"],
    "processes.drifting": ["Fractional", "VarianceBreak"],
    "processes.scenario": ["Scenario", "sample"],
    "processes.steps": ["ARCH", "ARMA", "GARCH", "Normal", "StudentT"],
    "report.story": ["Episode"],
    "simulation.law": ["Law"],
    "simulation.simulate": ["simulate", "simulate_limit"],
    "simulation.trajectories": ["sample_limit"],
    "stattests.fixed_sample": ["FixedTest", "breitung", "kpss"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = [
    "ARCH",
    "ARMA",
    "GARCH",
    "BaselineChart",
    "Chart",
    "Comparison",
    "CriticalValues",
    "CustomChart",
    "Dataset",
    "Design",
    "Episode",
    "Evaluation",
    "EvidenceChart",
    "Explode",
    "FixedTest",
    "Fleet",
    "Fractional",
    "History",
    "Info",
    "InputError",
    "Kernel",
    "Law",
    "LimitPaths",
    "LocalToUnity",
    "Normal",
    "Panel",
    "Reset",
    "Result",
    "Revert",
    "Scenario",
    "Score",
    "State",
    "Statistic",
    "Stop",
    "Stream",
    "StudentT",
    "Study",
    "Survey",
    "Timeline",
    "TrendFit",
    "Tuning",
    "VarianceBreak",
    "Wander",
    "WindowChart",
    "bootstrap",
    "breitung",
    "calibrate",
    "compare",
    "critical_values",
    "detect",
    "evaluate",
    "fit",
    "hilbert_inverse",
    "init",
    "kpss",
    "limit_paths",
    "load",
    "monitor",
    "power_curve",
    "read",
    "residuals",
    "sample",
    "sample_limit",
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
    from jaxkpss.analysis.dataset import Dataset, read
    from jaxkpss.analysis.detect import detect
    from jaxkpss.analysis.monitor import monitor
    from jaxkpss.analysis.panel import Panel
    from jaxkpss.analysis.result import Result
    from jaxkpss.analysis.timeline import Survey, Timeline
    from jaxkpss.charts.baseline.chart import BaselineChart
    from jaxkpss.charts.custom import CustomChart
    from jaxkpss.charts.evidence.chart import EvidenceChart
    from jaxkpss.charts.kpss.chart import Chart
    from jaxkpss.charts.kpss.kernels import Kernel
    from jaxkpss.charts.kpss.limit import LimitPaths, hilbert_inverse, limit_paths
    from jaxkpss.charts.statistic import Statistic
    from jaxkpss.charts.window.chart import WindowChart
    from jaxkpss.core.checks import InputError
    from jaxkpss.design.calibrate import calibrate
    from jaxkpss.design.compare import Comparison, compare, power_curve
    from jaxkpss.design.critical import CriticalValues, critical_values
    from jaxkpss.design.design import Design
    from jaxkpss.design.evaluate import Evaluation, evaluate
    from jaxkpss.design.smooth import smooth_limit, soft_minimum, soft_run_length, soft_signal
    from jaxkpss.design.tune import History, Score, Tuning, tune
    from jaxkpss.engine.fit import TrendFit, fit
    from jaxkpss.engine.residuals import residuals
    from jaxkpss.engine.statistic import statistic
    from jaxkpss.live.fleet import Fleet
    from jaxkpss.live.online import Info, State, init, update
    from jaxkpss.live.store import load, save
    from jaxkpss.live.stream import Stream
    from jaxkpss.paper.study import Study, study
    from jaxkpss.processes.bootstrap import bootstrap
    from jaxkpss.processes.changes import Explode, LocalToUnity, Reset, Revert, Stop, Wander
    from jaxkpss.processes.drifting import Fractional, VarianceBreak
    from jaxkpss.processes.scenario import Scenario, sample
    from jaxkpss.processes.steps import ARCH, ARMA, GARCH, Normal, StudentT
    from jaxkpss.report.story import Episode
    from jaxkpss.simulation.law import Law
    from jaxkpss.simulation.simulate import simulate, simulate_limit
    from jaxkpss.simulation.trajectories import sample_limit
    from jaxkpss.stattests.fixed_sample import FixedTest, breitung, kpss


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxkpss' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"jaxkpss.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
