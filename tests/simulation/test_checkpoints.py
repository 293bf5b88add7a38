import shutil
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import pytest

import jaxkpss as jk
from jaxkpss.simulation import checkpoint, devices
from jaxkpss.simulation.stored import KINDS
from jaxkpss.storage import envelope, forms
from tests.conftest import ROOT, slow_except
from tests.own_charts import cusum
from tests.reference import binomial_error

CHART, CUSUM, PATHS = jk.Chart(100), cusum(100), 20_000
SCENARIOS = {"walk": None, "stop": jk.Stop(20)}


def fixed_design():
    return jk.Design.fixed(CUSUM, -6.0, paths=100)


def of_design(design):
    return design.limit, design.standard_error, design.alpha, design.laws


def of_evaluations(*found):
    return [each.distribution for each in found]


# Each gives plain figures.
CALLS = {
    "simulate": lambda **how: jk.simulate(CUSUM, **how),
    "simulate_limit": lambda **how: jk.simulate_limit(CHART, grid=60, **how),
    "calibrate": lambda **how: of_design(jk.calibrate(CUSUM, null=[None, jk.StudentT(5)], **how)),
    "calibrate, carl": lambda **how: of_design(jk.calibrate(CUSUM, carl=45, **how)),
    "calibrate, arl": lambda **how: of_design(jk.calibrate(CUSUM, arl=50, **how)),
    "calibrate, spending": lambda **how: of_design(jk.calibrate(CUSUM, spending="uniform", **how)),
    "evaluate": lambda **how: of_evaluations(jk.evaluate(fixed_design(), **how)),
    "evaluate, limits": lambda **how: of_evaluations(
        *jk.evaluate(fixed_design(), limits=[-7, -5], **how)
    ),
    "compare": lambda **how: jk.compare({"a": fixed_design()}, SCENARIOS, **how).table(),
    "power_curve": lambda **how: jk.power_curve(
        {"a": fixed_design()}, jk.LocalToUnity, [5, 9], **how
    ).table(),
    "critical_values": lambda **how: jk.critical_values([CUSUM, CHART], 0.1, **how).table(),
}


@pytest.fixture
def simulated(monkeypatch):
    """The paths and the type of each batch. A run is interrupted after `most` of them."""

    class Batches(list):
        most = np.inf

    batches, together = Batches(), devices.together

    def noting(experiments, key, paths):
        for verdicts in together(experiments, key, paths):
            if paths.stop > 100:  # not `fixed_design`
                if len(batches) == batches.most:
                    raise KeyboardInterrupt
                batches.append((verdicts[0].extreme.shape[1], verdicts[0].extreme.dtype.name))
            yield verdicts

    monkeypatch.setattr(devices, "together", noting)
    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    monkeypatch.setattr(checkpoint, "time", type("Stopped", (), {"monotonic": lambda: 0}))
    monkeypatch.setenv("JAXKPSS_CACHE", "off")
    return batches


