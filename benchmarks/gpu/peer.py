"""`peer.cu`: its cost, and a call of it that has been checked against `statistic`."""

import ctypes
import tempfile
from pathlib import Path

import numpy as np

import jaxkpss as jk
from benchmarks.gpu import toolkit
from benchmarks.peers import STRIDE, stride_tables
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.simulation import law

SOURCE = Path(__file__).parent.with_name("peer.cu")
NVCC = ("nvcc", "-O3", "--use_fast_math", SOURCE)
OWN = 2  # as in the source
KEY = root_key(0)


def code() -> toolkit.Code:
    with tempfile.TemporaryDirectory() as folder:
        ptx = Path(folder, "peer.ptx")
        toolkit.run(*NVCC, f"-arch={toolkit.ARCHITECTURE}", "-ptx", "-o", ptx)
        return toolkit.assemble(ptx, STRIDE * OWN)


def check(chart: jk.Chart, counts: np.ndarray) -> None:
    """The counted minima are those of `statistic` on the same draws."""
    draws = Draws(KEY, np.arange(counts.sum(), dtype=np.uint32))
    walks = np.asarray(draws.normal(chart.horizon, np.float32)).T.cumsum(axis=1, dtype=float)
    expected = jk.statistic(walks, chart)[:, chart.start - 1 :].min(axis=1)
    bins = np.repeat(np.arange(law.BINS, dtype=np.int32), counts)
    np.testing.assert_allclose(law.lower_edge(bins), np.sort(expected), rtol=2e-3)


class CudaPeer:
    """The peer, built for this machine's GPU."""

    def __init__(self, chart: jk.Chart) -> None:
        self._settings, self._times = stride_tables(chart, KEY)
        with tempfile.TemporaryDirectory() as folder:
            library = f"{folder}/peer.so"
            toolkit.run(*NVCC, "-arch=native", "-shared", "-Xcompiler=-fPIC", "-o", library)
            self._simulate = ctypes.CDLL(library).simulate
        self._simulate.restype = ctypes.c_char_p
        check(chart, self.simulate(300))

    def simulate(self, paths: int) -> np.ndarray:
        """The counts of the minima, in the positive bins of a `Law`."""
        counts = np.empty(law.BINS, np.uint32)
        arguments = self._settings.ctypes, self._times.ctypes, ctypes.c_uint32(paths), counts.ctypes
        if error := self._simulate(*arguments):
            raise RuntimeError(f"The CUDA peer failed: {error.decode()}.")
        return counts
