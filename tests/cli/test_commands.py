import csv
import io
import os
import subprocess
import sys
import types

import numpy as np
import pytest

import jaxkpss as jk
from jaxkpss.cli import console
from jaxkpss.core import progress
from tests.conftest import EXAMPLES

MACRO = EXAMPLES / "us_macro.csv"


PAPERS = "--null=Normal()"


def test_demo_signals_under_a_fitted_null_once_its_season_is_removed(cli):
    outcome = cli("monitor", EXAMPLES / "sea.csv")
    assert "SIGNAL" in outcome.out and "period 12" in outcome.out and "Warning" not in outcome.out


def test_realint_signals_under_the_papers_null_alone(cli, tmp_path):
    outcome = cli(
        "monitor", MACRO, "--column=realint", "--column=infl", "--plot=out/demo.png", PAPERS
    )
    assert outcome.code == 0
    assert (
        "realint: SIGNAL at observation 166 (2000Q3)" in outcome.out
        and "infl: no signal" in outcome.out
    )
    assert (tmp_path / "out/demo.png").read_bytes().startswith(b"\x89PNG")
    assert "no signal" in cli("monitor", MACRO, "--column=realint").out


def test_json_csv_standard_input_and_exit_code(cli, tmp_path):
    outcome = cli(
        "monitor", "-", "--json", "--exit-code", "--output=r.csv", PAPERS, stdin=MACRO.read_bytes()
    )
    first, second, *rest = outcome.json["series"]
    assert outcome.code == 3 and len(rest) == 3
    assert (first["name"], first["observations"], first["signal"], first["signal_time"]) == (
        "realint",
        202,
        166,
        "2000Q3",
    )
    assert first["extreme"] < first["limit"] and second["signal"] is None
    rows = list(csv.DictReader(io.StringIO((tmp_path / "r.csv").read_text("utf-8-sig"))))
    assert float(rows[0]["p_value"]) == first["p_value"]
    assert cli("monitor", MACRO, "--column=infl", "--exit-code").code == 0


@pytest.mark.slow
def test_co2_needs_filling_and_its_season(cli):
    refused = cli("monitor", EXAMPLES / "co2.csv")
    assert refused.code == 2 and "row 8 (1958-05-10)" in refused.err
    [series] = cli("monitor", EXAMPLES / "co2.csv", "--fill=linear", "--json").json["series"]
    assert series["filled"] == 59 and not series["warnings"] and not series["signal"]
    left_in = cli("monitor", EXAMPLES / "co2.csv", "--fill=linear", "--null=Normal()", "--json")
    assert "Seasonal" in left_in.json["series"][0]["warnings"][0]


def test_calibrate_writes_a_design_that_monitor_uses(cli):
    found = cli(
        "calibrate", "--horizon=250", "--alpha=0.1", "--paths=5000", "--output=d.json", "--json"
    ).json
    assert found["limit"] == jk.calibrate(jk.Chart(250), alpha=0.1, paths=5000).limit
    assert (found["alpha"], found["paths"]) == (0.1, 5000) and found["standard_error"] > 0
    assert (
        cli("monitor", MACRO, "--design=d.json", "--json").json["series"][0]["limit"]
        == found["limit"]
    )
    assert "False alarms: " in cli("calibrate", "--horizon=250", "--carl=180", "--paths=2000").out


@pytest.mark.slow
def test_window_chart_and_bootstrap_nulls(cli):
    outcome = cli(
        "monitor",
        MACRO,
        "--column=realint",
        "--chart=window",
        "--train=100",
        "--bootstrap=wild",
        "--plot=w.png",
        "--verbose",
    )
    assert "Window chart" in outcome.out and "wild bootstrap of 100" in outcome.out
    found = cli(
        "calibrate",
        "--horizon=202",
        "--train-file",
        MACRO,
        "--column=realint",
        "--paths=5000",
        "--json",
    ).json
    assert "sieve bootstrap of 202" in found["nulls"][0] and found["limit"] < 1e-5


@pytest.mark.slow
def test_tune_writes_a_design_that_watch_accepts(cli):
    options = ["--horizon=100", "--scenario=Revert(at=1, rho=0.5)", "--steps=8", "--paths=512"]
    found = cli("tune", *options, "--output=t.json", "--plot=t.png", "--json").json
    assert found["after"]["power"] > found["before"]["power"]
    assert len(cli("watch", "--design=t.json", stdin="1\n3\n2\n").lines) == 3


