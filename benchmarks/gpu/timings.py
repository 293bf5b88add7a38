"""Each case on this machine's GPU: the chosen form, the portable one and the CUDA peer's null."""

import sys
import warnings
from collections.abc import Callable
from unittest import mock

import jax
import numpy as np

from benchmarks.gpu import figures
from benchmarks.gpu.cases import CASES, MAIN, Case
from benchmarks.gpu.peer import CudaPeer
from benchmarks.tools import Report, cases, race, sized
from jaxkpss.core import placement
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation import choice, results

PATHS = sized(2**27, 300)  # which repay the kernel's compilation
PORTABLE_PATHS = sized(2**22, 300)


def whole_call(case: Case, paths: int) -> None:
    """All that `simulate` or `evaluate` does after checking its input."""
    count = results.run_lengths if case.limit_count else results.laws
    with jax.default_device(jax.local_devices()[0]):  # one GPU, as for the peer
        count(case.experiment(), root_key(0), paths)


def nanoseconds(case: Case, peer: Callable[[int], object]) -> dict[str, float]:
    """An observation's."""

    def portable() -> None:
        with mock.patch.object(choice, "gpu_kernel", return_value=None):
            whole_call(case, PORTABLE_PATHS)

    times = race(lambda: whole_call(case, PATHS), portable, lambda: peer(PATHS), rounds=3)
    steps = len(case.experiment().times)
    found = 1e9 * np.divide(times, (PATHS * steps, PORTABLE_PATHS * steps, PATHS * MAIN.horizon))
    return dict(zip(("ns", "portable_ns", "peer_ns"), found.tolist(), strict=True))


def run(report: Report, peer: Callable[[int], object]) -> None:
    found, rows = figures.read(), []
    for name, case in cases(CASES.items()):
        each = nanoseconds(case, peer)
        found[name] = found.get(name, {}) | each
        figures.write(found)  # at once, in case the machine's time runs out
        ratios = f"{each['ns'] / each['peer_ns']:.2f}", f"{each['portable_ns'] / each['ns']:.1f}"
        rows.append([case.label, f"{each['ns']:.4f}", *ratios])
    title = f"{jax.devices()[0].device_kind}, JAX {jax.__version__}"
    header = [title, "ns an observation", "over the peer's null", "portable form / chosen one"]
    report.table("gpu-timings", header, rows)


if __name__ == "__main__":
    if placement.platform() != "gpu":
        sys.exit("JAX finds no GPU. Use a Python that has jax[cuda13].")
    warnings.filterwarnings("error", ".*the GPU kernel")  # or the fall-back would be timed
    run(Report("--docs" in sys.argv), CudaPeer(MAIN).simulate)
