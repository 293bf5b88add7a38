"""The paper's limit processes (Theorems 3.1 to 3.3), as functionals of a Brownian path B.

With v(x) = (1, x, …, x^p)' and H the Hilbert matrix,

    m(s)    = ∫_0^s v(u/s) B(u) du
    E(r, s) = B(r) − v(r/s)' H⁻¹ m(s) / s,        E(s) = E(s, s)
    V(s)    = s⁻² ∫_γ^s K(ζ(r − s)) (∫_0^r E(u, s) du)² dr  /  ∫_γ^s E(r, s)² dr

These are integrated here on a piecewise-linear path, in O(n²) for n cells. Gauss-Legendre nodes in
each cell integrate everything exactly but the kernel.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.base import SIDES
from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.chart import Chart
from jaxkpss.charts.kpss.limit_grid import GridPath, PerCell
from jaxkpss.core import checks, host, placement
from jaxkpss.core.arrays import array_namespace, cast, ceil_div, is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.placement import on_host, refuse_traces, standard_promotion
from jaxkpss.core.types import Array, Floats, Scalar
from jaxkpss.processes import parameters
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import as_scenario

CELLS_TOGETHER = 2**20  # of the paths that are integrated side by side

AtNodes = Float[Array, "#cells nodes"]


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
    from scipy.linalg import invhilbert

    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    return invhilbert(degree + 1, exact=True)


def _v(x: Floats, degree: int) -> Float[Array, "... order"]:
    return jnp.stack([x**a for a in range(degree + 1)], axis=-1)


class Quadrature(NamedTuple):
    x: AtNodes  # the nodes' places within a cell, from 0 to 1
    r: AtNodes  # and in [0, 1]
    weights: AtNodes

    @classmethod
    def of(cls, cells: int, degree: int) -> "Quadrature":
        nodes, weights = np.polynomial.legendre.leggauss(max(degree + 1, 3))
        x = (nodes[None] + 1) / 2
        return cls(x, (np.arange(cells)[:, None] + x) / cells, weights[None] / (2 * cells))

    def path_and_integral(self, left: PerCell, right: PerCell) -> tuple[AtNodes, AtNodes]:
        """The path with these values at the cells' ends, and its integral from 0."""
        area = (left + right) / 2
        earlier_cells = (jnp.cumsum(area) - area)[:, None]
        start = left[:, None]
        slope = (right - left)[:, None]
        integral = (earlier_cells + start * self.x + slope * self.x**2 / 2) / len(left)
        return start + slope * self.x, integral


def _moments(
    path: AtNodes, s: PerCell, rule: Quadrature, degree: int
) -> Float[Array, "cells order"]:
    """m(s)."""
    by_cell = ((rule.weights * path)[..., None] * _v(rule.r, degree)).sum(axis=1)
    return jnp.cumsum(by_cell, axis=0) / _v(s, degree)


def _ratio(
    s: Array, trend: Array, path: AtNodes, integral: AtNodes, rule: Quadrature, chart: Chart
) -> Array:
    """V(s), given the coefficients H⁻¹ m(s) / s of the trend."""
    cells, r = len(path), rule.r
    v = _v(jnp.minimum(r / s, 1), chart.degree)
    residuals = path - v @ trend
    integrated_residuals = integral - r * (v @ (trend / np.arange(1, chart.degree + 2)))
    kernel = kernels.resolve(chart.kernel)(jnp.minimum(r - s, 0) * cells / chart.checked_bandwidth)
    weights = rule.weights * ((r < s) & (r > (chart.sum_from - 1) / cells))
    numerator = (weights * integrated_residuals**2 * kernel).sum() / s**2
    denominator = (weights * residuals**2).sum()
    # In the first cells the residuals are only rounding, by which a gradient must not divide.
    is_defined = (denominator > 0) & (s * cells > chart.degree + 1.5)
    unit = jax.lax.stop_gradient(jnp.where(is_defined, denominator, 1))
    ratio = (numerator / unit) / jnp.where(is_defined, denominator / unit, 1)
    return jnp.where(is_defined, ratio, jnp.nan)


def functionals(left: PerCell, right: PerCell, chart: Chart) -> tuple[Array, PerCell, PerCell]:
    """m(s), E(s) and V(s) at s = 1/n, …, 1, for one path with these values at its cells' ends."""
    cells, degree = len(left), chart.degree
    rule = Quadrature.of(cells, degree)
    s = np.arange(1, cells + 1) / cells
    path, integral = rule.path_and_integral(left, right)
    moments = _moments(path, s, rule, degree)
    trend = moments @ hilbert_inverse(degree).astype(float) / s[:, None]
    residual = right - trend.sum(axis=1)

    if chart.residuals == "fixed":  # E(r) stands for E(r, s), and has no trend left to take off
        jumps = left - jnp.pad(right[:-1], (1, 0))
        path, integral = rule.path_and_integral(jnp.pad(residual[:-1], (1, 0)) + jumps, residual)
        trend = jnp.zeros_like(trend)

    at_each_time = jax.checkpoint(lambda at: _ratio(at[0], at[1], path, integral, rule, chart))
    return moments, residual, jax.lax.map(at_each_time, (s, trend))


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["s", "brownian", "moments", "residual", "ratio"],
    meta_fields=["kappa"],
)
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

    s: Array
    kappa: float
    brownian: Array
    moments: Array
    residual: Array
    ratio: Array

    def _grid(self) -> np.ndarray:
        """`s`, without any axes that `vmap` has put before it."""
        cells = self.s.shape[-1]
        return (np.arange(1, cells + 1) / cells).astype(self.ratio.dtype)

    def residuals(self) -> Array:
        """E(r, s), as (paths, s, r); 0 for r > s."""
        xp, degree, s = array_namespace(self), self.moments.shape[-2] - 1, self._grid()
        share = s[None] / s[:, None]
        powers = np.stack([np.minimum(share, 1) ** a for a in range(degree + 1)], -1)
        weights = (powers @ hilbert_inverse(degree) / s[:, None, None]).astype(s.dtype)
        exactly = {"precision": "highest"} if xp is jnp else {}
        fitted = xp.einsum("...bs,srb->...sr", self.moments, weights, **exactly)
        is_past = np.broadcast_to(share <= 1, fitted.shape)
        return xp.where(is_past, self.brownian[..., None, :] - fitted, 0)

    def stopping_time(self, limit: Scalar) -> Array:
        """When the limit process signals.

        Args:
            limit: c, above 0. It may be traced.

        Returns:
            For each path, the first s ≥ κ with V(s) ≤ c; infinity if there is none.
        """
        s, limit = self._grid(), parameters.real("limit", limit, 0)
        may_signal = np.arange(1, len(s) + 1) >= round(self.kappa * len(s))
        times = np.where(may_signal, s, np.inf).reshape(*[1] * (self.ratio.ndim - 1), -1)
        below = SIDES[Chart.signals].reaches(self.ratio, limit)
        return array_namespace(self, limit).where(below, times, np.inf).min(axis=-1)