@pytest.mark.parametrize("name", slow_except(CALLS, "calibrate", "evaluate", "compare"))
def test_a_broken_run_goes_on_to_the_unbroken_result_in_its_precision(name, tmp_path, simulated):
    call, path = CALLS[name], tmp_path / "run.json"
    expected = call(paths=PATHS, dtype="float32")
    unbroken = sum(paths for paths, _ in simulated)

    simulated.most = 2 * len(simulated) // 3
    simulated.clear()
    with pytest.raises(KeyboardInterrupt):
        call(paths=PATHS, dtype="float32", checkpoint=path)
    simulated.most = np.inf
    np.testing.assert_equal(call(paths=PATHS, checkpoint=path), expected)
    assert {dtype for _, dtype in simulated} == {"float32"}
    pilot = 2000 * (name == "calibrate, arl")  # the only paths that are simulated twice
    assert sum(paths for paths, _ in simulated) == unbroken + pilot

    before = path.read_bytes()
    for other in ({"seed": 1}, {"paths": 1000}, {"dtype": "float64"}):
        with pytest.raises(jk.InputError, match=f"other settings.*{next(iter(other))}"):
            call(**{"paths": PATHS} | other, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_calibration_that_adds_paths_goes_on_to_the_same_number(tmp_path, simulated):
    wide = jk.Statistic(1, lambda _, y: jnp.exp(5 * y[0]), name="lognormal")
    expected = jk.calibrate(wide)
    simulated.most = len(simulated) - 3
    simulated.clear()
    with pytest.raises(KeyboardInterrupt):
        jk.calibrate(wide, checkpoint=tmp_path / "run.json")
    simulated.most = np.inf
    found = jk.calibrate(wide, checkpoint=tmp_path / "run.json")
    assert found.paths == expected.paths > 300_000 and found.limit == expected.limit


def test_one_calls_checkpoint_is_refused_by_another(tmp_path):
    path, limit = tmp_path / "run.json", tmp_path / "limit.json"
    jk.evaluate(fixed_design(), paths=500, checkpoint=path)
    for name in ("calibrate", "compare"):
        with pytest.raises(jk.InputError, match="other settings"):
            CALLS[name](paths=500, checkpoint=path)
    jk.simulate(CHART, paths=500, checkpoint=limit)
    with pytest.raises(jk.InputError, match=r"other settings \(grid"):
        jk.simulate_limit(CHART, paths=500, checkpoint=limit)


def stored(name, tmp_path):
    return shutil.copy(ROOT / f"tests/stored/{name}.json", tmp_path)


def test_stored_critical_values_go_on(tmp_path):
    found, whole = (
        jk.critical_values({"a": CHART}, 0.1, paths=900, checkpoint=path)["a", 0.1].limit
        for path in (stored("progress-v1", tmp_path), None)
    )
    assert found == pytest.approx(whole, rel=2**-11)


@pytest.mark.parametrize("name", ["compare", "calibrate", "evaluate"])
def test_stored_progress_of_500_paths_goes_on(name, tmp_path, simulated):
    found = CALLS[name](paths=900, checkpoint=stored(f"progress-v1-{name}", tmp_path))
    assert {paths for paths, _ in simulated} == {400}
    np.testing.assert_equal(found, CALLS[name](paths=900))


def test_a_wild_bootstraps_checkpoint_of_other_signs_goes_on(tmp_path):
    path = stored("checkpoint-v1-wild", tmp_path)
    content = forms.decode(envelope.read(path, "checkpoint")[1], KINDS)
    law = jk.simulate(CHART, content["scenario"], paths=900, checkpoint=path)
    points = content["law"].quantile([0.1, 0.5, 0.9])
    added = 900 * law.cdf(points) - 500 * content["law"].cdf(points)
    assert law.paths == 900
    assert np.all(abs(added / 400 - [0.1, 0.5, 0.9]) < 4 * binomial_error(0.5, 400, 500))


@pytest.mark.slow
def test_killed_simulation_goes_on_to_the_unbroken_result(tmp_path, cli):
    arguments = ["simulate", "--horizon", "100", "--paths", "1500000", "--json"]
    path = tmp_path / "run.json"
    process = subprocess.Popen([sys.executable, "-m", "jaxkpss", *arguments, "--checkpoint", path])
    try:
        while not path.exists() and process.poll() is None:
            time.sleep(0.005)
    finally:
        process.kill()
        process.wait()
    assert 0 < forms.decode(envelope.read(path, "checkpoint")[1]["law"], [jk.Law]).paths < 1_500_000
    assert cli(*arguments, "--checkpoint", path).json == cli(*arguments).json


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"chart": jk.Chart(100, 11)}, "chart"),
        ({"paths": 10}, "paths"),
        ({"dtype": "float64"}, "dtype"),
    ],
)
def test_checkpoint_from_other_settings_is_refused_and_kept(tmp_path, settings, named):
    path = tmp_path / "run.json"
    jk.simulate(CHART, paths=1000, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"other settings \\({named}"):
        jk.simulate(**{"chart": CHART, "paths": 1000, **settings}, checkpoint=path)
    assert path.read_bytes() == before
    assert jk.simulate(CHART, paths=3000, checkpoint=path) == jk.simulate(CHART, paths=3000)


def test_a_checkpoint_goes_on_in_its_own_precision(tmp_path):
    jk.simulate(CHART, paths=1000, dtype="float64", checkpoint=tmp_path / "run.json")
    resumed = jk.simulate(CHART, paths=3000, checkpoint=tmp_path / "run.json")
    assert resumed == jk.simulate(CHART, paths=3000, dtype="float64")
