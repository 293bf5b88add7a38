"""What would hang or end a long-running program: XLA's threads, and memory mappings."""

import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxkpss as jk
from jaxkpss.core import mappings, progress, xla

LAPACK = """
from concurrent.futures import ThreadPoolExecutor
import jax, jax.numpy as jnp
jax.config.update("jax_num_cpu_devices", {devices})
import jaxkpss as jk

def factor(key):
    root = jax.random.normal(key, (20, 20))
    return jnp.linalg.cholesky(root @ root.T + jnp.eye(20))

def steps(key, n):  # with batches that do not wait for each other
    return jnp.concatenate([factor(each)[-1] for each in jax.random.split(key, 5)])

def slope(_, y):
    return jnp.linalg.lstsq(jnp.stack([y[k : k - 5] for k in range(4)], 1), y[5:])[0][0]

work = [(jk.Statistic(100, slope), None)] * 2 + [(jk.Statistic(100, lambda _, y: y[-1]), steps)]
def run(test, own):
    print(jk.simulate(test, own and jk.Scenario(own), paths=20_000).paths)
list(ThreadPoolExecutor(3).map(run, *zip(*work)))
"""


@pytest.mark.slow
@pytest.mark.parametrize("devices", [1, 2])
def test_functions_that_call_lapack_do_not_hang(devices):
    command = [sys.executable, "-c", LAPACK.format(devices=devices)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    assert done.stdout.count("20000") == 3


def test_linear_algebra_in_small_batches_gives_the_same_values():
    def results(a, b):
        square = a @ a.mT + jnp.eye(6)[None, None]
        in_a_loop = jax.lax.scan(lambda _, each: (None, jnp.linalg.eigvalsh(each)), None, square)[1]
        return jnp.linalg.solve(square, b), jnp.linalg.qr(a)[1], in_a_loop

    a, b = np.random.default_rng(0).standard_normal((2, 3, 40, 6, 6), np.float32)
    pairs = zip(xla.top_level_jit(results)(a, b), jax.jit(results)(a, b), strict=True)
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not mappings.ALLOWED.exists(), reason="only Linux limits them")
def test_new_settings_stay_within_the_mappings_that_are_allowed(tmp_path):
    program = f"""
import pathlib, numpy as np, jaxkpss as jk
from jaxkpss.core import mappings

def in_use():
    return mappings.IN_USE.read_bytes().count(b"\\n")

y, counts = np.random.default_rng(0).standard_normal(200), []
mappings.ALLOWED, mappings.SECONDS = pathlib.Path({str(tmp_path / "allowed")!r}), 0
for baseline in range(60, 66):
    jk.monitor(y, jk.BaselineChart(200, baseline=baseline))
    counts.append(in_use())
    if len(counts) == 2:
        mappings.ALLOWED.write_text(str(counts[0] + counts[1]))
print(counts[1] - counts[0], max(counts) - counts[1])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    a_setting, four_more = map(int, done.stdout.split())
    assert a_setting > 50 and four_more < 2 * a_setting


def test_long_work_says_so_once_and_short_work_does_not(monkeypatch):
    with warnings.catch_warnings(action="error"):
        jk.simulate(jk.Chart(100), paths=50_000)
        with pytest.raises(RuntimeWarning, match=r"will take about \d+ (minute|hour)"):
            jk.calibrate(jk.Chart(100), alpha=1e-6)
    monkeypatch.setattr(progress, "WARM_UP", 0)
    monkeypatch.setattr(progress, "LONG", 0)
    with pytest.warns(RuntimeWarning, match="will take") as said:
        jk.compare({"a": jk.Chart(100)}, {"stop": jk.Stop(9)}, paths=50_000, seed=1)
    assert len(said) == 1
