"""Every command and chart at seeded sizes up to the limits, and every shape of the marked loop.

Each case has its own process, so that one which XLA aborts is seen as that. It must end in a result
or a clear refusal. `python -m benchmarks.sweep degree regressors` compiles one setting's shapes.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks.tools import ROOT, Report
from jaxkpss.charts.evidence.chart import MAX_DEGREE, bank
from jaxkpss.charts.kpss.kernels import KERNELS
from jaxkpss.core import checks
from jaxkpss.core.host import Rounding
from jaxkpss.core.threads import cores
from jaxkpss.engine import batch
from jaxkpss.engine.machine import MARKED_REGRESSORS

CHARTS = ("kpss", "window", "evidence")
COMMANDS = ("simulate", "monitor", "calibrate", "detect", "watch", "tune")
WATCHED = 2000  # the rows that `watch` gets at most, whatever its horizon
LONGEST_COMPACT = 16_000  # for `tune` with a compact kernel, whose time grows as the square
PATIENCE = 1800  # seconds for a case
SCENARIOS = ("Normal()", "ARMA(ar=[0.5])", "GARCH(alpha=0.1, beta=0.85)", "StudentT(4)")


class Case(NamedTuple):
    arguments: Sequence[str]  # of Python; FILE stands for a walk of so many rows
    rows: int = 0


def _chart(rng: np.random.Generator, kind: str, horizon: int, tuned: bool) -> list[str]:
    options = {"chart": kind, "degree": rng.integers(3 + 3 * (kind != "evidence"))}
    if rng.random() < 0.25:
        options["period"] = rng.choice([2, 12, 365])
    if kind == "kpss":
        options["kernel"] = kernel = rng.choice(list(KERNELS))
        if tuned and KERNELS[kernel].support < np.inf:
            horizon = min(horizon, LONGEST_COMPACT)
        options["bandwidth"] = round(2 * (horizon / 2) ** rng.random())
        options |= [{}, {"residuals": "fixed"}, {"sum-from": 5}][rng.integers(3)]
    if kind == "evidence":
        options["direction"] = rng.choice(["to-stationary", "to-walk", "both"])
    return [f"--{name}={value}" for name, value in {**options, "horizon": horizon}.items()]


def command(rng: np.random.Generator, name: str, kind: str, horizon: int) -> Case:
    chart, level = _chart(rng, kind, horizon, name == "tune"), "--alpha=0.5"
    rest = {
        "simulate": [*chart, "--paths=4", f"--scenario={rng.choice(SCENARIOS)}"],
        "monitor": ["FILE", *chart, level],
        "calibrate": [*chart, level],
        "detect": ["FILE", f"--degree={rng.integers(3)}"],
        "watch": ["FILE", *chart, level, "--state=state.json"],
        "tune": [*chart, level, "--scenario=Stop(at=15)", "--steps=2", "--paths=32"],
    }[name]
    rows = min(horizon, WATCHED) if name == "watch" else horizon
    return Case(["-m", "benchmarks.few_paths", name, *rest], rows)


def commands(seed: int, rounds: int) -> Iterator[Case]:
    """Sizes are uniform in their logarithm, and the last round has the longest horizon."""
    rng = np.random.default_rng(seed)
    for number, name, kind in itertools.product(range(rounds), COMMANDS, CHARTS):
        if (name, kind) not in itertools.product(("detect", "tune"), CHARTS[1:]):
            share = 1 if number == rounds - 1 else rng.random()
            yield command(rng, name, kind, round(20 * (checks.MAX_HORIZON / 20) ** share))


def marked() -> Iterator[Case]:
    for setting in itertools.product(range(MAX_DEGREE + 1), range(MARKED_REGRESSORS + 1)):
        yield Case(["-m", "benchmarks.sweep", *map(str, setting)])


def shapes(degree: int, regressors: int) -> None:
    """Marked or not, in both precisions and with any read-outs, one series has one evidence."""
    chart = jk.EvidenceChart(100, degree, regressors=regressors)
    data = jk.sample(None, 100, paths=1 + regressors).T.squeeze()
    found = []
    for kinds, lone, dtype in itertools.product((1, 2), (True, False), (np.float64, np.float32)):
        own = bank([chart], [np.inf], ["any", "mild"][:kinds], passing=False)
        rounding = Rounding(float(np.finfo(dtype).eps))
        found.append(batch.scores([data], [rounding], chart, lambda _, b=own: b, lone, dtype)[0][0])
    np.testing.assert_allclose(found, [found[0]] * len(found), atol=0.05)


def _programs(score: Callable[[Any], Any], y: np.ndarray) -> Iterator[Any]:
    """The first series' first scores, from programs that give XLA cause to change the loop."""
    mesh, by_series = jax.make_mesh((1,), ("series",)), jax.P("series")
    mapped = jax.shard_map(score, mesh=mesh, in_specs=by_series, out_specs=by_series)
    yield jax.jit(score)(y[0, :30])  # less than a chunk
    yield jax.jit(lambda: score(jnp.asarray(y[0])))()  # all is constant
    yield jax.jit(lambda y: (score(y[0]), score(y[1])))(y)[0]
    yield jax.vmap(score)(y)[0]
    yield jax.lax.map(lambda y: jax.lax.cond(y[0] < np.inf, score, abs, y), y)[0]
    yield np.asarray(jax.jit(mapped)(jax.device_put(y, jax.NamedSharding(mesh, by_series))))[0]


