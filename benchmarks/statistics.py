"""Whole-sample tests as a `Statistic`, beside the same functions under a plain `jit` and `vmap`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, fresh, peak_megabytes, race, sized

T = 100
SHORTEST = 19  # Phillips, Shi and Yu's (2015) window for this T


def _t_ratio(x: Any, z: Any, fitted: int) -> Any:
    slope = x @ z / (x @ x)
    variance = jnp.sum((z - slope * x) ** 2) / (len(z) - fitted)
    return slope / jnp.sqrt(variance / (x @ x))


def dickey_fuller(_: Any, y: Any) -> Any:
    return _t_ratio(y[:-1] - y[:-1].mean(), jnp.diff(y) - jnp.diff(y).mean(), 2)


def engle_granger(_: Any, series: Any) -> Any:
    y, x = series - series.mean(axis=1, keepdims=True)
    gap = y - x * (x @ y) / (x @ x)
    return _t_ratio(gap[:-1], jnp.diff(gap), 1)


def _t_ratios(y: Any, firsts: slice) -> Any:
    """Dickey and Fuller's, on each window from one of these first times."""
    x, z = y[:-1], jnp.diff(y)
    sums = jnp.cumsum(
        jnp.pad(jnp.stack([x**0, x, z, x * x, x * z, z * z]), ((0, 0), (1, 0))), axis=1
    )
    n, x, z, xx, xz, zz = sums[:, None] - sums[:, firsts, None]
    xx, xz, zz = xx - x * x / n, xz - x * z / n, zz - z * z / n
    return jnp.where(n >= SHORTEST, xz * jnp.sqrt((n - 2) / (xx * zz - xz**2)), -jnp.inf)


def sup_adf(_: Any, y: Any) -> Any:
    return _t_ratios(y, slice(1)).max()


def generalised_sup_adf(_: Any, y: Any) -> Any:
    return _t_ratios(y, slice(-SHORTEST)).max()


CASES = {
    "Dickey-Fuller": (dickey_fuller, 1, sized(2**20, 256)),
    "Engle-Granger": (engle_granger, 2, 2**19),
    "sup-ADF": (sup_adf, 1, 2**18),
    "generalised sup-ADF": (generalised_sup_adf, 1, 2**14),
}


def _by_hand(name: str, block: int) -> Any:
    function, series, paths = CASES[name]
    shape = (block, *[series] * (series > 1), T)

    @jax.jit
    def values(key: Any) -> Any:
        return jax.vmap(function, (None, 0))(None, jax.random.normal(key, shape).cumsum(axis=-1))

    def work() -> None:
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(0), paths // block)
            np.quantile(np.concatenate([values(key) for key in keys]), 0.05)

    return work


def _ours(name: str, times: int = 1) -> float:
    function, series, paths = CASES[name]
    jk.simulate(jk.Statistic(T, function), jk.Scenario(series=series), paths=times * paths)
    return peak_megabytes()


def run(report: Report) -> None:
    rows = []
    for name, (*_, paths) in cases(CASES.items()):
        by_hand = (_by_hand(name, paths // parts) for parts in (16, 256))
        ours, *theirs = race(lambda name=name: _ours(name), *by_hand, rounds=2)
        growth = fresh(_ours, name, 4) / fresh(_ours, name)
        rows.append(
            [name, f"{1e6 * ours / paths:.2g}", f"{min(theirs) / ours:.1f}", f"{growth:.2f}"]
        )
    header = ["test", "µs a path", "speed over `jit` and `vmap`", "memory at 4 times the paths"]
    report.table("statistic-speed", header, rows)
