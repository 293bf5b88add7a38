"""The paper's limit processes, as functionals of a Brownian path on a grid over [0, 1].

`limit_paths` follows the paper's formulas, on the piecewise-linear path, in O(n²).
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import SIDES
from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.cells import Walking
from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array
from jaxkpss.core.places import on_host
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import as_scenario


def hilbert_inverse(degree: int) -> np.ndarray:
    """The inverse of the Hilbert matrix of order degree + 1.

    Args:
        degree: from 0 to 5.

    Returns:
        A square array of exact integers.

    Raises:
        InputError: for another degree.

    Example:
        >>> jk.hilbert_inverse(1).tolist()
        [[4, -6], [-6, 12]]
    """
    n = checks.whole("degree", degree, 0, checks.MAX_DEGREE) + 1

    def entry(a: int, b: int) -> int:
        ends = math.comb(n + a, n - b - 1) * math.comb(n + b, n - a - 1)
        return (-1) ** (a + b) * (a + b + 1) * ends * math.comb(a + b, a) ** 2

    return np.array([[entry(a, b) for b in range(n)] for a in range(n)], np.int64)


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
    """Trajectories of the limit processes. Arrays have paths first, and time last.

    Attributes:
        s: the grid in (0, 1].
        kappa: κ, the first s that may signal.
        brownian: B(s), stopped or reset by the scenario's change.
        moments: m_a(s), as (paths, degree + 1, grid).
        residual: E(s).
        ratio: V(s).

    Example:
        >>> found = jk.limit_paths(jk.Chart(100), paths=3, grid=50)
        >>> found.kappa, found.moments.shape, found.stopping_time(1.0).tolist()
        (0.1, (3, 2, 50), [0.1, 0.1, 0.1])
    """

    s: np.ndarray
    kappa: float
    brownian: np.ndarray
    moments: np.ndarray
    residual: np.ndarray
    ratio: np.ndarray

    def residuals(self) -> np.ndarray:
        """E(r, s), as (paths, s, r); 0 for r > s."""
        degree = self.moments.shape[1] - 1
        trend = np.einsum("ab,nbs->nsa", hilbert_inverse(degree), self.moments / self.s)
        share = self.s[None] / self.s[:, None]
        fitted = np.einsum("nsa,sra->nsr", trend, share[..., None] ** np.arange(degree + 1))
        return np.where(share <= 1, self.brownian[:, None] - fitted, 0)

    def stopping_time(self, limit: float) -> np.ndarray:
        """When the limit process signals.

        Args:
            limit: c, above 0.

        Returns:
            For each path, the first s ≥ κ with V(s) ≤ c; infinity if there is none.
        """
        below = SIDES[Chart.signals].reaches(self.ratio, checks.real("limit", limit, 0))
        below &= self.s >= self.kappa
        return np.where(below.any(axis=1), self.s[below.argmax(axis=1)], np.inf)


@jax.jit
def _trajectories(chart: Chart, walking: Walking, draws: Draws) -> tuple[Array, ...]:
    n = chart.horizon
    rise = draws.normal(n, jnp.float64).T * walking.before[None] / math.sqrt(n)
    kept = jnp.where(walking.before > 0, 1, walking.stays)
    right = jnp.cumsum(rise, axis=1) * kept[None]
    if (pulled := walking.pulled) is not None:
        left = pulled.starts(rise.T).T
        right = pulled.keep[None] * left + pulled.rise[None] * rise
        rise = right - left
    one = functools.partial(functionals, chart=chart)
    return right, *jax.lax.map(lambda ends: one(*ends), (right - rise, right))


def limit_paths(
    chart: Chart, scenario: Any = None, *, paths: int = 1, seed: Any = 0, grid: int = 500
) -> LimitPaths:
    """Draw B, the moment functions, E and V.

    A path costs O(grid²). For laws, `simulate_limit` is far faster and needs no memory.

    Args:
        chart: a `Chart`, for its ζ, κ and γ.
        scenario: for the ϑ of its change.
        paths: how many.
        seed: an integer or a JAX key.
        grid: the cells in [0, 1].

    Returns:
        The trajectories.

    Raises:
        InputError: for another kind of chart, a period, or an added trend.

    Example:
        >>> jk.limit_paths(jk.Chart(100), paths=3, grid=50).ratio.shape
        (3, 50)
    """
    grid = checks.whole("grid", grid, 10, 20_000)
    paths = checks.whole("paths", paths, 1, 2**26 // grid, " (use simulate_limit for more)")
    checks.instance("For the limit process, chart", chart, Chart, "a Chart")
    scaled, walking = chart._on_grid(as_scenario(scenario), grid)
    draws = Draws(root_key(seed, "sample"), np.arange(paths, dtype=np.uint32))
    with on_host():
        path, moments, residual, ratio = map(np.array, _trajectories(scaled, walking, draws))
    s = np.arange(1, grid + 1) / grid
    return LimitPaths(s, scaled.start / grid, path, moments.transpose(0, 2, 1), residual, ratio)
