"""What the commands do to start quickly: they keep compiled programs, and `read` needs none."""

import os
import stat
import subprocess
import sys

import numpy as np
import pytest

from jaxkpss.storage import cache
from tests.conftest import EXAMPLES


def python(*arguments, **environment):
    own = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=own | environment, capture_output=True, text=True)


def test_read_does_not_import_jax():
    done = python("-X", "importtime", "-m", "jaxkpss", "read", EXAMPLES / "nile.csv")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "numpy" in imported and "jax" not in imported


@pytest.mark.slow
def test_other_data_find_the_same_programs_in_a_private_folder(tmp_path):
    """So the programs hold nothing of the data."""
    programs, kept = tmp_path / "cache/programs", []
    for seed in range(2):
        np.savetxt(tmp_path / "y.csv", np.random.default_rng(seed).normal(size=100).cumsum())
        command = "-m", "jaxkpss", "monitor", tmp_path / "y.csv"
        done = python(*command, JAXKPSS_CACHE=str(programs.parent))
        assert "Series" in done.stdout or "signal" in done.stdout.lower(), done.stderr
        kept.append({each.name for each in programs.glob("*-cache")})
    assert kept[0] and kept[1] == kept[0]
    assert stat.S_IMODE(programs.stat().st_mode) == 0o700


def test_no_folder_is_used_if_the_cache_is_off_or_others_can_write_to_it(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXKPSS_CACHE", "off")
    assert cache.private_folder("programs") is None
    shared = tmp_path / "shared"
    shared.mkdir()
    monkeypatch.setenv("JAXKPSS_CACHE", str(shared))
    assert cache.private_folder("programs") == shared / "programs"

    real = os.stat

    def open_to_all(path, **options):
        """As if every folder above it let others through, and it let them write."""
        status = real(path, **options)
        mode = status.st_mode | (0o777 if os.fspath(path) == str(shared) else 0o011)
        return os.stat_result((mode, *status[1:]))

    monkeypatch.setattr(os, "stat", open_to_all)
    assert cache.private_folder("programs") is None
