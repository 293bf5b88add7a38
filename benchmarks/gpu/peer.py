"""`peer.cu`: its tables, its cost, and a call of it that has been checked against `statistic`."""

import ctypes
import tempfile
from pathlib import Path

import numpy as np

import jaxkpss as jk
from benchmarks.gpu import toolkit
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.simulation import law

SOURCE = Path(__file__).parent.with_name("peer.cu")
NVCC = ("nvcc", "-O3", "--use_fast_math", SOURCE)
STRIDE, OWN = 4, 2  # as in the source
KEY = root_key(0)


def code() -> toolkit.Code:
    with tempfile.TemporaryDirectory() as folder:
        ptx = Path(folder, "peer.ptx")
        toolkit.run(*NVCC, f"-arch={toolkit.ARCHITECTURE}", "-ptx", "-o", ptx)
        return toolkit.assemble(ptx, STRIDE * OWN)


def tables(chart: jk.Chart) -> tuple[np.ndarray, np.ndarray]:
    """The source's `Chart` and its `Time`s, from the library's own stride."""
    stride = chart.stride(np.float32, chart.horizon, STRIDE)
    now = stride.times.layout.unflatten(stride.times.values.T)
    counted = np.arange(1, chart.horizon + 1) >= chart.start
    # The peer divides by the sum of squares, and not by their mean.
    reading = np.array(now.weights) / np.where(counted, now.residuals.per_term, np.nan)
    fit = now.residuals
    parts = [fit.residual_share, fit.gain[1], now.cross, np.swapaxes(now.moments, 1, 2)]
    rows = [np.reshape(part, (-1, chart.horizon)) for part in (*parts, now.squares, reading)]
    floats = np.append(stride.decay, stride.ageing[1, 0]).astype(np.float32)
    settings = np.array([chart.horizon, *KEY, *floats.view(np.uint32)], np.uint32)
    return settings, np.concatenate(rows).T.astype(np.float32, order="C")


def check(chart: jk.Chart, counts: np.ndarray) -> None:
    """The counted minima are those of `statistic` on the same draws."""
    draws = Draws(KEY, np.arange(counts.sum(), dtype=np.uint32))
    walks = np.asarray(draws.normal(chart.horizon, np.float32)).T.cumsum(axis=1, dtype=float)
    expected = jk.statistic(walks, chart)[:, chart.start - 1 :].min(axis=1)
    bins = np.repeat(np.arange(law.BINS, dtype=np.int32), counts)
    np.testing.assert_allclose((bins << law.SHIFT).view(np.float32), np.sort(expected), rtol=2e-3)


class CudaPeer:
    """The peer, built for this machine's GPU."""

    def __init__(self, chart: jk.Chart) -> None:
        self._settings, self._times = tables(chart)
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
