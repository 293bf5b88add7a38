import pytest

import jaxkpss as jk
from tests.reference import binomial_error

PATHS = 12_000
# Rates at a true 5% from an independent simulation of 40,000 paths, for β = −0.8, 0, 0.8.
AT_5_PERCENT = {
    (25, 25): (0.363, 0.499, 0.910),
    (25, 75): (0.165, 0.176, 0.365),
    (25, 100): (0.146, 0.154, 0.280),
    (25, None): (0.048, 0.048, 0.072),
    (50, 25): (0.594, 0.656, 0.982),
    (50, 75): (0.189, 0.202, 0.473),
    (50, 100): (0.168, 0.175, 0.357),
    (50, None): (0.049, 0.046, 0.110),
}


@pytest.fixture(scope="module")
def study():
    return jk.study(paths=PATHS)


def cells(study, slope):
    return [cell for cell in study.table if cell["slope"] == slope]


def test_both_halves_of_table_1_are_within_004_of_the_paper(study):
    both = cells(study, "none") + cells(study, "scaled")
    assert len(both) == 48
    assert max(abs(cell["at_paper_level"] - cell["paper"]) for cell in both) <= 0.04


def test_rates_at_5_percent_are_the_reference(study):
    for cell in cells(study, "none"):
        expected = AT_5_PERCENT[cell["bandwidth"], cell["change"]][
            (-0.8, 0, 0.8).index(cell["beta"])
        ]
        assert abs(cell["at_5_percent"] - expected) < 4 * binomial_error(expected, PATHS, 40_000)


def test_printed_reading_does_not_fit_and_a_real_slope_costs_power(study):
    printed = [cell["at_paper_level"] for cell in cells(study, "printed")[:6]]
    for found, expected in zip(printed, (0.47, 0.51, 0.34, 0.22, 0.24, 0.01), strict=True):
        assert abs(found - expected) < 4 * binomial_error(expected, PATHS, 40_000) + 0.005
    plain, kinked = (sum(c["at_5_percent"] for c in cells(study, s)) for s in ("none", "kink"))
    assert kinked < plain and "real change of slope" in study.summary()


def test_it_gives_the_limits_that_it_used(study, tmp_path):
    used = {(each["bandwidth"], each["alpha"]): each["limit"] for each in study.limits}
    assert used[25, 0.05] == jk.calibrate(jk.Chart(500, 25), paths=25 * PATHS).limit
    assert study.table[0]["limit_at_paper_level"] == used[25, 0.065] > used[25, 0.05]
    assert all(f"{each:.3e}" in study.summary() for each in used.values())
    assert "κ = 0.1" in study.summary() and "β:  -0.8      0    0.8" in study.summary()
    study.write(tmp_path)
    assert "kappa,limit_at_paper_level" in (tmp_path / "table1.csv").read_text()
    assert "2.507" in study.plot().get_supxlabel()


@pytest.mark.slow
def test_other_settings_scale_with_the_horizon_and_drop_the_papers_columns(tmp_path):
    other = jk.study(paths=2000, horizon=100, start=20, degree=0, kernel="laplace")
    assert {cell["bandwidth"] for cell in other.table} == {5, 10}
    assert {cell["change"] for cell in other.table} == {5, 15, 20, None}
    assert not [name for name in other.table[0] if "paper" in name] and "κ = 0.2" in other.summary()
    design = jk.calibrate(jk.Chart(100, 5, 0, "laplace", 20), paths=50_000)
    scenario = jk.Scenario(jk.ARMA([0.3], [0.8]), jk.Stop(5))
    assert other.table[0]["at_5_percent"] == jk.evaluate(design, scenario, paths=2000).rate
    rates = [point["rate"] for point in other.curves if point["beta"] == 0]
    assert rates[0] < 0.02 and rates[-1] > 0.9
    for _ in range(2):  # it knows its own files
        other.write(tmp_path)
