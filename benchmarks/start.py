"""A command's second run, which finds its programs compiled, beside starting JAX."""

import functools
import os
import subprocess
import sys
import tempfile

from benchmarks.tools import ROOT, Report, cases, race
from jaxkpss.cli.console import SIGNALLED

STARTING_JAX = ["-c", "import jax.numpy as jnp; jnp.ones(1).block_until_ready()"]
OIL = "--column WTI --on Brent --baseline 500 --horizon 1000 --uneven --events-only"
TARGETS = {
    "detect examples/nile.csv": "≤ 2.5, toward 1.5",
    "monitor examples/sea.csv": "≤ 2.5, toward 1.5",
    f"watch examples/crude_daily.csv {OIL}": "≤ 3.5, toward 2",
    "read examples/nile.csv": "",
}


def _python(arguments: list[str], cache: str) -> None:
    environment = os.environ | {"JAXKPSS_CACHE": cache, "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, cwd=ROOT, env=environment
    )
    if done.returncode not in (0, SIGNALLED):
        raise RuntimeError(done.stderr.decode())


def run(report: Report) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for command, target in cases(TARGETS.items()):
            ours = functools.partial(_python, ["-m", "jaxkpss", *command.split()])
            jax, first, second = race(
                lambda: _python(STARTING_JAX, "off"),
                functools.partial(ours, "off"),
                functools.partial(ours, cache),
            )
            label = " ".join(command.split()[:2])
            rows.append([f"`{label}`", f"{first / jax:.1f}", f"{second / jax:.1f}", target])
    report.table("start", ["over starting JAX", "without the cache", "second run", "target"], rows)
