"""A Brownian path on a grid, as increments on which the chart follows its limit process.

The chart is given the path's exact means over the cells, whose width is its unit of time. Partial
sums of these means are exact integrals, and the chart's sums are then the trapezoid rule. Only
their squares miss something: the variance within each cell.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.core import checks
from jaxkpss.core.arrays import linear_combination, padded_length
from jaxkpss.core.checks import InputError
from jaxkpss.core.loops import linear_scan
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, DType, PerPath, Series, Tree
from jaxkpss.processes.changes import Change, Explode, LocalToUnity, Several, Stop, Wander
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.stepwise import Source, Stepwise

BRIDGE_VARIANCE = 1 / 12  # of the mean of a Brownian bridge over a cell
WITHIN_CELL = 1 / 6  # the expected square of a Brownian path's distance from its mean there

PerCell = Float[Array, " cells"]


class OrnsteinUhlenbeck(NamedTuple):
    """How a cell's end and its mean follow from the path's start x there, and normals u and v."""

    end_x: PerCell
    end_u: PerCell
    mean_x: PerCell
    mean_u: PerCell
    mean_v: PerCell

    @classmethod
    def at(cls, rates: np.ndarray) -> "OrnsteinUhlenbeck":
        """For dB = −rate · B ds + dW."""
        k = np.maximum(rates, 1e-30)
        mean_x = -np.expm1(-k) / k
        end_variance = -np.expm1(-2 * k) / (2 * k)
        mean_u = mean_x**2 / 2 / np.sqrt(end_variance)
        mean_variance = (1 - 2 * mean_x + end_variance) / k**2
        like_a_walk = rates < 1e-5  # where that difference would cancel
        given_the_end = np.where(like_a_walk, BRIDGE_VARIANCE, mean_variance - mean_u**2)
        return cls(np.exp(-rates), np.sqrt(end_variance), mean_x, mean_u, np.sqrt(given_the_end))

    def starts(self, normals: Series) -> Series:
        """x in each cell."""

        def step(x: Array, inputs: tuple[OrnsteinUhlenbeck, Array]) -> tuple[Array, Array]:
            cell, u = inputs
            return cell.end_x * x + cell.end_u * u[None], x[0]

        return linear_scan(step, jnp.zeros_like(normals[:1]), normals, self)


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
        rates = (np.arange(cells) >= before) * checks.real("c", change.c) / cells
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


def cell_increments(path: GridPath, draws: Draws, steps: int, dtype: DType) -> Series:
    """Differences of the path's means over the cells: each that of the ends plus a bridge's."""

    def padded(values: PerCell) -> PerCell:
        return jnp.pad(values, (0, steps - len(values)))

    def previous(values: Series) -> Series:
        return jnp.pad(values[:-1], ((1, 0), (0, 0)))

    u = draws.normal(steps, dtype)
    v = draws.branch(0).normal(steps, dtype)
    if path.reverting is not None:
        cells = jax.tree.map(padded, path.reverting)
        weights = [each[:, None] for each in (cells.mean_x, cells.mean_u, cells.mean_v)]
        return jnp.diff(linear_combination(weights, [cells.starts(u), u, v]), axis=0, prepend=0)
    moves = padded(path.moves)[:, None]
    rise = u * moves
    bridge = v * moves * math.sqrt(BRIDGE_VARIANCE)
    jump = (previous(moves) > moves) * (path.kept - 1) * rise.sum(axis=0, keepdims=True)
    return rise / 2 + bridge + previous(rise / 2 - bridge) + jump


class Cell(NamedTuple):
    """How far the path's end and its mean over a cell lie from its start x, for normals u and v."""

    end: Tree  # the weights of x and u
    mean: Tree  # those of x, u and v


@jax.tree_util.register_static
@dataclass(frozen=True)
class CellIncrements(Stepwise):
    """`cell_increments` as a recursion. It keeps x, and how far x lies from the latest mean."""

    def start(self, draws: Draws, zeros: PerPath) -> Tree:
        return zeros, zeros

    def advance(
        self, state: Tree, draws: Draws, times: list[Cell], zeros: PerPath
    ) -> tuple[Tree, list[PerPath]]:
        x, past_mean = state
        rises = draws.normal(len(times), zeros.dtype)
        bridges = draws.branch(0).normal(len(times), zeros.dtype)
        increments = []
        for cell, u, v in zip(times, rises, bridges, strict=True):
            to_end = linear_combination(cell.end, [x, u])
            to_mean = linear_combination(cell.mean, [x, u, v])
            increments.append(past_mean + to_mean)
            past_mean = to_end - to_mean
            x = x + to_end
        return (x, past_mean), increments


def source(path: GridPath) -> Source:
    """The grid's cells, padded as a simulation's steps are."""
    if (own := path.reverting) is not None:
        cells = Cell([own.end_x - 1, own.end_u], [own.mean_x - 1, own.mean_u, own.mean_v])
    else:
        lost = (1 - path.moves) * (path.kept - 1)
        bridge = path.moves * math.sqrt(BRIDGE_VARIANCE)
        cells = Cell([lost, path.moves], [lost, path.moves / 2, bridge])
    padding = padded_length(len(path.moves)) - len(path.moves)
    cells = jax.tree.map(lambda part: np.pad(part, (0, padding)), cells)
    return Source(CellIncrements(), Timetable.of(cells))
