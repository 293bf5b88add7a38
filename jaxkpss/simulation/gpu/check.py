"""At its first use on a device, a kernel's counts must agree with the portable form's.

A kernel is compiled for each shape of experiment, so each shape is checked. After one failure the
device runs the portable form for the rest of the process.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxkpss.engine.stop import Verdict
from jaxkpss.simulation import law
from jaxkpss.simulation.kept import Counted, Counts, FirstSignals

PATHS = 4096  # on each device
# The forms round differently in float32. Their minima differ by up to 2e-4 on a typical path and
# 3e-3 on any, for narrow kernels and 30,000 steps.
TYPICAL_ERROR = 1e-3
LARGEST_ERROR = 0.05
LIMITS_MARGIN = 0.005  # by which a limit is moved, to bracket the run lengths
STRAYS = 0.002  # the share of paths that may fall outside that bracket

Kernel = Callable[[Counted], list[Counts]]  # these two run the same few paths
Portable = Callable[[Counted], Verdict]

_passed: set[Hashable] = set()
_failed: set[Any] = set()


class _KernelError(Exception):
    """Completes the sentence "The GPU kernel …"."""


def _histogram(kept: Counted, batches: Iterable[Counts]) -> np.ndarray:
    """(rows, cells)."""
    table = np.zeros(kept.size, np.int64)
    for cells, counts, _ in batches:
        np.add.at(table, cells, counts)
    return table.reshape(kept.rows, -1)


def _run(kernel: Kernel, kept: Counted) -> np.ndarray:
    try:
        return _histogram(kept, kernel(kept))
    except Exception as error:  # compilers and drivers raise all kinds
        reason = str(error).strip().partition("\n")[0][:200]
        raise _KernelError(f"failed ({type(error).__name__}: {reason})") from error


def _check_extremes(kept: Counted, kernel: Kernel, portable: Portable) -> None:
    expected = np.sort(portable(kept).extreme[0])
    [counts] = _run(kernel, kept)
    if counts.sum() != len(expected):
        raise _KernelError(f"counted {counts.sum():,} paths of {len(expected):,}")
    found = law.lower_edge(np.repeat(np.arange(law.CELLS) - law.BINS, counts))
    # A minimum near 0 has few digits, so its error is taken relative to the median.
    errors = abs(found - expected) / np.maximum(expected, np.median(expected))
    if np.median(errors) > TYPICAL_ERROR or errors.max() > LARGEST_ERROR:
        raise _KernelError(
            f"gave other minima than the portable form (a relative error of {errors.max():.2g})"
        )


def _check_signals(kept: FirstSignals, kernel: Kernel, portable: Portable) -> None:
    """By any time, it has as many signals as the portable form at a limit near by."""
    # The caller's limits may be reached by all paths at once, or by none.
    minima = portable(replace(kept, limits=0 * kept.limits)).extreme[0]
    limits = np.quantile(minima, np.linspace(0, 1, kept.rows + 2)[1:-1])[:, None]

    def signalled_by_then(factor: float) -> np.ndarray:
        verdict = portable(replace(kept, limits=factor * limits))
        return _histogram(kept, [kept.counts(verdict)]).cumsum(axis=1)

    fewest, most = signalled_by_then(1 - LIMITS_MARGIN), signalled_by_then(1 + LIMITS_MARGIN)
    found = _run(kernel, replace(kept, limits=limits)).cumsum(axis=1)
    if (share := np.maximum(fewest - found, found - most).max() / len(minima)) > STRAYS:
        raise _KernelError(
            f"gave other run lengths than the portable form (on {share:.1%} of the paths)"
        )


def passes(form: Any, devices: list[Any], kernel: Kernel, portable: Portable) -> bool:
    """Whether this kernel may run on these devices. The first failure brings a warning."""
    if _failed.intersection(devices):
        return False
    leaves, structure = jax.tree.flatten(form)
    case = (*devices, structure, *map(np.shape, leaves))
    if case in _passed:
        return True
    try:
        check = _check_signals if isinstance(form.kept, FirstSignals) else _check_extremes
        check(form.kept, kernel, portable)
    except _KernelError as fault:
        _failed.update(devices)
        warnings.warn(
            f"On {devices[0].device_kind}, the GPU kernel {fault}. Simulations use the portable "
            "form instead, which gives the right results more slowly.",
            RuntimeWarning,
            stacklevel=2,
        )
        return False
    _passed.add(case)
    return True
