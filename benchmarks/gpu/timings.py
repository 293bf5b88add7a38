"""Each case on this machine's GPU: the kernel, the portable form and the CUDA peer's null."""

import functools
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from benchmarks.gpu.cases import CASES, MAIN, Case
from benchmarks.gpu.peer import CudaPeer
from benchmarks.tools import race
from jaxkpss.core import placement
from jaxkpss.core.threads import cores
from jaxkpss.design.evaluate import run_lengths
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation.simulate import extremes

PATHS, PORTABLE_PATHS = 2**26, 2**22  # each a fifth of a second, by estimate


def whole_call(case: Case, paths: int, portable: bool = False) -> int:
    """All that `simulate` or `evaluate` does after checking its input. Returns the horizon."""
    trial = case.experiment()
    assert trial.fused is not None
    if portable:
        trial = trial._replace(fused=None)
    with jax.default_device(jax.local_devices()[0]):  # one GPU, as for the peer
        if case.limits is None:
            extremes(trial, root_key(0), paths)
        else:
            run_lengths(trial, root_key(0), paths, np.ravel(case.limits), None)
    return len(trial.times)


def of_each() -> Iterator[tuple[str, dict[str, float]]]:
    """In ns an observation."""
    if placement.platform() != "gpu":
        raise SystemExit("JAX finds no GPU. Give `make gpu` a PYTHON that has jax[cuda13].")
    warnings.filterwarnings("error", ".*the GPU kernel")  # or the fall-back would be timed
    peer = functools.partial(CudaPeer(MAIN).simulate, PATHS)
    with ThreadPoolExecutor(cores()) as pool:  # compiling takes far longer than the timings
        first_calls = {
            name: [pool.submit(whole_call, case, 1, portable) for portable in (False, True)]
            for name, case in CASES.items()
        }
    for name, case in CASES.items():
        horizon, _ = (call.result() for call in first_calls[name])
        ours = functools.partial(whole_call, case, PATHS)
        portable = functools.partial(whole_call, case, PORTABLE_PATHS, portable=True)
        times = race(ours, portable, peer, rounds=3)
        observations = (PATHS * horizon, PORTABLE_PATHS * horizon, PATHS * MAIN.horizon)
        found = 1e9 * np.divide(times, observations)
        yield name, dict(zip(("ns", "portable_ns", "peer_ns"), found.tolist(), strict=True))
