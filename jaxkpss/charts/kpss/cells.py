"""A Brownian path on a grid over [0, 1], in the form that the linear-time form can integrate."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import Array
from jaxkpss.core.checks import InputError
from jaxkpss.processes.changes import Change, Stop, Wander
from jaxkpss.processes.draws import Draws


class Walking(NamedTuple):
    """Which cells of the grid come before the change, and the share of B(ϑ) that stays after."""

    before: Array
    stays: Array


def walking(change: Change | None, horizon: int, grid: int) -> Walking:
    """The change's ϑ on `grid` cells."""
    if isinstance(change, Wander):
        raise InputError(
            "The limit process begins as a walk, and Wander does not. Use the finite law."
        )
    cells = grid
    if change is not None:
        cells = round((checks.whole("at", change.at, 1, horizon) - 1) * (grid / horizon))
        if cells == 0:
            raise InputError("A change at ϑ = 0 leaves no limit process. Use the finite law.")
    stays = isinstance(change, Stop) or getattr(change, "to", None) == "level"
    return Walking(np.float64(np.arange(grid) < cells), np.float64(stays))


def cell_increments(walking: Walking, draws: Draws, steps: int, dtype: Any) -> Array:
    """Differences of the path's exact means over the cells, whose width is the unit of time.

    A cell's mean is that of its ends plus the mean of a Brownian bridge, of variance 1/12. Partial
    sums of these means are exact integrals, and the engine's sums are then the trapezoid rule.
    Their squares miss the variance within each cell, 1/6 on average, which `plan.py` adds.
    """
    before = jnp.pad(walking.before, (0, steps - len(walking.before)))[:, None]
    rise = draws.normal(steps, dtype) * before
    bridge = draws.branch(0).normal(steps, dtype) * before * math.sqrt(1 / 12)

    def previous(values: Array) -> Array:
        return jnp.pad(values[:-1], ((1, 0), (0, 0)))

    jump = (previous(before) > before) * (walking.stays - 1) * rise.sum(axis=0, keepdims=True)
    return rise / 2 + bridge + previous(rise / 2 - bridge) + jump
