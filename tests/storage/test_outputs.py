"""No output destroys a file that is not an earlier output of its kind."""

import os
import shutil
import subprocess
import sys

import pytest

import jaxkpss as jk
from jaxkpss.report import tables
from jaxkpss.storage import files
from tests.conftest import EXAMPLES

NILE = EXAMPLES / "nile.csv"
WATCH = "watch", NILE, "--chart=evidence", "--horizon=200"
CHARTS = "--chart=Chart(50)", "--paths=2000"
WRITERS = {
    "episodes.csv": ("detect", NILE, "--output"),
    "rows.csv": ("detect", NILE, "--rows"),
    "plot.png": ("detect", NILE, "--plot"),
    "plot.jpg": ("detect", NILE, "--plot"),
    "plot.svg": ("detect", NILE, "--plot"),
    "plot.pdf": ("detect", NILE, "--plot"),
    "report.html": ("detect", NILE, "--report"),
    "results.csv": ("monitor", NILE, "--chart=evidence", "--output"),
    "clean.csv": ("read", NILE, "--output"),
    "metrics.prom": (*WATCH, "--prometheus"),
    "design.json": ("calibrate", "--chart=evidence", "--horizon=200", "--output"),
    "limits.csv": ("critical-values", *CHARTS, "--output"),
    "limits.tex": ("critical-values", *CHARTS, "--output"),
    "rates.csv": (
        "compare",
        "--chart=EvidenceChart(30)",
        "--scenario=Normal()",
        "--paths=9",
        "--output",
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_output_replaces_its_own_kind_and_nothing_else(cli, tmp_path, name):
    assert [cli(*WRITERS[name], name).code for _ in range(2)] == [0, 0]
    cli(*WATCH, "--state=state.json")
    for other in ((tmp_path / "state.json").read_bytes(), b"time,y\r\n1,2\r\n2,3.50\r\n"):
        (tmp_path / name).write_bytes(other)
        outcome = cli(*WRITERS[name], name)
        assert outcome.code == 2 and "left as it is" in outcome.err
        assert (tmp_path / name).read_bytes() == other


def test_a_workbooks_name_gets_no_csv(cli, tmp_path):
    assert "ending" in cli("detect", NILE, "--output=a.xlsx").err
    with pytest.raises(jk.InputError, match="ending"):
        jk.read(NILE).to_csv(tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


def test_standard_input_is_not_overwritten(cli, tmp_path):
    cli("read", NILE, "--output=d.csv")
    before = (tmp_path / "d.csv").read_bytes()
    with open(tmp_path / "d.csv") as file:
        command = [sys.executable, "-m", "jaxkpss", "read", "-", "--log", "--output=d.csv"]
        outcome = subprocess.run(command, stdin=file, capture_output=True, text=True, cwd=tmp_path)
    assert "given twice" in outcome.stderr and (tmp_path / "d.csv").read_bytes() == before


def test_a_replaced_file_keeps_its_owner_its_group_and_its_mode(tmp_path):
    path = tmp_path / "a"
    path.write_text("old")
    is_root = os.getuid() == 0
    owner, group = (1234, 4321) if is_root else (os.getuid(), os.getgroups()[-1])
    os.chown(path, owner, group)
    path.chmod(0o640)
    files.replace(path, b"new")
    status = path.stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (owner, group, 0o640)


def test_a_null_that_is_fitted_to_data_leaves_nothing_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXKPSS_CACHE", str(tmp_path))
    null = jk.bootstrap(jk.sample(None, 100)[0])
    jk.calibrate(jk.Chart(50), null=[jk.Normal(), null], paths=2000)
    assert not list(tmp_path.iterdir())
    jk.calibrate(jk.Chart(50), paths=2000)
    assert len(list(tmp_path.iterdir())) == 1


def test_latex_holds_only_what_pdflatex_can_set(tmp_path):
    assert tables.escaped("Δ≤é温") == r"\ensuremath{\Delta}\ensuremath{\leq}\'e(U+6E29)"
    letters = [*map(chr, range(32, 127)), *"αβρσΔΣ±≤≥≠≈×·∞→√−°€£²ßæøłéñüçš–—‘’“”温"]
    table = tables.as_latex(tables.Table("", letters, {("a", ""): "1" * len(letters)}), None, True)
    assert table.isascii()
    if shutil.which("pdflatex"):
        (tmp_path / "a.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}",
            "utf-8",
        )
        subprocess.run(
            ["pdflatex", "-halt-on-error", "a.tex"],
            cwd=tmp_path,
            check=True,
            stdin=subprocess.DEVNULL,
        )


def test_save_replaces_only_a_file_of_its_own_kind(tmp_path):
    design, data, state = (
        jk.calibrate(jk.EvidenceChart(100)),
        tmp_path / "y.csv",
        tmp_path / "s.json",
    )
    data.write_text("y\n1\n2\n")
    jk.save(jk.Stream(design), state)
    jk.save(jk.Fleet(design), state)
    for what, path in ((design, data), (jk.Fleet(design), data), (design, state)):
        before = path.read_bytes()
        with pytest.raises(jk.InputError, match="left as it is"):
            jk.save(what, path)
        assert path.read_bytes() == before


def test_the_design_that_monitor_fits_holds_nothing_of_the_series(tmp_path):
    y = jk.sample(None, 100)[0]
    result = jk.monitor(y)
    jk.save(result.design, tmp_path / "d.json")
    design = jk.load(tmp_path / "d.json")
    null = design.nulls[0].innovations
    assert (null.residuals.size, null.arma.size, null.unit) == (0, 0, 1)
    again = jk.monitor(y, design)
    assert (again.p_value, again.warnings) == (result.p_value, result.warnings)
    with pytest.raises(jk.InputError, match="keeps nothing of its series"):
        jk.evaluate(design, paths=100)
