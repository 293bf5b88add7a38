"""A Brownian path on a grid over [0, 1], in the form that the linear-time form can integrate."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, Tree, bucket, combined
from jaxkpss.core.checks import InputError
from jaxkpss.core.loops import linear_scan
from jaxkpss.core.timetable import Timetable
from jaxkpss.processes.changes import Change, LocalToUnity, Several, Stop, Wander
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.stepwise import Source, Stepwise


class Pulled(NamedTuple):
    """For each cell, how an Ornstein-Uhlenbeck path's end and mean follow from its start x.

    For normals u and v, the end is keep·x + rise·u, and the mean is share·x + load·u + rest·v.
    """

    keep: Array
    rise: Array
    share: Array
    load: Array
    rest: Array

    @classmethod
    def at(cls, rates: np.ndarray) -> "Pulled":
        slow = rates < 1e-5  # where the variance of the mean would cancel, and is a walk's
        k = np.maximum(rates, 1e-30)
        share, variance = -np.expm1(-k) / k, -np.expm1(-2 * k) / (2 * k)
        load = share**2 / 2 / np.sqrt(variance)
        rest = np.where(slow, 1 / 12, (1 - 2 * share + variance) / k**2 - load**2)
        return cls(np.exp(-rates), np.sqrt(variance), share, load, np.sqrt(rest))

    def starts(self, normals: Array) -> Array:
        """x in each cell (cells, paths)."""

        def step(x: Array, inputs: tuple[Pulled, Array]) -> tuple[Array, Array]:
            return inputs[0].keep * x + inputs[0].rise * inputs[1][None], x[0]

        return linear_scan(step, jnp.zeros_like(normals[:1]), normals, self)


class Walking(NamedTuple):
    """Which cells of the grid hold a moving path, and the share of B(ϑ) that stays after them."""

    before: Array
    stays: Array
    pulled: Pulled | None = None


def walking(change: Change | None, horizon: int, grid: int) -> Walking:
    """The change's ϑ on `grid` cells."""
    if isinstance(change, Wander | Several):
        raise InputError(
            "The limit process begins as a walk and changes once, and this scenario does not. "
            "Use the finite law."
        )
    cells = grid
    if change is not None:
        cells = round((checks.whole("at", change.at, 1, horizon) - 1) * (grid / horizon))
    if isinstance(change, LocalToUnity):
        rates = (np.arange(grid) >= cells) * checks.real("c", change.c) / grid
        return Walking(np.ones(grid), np.float64(1), Pulled.at(rates))
    if cells == 0:
        raise InputError(
            "A change at ϑ = 0 leaves no limit process. Use the finite law, or LocalToUnity."
        )
    stays = isinstance(change, Stop) or getattr(change, "to", None) == "level"
    return Walking(np.float64(np.arange(grid) < cells), np.float64(stays))


def within(t: np.ndarray, walking: int, sum_from: Array) -> np.ndarray:
    """The squares that the counted cells up to t hold within them: 1/6 each, while they walk."""
    return np.maximum(np.minimum(t, walking) - sum_from + 1, 0) / 6


def cell_increments(walking: Walking, draws: Draws, steps: int, dtype: Any) -> Array:
    """Differences of the path's exact means over the cells, whose width is the unit of time.

    A cell's mean is that of its ends plus the mean of a Brownian bridge, of variance 1/12. Partial
    sums of these means are exact integrals, and the engine's sums are then the trapezoid rule.
    Their squares miss the variance `within` each cell.
    """
    if walking.pulled is not None:
        pulled = Pulled(*(jnp.pad(part, (0, steps - len(part))) for part in walking.pulled))
        u, v = draws.normal(steps, dtype), draws.branch(0).normal(steps, dtype)
        means = combined([part[:, None] for part in pulled[2:]], [pulled.starts(u), u, v])
        return jnp.diff(means, axis=0, prepend=0)
    before = jnp.pad(walking.before, (0, steps - len(walking.before)))[:, None]
    rise = draws.normal(steps, dtype) * before
    bridge = draws.branch(0).normal(steps, dtype) * before * math.sqrt(1 / 12)

    def previous(values: Array) -> Array:
        return jnp.pad(values[:-1], ((1, 0), (0, 0)))

    jump = (previous(before) > before) * (walking.stays - 1) * rise.sum(axis=0, keepdims=True)
    return rise / 2 + bridge + previous(rise / 2 - bridge) + jump


class Cell(NamedTuple):
    """How far the path's end and its mean over a cell lie from its start x, for normals u and v."""

    end: Array  # the weights of x and u
    mean: Array  # those of x, u and v


@jax.tree_util.register_static
@dataclass(frozen=True)
class CellIncrements(Stepwise):
    """`cell_increments` as a recursion. It keeps x, and how far x lies from the latest mean."""

    def start(self, draws: Draws, zeros: Array) -> Tree:
        return zeros, zeros

    def advance(
        self, state: Tree, draws: Draws, times: list[Cell], zeros: Array
    ) -> tuple[Tree, list[Array]]:
        x, past_mean = state
        rises = draws.normal(len(times), zeros.dtype)
        bridges = draws.branch(0).normal(len(times), zeros.dtype)
        increments = []
        for cell, u, v in zip(times, rises, bridges, strict=True):
            to_end = combined(cell.end, [x, u])
            to_mean = combined(cell.mean, [x, u, v])
            increments.append(past_mean + to_mean)
            past_mean = to_end - to_mean
            x = x + to_end
        return (x, past_mean), increments


def source(walking: Walking) -> Source:
    """The grid's cells, padded as a simulation's steps are."""
    if (pulled := walking.pulled) is not None:
        end = [pulled.keep - 1, pulled.rise]
        mean = [pulled.share - 1, pulled.load, pulled.rest]
    else:
        lost = (1 - walking.before) * (walking.stays - 1)
        end = [lost, walking.before]
        mean = [lost, walking.before / 2, walking.before * math.sqrt(1 / 12)]
    count = len(walking.before)
    cells = jax.tree.map(lambda part: np.pad(part, (0, bucket(count) - count)), Cell(end, mean))
    return Source(CellIncrements(), Timetable.of(cells))
