"""Stretches in which a series hardly moves, as during a peg or a back-filled start.

A fit's errors have a size that the whole series sets, and in such a stretch they would drown the
steps. A null from its residuals would lack the plunge of a variance ratio as the stretch ends. So
the trend is then fitted by weighted least squares, and nothing else is taken off the steps.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxkpss.processes.sieves import Differences

WINDOW = 8  # steps: fewer than a chart takes in by default before it may signal
SHARE = 0.1  # of the usual deviation; a window of Gaussian steps is so quiet once in a million
FLOOR = 1e-12  # of that deviation, for a stretch that does not move at all


def local_deviations(differences: Differences) -> Differences:
    """For each step, the standard deviation of the quietest window that holds it."""
    of_windows = sliding_window_view(differences, WINDOW).std(axis=1, ddof=1)
    padded = np.pad(of_windows, WINDOW - 1, constant_values=np.inf)
    return sliding_window_view(padded, WINDOW).min(axis=1)


def weights(differences: Differences, usual_deviation: float) -> Differences | None:
    """The inverse of each step's deviation, relative to the usual one. None if none is quiet."""
    relative = local_deviations(differences) / usual_deviation
    if relative.min() >= SHARE:
        return None
    # Of two straight stretches the earlier one counts, since every later score depends on it.
    floor = FLOOR * np.arange(1, len(differences) + 1)
    return 1 / np.where(relative < SHARE, np.maximum(relative, floor), 1)
