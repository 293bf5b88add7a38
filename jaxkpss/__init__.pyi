"""The public names. `__init__.py` reads this list, and loads each on first use."""

from . import stattests as stattests
from .analysis.dataset import Dataset as Dataset, read as read
from .analysis.detect import detect as detect
from .analysis.monitor import monitor as monitor
from .analysis.result import Panel as Panel, Result as Result
from .analysis.timeline import Survey as Survey, Timeline as Timeline
from .charts.baseline.chart import BaselineChart as BaselineChart
from .charts.custom import CustomChart as CustomChart
from .charts.evidence.chart import EvidenceChart as EvidenceChart
from .charts.kpss.chart import Chart as Chart
from .charts.kpss.kernels import Kernel as Kernel
from .charts.kpss.limit import (
    LimitPaths as LimitPaths,
    hilbert_inverse as hilbert_inverse,
    limit_paths as limit_paths,
)
from .charts.statistic import Statistic as Statistic
from .charts.window.chart import WindowChart as WindowChart
from .core.checks import InputError as InputError
from .design.calibrate import calibrate as calibrate
from .design.compare import compare as compare, power_curve as power_curve
from .design.comparison import Comparison as Comparison
from .design.critical import CriticalValues as CriticalValues, critical_values as critical_values
from .design.design import Design as Design
from .design.evaluate import evaluate as evaluate
from .design.run_lengths import Evaluation as Evaluation
from .design.smooth import (
    smooth_limit as smooth_limit,
    soft_minimum as soft_minimum,
    soft_run_length as soft_run_length,
    soft_signal as soft_signal,
)
from .design.surface import ResponseSurface as ResponseSurface, response_surface as response_surface
from .design.tune import History as History, Score as Score, Tuning as Tuning, tune as tune
from .engine.fit import TrendFit as TrendFit, fit as fit
from .engine.residuals import residuals as residuals
from .engine.statistic import statistic as statistic
from .live.fleet import Fleet as Fleet
from .live.online import Info as Info, State as State, init as init, update as update
from .live.store import load as load, save as save
from .live.stream import Stream as Stream
from .paper.study import Study as Study, study as study
from .processes.bootstrap import bootstrap as bootstrap
from .processes.changes import (
    Explode as Explode,
    LocalToUnity as LocalToUnity,
    Reset as Reset,
    Revert as Revert,
    Stop as Stop,
    Wander as Wander,
)
from .processes.drifting import Fractional as Fractional, VarianceBreak as VarianceBreak
from .processes.innovations import (
    ARCH as ARCH,
    ARMA as ARMA,
    GARCH as GARCH,
    Normal as Normal,
    StudentT as StudentT,
)
from .processes.scenario import Scenario as Scenario, WhiteNoise as WhiteNoise, sample as sample
from .segment.episode import Episode as Episode
from .simulation.law import Law as Law
from .simulation.simulate import simulate as simulate, simulate_limit as simulate_limit
from .simulation.trajectories import sample_limit as sample_limit
from .stattests.on_data import breitung as breitung, kpss as kpss
from .stattests.outcome import FixedTest as FixedTest
