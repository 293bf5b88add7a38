"""Cycles as columns of a regression, in blocks that are kept only if they are clear.

It works in NumPy and in JAX, on one row or on many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array, Floats

Columns = Float[Array, "*rows columns"]

FEWEST_ROWS_A_CYCLE = 3


class Block(NamedTuple):
    name: str
    period: float
    harmonics: tuple[int, ...] = ()
    weekdays: tuple[tuple[int, ...], ...] = ()  # and a column of ones for each set of these

    @property
    def size(self) -> int:
        return 2 * len(self.harmonics) + len(self.weekdays)


# Their periods are in days.
CALENDAR = (
    Block("daily", 1, (1,)),
    Block("daily", 1, (2, 3)),
    Block("daily", 1, (4, 5, 6)),
    Block("weekly", 7, (1,), weekdays=((5, 6),)),
    Block("weekly", 7, weekdays=((1,), (2,), (3,), (4,), (5,))),
)


def of_period(period: int | None) -> tuple[Block, ...]:
    """They give any pattern of up to 25 observations exactly, and a longer one smoothly."""
    groups = ((1,), (2, 3), (4, 5, 6), tuple(range(7, 13))) if period else ()
    fitting = (tuple(k for k in group if 2 * k <= (period or 0)) for group in groups)
    return tuple(Block("given", period or 0, each) for each in fitting if each)


def fourier_terms(time: Floats, period: float, harmonics: tuple[int, ...]) -> Columns:
    """The cosines of these harmonics, and then their sines."""
    xp = array_namespace(time)
    frequencies = (2 * np.pi / period * np.array(harmonics)).astype(time.dtype)
    angles = (time % period)[..., None] * frequencies.reshape((1,) * time.ndim + (-1,))
    return xp.concatenate([xp.cos(angles), xp.sin(angles)], axis=-1)


def _columns_of(block: Block, time: Floats) -> Columns:
    xp = array_namespace(time)
    weekday = xp.floor(time % block.period)[..., None]
    dummies = [
        xp.asarray(sum(weekday == day for day in days), time.dtype) for days in block.weekdays
    ]
    return xp.concatenate([fourier_terms(time, block.period, block.harmonics), *dummies], axis=-1)


def columns(blocks: Sequence[Block], time: Floats) -> Columns:
    """At these times, in the unit of the blocks' periods. Days count from a Monday's start."""
    parts = [time[..., None][..., :0], *(_columns_of(block, time) for block in blocks)]
    return array_namespace(time).concatenate(parts, axis=-1)


def membership(blocks: Sequence[Block]) -> Bool[np.ndarray, "blocks columns"]:
    return np.repeat(np.eye(len(blocks), dtype=bool), [each.size for each in blocks], axis=1)


def have_passed(blocks: Sequence[Block], span: Floats, rows: int) -> Bool[Array, " blocks"]:
    """Whether so many rows, over this span from the first to the last, can show each cycle."""
    periods = np.array([each.period for each in blocks], span.dtype)
    step = span / (rows - 1)
    return (span + 1.5 * step >= periods) & (FEWEST_ROWS_A_CYCLE * step <= periods)


def are_clear(
    blocks: Sequence[Block], explained: Floats, residual: Floats, freedom: Floats, margin: float
) -> Bool[Array, " blocks"]:
    """Whether each block's likelihood ratio, given those before it, passes Akaike's by a margin.

    Args:
        blocks: the last columns of a regression, in order.
        explained: the sum of squares that each of their columns adds to those before it.
        residual, freedom: the sum of squares that all of them leave, and its degrees of freedom.
        margin: 8 gives each a level of about 0.002, and 20 of 0.00001.
    """
    xp = array_namespace(explained)
    sizes = np.array([each.size for each in blocks], explained.dtype)
    own = (membership(blocks) * explained[None]).sum(axis=1)
    left = residual + own.sum() - xp.cumsum(own)
    return freedom * xp.log1p(own / (left + 1e-30)) > 2 * sizes + margin