@jax.jit
def _trajectories(chart: Chart, law: GridPath, draws: Draws) -> tuple[Array, ...]:
    """B at the cells' right ends, and its `functionals`, with the paths on the first axis."""
    cells = chart.horizon
    rise = draws.normal(cells, jnp.float64).T * law.moves[None] / math.sqrt(cells)
    if law.reverting is None:
        right = jnp.cumsum(rise, axis=1) * jnp.where(law.moves > 0, 1, law.kept)[None]
        left: Array = right - rise
    else:
        left = law.reverting.starts(rise.T).T
        right = law.reverting.end_x[None] * left + law.reverting.end_u[None] * rise
    of_one = functools.partial(functionals, chart=chart)
    return right, *jax.lax.map(lambda ends: of_one(*ends), (left, right))


@jax.jit
@standard_promotion()
def _of_given(chart: Chart, right: Float[Array, "paths cells"]) -> tuple[Array, ...]:
    of_one = functools.partial(functionals, chart=chart)
    left = jnp.pad(right[:, :-1], ((0, 0), (1, 0)))
    together = ceil_div(CELLS_TOGETHER, right.shape[1])
    found = jax.lax.map(lambda ends: of_one(*ends), (left, right), batch_size=together)
    return right, *cast(found, right.dtype)


def _of_jax_paths(chart: Chart, right: Float[Array, "paths cells"]) -> tuple[Array, ...]:
    """The results are sharded as the paths are."""
    if (mesh := placement.explicit_mesh(right)) is None:
        return _of_given(chart, right)
    by_path = jax.P(placement.partition_spec(right)[0])
    return placement.with_auto_sharding(mesh, _of_given, (by_path,) * 4, chart, right)


def _given(brownian: Any) -> Float[Array, "paths cells"]:
    values = brownian if isinstance(brownian, jax.Array) else host.floats(brownian)[0]
    is_finite = is_traced(values) or np.isfinite(np.asarray(values)).all()
    if values.ndim not in (1, 2) or not is_finite:
        raise InputError("brownian must hold finite numbers, as (grid,) or (paths, grid).")
    return (values[None] if values.ndim == 1 else values) * 1.0


def limit_paths(
    chart: Chart,
    scenario: Any = None,
    *,
    paths: int = 1,
    seed: Any = 0,
    grid: int = 500,
    brownian: Any = None,
) -> LimitPaths:
    """Draw B, the moment functions, E and V; or find them for paths of your own.

    A path costs O(grid²). For V alone, `sample_limit` is far faster, and can be traced.

    Args:
        chart: a `Chart`, for its ζ, κ and γ.
        scenario: for the ϑ of its change.
        paths: how many.
        seed: an integer or a JAX key.
        grid: the cells in [0, 1].
        brownian: in place of those four, B at s = 1/n, …, 1, as (n,) or (paths, n). It starts at 0
            and is linear between them. JAX input works under `jit`, `vmap` and `grad`.

    Returns:
        The trajectories.

    Raises:
        InputError: for another kind of chart, a period, or an added trend.

    Example:
        >>> jk.limit_paths(jk.Chart(100), paths=3, grid=50).ratio.shape
        (3, 50)
    """
    checks.instance("For the limit process, chart", chart, Chart, "a Chart")
    if brownian is not None:
        if scenario is not None:
            raise InputError("Your own paths take no scenario. Put its change into them.")
        brownian = _given(brownian)
        paths, grid = brownian.shape
    grid = checks.whole("grid", grid, 10, 20_000)
    paths = checks.whole("paths", paths, 1, 2**26 // grid, " (use simulate_limit for more)")
    scaled, law = chart.on_grid(as_scenario(scenario), grid)
    if brownian is not None and array_namespace(brownian, chart) is jnp:
        path, moments, residual, ratio = _of_jax_paths(scaled, brownian)
    else:
        refuse_traces(chart, law, seed)
        draws = Draws(root_key(seed, "sample"), np.arange(paths, dtype=np.uint32))
        with on_host():
            found = (
                _trajectories(scaled, law, draws)
                if brownian is None
                else _of_given(scaled, brownian)
            )
            path, moments, residual, ratio = map(np.array, found)
    s = (np.arange(1, grid + 1) / grid).astype(path.dtype)
    return LimitPaths(s, scaled.start / grid, path, moments.transpose(0, 2, 1), residual, ratio)
