"""Whole simulations on a GPU: through the kernel, its check, its fall-back, and the counts."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from jaxkpss.simulation import blocking, calls, choice, experiment
from jaxkpss.simulation.gpu import cards, check, kernel
from tests.conftest import slow_except
from tests.simulation.gpu.conftest import ON_GPU

CHART, PATHS, LEVELS = jk.Chart(60, 6, 0, "laplace"), 2500, [0.01, 0.05, 0.5, 0.99]
BIN = 2**-12  # the relative width of a law's bins

pytestmark = pytest.mark.filterwarnings("error:.*GPU kernel")


@pytest.fixture(scope="module")
def on_cpu():
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        design = jk.calibrate(CHART, alpha=0.3, paths=PATHS)
        return {
            "design": design,
            "law": design.laws[0],
            "rates": jk.evaluate(design, jk.Stop(20), paths=PATHS),
            "limit": jk.simulate_limit(CHART, paths=PATHS, grid=40),
            "window": jk.simulate(jk.WindowChart(40, [20], 0), paths=PATHS),
        }


def assert_same_law(found, expected):
    assert found.paths == expected.paths
    assert_allclose(found.quantile(LEVELS), expected.quantile(LEVELS), rtol=2 * BIN)


def assert_same_run_lengths(found, expected):
    """Rounding may move a path or two."""
    assert_allclose(found.distribution, expected.distribution, atol=2.5 / PATHS)
    assert found.paths == PATHS and 0.3 < found.rate < 0.99


@pytest.fixture
def counted_forms(monkeypatch):
    """The kinds of program that were asked for counts."""
    kinds, counts = set(), calls.counts

    def noting(form, *rest, **settings):
        kinds.add(type(form).__name__)
        return counts(form, *rest, **settings)

    monkeypatch.setattr(calls, "counts", noting)
    return kinds


@pytest.mark.slow
def test_the_kernel_gives_the_cpus_results(on_cpu, gpu, counted_forms, monkeypatch):
    monkeypatch.setattr(blocking, "KERNEL_CALL", 2 * 1024 * 64)  # two calls: two blocks, and a part
    assert_same_law(jk.simulate(CHART, paths=PATHS), on_cpu["law"])
    assert_same_law(jk.simulate_limit(CHART, paths=PATHS, grid=40), on_cpu["limit"])
    rates = jk.evaluate(on_cpu["design"], jk.Stop(20), paths=PATHS)
    assert_same_run_lengths(rates, on_cpu["rates"])
    assert counted_forms == {"Fused"}
    compared = jk.compare({"a": on_cpu["design"]}, {"stop": jk.Stop(20)}, paths=PATHS)
    assert_same_run_lengths(compared["a", "stop"], rates)


def test_the_portable_form_is_counted_on_the_device_too(on_cpu, as_on_gpu, counted_forms):
    assert_same_law(jk.simulate(jk.WindowChart(40, [20], 0), paths=PATHS), on_cpu["window"])
    assert counted_forms == {"Program"}


@pytest.mark.slow
def test_values_that_are_not_finite_are_refused_before_and_after_the_check(gpu):
    def refused():
        with pytest.raises(jk.InputError, match="not finite in float32"):
            jk.simulate(CHART, jk.Reset(20, 1e30), paths=100)

    refused()
    assert jk.simulate(CHART, jk.Reset(20, 1), paths=100).paths == 100
    refused()


def _does_not_compile(verdict):
    raise NotImplementedError("No such instruction\nin this architecture")


FAULTS = {
    r"failed \(NotImplementedError: No such instruction\)": _does_not_compile,
    "other minima.*0.01": lambda found: found._replace(extreme=found.extreme * 1.01),
    "failed.*not finite": lambda found: found._replace(extreme=found.extreme.at[0, 7].set(jnp.nan)),
    "other minima.*relative error": lambda found: found._replace(
        extreme=found.extreme.at[0, 7].set(1.0)
    ),
    "other run lengths": lambda found: found._replace(signal=found.signal + (found.signal > 0)),
}


@pytest.mark.parametrize("words", slow_except(FAULTS, "other run lengths"))
def test_a_faulty_kernel_gives_way_to_the_portable_form_with_one_notice(
    on_cpu, as_on_gpu, monkeypatch, words
):
    program = choice.portable(experiment.finite(CHART, jk.Scenario()))

    def faulty(self, key, span, width):
        right = jax.tree.map(jnp.asarray, dataclasses.replace(program, kept=self.kept))
        return FAULTS[words](right.verdicts(key, span, width))

    def evaluation():
        return jk.evaluate(on_cpu["design"], paths=PATHS, limits=[1.0])[0]

    monkeypatch.setattr(kernel.Fused, "verdicts", faulty)
    with pytest.warns(RuntimeWarning, match=words) as notices:
        found = evaluation() if "run lengths" in words else None
        law = jk.simulate(CHART, paths=PATHS)
        found = found or evaluation()
    assert len(notices) == 1 and "portable form instead" in str(notices[0].message)
    assert found.distribution[CHART.start - 1] == 1
    assert_same_law(law, on_cpu["law"])


def test_a_fault_in_the_counting_alone_is_found_too(on_cpu, gpu, monkeypatch):
    counts = calls.counts

    def losing_a_block(form, key, span, width):
        lost = np.uint32([0, 1024 * isinstance(form, kernel.Fused)])
        return counts(form, key, span - lost, width=width)

    monkeypatch.setattr(calls, "counts", losing_a_block)
    with pytest.warns(RuntimeWarning, match="counted 3,072 paths of 4,096"):
        assert_same_law(jk.simulate(CHART, paths=PATHS), on_cpu["law"])


def test_another_card_takes_the_portable_form_without_a_word(
    on_cpu, as_on_gpu, counted_forms, monkeypatch
):
    monkeypatch.setattr(cards, "compiles_kernel", lambda device: False)
    assert_same_law(jk.simulate(CHART, paths=PATHS), on_cpu["law"])
    assert counted_forms == {"Program"}


@pytest.mark.slow
def test_a_kernel_is_checked_once_for_each_shape(gpu, monkeypatch):
    checked, run = [], check._run
    monkeypatch.setattr(check, "_run", lambda *given: checked.append(1) or run(*given))
    jk.simulate(CHART, paths=10)
    assert len(checked) == 1
    jk.simulate(dataclasses.replace(CHART, bandwidth=9), paths=20, seed=1)
    assert len(checked) == 1
    jk.simulate(CHART, jk.StudentT(5), paths=10)
    assert len(checked) == 2


@pytest.mark.skipif(ON_GPU, reason="there Mosaic GPU compiles")
def test_the_command_line_gives_the_notice_as_a_note(as_on_gpu, cli):
    with warnings.catch_warnings(action="default"):
        found = cli("simulate", "--horizon=60", "--kernel=flat", "--paths=100", "--json")
    assert found.json["paths"] == 100 and np.isfinite(found.json["quantiles"]["0.05"])
    [line] = found.err.splitlines()
    assert line.startswith("Note: On cpu, the GPU kernel failed")
