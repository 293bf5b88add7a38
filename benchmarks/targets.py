"""The speed targets, each as a ratio of two timings that took turns in this process."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks import contenders, peers
from benchmarks.contenders import Case, Work, numba_peer, ours
from benchmarks.tools import Report, sized

MAIN = Case(500, 25)
LONG = sized(50_000, 5000)


def _limit() -> Work:
    chart, paths = jk.Chart(*MAIN), sized(50_000, 10)
    return Work(lambda: jk.simulate_limit(chart, paths=paths), paths * chart.limit_cells())


def _sampled_limit() -> tuple[Work, Work]:
    """`sample_limit` in a user's program, and `simulate_limit` on the same grid."""
    chart, paths = jk.Chart(*MAIN), sized(50_000, 10)
    own = jax.jit(lambda key: jnp.nanmin(jk.sample_limit(chart, paths=paths, seed=key), axis=1))
    return (
        Work(lambda: own(jax.random.key(0)).block_until_ready(), paths),
        Work(lambda: jk.simulate_limit(chart, paths=4 * paths, grid=500), 4 * paths),
    )


def _updates(chart: Any, seen: int) -> Work:
    """Updates of a stream that has already seen so many observations."""
    stream, y = jk.Stream(jk.calibrate(chart, paths=400)), iter(jk.sample(None, 20_000)[0])
    for _ in range(sized(seen, 10)):
        stream.update(next(y))
    return Work(lambda: [stream.update(next(y)) for _ in range(500)], 500)


def _statsmodels_once() -> Work:
    y = jk.sample(None, 5000)[0]
    return Work(lambda: [peers.statsmodels_kpss(y) for _ in range(50)], 50)


def _derivative(paths: int, argument: int) -> tuple[Work, Work]:
    def loss(h: Any, y: Any) -> Any:
        return jnp.log(jk.statistic(y, jk.Chart(500, h))[:, 49:]).mean()

    y = jnp.asarray(jk.sample(None, 500, paths=paths))

    def timed(function: Any) -> Work:
        return Work(lambda: [jax.block_until_ready(function(25.0, y)) for _ in range(5)], 1)

    return timed(jax.jit(jax.value_and_grad(loss, argument))), timed(jax.jit(loss))


def _jitted(chart: Any, paths: int) -> tuple[Work, Work]:
    """A user's own program, and ours, both on the same float64 series."""
    y = jk.sample(None, chart.horizon, paths=sized(paths, 1))
    own = jax.jit(lambda y: jk.statistic(y, chart))

    def theirs() -> Any:
        with jax.enable_x64(True):
            return np.asarray(own(y))

    return Work(theirs, 1), Work(lambda: jk.statistic(y, chart), 1)


def run(report: Report) -> None:
    default, peer = ours(MAIN), numba_peer(MAIN)
    long, compact = Case(5000, 500), Case(500, 25, 1, "epanechnikov")
    changed = jk.Scenario(jk.ARMA(ar=[0.3], ma=[-0.8]), jk.Stop(at=100))
    tenfold = ours(Case(5000, 250))
    windows = [jk.WindowChart(LONG, [LONG * w // 500]) for w in (400, 4)]

    def window_work(chart: Any) -> Work:
        y = jk.sample(None, LONG, paths=32)
        return Work(lambda: jk.statistic(y, chart), y.size)

    wide = Case(5000, 500, 1, "epanechnikov")
    reaches = (ours(Case(30_000, h, 1, "epanechnikov")) for h in (5000, 500))
    comparisons = [
        ("ours / C", default, contenders.c_peer(MAIN), "≤ 2.2, toward 1.2"),
        (
            "ours / Numba, Epanechnikov, T = 5000, h = 500",
            ours(wide),
            numba_peer(wide),
            "≤ 0.5, toward 0.1",
        ),
        ("Epanechnikov, T = 30,000: h = 5000 / h = 500", *reaches, "toward 1"),
        (
            "a user's `jit(statistic)` / ours, 2,000 series",
            *_jitted(jk.Chart(*MAIN), 2000),
            "≤ 1.5",
        ),
        ("the same, one series of 100,000", *_jitted(jk.Chart(100_000), 1), "≤ 1.5"),
        ("the same, window chart, 2,000 series", *_jitted(jk.WindowChart(500), 2000), "≤ 1.5"),
        ("NumPy refit / ours", contenders.numpy_refit(MAIN), default, "≥ 40"),
        ("Numba / ours in float64", peer, ours(MAIN, "float64"), "≥ 1.2, toward 2"),
        ("Numba / ours in float32", peer, default, "≥ 2.5, toward 5"),
        ("Numba / ours, T = 5000, h = 500", numba_peer(long), ours(long), "≥ 5"),
        ("Numba / ours, Epanechnikov", numba_peer(compact), ours(compact), "≥ 1"),
        ("ours / JAX's normals alone", default, contenders.jax_draws(MAIN), "toward 1.5"),
        (
            "a path of T = 5000 / of T = 500, same ζ",
            Work(tenfold.call, tenfold.observations // 10),
            default,
            "≤ 15",
        ),
        (
            "ARMA steps and a stop / plain null",
            ours(MAIN, None, changed),
            default,
            "≤ 1.4, toward 1.1",
        ),
        ("limit simulator's grid point / plain null", _limit(), default, "≤ 4"),
        ("a user's `jit(sample_limit)` / `simulate_limit`", *_sampled_limit(), "≤ 5"),
        (
            "statsmodels' KPSS / Stream.update, t = 5000",
            _statsmodels_once(),
            _updates(jk.Chart(20_000), 5000),
            "≥ 5",
        ),
        ("window of 40,000 / of 400, batch", *map(window_work, windows), "about 1"),
        ("window of 40,000 / of 400, Stream.update", *(_updates(w, 0) for w in windows), "about 1"),
        ("value and gradient in h / value, 1 series", *_derivative(1, 0), "≤ 6"),
        ("value and gradient in h / value, 1024 series", *_derivative(1024, 0), "≤ 6"),
        ("value and gradient in y / value, 1024 series", *_derivative(1024, 1), "≤ 6"),
    ]
    rows = [
        [label, f"{contenders.ratio(*pair):.2f}", target]
        for label, *pair, target in sized(comparisons, comparisons[::8])
    ]
    report.table("targets", ["time an observation", "ratio", "target"], rows)
