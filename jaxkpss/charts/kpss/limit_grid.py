"""A Brownian path on a grid, as increments on which the chart follows its limit process.

The chart is given the path's exact means over the cells, whose width is its unit of time. Partial
sums of these means are exact integrals, and the chart's sums are then the trapezoid rule. Only
their squares miss something: the variance within each cell.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace, linear_combination, padded_length, pytree
from jaxkpss.core.checks import InputError
from jaxkpss.core.loops import scan
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, PerPath, Series, Tree
from jaxkpss.processes.changes import Change, Explode, LocalToUnity, Several, Stop, Wander
from jaxkpss.processes.draws import Count, Draws
from jaxkpss.processes.process import Noise, Process, Stepper, Time

BRIDGE_VARIANCE = 1 / 12  # of the mean of a Brownian bridge over a cell
WITHIN_CELL = 1 / 6  # the expected square of a Brownian path's distance from its mean there
SMALL_RATE = 0.2  # below it, the series are good to 1e-10

PerCell = Float[Array, " cells"]


def _with_series(closed_form: Callable[[PerCell], PerCell], series: PerCell, k: PerCell) -> PerCell:
    """The series near 0, where the closed form and its derivative cancel."""
    xp = array_namespace(k)
    is_small = xp.abs(k) < SMALL_RATE
    return xp.where(is_small, series, closed_form(xp.where(is_small, 1, k)))


def _mean_decay(k: PerCell) -> PerCell:
    """The mean of exp(−k x) over 0 ≤ x ≤ 1."""
    xp = array_namespace(k)
    series: Any = sum((-k) ** n / math.factorial(n + 1) for n in range(11))
    return _with_series(lambda k: -xp.expm1(-k) / k, series, k)


def _bridge_variance(k: PerCell) -> PerCell:
    """Of the mean over a cell, given both its ends, at the rate k."""
    xp = array_namespace(k)
    series = BRIDGE_VARIANCE - k**2 / 120 + 17 * k**4 / 20160 - 31 * k**6 / 362880
    return _with_series(lambda k: (k - 2 * xp.tanh(k / 2)) / k**3, series, k)


class OrnsteinUhlenbeck(NamedTuple):
    """How a cell's end and its mean follow from the path's start x there, and normals u and v."""

    end_x: PerCell
    end_u: PerCell
    mean_x: PerCell
    mean_u: PerCell
    mean_v: PerCell

    @classmethod
    def at(cls, rates: PerCell) -> "OrnsteinUhlenbeck":
        """For dB = −rate · B ds + dW."""
        xp, mean_x = array_namespace(rates), _mean_decay(rates)
        end_u = xp.sqrt(_mean_decay(2 * rates))
        mean_u = mean_x**2 / 2 / end_u
        return cls(xp.exp(-rates), end_u, mean_x, mean_u, xp.sqrt(_bridge_variance(rates)))

    def starts(self, normals: Series) -> Series:
        """x in each cell."""

        def step(x: PerPath, inputs: tuple[OrnsteinUhlenbeck, PerPath]) -> tuple[PerPath, PerPath]:
            cell, u = inputs
            return cell.end_x * x + cell.end_u * u, x

        return scan(step, jnp.zeros_like(normals[0]), (self, normals), cheap=True)[1]


class GridPath(NamedTuple):
    """The law of the path B on the grid, with a change at ϑ."""

    moves: PerCell  # 1 in the cells where it does, and 0 after it has stopped
    kept: Float[Array, ""]  # the share of B(ϑ) that stays then
    reverting: OrnsteinUhlenbeck | None = None


def grid_path(change: Change | None, horizon: int, cells: int) -> GridPath:
    if isinstance(change, Wander | Several):
        raise InputError(
            "The limit process begins as a walk and changes once, and this scenario does not. "
            "Use the finite law."
        )
    if isinstance(change, Explode):
        raise InputError("A fixed explosive root has no limit process. Use the finite law.")
    before = cells
    if change is not None:
        before = round((checks.whole("at", change.at, 1, horizon) - 1) * (cells / horizon))
    if isinstance(change, LocalToUnity):
        rates = (np.arange(cells) >= before) * change.c / cells
        return GridPath(np.ones(cells), np.array(1.0), OrnsteinUhlenbeck.at(rates))
    if before == 0:
        raise InputError(
            "A change at ϑ = 0 leaves no limit process. Use the finite law, or LocalToUnity."
        )
    stays = isinstance(change, Stop) or getattr(change, "to", None) == "level"
    return GridPath((np.arange(cells) < before).astype(float), np.array(float(stays)))


def within_cells(steps: int, moving_cells: int, sum_from: int) -> Float[np.ndarray, " steps"]:
    """What the squares of the means miss, in the cells from `sum_from` up to each one."""
    t = np.arange(1, steps + 1)
    return np.maximum(np.minimum(t, moving_cells) - sum_from + 1, 0) * WITHIN_CELL


class Cell(NamedTuple):
    """How far the path's end and its mean over a cell lie from its start x, for normals u and v."""

    end: Tree  # the weights of x and u
    mean: Tree  # those of x, u and v


@pytree
class CellIncrements(Process):
    """Differences of the path's means over the cells."""

    cells: Timetable

    fits_registers = True

    @classmethod
    def of(cls, path: GridPath) -> "CellIncrements":
        """With the cells padded as a simulation's steps are."""
        if (own := path.reverting) is not None:
            cells = Cell([own.end_x - 1, own.end_u], [own.mean_x - 1, own.mean_u, own.mean_v])
        else:
            lost = (1 - path.moves) * (path.kept - 1)
            bridge = path.moves * math.sqrt(BRIDGE_VARIANCE)
            cells = Cell([lost, path.moves], [lost, path.moves / 2, bridge])
        padding = padded_length(len(path.moves)) - len(path.moves)
        xp = array_namespace(cells)
        return cls(Timetable.of(jax.tree.map(lambda part: xp.pad(part, (0, padding)), cells)))

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        sources = Noise().begin(draws, zeros), Noise().begin(draws.branch(0), zeros)

        def draw(first: Time, count: Count) -> Tree:
            return self.cells.read(first, count), *(each.draw(first, count) for each in sources)

        def step(state: Tree, drawn: Tree) -> tuple[Tree, PerPath]:
            """It keeps x, and how far x lies from the latest mean."""
            (x, past_mean), (cell, u, v) = state, drawn
            to_end = linear_combination(cell.end, [x, u])
            to_mean = linear_combination(cell.mean, [x, u, v])
            return (x + to_end, to_end - to_mean), past_mean + to_mean

        return Stepper((zeros, zeros), draw, step)
