"""The charts there are. One that is listed here can be stored, and joins the common tests."""

from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.baseline.chart import BaselineChart
from jaxkpss.charts.custom import CustomChart
from jaxkpss.charts.evidence.chart import EvidenceChart
from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.charts.kpss.kernels import Kernel
from jaxkpss.charts.statistic import Statistic
from jaxkpss.charts.window.chart import WindowChart

CHARTS: tuple[type[AbstractChart], ...] = (
    Chart,
    WindowChart,
    EvidenceChart,
    BaselineChart,
    CustomChart,
)
OTHERS = (Kernel, Statistic)  # that can be stored too

# Those that need only settings, by their names on the command line.
BUILT_IN = {chart.kind: chart for chart in CHARTS if chart.built_in}


def default(regressors: int, baseline: int | None = None) -> str:
    """The kind of chart for those who name none."""
    if baseline is not None:
        return BaselineChart.kind
    return (EvidenceChart if regressors else Chart).kind
