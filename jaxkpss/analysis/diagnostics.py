"""Tests for the things in a series that cause a chart's false alarms.

Each takes standardised differences, and has a level near 0.1% on a Gaussian random walk.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxkpss.design.design import Design
from jaxkpss.processes.innovations import ARCH, GARCH, StudentT
from jaxkpss.report import cautions
from jaxkpss.tsa import outliers
from jaxkpss.tsa.differences import error_of_log_ratio, standardised, variance_ratio
from jaxkpss.tsa.seasons import spectrum
from jaxkpss.tsa.volatility import volatility

NORMAL_POINT = 3.3  # the normal law passes it in 0.05%
BRIDGE_POINT = 1.95  # and the size of a Brownian bridge in 0.1%
LARGE_CHANGE = 2.5  # of the variance. A walk that stops doubles it, which is no cause for a warning
LARGE_DIFFERENCE = 7.0  # deviations, from which one can cause a signal


def _correlation(differences: np.ndarray, allowed: float) -> str | None:
    """Lo and MacKinlay's variance ratio test, in logs."""
    error = error_of_log_ratio(len(differences))
    ratio = variance_ratio(differences)
    is_low = ratio < allowed * math.exp(-NORMAL_POINT * error - 2 * error**2)
    return cautions.correlation(ratio, allowed) if is_low else None


def _season(differences: np.ndarray) -> str | None:
    period = spectrum.line(differences)
    return None if period is None else cautions.season(period)


def _variance(differences: np.ndarray, design: Design) -> str | None:
    """The CUSUM of squares. They are winsorised, since one outlier is no shift."""
    models = [null.innovations for null in design.nulls]
    if any(isinstance(m, ARCH | GARCH) or getattr(m, "method", "") == "wild" for m in models):
        return None
    squares = np.minimum(differences**2, np.quantile(differences**2, 0.99))
    bridge = abs(np.cumsum(squares - squares.mean()))[:-1]
    split = int(np.argmax(bridge)) + 1
    ratio = (squares[split:].mean() + 1e-12) / (squares[:split].mean() + 1e-12)
    is_significant = bridge.max() > BRIDGE_POINT * squares.std() * math.sqrt(len(squares))
    is_large = max(ratio, 1 / ratio) >= LARGE_CHANGE
    return cautions.variance(math.sqrt(ratio), split + 1) if is_significant and is_large else None


def _outlier(differences: np.ndarray, design: Design, where: Callable[[int], str]) -> str | None:
    if any(isinstance(null.innovations, StudentT) for null in design.nulls):
        return None
    own = volatility(differences)
    places = outliers.large(differences - np.median(differences), own, LARGE_DIFFERENCE)
    if not places:
        return None
    sizes = np.sqrt(own.squares[places])
    first = int(np.argmax(sizes > sizes.max() / 2))  # the way into an outlier, not the way back
    return cautions.outlier(where(places[first] + 1), sizes[first])


def warnings(
    data: np.ndarray, design: Design, allowed: float, where: Callable[[int], str]
) -> tuple[str, ...]:
    """`allowed` is the lowest variance ratio of the design's nulls."""
    chart = design.chart
    if chart.blind_to is None or len(data) < spectrum.FEWEST + 2 * (chart.period or 0):
        return ()
    differences = standardised(data, chart.blind_to, chart.period)
    if not differences.any():
        return ()
    tests = {
        "correlation": lambda: _correlation(differences, allowed),
        "season": lambda: _season(differences),
        "variance": lambda: _variance(differences, design),
        "outlier": lambda: _outlier(differences, design, where),
    }
    return tuple(filter(None, (tests[name]() for name in chart.diagnostics)))
