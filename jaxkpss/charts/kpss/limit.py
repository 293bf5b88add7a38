"""The paper's limit processes, as functionals of a Brownian path on a grid over [0, 1].

`limit_paths` follows the paper's formulas, on the piecewise-linear path, in O(n²). For laws,
`cell_increments` gives the same path in the form that lets the linear-time engine integrate it.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array
from jaxkpss.core.checks import InputError
from jaxkpss.processes.changes import Stop
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import Scenario, as_scenario


def hilbert_inverse(degree: int) -> np.ndarray:
    """The inverse of the Hilbert matrix of order degree + 1, in exact integers.

    >>> hilbert_inverse(1).tolist()
    [[4, -6], [-6, 12]]
    """
    n = checks.whole("degree", degree, 0, checks.MAX_DEGREE) + 1

    def entry(a: int, b: int) -> int:
        ends = math.comb(n + a, n - b - 1) * math.comb(n + b, n - a - 1)
        return (-1) ** (a + b) * (a + b + 1) * ends * math.comb(a + b, a) ** 2

    return np.array([[entry(a, b) for b in range(n)] for a in range(n)], np.int64)


def default_grid(chart: Chart) -> int:
    """Cells enough for the bias of the law to vanish beside its Monte Carlo error.

    The rule is of second order, except with fixed residuals or γ > 0, which take a finer grid.
    """
    cells = 50 if chart.residuals == "updated" and chart.sum_from == 1 else 400
    shortest = min(chart.bandwidth, max(chart.start - chart.sum_from + 1, 10), chart.horizon / 10)
    return min(round(cells * chart.horizon / shortest), checks.MAX_HORIZON)


class Walking(NamedTuple):
    """Which cells of the grid come before the change, and the share of B(ϑ) that stays after."""

    before: Array
    stays: Array


def on_grid(chart: Any, scenario: Scenario, grid: int | None) -> tuple[Chart, Walking]:
    """The chart with the same ζ, κ and γ on `grid` cells, and the scenario's ϑ on them."""
    checks.instance("For the limit process, chart", chart, Chart, "a Chart")
    if chart.period is not None or scenario.trend is not None:
        raise InputError("The limit process has no period and no added trend. Use the finite law.")
    if grid is None:
        grid = default_grid(chart)
    coarsest = max(10, math.ceil(2 * chart.horizon / chart.bandwidth))
    grid = checks.whole("grid", grid, coarsest, checks.MAX_HORIZON, " (two cells a bandwidth)")
    ratio = grid / chart.horizon
    sum_from = min(round((chart.sum_from - 1) * ratio) + 1, grid - 1)
    scaled = dataclasses.replace(
        chart,
        horizon=grid,
        bandwidth=min(max(chart.bandwidth * ratio, 2), grid),
        start=max(round(chart.start * ratio), chart.degree + 3, sum_from + 1),
        sum_from=sum_from,
        max_bandwidth=None,
    )
    change, cells = scenario.change, grid
    if change is not None:
        cells = round((checks.whole("at", change.at, 1, chart.horizon) - 1) * ratio)
        if cells == 0:
            raise InputError("A change at ϑ = 0 leaves no limit process. Use the finite law.")
    stays = isinstance(change, Stop) or getattr(change, "to", None) == "level"
    return scaled, Walking(np.float64(np.arange(grid) < cells), np.float64(stays))


def cell_increments(walking: Walking, draws: Draws, steps: int, dtype: Any) -> Array:
    """Differences of the path's exact means over the cells, whose width is the unit of time.

    A cell's mean is that of its ends plus the mean of a Brownian bridge, of variance 1/12. Partial
    sums of these means are exact integrals, and the engine's sums are then the trapezoid rule.
    Their squares miss the variance within each cell, 1/6 on average, which the caller adds.
    """
    before = jnp.pad(walking.before, (0, steps - len(walking.before)))[:, None]
    rise = draws.normal(steps, dtype) * before
    bridge = draws.branch(0).normal(steps, dtype) * before * math.sqrt(1 / 12)

    def previous(values: Array) -> Array:
        return jnp.pad(values[:-1], ((1, 0), (0, 0)))

    jump = (previous(before) > before) * (walking.stays - 1) * rise.sum(axis=0, keepdims=True)
    return rise / 2 + bridge + previous(rise / 2 - bridge) + jump


def _powers(x: Array, degree: int) -> Array:
    return jnp.stack([x**a for a in range(degree + 1)], axis=-1)


