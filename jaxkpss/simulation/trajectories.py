"""`sample_limit`: trajectories of the limit process, on the engine of `simulate_limit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import checks, mappings
from jaxkpss.core.arrays import cast, ceil_div, is_traced
from jaxkpss.core.placement import on_host, standard_promotion
from jaxkpss.core.types import Array, DType, Key
from jaxkpss.engine import run
from jaxkpss.engine.prepare import Prepared
from jaxkpss.engine.width import width
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.process import Process
from jaxkpss.processes.scenario import as_scenario


@functools.partial(jax.jit, static_argnames=("cells", "dtype"))
@standard_promotion()
def _ratios(
    scorer: run.Scorer, process: Process, key: Key, numbers: Array, cells: int, dtype: DType
) -> Float[Array, "blocks paths cells"]:
    """Of the paths with these numbers, (blocks, paths)."""

    @jax.checkpoint  # so that a gradient's memory is that of one block
    def block(numbers: Array) -> Array:
        increments = process.paths(Draws(key, numbers), cells, dtype)
        return run.scores(scorer, Prepared(increments))[:, 0].T

    return jax.lax.map(block, numbers)


def _trajectories(
    chart: AbstractChart, process: Process, key: Key, paths: int, dtype: np.dtype
) -> Float[Array, "paths cells"]:
    """The chart is that of the grid."""
    cells = chart.horizon
    scorer = run.Scorer.of(chart, dtype, cells)
    together = width(scorer.form, dtype, stored=cells, count=paths)
    numbers = np.arange(ceil_div(paths, together) * together, dtype=np.uint32)
    ratios = _ratios(scorer, cast(process, dtype), key, numbers.reshape(-1, together), cells, dtype)
    may_signal = np.arange(1, cells + 1)[None] >= chart.start
    return jnp.where(may_signal, ratios.reshape(-1, cells)[:paths], jnp.nan)


def sample_limit(
    chart: AbstractChart, scenario: Any = None, *, paths: int = 1, seed: Any = 0, grid: int = 500
) -> Array:
    """Draw trajectories of V(s), the limit of the paper's chart, in time linear in the grid.

    It works under `jit`, `vmap` and `grad`: in the seed, the bandwidth, a kernel's parameters and
    the c of `LocalToUnity`. The minima have the law of `simulate_limit` on the same grid.

    Args:
        chart: a `Chart`, for its ζ, κ and γ.
        scenario: for the ϑ of its change, and the c of `LocalToUnity`.
        paths: how many.
        seed: an integer or a JAX key. It gives the Brownian paths of `limit_paths`.
        grid: the cells in [0, 1].

    Returns:
        V at s = 1 / grid, …, 1, as (paths, grid), with NaN before κ: NumPy's float64, or JAX's
        default type if anything is traced.

    Raises:
        InputError: for another kind of chart, a period, an added trend, or an array over 8 GB.

    Example:
        >>> import jax
        >>> def level(h):
        ...     return jk.sample_limit(jk.Chart(100, h), paths=9, grid=50)[:, -1].mean()
        >>> jk.sample_limit(jk.Chart(100), paths=3, grid=50).shape, bool(jax.grad(level)(20.0) > 0)
        ((3, 50), True)
    """
    grid = checks.whole("grid", grid, 10, checks.MAX_HORIZON)
    paths = checks.whole("paths", paths, 1, 2**30 // grid, " (8 GB; use simulate_limit for more)")
    mappings.make_room()
    with standard_promotion():
        on_grid, process = chart.limit_process(as_scenario(scenario), grid)
        key = root_key(seed, "sample")
        if is_traced(on_grid, process, key):
            return _trajectories(on_grid, process, key, paths, jnp.result_type(float))
    with on_host():
        return np.array(_trajectories(on_grid, process, key, paths, np.dtype(np.float64)))
