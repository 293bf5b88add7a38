"""Warnings about the things in a series that cause false alarms, each with its cure.

Each test has a level near 0.1% on a Gaussian random walk.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxkpss.analysis.seasons import lines
from jaxkpss.charts.polynomial.steps import SPAN, standardised_steps, variance_ratio
from jaxkpss.design.design import Design
from jaxkpss.processes.steps import ARCH, GARCH, StudentT


def _correlation(steps: np.ndarray, allowed: float) -> str | None:
    error = math.sqrt(2 * (2 * SPAN - 1) * (SPAN - 1) / (3 * SPAN * len(steps)))
    ratio = variance_ratio(steps)
    if ratio >= allowed * math.exp(-3.3 * error - 2 * error**2):
        return None
    return (
        f"Correlated steps: they cancel more than the null allows (variance ratio {ratio:.2f} over "
        f"{SPAN} steps, against {allowed:.2f}). Stationary errors do that, but so do walks that "
        'raise false alarms. Calibrate under correlated steps: --null "ARMA(ma=[…])" or --train N '
        "(null= in Python)."
    )


def _season(steps: np.ndarray) -> str | None:
    if (period := lines.cycle(steps)) is None:
        return None
    return (
        f"Seasonal pattern: the steps have a cycle of about {period:.3g} observations, which looks "
        "stationary to the chart. Give the season's length, that or a multiple, with --period "
        "(period= in Python)."
    )


def _variance(steps: np.ndarray, design: Design) -> str | None:
    models = [null.innovations for null in design.nulls]
    if any(isinstance(m, ARCH | GARCH) or getattr(m, "method", "") == "wild" for m in models):
        return None
    squares = np.minimum(steps**2, np.quantile(steps**2, 0.99))  # one outlier is not a shift
    bridge = abs(np.cumsum(squares - squares.mean()))[:-1]
    split = int(np.argmax(bridge)) + 1
    before, after = squares[:split].mean() + 1e-12, squares[split:].mean() + 1e-12
    # A walk that stops doubles the variance of its steps, and that is no cause for a warning.
    if bridge.max() <= 1.95 * squares.std() * math.sqrt(len(steps)) or 0.4 < after / before < 2.5:
        return None
    return (
        f"Shift in variance: the steps are {math.sqrt(after / before):.2g} times as large after "
        f"observation {split + 1}. Take logarithms (--log) if they scale with the level, or use a "
        "wild bootstrap null (--train N --bootstrap wild)."
    )


def outlier(steps: np.ndarray, least: float) -> tuple[int, float] | None:
    """The index that the first very large step leads to, and its size in usual deviations."""
    size = abs(steps - np.median(steps))
    usual = np.quantile(size, 0.9) / 1.645 or 1.0
    large = np.flatnonzero(size > max(least * usual, size.max() / 2))
    return (int(large[0]) + 1, float(size[large[0]] / usual)) if len(large) else None


def _outlier(steps: np.ndarray, design: Design, where: Callable[[int], str]) -> str | None:
    if any(isinstance(null.innovations, StudentT) for null in design.nulls):
        return None
    if (found := outlier(steps, 7)) is None:
        return None
    return outlier_text(where(found[0]), found[1])


def outlier_text(where: str, size: float) -> str:
    return (
        f"Outlier: the step to {where} is {size:.0f} usual deviations, and one spike can cause a "
        "signal. Correct the value, or blank it and use --fill skip; a code for missing values "
        "needs --missing."
    )


def warnings(
    values: np.ndarray, design: Design, allowed: float, where: Callable[[int], str]
) -> tuple[str, ...]:
    """`allowed` is the lowest variance ratio of the design's nulls."""
    chart = design.chart
    if chart.blind_to is None or len(values) < lines.FEWEST + 2 * (chart.period or 0):
        return ()
    steps = standardised_steps(values, chart.blind_to, chart.period)
    if not steps.any():
        return ()
    tests = {
        "correlation": lambda: _correlation(steps, allowed),
        "season": lambda: _season(steps),
        "variance": lambda: _variance(steps, design),
        "outlier": lambda: _outlier(steps, design, where),
    }
    return tuple(filter(None, (tests[name]() for name in chart.diagnostics)))
