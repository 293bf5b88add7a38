import functools
import ipaddress
import json
import os
import re
import socket
import subprocess
import sys
from unittest import mock

import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxkpss as jk
from jaxkpss.core import loops, placement
from jaxkpss.processes.draws import root_key
from jaxkpss.processes.scenario import as_scenario
from jaxkpss.simulation import calls, choice, experiment, workers
from jaxkpss.simulation.blocking import Blocking, blocking
from tests.own_charts import cusum
from tests.reference import walks

CHART = jk.Chart(100)
PROGRAM = """
import json, sys, jax
{setup}
import jaxkpss as jk
law = jk.simulate(jk.Chart(100), paths=70_001, seed=3, checkpoint={checkpoint!r})
design = jk.calibrate(jk.Chart(100), paths=70_001, seed=3, shared=True)
rate = jk.evaluate(design, paths=70_001, shared=True).rate if jax.process_count() > 1 else None
if jax.process_index() == 1:  # without `shared`, one process may call it alone
    jk.calibrate(jk.Chart(100), paths=400)
points = [*law.quantile([0.001, 0.05, 0.9]), design.limit]
print(json.dumps([len(jax.devices()), law.paths, rate, *points]))
"""


def launch(setup, checkpoint=None, **environment):
    command = [sys.executable, "-c", PROGRAM.format(setup=setup, checkpoint=checkpoint)]
    environment["JAX_PLATFORMS"] = "cpu"  # the one kind of device that every machine has several of
    return subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment)


def assert_same_law(process, device_count):
    try:
        output = process.communicate(timeout=120)[0]
    finally:
        process.kill()
    with jax.default_device(placement.host_device()):
        expected = jk.simulate(CHART, paths=70_001, seed=3).quantile([0.001, 0.05, 0.9, 0.05])
        rate = jk.evaluate(jk.calibrate(CHART, paths=70_001, seed=3), paths=70_001).rate
    found = json.loads(output.splitlines()[-1])
    assert found[:2] == [device_count, 70_001]
    assert found[3:] == pytest.approx(expected, rel=2**-12)
    assert found[2] in (None, rate)


@pytest.mark.slow
def test_three_devices_give_the_law_of_one():
    assert_same_law(launch("jax.config.update('jax_num_cpu_devices', 3)"), 3)