def in_programs(degree: int, regressors: int) -> None:
    """The same inside a user's programs, where the loop also meets 32-bit counters."""
    chart = jk.EvidenceChart(200, degree, regressors=regressors)
    data = jk.sample(None, 200, paths=3)
    expected = jk.statistic(data[0], chart, x=data[2] if regressors else None)

    def score(y: Any) -> Any:
        x = jnp.asarray(data[2, : y.shape[-1]], y.dtype)
        return jk.statistic(y, chart, x=x if regressors else None)

    for double, dtype in ((False, np.float32), (True, np.float32), (True, np.float64)):
        with jax.enable_x64(double):
            for found in _programs(score, data[:2].astype(dtype)):
                np.testing.assert_allclose(found, expected[: len(found)], atol=0.05)


def ending(case: Case) -> str:
    """Either result or refusal, or else what went wrong."""
    with tempfile.TemporaryDirectory() as folder:
        if "FILE" in case.arguments:
            walk = np.random.default_rng(case.rows).standard_normal(case.rows).cumsum()
            np.savetxt(Path(folder, "FILE"), walk, "%.6f")
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "JAXKPSS_CACHE": "off"}
        environment.pop("XLA_FLAGS", None)  # compiled as a user's would be
        try:
            run = subprocess.run(
                [sys.executable, *case.arguments],
                cwd=folder,
                env=environment,
                capture_output=True,
                text=True,
                check=False,
                timeout=PATIENCE,
            )
        except subprocess.TimeoutExpired:
            return f"unfinished after {PATIENCE} s"
    if run.returncode == 2 and "Error: " in run.stderr and "Usage:" not in run.stderr:
        return "refusal"
    return "result" if run.returncode == 0 else f"exit {run.returncode}: {run.stderr[-300:]}"


def _timed(case: Case) -> str:
    start, end = time.perf_counter(), ending(case)
    print(
        f"{time.perf_counter() - start:4.0f} s  {' '.join(case.arguments[1:])}: {end}", flush=True
    )
    return end


def run(report: Report) -> None:
    rows = []
    for label, cases in (("commands", commands(0, 2)), ("settings of the marked loop", marked())):
        with ThreadPoolExecutor(cores()) as pool:
            ends = list(pool.map(_timed, [*cases][::-1]))  # the longest first
        good = [ends.count("result"), ends.count("refusal")]
        rows.append([label, *good, len(ends) - sum(good)])
    report.table("sweep", ["cases", "results", "refusals", "failures"], rows)
    if any(row[-1] for row in rows):
        raise SystemExit("Some cases failed.")


if __name__ == "__main__":
    shapes(*map(int, sys.argv[1:]))
    in_programs(*map(int, sys.argv[1:]))