def functionals(left: Array, right: Array, chart: Chart) -> tuple[Array, Array, Array]:
    """m_a(s), E(s) and V(s) at s = 1/n, …, 1, for one path that is linear in each of n cells.

    `left` and `right` hold its values at the cells' ends. Gauss-Legendre nodes in each cell
    integrate everything exactly but the kernel.
    """
    n, p = len(left), chart.degree
    nodes, weights = np.polynomial.legendre.leggauss(max(p + 1, 3))
    x, weights = (nodes[None] + 1) / 2, weights[None] / (2 * n)
    s, r = np.arange(1, n + 1) / n, (np.arange(n)[:, None] + x) / n

    def at_nodes(left: Array, right: Array) -> tuple[Array, Array]:
        """The path, and its integral from 0."""
        area = (left + right) / 2
        start, slope = left[:, None], (right - left)[:, None]
        whole_cells = (jnp.cumsum(area) - area)[:, None]
        return start + slope * x, (whole_cells + start * x + slope * x**2 / 2) / n

    path, integral = at_nodes(left, right)
    raw = jnp.cumsum(((weights * path)[..., None] * _powers(r, p)).sum(axis=1), axis=0)
    moments = raw / _powers(s, p)
    trend = moments @ hilbert_inverse(p).astype(float) / s[:, None]
    newest = right - trend.sum(axis=1)
    if chart.residuals == "fixed":
        ends = jnp.pad(newest[:-1], (1, 0)) + left - jnp.pad(right[:-1], (1, 0))
        (path, integral), trend = at_nodes(ends, newest), jnp.zeros_like(trend)

    def ratio(inputs: tuple[Array, Array]) -> Array:
        now, beta = inputs
        counted = weights * ((r < now) & (r > (chart.sum_from - 1) / n))
        v = _powers(jnp.minimum(r / now, 1), p)
        partial = integral - r * (v @ (beta / np.arange(1, p + 2)))
        kernel = kernels.resolve(chart.kernel)(jnp.minimum(r - now, 0) * n / chart.bandwidth)
        numerator = (counted * partial**2 * kernel).sum() / now**2
        return numerator / (counted * (path - v @ beta) ** 2).sum()

    ratios = jax.lax.map(ratio, (s, trend))
    return moments, newest, jnp.where(np.arange(1, n + 1) >= p + 2, ratios, jnp.nan)


@dataclass(frozen=True, eq=False)
class LimitPaths:
    """Trajectories of the limit processes on the grid `s`. Arrays have paths first, time last."""

    s: np.ndarray
    kappa: float
    brownian: np.ndarray  # B(s), stopped or reset by the scenario's change
    moments: np.ndarray  # m_a(s): (paths, degree + 1, grid)
    residual: np.ndarray  # E(s)
    ratio: np.ndarray  # V(s)

    def residuals(self) -> np.ndarray:
        """E(r, s), as (paths, s, r); 0 for r > s."""
        degree = self.moments.shape[1] - 1
        trend = np.einsum("ab,nbs->nsa", hilbert_inverse(degree), self.moments / self.s)
        share = self.s[None] / self.s[:, None]
        fitted = np.einsum("nsa,sra->nsr", trend, share[..., None] ** np.arange(degree + 1))
        return np.where(share <= 1, self.brownian[:, None] - fitted, 0)

    def stopping_time(self, limit: float) -> np.ndarray:
        """The first s ≥ κ with V(s) ≤ limit, for each path; infinity if there is none."""
        below = (self.ratio <= checks.real("limit", limit, 0)) & (self.s >= self.kappa)
        return np.where(below.any(axis=1), self.s[below.argmax(axis=1)], np.inf)


@jax.jit
def _trajectories(chart: Chart, walking: Walking, draws: Draws) -> tuple[Array, ...]:
    n = chart.horizon
    rise = draws.normal(n, jnp.float64).T * walking.before[None] / math.sqrt(n)
    kept = jnp.where(walking.before > 0, 1, walking.stays)
    right = jnp.cumsum(rise, axis=1) * kept[None]
    one = functools.partial(functionals, chart=chart)
    return right, *jax.lax.map(lambda ends: one(*ends), (right - rise, right))


def limit_paths(
    chart: Chart, scenario: Any = None, *, paths: int = 1, seed: Any = 0, grid: int = 500
) -> LimitPaths:
    """Draw B, the moment functions, E and V, with the chart's ζ, κ, γ and the scenario's ϑ.

    A path costs O(grid²). For laws, `simulate_limit` is far faster and needs no memory.
    """
    grid = checks.whole("grid", grid, 10, 20_000)
    paths = checks.whole("paths", paths, 1, 2**26 // grid, " (use simulate_limit for more)")
    scaled, walking = on_grid(chart, as_scenario(scenario), grid)
    draws = Draws(root_key(seed, "sample"), np.arange(paths, dtype=np.uint32))
    with jax.enable_x64(True):
        path, moments, residual, ratio = map(np.array, _trajectories(scaled, walking, draws))
    s = np.arange(1, grid + 1) / grid
    return LimitPaths(s, scaled.start / grid, path, moments.transpose(0, 2, 1), residual, ratio)
