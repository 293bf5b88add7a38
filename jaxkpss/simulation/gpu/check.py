"""At its first use on a device, a kernel must agree with the portable form.

A kernel is compiled for each shape of experiment, so each shape is checked. After one failure the
device runs the portable form for the rest of the process.
"""

import warnings
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxkpss.core.types import Limits
from jaxkpss.engine.stop import Verdict
from jaxkpss.simulation.gpu.kernel import Fused

PATHS = 4096  # on each device
# The forms round differently in float32. Their minima differ by up to 2e-4 on a typical path and
# 3e-3 on any, for narrow kernels and 30,000 steps. A score near a limit can change a run length.
TYPICAL_GAP = 1e-3
LARGEST_GAP = 0.05
OTHER_RUN_LENGTHS = 0.02  # the share of paths whose run lengths may differ by more than typically

Run = Callable[[Limits | None], Verdict]  # gives the verdicts of the same few paths

_passed: set[Hashable] = set()
_failed: set[Any] = set()


def _disagreement(found: Verdict, expected: Verdict) -> str | None:
    # A minimum near 0 has few digits, so its gap is taken relative to the median.
    size = np.maximum(expected.extreme, np.median(expected.extreme))
    gaps = abs(found.extreme - expected.extreme) / size
    if not (np.median(gaps) <= TYPICAL_GAP and gaps.max() <= LARGEST_GAP):  # as when one is NaN
        return f"gave other minima than the portable form (a relative gap of {gaps.max():.2g})"
    if expected.signal is None or found.signal is None:
        return None
    differs = np.abs(found.signal - expected.signal) > TYPICAL_GAP * expected.signal
    if (share := differs.mean(axis=1).max()) > OTHER_RUN_LENGTHS:
        return f"gave other run lengths than the portable form (on {share:.0%} of the paths)"
    return None


def _fault(kernel: Run, portable: Run, limits: Limits | None) -> str | None:
    """What is wrong with the kernel, if anything."""
    expected = portable(limits)
    if limits is not None:  # the caller's may be reached by all paths at once, or by none
        levels = np.linspace(0, 1, len(limits) + 2)[1:-1]
        limits = np.quantile(expected.extreme, levels)[:, None]
        expected = portable(limits)
    try:
        found = kernel(limits)
    except Exception as error:  # compilers and drivers raise all kinds
        reason = str(error).strip().partition("\n")[0][:200]
        return f"could not be compiled or run ({type(error).__name__}: {reason})"
    return _disagreement(found, expected)


def passes(
    fused: Fused, limits: Limits | None, devices: list[Any], kernel: Run, portable: Run
) -> bool:
    """Whether this kernel may run on these devices. The first failure brings a warning."""
    if _failed.intersection(devices):
        return False
    leaves, structure = jax.tree.flatten((fused, limits))
    case = (*devices, structure, *map(np.shape, leaves))
    if case in _passed:
        return True
    if (fault := _fault(kernel, portable, limits)) is None:
        _passed.add(case)
        return True
    _failed.update(devices)
    warnings.warn(
        f"On {devices[0].device_kind}, the GPU kernel {fault}. Simulations use the portable form "
        "instead, which gives the right results more slowly.",
        RuntimeWarning,
        stacklevel=2,
    )
    return False