@pytest.mark.slow
def test_study_writes_its_table_and_figures(cli, tmp_path):
    outcome = cli("study", "--paths=100", "--output=s")
    assert "Δ·t/T" in outcome.out and "0.44   0.60   0.94" in outcome.out
    assert len((tmp_path / "s/table1.csv").read_text().splitlines()) == 1 + 96
    assert (tmp_path / "s/figures.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["monitor", "nowhere.csv"], "nowhere.csv"),
        (["monitor", "."], "cannot use"),
        (["monitor", MACRO, "--column=gdp"], "The columns are: quarter, realint"),
        (["monitor", MACRO, "--output", MACRO], "would be overwritten"),
        (["monitor", MACRO, "--plot=x.doc"], "must end in png"),
        (
            ["monitor", MACRO, "--chart=window", "--bandwidth=9"],
            "--bandwidth is not for --chart window",
        ),
        (["monitor", MACRO, "--null=__import__('os')"], "cannot be read"),
        (["monitor", MACRO, "--null=Stop(5)"], "A null is a walk"),
        (["monitor", MACRO, "--design", MACRO.with_name("nile.csv")], "not a jaxkpss design"),
        (["calibrate"], "--horizon"),
        (["calibrate", "--horizon=99", "--alpha=0.1", "--arl=500"], "one target"),
        (["simulate", "--horizon=99", "--paths=0"], "paths must be"),
        (["watch"], "--design"),
    ],
)
def test_mistakes_exit_with_2_and_a_message(cli, arguments, words):
    outcome = cli(*arguments)
    assert outcome.code == 2 and words in outcome.err and not outcome.out
    assert outcome.err.count("Error") == 1


@pytest.mark.parametrize(("terminal", "shown"), [("1", "━"), ("0", "Simulating paths: 5 of 10")])
def test_long_work_shows_progress_on_standard_error(capsys, monkeypatch, terminal, shown):
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(console, "PATIENCE", -1)
    monkeypatch.setattr(console, "LOG_INTERVAL", -1)
    with console.progress_bar():
        progress.report("Simulating paths", 5, 10)
    out, err = capsys.readouterr()
    assert shown in err and not out


def test_monitor_gives_the_answer_first_and_its_grounds_on_request(cli):
    short, full = (
        cli("monitor", MACRO, "--column=realint", PAPERS, *more).out for more in ([], ["--verbose"])
    )
    assert short.startswith("realint: SIGNAL") and len(short.splitlines()) <= 3
    assert "Null assumed" in full and "Null assumed" not in short
    [row] = [
        each
        for each in cli("monitor", MACRO, "--json", PAPERS).json["series"]
        if each["name"] == "realint"
    ]
    [line] = [
        each
        for each in cli("monitor", MACRO, PAPERS).out.splitlines()
        if each.startswith("realint")
    ]
    assert ("the start" if row["change"] == 1 else row["change_time"]) in line


@pytest.mark.parametrize("command", ["monitor", "detect"])
@pytest.mark.slow
def test_exit_code_can_follow_errors_and_adjusted_p_values(cli, command):
    def code(columns, *options):
        text = "\n".join(",".join(map(str, row)) for row in np.transpose(columns))
        return cli(command, "-", "--time=none", "--alpha=0.2", *options, stdin=text).code

    healthy, stopped = jk.sample(None, 202, paths=60), jk.sample(jk.Stop(at=1), 202, paths=20)
    assert (code(healthy, "--exit-code"), code(healthy, "--alert-on=adjusted")) == (3, 0)
    assert code([*healthy[:20], *stopped], "--exit-code", "--alert-on=adjusted") == 3
    assert [code([healthy[0], np.ones(202)], *more) for more in ([], ["--strict"])] == [0, 4]


@pytest.mark.slow
def test_closed_pipe_and_a_notebooks_back_end_lose_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    options = ["--json", "--paths=1000", "--output=o.csv", "--plot=p.png", "--exit-code"]
    options += ["--null=Normal()"]
    done = subprocess.run(
        [sys.executable, "-m", "jaxkpss", "monitor", MACRO, "--column=realint", *options],
        stdout=writer,
        stderr=subprocess.PIPE,
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "module://no_such_inline_backend"},
    )
    os.close(writer)
    assert done.returncode == 3 and done.stderr.decode().split() == [
        "Wrote",
        "o.csv.",
        "Wrote",
        "p.png.",
    ]


def test_long_work_says_how_long_and_names_the_quicker_way(monkeypatch, capsys):
    clock = types.SimpleNamespace(now=0, monotonic=lambda: clock.now)
    for module in (console, progress):
        monkeypatch.setattr(module, "time", clock)
    with console.progress_bar("fewer --paths"), progress.stage("Ranking", 0, 0.5):
        for done, clock.now in ((1, 1), (3, 7), (7, 20)):
            progress.report("Simulating paths", done, 100)
    notice, line = capsys.readouterr().err.splitlines()
    assert notice == "Note: this will take about 10 minutes. Quicker: fewer --paths."
    assert line.startswith("Ranking: 7 of 100") and line.endswith("about 10 minutes left")
