"""`python -m benchmarks.gpu [--docs]`: all the work of `make gpu`. Writes `output/gpu.json`.

Without a GPU it compiles. With one it also runs the kernel's tests, and then times each case.
"""

import argparse
import os
import shutil
import subprocess
import sys

from benchmarks.tools import ROOT


def _has_gpu() -> bool:
    """Asked of the driver, since JAX would take the GPU's memory."""
    if shutil.which("nvidia-smi") is None:
        return False
    return subprocess.run(["nvidia-smi", "-L"], capture_output=True).stdout.startswith(b"GPU")


def _start(*arguments: str, **environment: str) -> subprocess.Popen:
    environment |= {"JAXKPSS_CACHE": "off", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    command = [sys.executable, "-u", "-m", *arguments]
    return subprocess.Popen(command, cwd=ROOT, env=os.environ | environment)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docs", action="store_true", help="rewrite the tables in docs/")
    docs = ["--docs"] * parser.parse_args().docs
    costs = _start("benchmarks.gpu.costs", *docs, JAX_PLATFORMS="cpu")
    if not _has_gpu():
        sys.exit(costs.wait())
    # The costs need no GPU, so the tests run beside them. The timings follow alone, in any case.
    codes = [_start("pytest", "-q", "tests/simulation/gpu").wait(), costs.wait()]
    codes.append(_start("benchmarks.gpu.timings", *docs).wait())
    sys.exit(int(any(codes)))


if __name__ == "__main__":
    main()
