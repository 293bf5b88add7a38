import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxkpss as jk
from jaxkpss.design.compare import _paths_of
from jaxkpss.design.evaluate import Run
from tests.own_charts import cusum

CHARTS = {"narrow": jk.Chart(100), "wide & ρ": jk.Chart(100, 40), "short": jk.Chart(90)}
SCENARIOS = {"walk": None, "stop": jk.Stop(at=10)}


@pytest.fixture(scope="module")
def result():
    own = {"own": jk.calibrate(cusum(100), paths=2000)}
    own["endless"] = jk.calibrate(jk.Chart(100), arl=20, paths=400)
    own["spent"] = jk.calibrate(jk.Chart(100), spending="uniform", paths=4000)
    return jk.compare(CHARTS | own, SCENARIOS, paths=3000, seed=4)


@pytest.mark.slow
def test_each_cell_is_what_evaluate_gives(result):
    assert len(result) == 12 and result.designs["narrow"].alpha == 0.05
    for (name, scenario), found in result.items():
        alone = jk.evaluate(result.designs[name], SCENARIOS[scenario], paths=3000, seed=4)
        assert_array_equal(found.distribution, alone.distribution)
        assert (found.delay, found.arl) == (alone.delay, alone.arl)


@pytest.mark.slow
def test_designs_that_share_whole_paths_give_what_evaluate_gives():
    charts = {h: jk.Chart(60, h, kernel="triangular") for h in (6, 9)}
    designs = {h: jk.calibrate(chart, paths=2000) for h, chart in charts.items()}
    trials = [Run.of(each, jk.Scenario()) for each in designs.values()]
    assert len({_paths_of(run) for run in trials}) == 1
    for (h, _), found in jk.compare(designs, {"walk": None}, paths=3000).items():
        assert_array_equal(found.distribution, jk.evaluate(designs[h], paths=3000).distribution)


def test_differences_are_paired(result):
    a, b = (result.run_lengths(name, "stop") > 0 for name in ("narrow", "short"))
    gap, error = result.difference("narrow", "short", "stop")
    assert gap == pytest.approx(a.mean() - b.mean())
    given = {name: result.designs[name] for name in ("narrow", "short")}
    at_limits = jk.compare(given, SCENARIOS, paths=3000, seed=4).difference(*given, "stop")[1]
    assert error > at_limits == pytest.approx(np.sqrt(((a != b).mean() - gap**2) / 3000))
    assert error < 0.8 * np.hypot(result["narrow", "stop"].rate_se, result["short", "stop"].rate_se)
    with pytest.raises(KeyError, match="is not one of"):
        result.run_lengths("stop", "narrow")


def test_tables_and_plot(result, tmp_path):
    frame, cell = pd.DataFrame(result.table()), result["narrow", "stop"]
    assert frame.set_index(["design", "scenario"]).rate["narrow", "stop"] == cell.rate
    result.to_csv(tmp_path / "a.csv")
    assert_allclose(pd.read_csv(tmp_path / "a.csv").rate_se, frame.rate_se)
    lines = result.to_latex().splitlines()
    assert lines[1] == r"\toprule" and r"{wide \& \ensuremath{\rho}}" in lines[2]
    assert lines[7].startswith(f"stop & {cell.rate:.3f} ({cell.rate_se:.3f}) &")
    assert result.plot(tmp_path / "a.png").axes[1].lines[0].get_ydata()[-1] == pytest.approx(
        cell.rate
    )


def test_critical_values_are_calibrates():
    charts = {"a": jk.Chart(100), "own": cusum(100), "evidence": jk.EvidenceChart(100)}
    table = jk.critical_values(charts, [0.01, 0.1], paths=2000, seed=2)
    for (name, alpha), point in table.items():
        design = jk.calibrate(charts[name], alpha=alpha, paths=2000, seed=2)
        assert point == (design.limit, design.standard_error)
    assert r"\times 10^{-5}$" in table.to_latex() and len(table.plot().axes[0].containers) == 3
    assert len(list(csv.DictReader(io.StringIO(table.to_csv())))) == 6
    with pytest.raises(ValueError, match=r"from 20,000 .* for alpha=0.001"):
        jk.critical_values(charts, [0.1, 0.001], paths=2000)


def test_commands(cli, tmp_path):
    jk.save(design := jk.calibrate(jk.Chart(100, 40)), tmp_path / "d.json")
    spelt = "Scenario(change=[Stop(10), Wander(90)])"
    arguments = ["--chart=Chart(100)", "--design=d.json", "--scenario", spelt, "--paths=500"]
    rows = cli("compare", *arguments, "--json", "--output=t.tex", "--plot=p.png").json["table"]
    scenario = jk.Scenario(change=[jk.Stop(10), jk.Wander(90)])
    assert rows[1]["rate"] == jk.evaluate(design, scenario, paths=500).rate
    assert "tabular" in (tmp_path / "t.tex").read_text() and (tmp_path / "p.png").exists()
    shown = cli("critical-values", "--chart=Chart(100)", "--paths=2000", "--output=t.csv")
    assert "α = 0.05" in shown.out and len(pd.read_csv(tmp_path / "t.csv")) == 3
    assert "cannot be read" in cli("critical-values", "--chart=kpss", "--paths=2000").err
    assert "--chart or --design" in cli("compare", *arguments[2:]).err
