import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxkpss as jk
from jaxkpss.design import calibrate as module
from tests.reference import binomial_error, walks

H25 = jk.Chart(500, 25)


def signal_rate(y, design):
    return np.mean([result.signalled for result in jk.monitor(y, design).values()])


def paper(beta, change=None):
    return jk.Scenario(jk.ARMA(ar=[0.3], ma=[-beta]), change and jk.Stop(at=change))


@pytest.mark.slow
def test_calibrated_chart_signals_on_5_percent_of_numpys_walks(design):
    assert design.standard_error <= 0.01 * design.limit
    assert abs(signal_rate(walks(20_000, 200), design) - 0.05) < 4 * binomial_error(
        0.05, 20_000, design.paths
    )


def test_limit_of_several_nulls_is_the_smallest(design):
    correlated = jk.ARMA(ma=[-0.7])
    both = jk.calibrate(design.chart, null=[jk.Scenario(), correlated])
    assert both.limit == jk.calibrate(design.chart, null=correlated).limit < design.limit
    y = walks(200)
    assert jk.monitor(y, both).p_value == max(
        law.cdf(jk.monitor(y, both).extreme) for law in both.laws
    )


def test_limit_law_is_used_on_request_and_for_large_bandwidths(design):
    assert (
        design.law == "finite" == jk.calibrate(jk.Chart(4000), null=jk.StudentT(5), paths=400).law
    )
    huge, asked = jk.calibrate(jk.Chart(10**6)), jk.calibrate(jk.Chart(500), law="limit")
    assert huge.law == asked.law == "limit" and "limit process" in huge.summary()
    assert abs(huge.limit - 1.153e-5) < 4 * np.hypot(huge.standard_error, 0.003 * huge.limit)
    assert asked.limit == huge.limit


@pytest.mark.parametrize(
    ("h", "rows"),
    [
        (25, [(7.39e-7, 0.050, 444.3, 454), (5e-6, 0.454, 402.1, 411), (2e-5, 0.859, 341.6, 340)]),
        (50, [(5e-5, 0.376, 408.2, 418)]),
    ],
)
@pytest.mark.slow
def test_reference_run_lengths_from_one_simulation(h, rows):
    design, widen = jk.calibrate(jk.Chart(500, h), paths=400), 4 * np.sqrt(1 + 100_000 / 300_000)
    for found, (_, rate, mean, median) in zip(
        jk.evaluate(design, paths=100_000, limits=[row[0] for row in rows]), rows, strict=True
    ):
        assert abs(found.rate - rate) < widen * found.rate_se + 0.0005
        assert abs(found.carl - mean) < widen * found.carl_se + 0.05
        assert abs(found.median - median) < widen * found.median_se + 0.5
        assert found.distribution.sum() == pytest.approx(found.rate)


def test_evaluation_equals_monitoring_of_sampled_paths(design):
    scenario = jk.Reset(at=60)
    found = jk.evaluate(design, scenario, paths=5000)
    signals = np.array(
        [r.signal or 0 for r in jk.monitor(jk.sample(scenario, 200, paths=5000), design).values()]
    )
    assert abs(found.rate - np.mean(signals > 0)) < 4 * 2**0.5 * found.rate_se
    assert abs(found.delay - np.mean(signals[signals >= 60] - 60)) < 4 * 2**0.5 * found.delay_se
    assert "Mean delay" in found.summary()


@pytest.mark.slow
def test_limit_stopping_time_matches_the_finite_one():
    design = jk.calibrate(jk.Chart(2000), alpha=0.4, paths=20_000)
    a, b = (jk.evaluate(design, paths=20_000, law=law) for law in ("finite", "limit"))
    assert abs(a.carl - b.carl) < 4 * np.hypot(a.carl_se, b.carl_se) + 4  # a cell is 4 observations


@pytest.mark.parametrize(
    ("target", "limit", "alpha"), [({"carl": 402.1}, 5e-6, 0.454), ({"median": 340}, 2e-5, 0.859)]
)
def test_design_by_conditional_run_length(target, limit, alpha):
    design = jk.calibrate(H25, paths=50_000, **target)
    assert abs(design.limit - limit) < 4 * 1.1 * design.standard_error < 0.1 * limit
    assert design.alpha == pytest.approx(alpha, abs=0.03)


def test_unreachable_target_is_refused_with_the_range():
    with pytest.raises(ValueError, match=r"carl=490 cannot be reached.* from 50 to 4\d\d"):
        jk.calibrate(H25, carl=490, paths=5000)


