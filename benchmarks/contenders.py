"""Each way of simulating the null, as work of a known number of observations, draws included."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks import peers
from benchmarks.tools import race, sized
from jaxkpss.core.threads import cores, thread_map
from jaxkpss.core.xla import top_level_jit
from jaxkpss.processes.draws import Draws


class Case(NamedTuple):
    horizon: int
    bandwidth: float
    degree: int = 1
    kernel: str = "gaussian"

    def __str__(self) -> str:
        return f"T = {self.horizon}, h = {self.bandwidth:g}, p = {self.degree}, {self.kernel}"


class Work(NamedTuple):
    call: Callable[[], Any]
    observations: int


def ratio(top: Work, bottom: Work) -> float:
    """Of their times an observation."""
    times = race(top.call, bottom.call)
    return times[0] / top.observations / (times[1] / bottom.observations)


def _work(case: Case, observations: float, call: Callable[[int], Any]) -> Work:
    paths = max(2, int(sized(observations, 1e4)) // case.horizon)
    return Work(lambda: call(paths), paths * case.horizon)


def _steps(paths: int, case: Case) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((paths, case.horizon))


def ours(case: Case, dtype: str | None = None, scenario: Any = None) -> Work:
    chart, size = jk.Chart(*case), 1.2e8 if jax.default_backend() == "cpu" else 2e9
    return _work(case, size, lambda n: jk.simulate(chart, scenario, paths=n, dtype=dtype))


def numba_peer(case: Case) -> Work:
    peer, steps = peers.NumbaPeer(*case), _steps(8, case)
    chart = jk.Chart(*case)
    expected = jk.statistic(steps.cumsum(axis=1), chart)[:, chart.start - 1 :].min(axis=1)
    np.testing.assert_allclose(peer.on(steps), expected, rtol=1e-4)
    return _work(case, min(6e7, 5e9 / len(peer.tables[4])), peer.simulate)


def c_peer(case: Case) -> Work:
    chart, key = jk.Chart(*case), np.array([1, 2], np.uint32)
    peer = peers.CPeer(chart, key)
    steps = np.asarray(Draws(key, np.arange(64, dtype=np.uint32)).normal(case.horizon, "float32"))
    expected = jk.statistic(steps.T.cumsum(axis=1, dtype=float), chart)[:, chart.start - 1 :]
    np.testing.assert_allclose(peer.simulate(64), expected.min(axis=1), rtol=2e-3)
    return _work(case, 1.2e8, peer.simulate)


def definition(case: Case) -> Work:
    def call(paths: int) -> Any:
        return jk.statistic(
            _steps(paths, case).cumsum(axis=1), jk.Chart(*case), method="definition"
        )

    return _work(case, 2e7 / case.horizon, call)


def numpy_refit(case: Case) -> Work:
    size = max(2e8 / case.horizon, 32 * case.horizon)
    return _work(case, size, lambda n: peers.numpy_refit(_steps(n, case), *case[1:]))


def statsmodels(case: Case) -> Work:
    y = _steps(1, case).cumsum()
    return Work(
        lambda: [peers.statsmodels_kpss(y[:t]) for t in range(len(y) // 10, len(y) + 1)], len(y)
    )


def _draws(case: Case, normal: Callable[[Any, tuple[int, int]], Any]) -> Work:
    """Blocks of draws on all cores. Each is summed, or the compiler would skip it."""
    width = 256 if jax.default_backend() == "cpu" else 2**14
    blocks = max(1, sized(2**21, 1) // (case.horizon * width))

    def block(number: Any) -> Any:
        values = normal(number, (case.horizon, width))
        return jax.lax.scan(lambda total, row: (total + row, None), values[0], values)[0]

    call = top_level_jit(
        lambda first: jax.lax.map(block, first + jnp.arange(blocks, dtype="uint32"))
    )

    def job(number: int) -> Any:
        return np.asarray(call(np.uint32(number * blocks)))

    return Work(
        lambda: list(thread_map(job, range(32), cores())), 32 * blocks * width * case.horizon
    )


def own_draws(case: Case) -> Work:
    def normal(number: Any, shape: tuple[int, int]) -> Any:
        key = jnp.stack([number, number + 1])  # unknown to the compiler, as in a simulation
        return Draws(key, jnp.arange(shape[1], dtype="uint32")).normal(shape[0], "float32")

    return _draws(case, normal)


def jax_draws(case: Case) -> Work:
    return _draws(case, lambda n, shape: jax.random.normal(jax.random.key(n), shape, "float32"))


CONTENDERS: dict[str, Callable[[Case], Work]] = {
    "float32": lambda case: ours(case, "float32"),
    "float64": lambda case: ours(case, "float64"),
    "Numba": numba_peer,
    "NumPy refit": numpy_refit,
    "definition": definition,
    "statsmodels": statsmodels,
    "our draws": own_draws,
    "JAX's draws": jax_draws,
}
