"""The tests for explosive behaviour of Phillips, Shi and Yu (2015).

The backward sup-ADF statistic at time t is the largest ADF t-ratio, with a constant, over the
windows that end at t. GSADF is its largest value over t.
"""

import functools
import itertools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.core import progress, xla
from jaxkpss.core.placement import on_host
from jaxkpss.core.threads import cores, thread_map
from jaxkpss.core.types import Array, Floats
from jaxkpss.tsa.autoregression import stabilised
from jaxkpss.tsa.lags import lagmat

TOGETHER = 4  # series in a call, whose sums then stay in the processor's cache
MOST_ENDS = 64  # of windows in a block. The shortest window must reach back to its first
GROUPS = 2  # of blocks, each compiled for only as many starts as it needs


def shortest_window(length: int) -> int:
    """Their rule, in rows of the regression."""
    return int(0.01 * length + 1.8 * math.sqrt(length))


def _pairs(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(count), 2))


def _signed_square(sums: list[jax.Array], rows: Array, count: int) -> jax.Array:
    """t |t| of the last regressor, from the sums of so many columns and then of their products.

    It is NaN where the levels or the differences vary by no more than the sums' rounding.
    """
    products = dict(zip(_pairs(count), sums[count:], strict=True))
    moments = {(i, j): each - sums[i] * sums[j] * (1 / rows) for (i, j), each in products.items()}
    rounding = 64 * float(jnp.finfo(rows.dtype).eps)
    least_xx, least_yy = (rounding * products[k, k] for k in (count - 2, count - 1))
    for k in range(count - 2):
        ratios = {i: moments[k, i] / moments[k, k] for i in range(k + 1, count)}
        moments = {(i, j): m - ratios[i] * moments[k, j] for (i, j), m in moments.items() if i > k}
    xx, xy, yy = moments.values()
    squares = xy * abs(xy) * (rows - count) / jnp.maximum(xx * yy - xy * xy, xx * least_yy)
    return jnp.where((xx > least_xx) & (yy > least_yy), squares, jnp.nan)


def _block(columns: Floats, first: Array, size: int, starts: int, window: int) -> Floats:
    """The largest t |t| of the windows that end at each of so many rows from the `first` on.

    A window's sums are those from its start up to that row, plus those from there to its end. Both
    are of the distances from that row, so a bubble outside the window costs it no digit.
    """
    count, start, end = len(columns), np.arange(starts), first + np.arange(size)
    later = jax.lax.dynamic_slice_in_dim(columns, first, size, axis=1)
    earlier = jnp.where((start < first)[None], columns[:, :starts] - later[:, :1], 0)
    later = later - later[:, :1]

    def with_products(values: Floats) -> jax.Array:
        return jnp.stack([*values, *(values[i] * values[j] for i, j in _pairs(count))])

    before = jax.lax.cumsum(with_products(earlier), axis=1, reverse=True)
    after = jax.lax.cumsum(with_products(later), axis=1)
    sums = [
        to_end[:, None] + from_start[None] for to_end, from_start in zip(after, before, strict=True)
    ]
    rows = (end[:, None] + 1 - start[None]).astype(columns.dtype)
    squares = _signed_square(sums, rows, count)
    return jnp.where((rows >= window) & ~jnp.isnan(squares), squares, -jnp.inf).max(axis=1)


def backward(y: Float[Array, " times"], lags: int, window: int) -> Float[Array, " times"]:
    """The backward sup-ADF statistics; NaN until the first window has ended."""
    differences, size = jnp.diff(y), min(window, MOST_ENDS)
    columns = jnp.stack([*lagmat(differences, lags).T, y[:-1], differences])[:, lags:]
    firsts = np.arange(window - 1, columns.shape[1], size, dtype=np.int32)
    padded, squares = jnp.pad(columns, ((0, 0), (0, size))), []
    for group in np.array_split(firsts, min(len(firsts), GROUPS)):
        starts = int(group[-1]) + size - window + 1
        block = functools.partial(_block, padded, size=size, starts=starts, window=window)
        squares.append(jax.lax.map(block, group).ravel())
    best = jnp.concatenate(squares)[: columns.shape[1] - window + 1]
    ratios = jnp.where(best > -jnp.inf, jnp.sign(best) * jnp.sqrt(abs(best)), jnp.nan)
    return jnp.pad(ratios, (lags + window, 0), constant_values=jnp.nan)


@functools.lru_cache(maxsize=64)
def _compiled(lags: int, window: int) -> Callable[..., Array]:
    return xla.top_level_jit(jax.vmap(functools.partial(backward, lags=lags, window=window)))


def sequences(series: Float[np.ndarray, "series times"], lags: int, window: int) -> np.ndarray:
    """`backward` of each, in float64 on all cores."""
    padded = np.pad(series, ((0, -len(series) % TOGETHER), (0, 0)))
    blocks, found = np.split(padded, len(padded) // TOGETHER), []

    def of_block(block: np.ndarray) -> np.ndarray:
        with on_host():
            return np.asarray(_compiled(lags, window)(block))

    for each in thread_map(of_block, blocks, cores()):
        found.append(each)
        progress.report("Testing for bubbles", len(found), len(blocks))
    return np.vstack(found)[: len(series)]


def wild_bootstrap(y: np.ndarray, lags: int, paths: int, random: np.random.Generator) -> np.ndarray:
    """Series (paths, times) with a unit root, and this one's drift, lags and changing variance.

    They follow Δy_t = μ + Σ φ_j Δy_{t−j} + ± e_t, with the fit's residuals e and random signs.
    Each gets exactly this mean difference. That is sufficient for the drift, so given it the
    null law does not depend on the true one.
    """
    from scipy.signal import lfilter

    differences = np.diff(y)
    centred = differences - differences.mean()
    columns = lagmat(centred, lags)
    ar = stabilised(np.linalg.lstsq(columns[lags:], centred[lags:])[0])
    shocks = (centred - columns @ ar) * random.choice([-1, 1], (paths, len(centred)))
    drawn = lfilter([1], np.r_[1, -ar], shocks)
    drawn += differences.mean() - drawn.mean(axis=1, keepdims=True)
    return np.cumsum(np.pad(drawn, ((0, 0), (1, 0))), axis=1)


def episodes(statistics: np.ndarray, critical_values: np.ndarray) -> tuple[tuple[int, int], ...]:
    """The first and last position, from 1, of each run above the critical values.

    A run must last log T observations, as the authors ask, since shorter ones come by chance.
    """
    edges = np.flatnonzero(np.diff(np.r_[False, statistics > critical_values, False]))
    runs = edges.reshape(-1, 2).tolist()
    return tuple((a + 1, b) for a, b in runs if b - a >= math.log(len(statistics)))
