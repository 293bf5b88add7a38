"""Closing up a series around its missing values, so that only observed ones are evidence.

An interpolated stretch is smooth, and every chart takes that for reversion. A walk that is closed
up is still a walk. But a season would fall out of step, and a trend would jump, so those go first.
"""

import numpy as np
from numpy.polynomial import legendre

from jaxkpss.charts.base import AbstractChart

STEEP = 4.0  # standard errors of a walk's drift
SETTLED = 40  # a walk around its trend has the variance of n / 15 steps, and seldom of n / 40


def _season(columns: np.ndarray, t: np.ndarray, period: int) -> np.ndarray:
    """By least squares on the steps, beside a drift. A step over a gap counts for less."""
    from scipy import sparse

    lengths, marks = np.diff(t), sparse.eye_array(period, format="csr")[t % period]
    design = sparse.hstack([marks[1:] - marks[:-1], lengths[:, None]], format="csr")
    weighted = design.T.multiply(1 / lengths[None])
    found = np.linalg.lstsq((weighted @ design).toarray(), weighted @ np.diff(columns, axis=0))[0]
    return np.asarray(found[t % period])


def _trend(columns: np.ndarray, t: np.ndarray, chart: AbstractChart, degree: int) -> np.ndarray:
    """The series' trend, if it is plain enough that a jump in it would matter. Otherwise 0."""
    size = abs(columns).max(axis=0) + 1e-300
    scaled = (columns - columns.mean(axis=0)) / size
    basis = legendre.legvander(2 * (t - t[0]) / (t[-1] - t[0]) - 1, degree)
    design = np.column_stack([basis, scaled[:, 1:]])
    fit = np.linalg.lstsq(design, scaled[:, 0])[0]
    trend, errors = basis @ fit[: degree + 1], scaled[:, 0] - design @ fit
    span, step = t[-1] - t[0], np.diff(errors).std()
    steep = np.ptp(trend) > STEEP * step * np.sqrt(span)
    # To a null that reverts, any lasting jump is a change.
    may_revert = chart.starts_reverting or chart.switches
    settled = may_revert and errors.var() < span * step**2 / SETTLED
    jumps = np.ptp(trend) * (1 - len(t) / (span + 1)) > errors.std() / 2
    return trend * size[0] * bool(steep or (settled and jumps))


def closed(data: np.ndarray, t: np.ndarray, chart: AbstractChart) -> np.ndarray:
    """The rows t of `data`, which is one series or has its regressors in further columns."""
    columns = data[t].reshape(len(t), -1)
    if t[-1] - t[0] >= len(t) > 2:
        if chart.period and chart.season():
            columns -= _season(columns, t, chart.period)
        if chart.blind_to:
            columns[:, 0] -= _trend(columns, t, chart, chart.blind_to)
    return columns.reshape(len(t), *data.shape[1:])


def closed_on_trend(columns: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The rows t, moved so that each column's trend runs on without a jump.

    The trend is the median slope over a tenth of the series, which a shift of level hardly moves.
    """
    if len(t) == len(columns):
        return columns
    observed, lag = columns[t], max(len(t) // 10, 1)
    slopes = np.median((observed[lag:] - observed[:-lag]) / (t[lag:] - t[:-lag])[:, None], axis=0)
    return np.asarray(observed - (t - np.arange(len(t)))[:, None] * slopes)
