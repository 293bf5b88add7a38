import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import EXAMPLES, ROOT


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_importing_and_using_change_no_jax_setting_and_need_no_frames():
    code = """
import sys, jax, numpy as np
sys.modules["pandas"] = sys.modules["polars"] = None
before = dict(jax.config.values)
from jaxkpss import *
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
monitor(np.sin(np.arange(50) ** 2), calibrate(Chart(50), paths=400))
print(before == dict(jax.config.values), "matplotlib" in sys.modules)
"""
    assert python(code).stdout.split() == ["True", "False"]


def test_help_does_not_import_jax():
    code = """
import sys
sys.modules["jax"] = None
from jaxkpss.cli import app
for command in ([], *[[each.name] for each in app.registered_commands]):
    app([*command, "--help"], standalone_mode=False)
"""
    assert python(code).stdout.count("Usage:") == 12


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_installed_copy_runs_outside_the_checkout(tmp_path, source):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(
        ROOT / "jaxkpss", copy / "jaxkpss", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    local = ["--no-deps", "--no-index", "--no-build-isolation"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *local, "--wheel-dir", tmp_path, copy], check=True)
        [target] = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
            subprocess.run([*git, *step], check=True)
        target = f"git+{copy.as_uri()}"
    subprocess.run([*pip, "install", *local, "--target", site, target], check=True)
    command = [site / "bin/jaxkpss", "monitor", EXAMPLES / "us_macro.csv", "--column=realint"]
    command += ["--null=Normal()"]
    settings = os.environ | {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONVERBOSE": "1",
    }
    ran = subprocess.run(
        command, cwd=tmp_path, env=settings, capture_output=True, text=True, check=True
    )
    assert "2000Q3" in ran.stdout and str(site / "jaxkpss/charts") in ran.stderr
    assert str(ROOT / "jaxkpss") + os.sep not in ran.stderr