@pytest.mark.slow
def test_design_without_an_end():
    design = jk.calibrate(H25, arl=882)
    assert design.alpha is None
    assert abs(design.limit - 7.39e-7) < 4 * np.sqrt(1.5) * design.standard_error
    [found] = jk.evaluate(design, paths=20_000, limits=[7.39e-7])
    assert abs(found.arl - 882) < 4 * np.sqrt(1.5) * found.arl_se + 0.5
    assert abs(found.median - 832) < 4 * np.sqrt(1.5) * found.median_se + 0.5
    for t, rate in ((500, 0.05), (750, 0.37), (1000, 0.72), (1500, 0.96)):
        assert abs(found.distribution[:t].sum() - rate) < 4 * binomial_error(rate, 2e4, 4e4) + 0.005
    result = jk.monitor(walks(3000), design)
    assert result.signal > 500 and result.p_value is None
    assert "blind to late changes" in result.summary() and "no false-alarm rate" in result.summary()


@pytest.mark.slow
def test_default_window_chart_keeps_its_promise_and_finds_late_stops():
    design = jk.calibrate(jk.WindowChart(500))
    assert design.standard_error <= 0.01 * design.limit
    for beta in (-0.8, 0, 0.8):
        assert jk.evaluate(design, paper(beta), paths=20_000).rate <= 0.06
        for change in (25, 75, 100):
            assert jk.evaluate(design, paper(beta, change), paths=2000).rate >= 0.95
    assert jk.evaluate(design, paper(0, 250), paths=2000).rate >= 0.8
    found = jk.monitor(jk.sample(paper(0, 250), 500, paths=300), design).values()
    assert np.median([abs(result.change - 250) for result in found if result.signalled]) <= 15
    assert abs(
        signal_rate(jk.sample(paper(0.8), 500, paths=4000), design) - 0.05
    ) < 4 * binomial_error(0.05, 4000)


@pytest.mark.slow
def test_endless_window_chart_finds_a_stop_at_2000_soon():
    design = jk.calibrate(jk.WindowChart(500), arl=3000, paths=1000)
    null = jk.evaluate(design, paper(0.8), paths=1000)
    assert abs(null.arl - 3000) < 4 * 2**0.5 * null.arl_se
    assert jk.evaluate(design, jk.Stop(at=2000), paths=500).delay < 300


@pytest.mark.parametrize("maker", [jk.Chart, jk.WindowChart])
@pytest.mark.slow
def test_false_alarms_are_alpha_under_a_large_season(maker):
    design = jk.calibrate(maker(200, period=12), null=jk.Normal(), paths=50_000)
    y = walks(8000, 200) + 10 * np.sin(2 * np.pi * np.arange(200) / 12)
    assert abs(signal_rate(y, design) - 0.05) < 4 * binomial_error(0.05, 8000, 50_000)


class TestCache:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        self.folder, self.runs, real = tmp_path / "cache", [], module._calibrate
        monkeypatch.setenv("JAXKPSS_CACHE", str(self.folder))
        monkeypatch.setattr(module, "_calibrate", lambda *a: self.runs.append(a) or real(*a))

    def limit(self, **settings):
        return jk.calibrate(jk.Chart(200), paths=2000, **settings).limit

    def test_second_call_is_read_and_other_settings_are_not(self):
        assert self.limit() == self.limit() != self.limit(seed=1)
        assert len(self.runs) == 2

    @pytest.mark.parametrize(
        "spoil",
        [
            lambda t: t[:99],
            lambda t: t.replace('"limit": ', '"limit": 1'),
            lambda t: t.replace('"version": 1', '"version": 0'),
        ],
    )
    def test_damaged_or_stale_entry_costs_only_time(self, spoil):
        expected = self.limit()
        [path] = self.folder.iterdir()
        path.write_text(spoil(path.read_text()))
        assert self.limit() == expected == self.limit() and len(self.runs) == 2

    def test_folder_that_cannot_be_written_costs_only_time(self):
        self.folder.write_text("a file, which stops even root")
        assert self.limit() == self.limit() and len(self.runs) == 2

    def test_own_kernel_is_never_cached(self):
        jk.calibrate(jk.Chart(200, kernel=jk.Kernel(lambda z: 1 + z, support=1)), paths=400)
        assert not self.folder.exists()

    @pytest.mark.slow
    def test_two_processes_share_it(self):
        command = [
            sys.executable,
            "-m",
            "jaxkpss",
            "calibrate",
            "--horizon=200",
            "--paths=2000",
            "--json",
        ]
        both = [subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ) for _ in range(2)]
        limits = {json.loads(process.communicate()[0])["limit"] for process in both}
        assert limits == {self.limit()} and not self.runs and len(list(self.folder.iterdir())) == 1