@pytest.mark.slow
def test_two_processes_on_loopback_give_the_law_of_one(tmp_path):
    with open("/etc/hosts") as hosts:  # read, so that no name server is asked
        found = [line.split()[0] for line in hosts if socket.gethostname() in line.split()[1:]]
    if not found or not all(a != "#" and ipaddress.ip_address(a).is_loopback for a in found):
        pytest.skip("Gloo would bind to the host's name, which is not loopback")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    setup = (
        f"jax.distributed.initialize({address!r}, 2, {{}}, coordinator_bind_address={address!r}, "
        "cluster_detection_method='deactivate')"
    )
    direct = {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
    processes = [launch(setup.format(k), str(tmp_path / "run.json"), **direct) for k in range(2)]
    try:
        for process in processes:
            assert_same_law(process, 2)
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_block_size_does_not_change_the_law(monkeypatch):
    scenario = jk.Scenario(jk.ARMA(ar=[0.5]), jk.Stop(at=40))
    expected = jk.simulate(CHART, scenario, paths=5000, dtype="float64")
    monkeypatch.setattr(workers, "blocking", lambda *_: Blocking(width=200, blocks=3))
    assert jk.simulate(CHART, scenario, paths=5000, dtype="float64") == expected


def test_new_seeds_paths_and_bandwidths_do_not_compile():
    compiled = []

    def listener(event, duration, **_):
        compiled.append("backend_compile" in event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        first = jk.simulate(jk.Chart(700), paths=10)
        assert any(compiled)
        compiled.clear()
        assert jk.simulate(jk.Chart(700), paths=10, seed=1) != first
        jk.simulate(jk.Chart(690, 33), paths=12_345)
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert not any(compiled)


def portable(chart, scenario=None):
    return choice.portable(experiment.finite(chart, as_scenario(scenario)))


def on_gpu(program, memory):
    with mock.patch.object(placement, "platform", return_value="gpu"):
        return blocking(program, memory)


def on_cpu(program):
    with jax.default_device(placement.host_device()):
        return blocking(program, None)


def test_accelerator_blocks_are_wide_and_fit_the_memory():
    program = portable(jk.Chart(5000, kernel="biweight"))
    small, large = (on_gpu(program, size * 2**30).width for size in (2, 32))
    assert large == 16 * small and small >= 2048
    assert 6 * 4 * 5000 * small < 2 * 2**30


def test_a_cpus_block_narrows_as_a_kernels_reach_grows():
    charts = [jk.Chart(2000, h, kernel="epanechnikov") for h in (200, 600, 2000)]
    programs = [portable(chart) for chart in charts]
    short, middle, long = (on_cpu(each).width for each in programs)
    assert short > middle > long >= 48


def test_a_cpus_block_of_long_windows_is_bounded():
    program = portable(jk.WindowChart(600_000, 550_000, 0))
    assert on_cpu(program).width * 600_000 <= 2**23


@pytest.mark.parametrize(
    ("chart", "scenario"),
    [
        (jk.Chart(500), jk.GARCH(alpha=0.1, beta=0.899)),
        (cusum(500), jk.ARCH([1e-4] * 3000)),
        (cusum(30_000), jk.Fractional(0.7)),
    ],
)
@pytest.mark.slow
def test_an_accelerators_block_fits_a_quarter_of_its_memory(chart, scenario, monkeypatch):
    monkeypatch.setattr(placement, "platform", lambda: "gpu")
    monkeypatch.setattr(loops, "MOST_UNROLLED", 1)  # a CPU would compile a whole turn for long
    program = portable(chart, scenario)
    shape = blocking(program, 4 * 2**30)._replace(blocks=1)
    call = jax.jit(functools.partial(calls.verdicts, shape=shape))
    with jax.enable_x64(program.dtype == np.float64):
        compiled = call.lower(program, root_key(0), np.zeros(2, np.uint32)).compile()
    assert 2**25 < compiled.memory_analysis().temp_size_in_bytes < 2**30


def _turns(jaxpr):
    """How often the bodies of its loops run."""
    total = 0
    for equation in jaxpr.eqns:
        assert equation.primitive.name != "while"
        inner = sum(map(_turns, jaxprs_in_params(equation.params)))
        if "length" in equation.params:
            length, joined = equation.params["length"], equation.params["unroll"]
            inner = length * inner or length // joined * (length > joined)
        total += inner
    return total


@pytest.mark.parametrize(
    "chart",
    [jk.Chart(500, 25), jk.Chart(5000, degree=5), jk.Chart(500, kernel="epanechnikov")],
)
def test_an_accelerators_loop_turns_once_in_16_steps_at_most(chart, monkeypatch):
    monkeypatch.setattr(placement, "platform", lambda: "gpu")
    call, arguments = _device_call(experiment.finite(chart, jk.Scenario()))
    assert 1 < _turns(jax.make_jaxpr(call)(*arguments).jaxpr) <= chart.horizon / 16


@pytest.mark.parametrize(
    ("chart", "steps"),
    [
        (jk.Chart(2000), jk.GARCH(alpha=0.1, beta=0.8)),
        (jk.Chart(2000), jk.bootstrap(walks(100)).innovations),
        (jk.Chart(2000, period=12), jk.Normal()),
    ],
)
def test_on_an_accelerator_steps_and_seasons_add_one_such_loop(chart, steps, monkeypatch):
    monkeypatch.setattr(placement, "platform", lambda: "gpu")
    call, arguments = _device_call(experiment.finite(chart, jk.Scenario(steps)))
    assert _turns(jax.make_jaxpr(call)(*arguments).jaxpr) <= 2 * chart.horizon / 16


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.slow
def test_an_accelerators_long_blocks_keep_float32_accurate(kernel, monkeypatch):
    y, chart = walks(4, 70_000).astype(np.float32), jk.Chart(70_000, 400, kernel=kernel)
    exact = jk.statistic(y, chart)
    monkeypatch.setattr(placement, "platform", lambda: "gpu")
    assert chart.blocks(np.float32, 70_000).rows == 256
    np.testing.assert_allclose(
        jk.statistic(jax.numpy.asarray(y), chart)[:, 19:], exact[:, 19:], 1e-3
    )


def _device_call(trial):
    program = choice.portable(trial.until_signals(np.ones(2)))
    call = functools.partial(calls.verdicts, shape=on_gpu(program, 2**34)._replace(blocks=1))
    return call, (program, root_key(0), np.zeros(2, np.uint32))


LOWERED = {
    "simulator": lambda: _device_call(experiment.finite(jk.Chart(500), jk.Scenario())),
    "scenario": lambda: _device_call(
        experiment.finite(
            jk.Chart(500, kernel="biweight", period=4),
            jk.Scenario(jk.ARMA([0.3, 0.1], noise=jk.GARCH(alpha=0.1, beta=0.8)), jk.Stop(9)),
        )
    ),
    "own": lambda: _device_call(
        experiment.finite(cusum(500), jk.Scenario(jk.ARMA([0.1] * 6), jk.Stop(9)), "float32")
    ),
    "windows": lambda: _device_call(experiment.finite(jk.WindowChart(500), jk.Scenario())),
    "limit": lambda: _device_call(experiment.asymptotic(jk.Chart(500), jk.Scenario())),
    "statistic": lambda: (lambda y: jk.statistic(y, jk.Chart(500)), (np.ones((8, 500), "f"),)),
    "compact": lambda: (
        lambda y: jk.statistic(y, jk.Chart(99, kernel="triangular")),
        (np.ones(99, "f"),),
    ),
    "definition": lambda: (
        lambda y: jk.statistic(y, jk.Chart(99), method="definition"),
        (np.ones(99, "f"),),
    ),
}


@pytest.mark.parametrize("name", LOWERED)
def test_float32_programs_lower_for_accelerators_at_full_precision(name, monkeypatch):
    monkeypatch.setattr(placement, "platform", lambda: "gpu")
    function, arguments = LOWERED[name]()
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert not re.search(r"[<x](f64|bf16|f16)>|callback|outfeed", text)
    products = [line for line in text.splitlines() if "stablehlo.dot" in line]
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    assert products
