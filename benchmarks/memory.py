"""Peak memory and time as the work grows, each in a process of its own."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, fresh, peak_megabytes, seconds, sized


def simulation(paths: int, limit: bool) -> tuple[float, float]:
    function = jk.simulate_limit if limit else jk.simulate
    return seconds(
        lambda: function(jk.Chart(500, 50 if limit else 25), paths=sized(paths, 10))
    ), peak_megabytes()


def panel(series: int) -> tuple[float, float]:
    y = np.random.default_rng(0).standard_normal(sized((series, 2000), (2, 100)))
    np.cumsum(y, axis=1, out=y)
    return seconds(lambda: jk.monitor(y).summary()), peak_megabytes()


def long_series() -> tuple[float, float]:
    y = np.random.default_rng(0).standard_normal(sized(10**6, 100)).cumsum()
    return seconds(lambda: jk.monitor(y).summary()), peak_megabytes()


def reverse_mode(horizon: int) -> tuple[float, float]:
    y = jnp.asarray(np.random.default_rng(0).standard_normal((16, horizon)).cumsum(axis=1))
    gradient = jax.grad(lambda y: jk.statistic(y, jk.Chart(horizon))[:, -1].sum())
    return seconds(lambda: gradient(y).block_until_ready()), peak_megabytes()


def run(report: Report) -> None:
    jobs = [
        *((f"`simulate`, {n:,} paths of T = 500", simulation, n, False) for n in (10**6, 10**7)),
        *((f"`simulate_limit`, {n:,} paths", simulation, n, True) for n in (10**5, 10**6)),
        *((f"`monitor`, {n:,} series of 2,000", panel, n) for n in (2000, 4000, 8000)),
        ("`monitor`, one series of 1,000,000", long_series),
        *(
            (f"gradient in 16 series of {n:,}", reverse_mode, n)
            for n in sized((10_000, 100_000), [100])
        ),
    ]
    rows = []
    for label, *job in jobs:
        time, peak = fresh(*job)
        rows.append([label, f"{time:.1f}", f"{peak:,.0f}"])
    report.table("memory", ["work", "seconds", "peak MB"], rows)
