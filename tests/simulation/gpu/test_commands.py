"""The command line on a host that has a GPU, or that seems to."""

import json
import os
import subprocess
import sys

import pytest

from tests.conftest import EXAMPLES, ROOT
from tests.simulation.gpu.conftest import ON_GPU

pytest.importorskip(
    "chardet", reason="a machine that only runs `make gpu` may lack the file reader"
)

# JAX knows of a GPU by its device files.
PROGRAM = """
import json, os, sys
exists = os.path.exists
os.path.exists = lambda path: str(path).startswith("/dev/nvidia") or exists(path)
from jaxkpss.cli import main
try:
    main(sys.argv[1:])
except SystemExit as end:
    import jax
    device = jax.local_devices()[0]
    preallocates = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE")
    print(json.dumps([end.code, device.platform, preallocates, device.memory_stats()]))
"""
NILE = EXAMPLES / "nile.csv"


def run(*arguments):
    settings = ("JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE")
    environment = {name: value for name, value in os.environ.items() if name not in settings}
    command = [sys.executable, "-c", PROGRAM, *arguments]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    return *json.loads(done.stdout.splitlines()[-1]), done.stderr


@pytest.mark.slow
def test_unattended_commands_neither_start_a_gpu_nor_warn_of_one(tmp_path):
    feed, state = tmp_path / "feed.csv", tmp_path / "state.json"
    feed.write_text("1\n3\n2\n")
    for arguments in (
        ["detect", NILE],
        ["read", NILE],
        ["watch", feed, "--chart=evidence", "--horizon=100", "--state", state],
        ["status", "--state", state],
    ):
        code, platform, _, _, said = run(*arguments)
        assert (code, platform) == (0, "cpu") and "GPU" not in said and "CUDA" not in said


@pytest.mark.slow
def test_monitor_may_use_a_gpu_and_takes_only_the_memory_that_it_needs():
    code, platform, preallocates, memory, said = run("monitor", NILE, "--paths=2000")
    assert (code, preallocates) == (0, "false")
    if ON_GPU:
        assert platform == "gpu" and memory["peak_pool_bytes"] < memory["bytes_limit"] / 4
    else:
        assert "GPU" in said or "CUDA" in said  # what the other commands are spared
