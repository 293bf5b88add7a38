"""How the times are cut into blocks, and what each block needs that depends on time alone.

A block extends the fit of the time before it, which costs digits if it reaches far beyond the data.
So the first blocks fill only some of their rows. The very first has the p + 1 times that the fit
goes through. A block's basis is the polynomials that are orthonormal over all times up to its last.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxkpss.charts.kpss import cells
from jaxkpss.charts.polynomial import fit
from jaxkpss.core.arrays import Array


class Turn(NamedTuple):
    """The first axis is the blocks'. Arrays over a block's rows end in (rows, 1)."""

    count: Array  # the rows that are filled
    whitening: Array  # (q, k): from the residuals' k-th moment to basis function q of each time
    moving: Array  # (q, r): from basis function q of each time to function r of the block
    levels: Array  # (q): the block's basis where it is counted; only if the sums leave times out
    shapes: Array  # (q): its running sums, where they are counted
    counted: Array  # 1 where a residual enters the sums
    per_term: Array  # 1 / the number of terms in the sums; 0 while U_t is undefined
    per_square: Array  # per_term / t²
    within_cells: Array  # the mean square that a path holds between grid points, or None
    extension: Array  # (q, k): from a fit's coefficients to those at the block's last time
    rebasing: Array  # (q, r): the next block's basis in this one's


def _ends(steps: int, degree: int, size: int, dtype: Any, unread: int) -> np.ndarray:
    """Each block's last time. What a line's first block loses has faded two blocks later."""
    growth = (16 if np.dtype(dtype) == np.float32 else 32) / (degree + 1) ** 3
    ends = [degree + 1] + [size] * (degree <= 1 and degree + 1 < size <= min(unread / 3, 32))
    while (count := max(1, int(growth * ends[-1]))) < size and ends[-1] < steps:
        ends.append(ends[-1] + count)
    return np.r_[ends, np.arange(ends[-1], steps, size) + size].astype(int)


def _later(steps: np.ndarray, size: int) -> np.ndarray:
    """(..., k, j): C(ℓ − steps, k) as a combination of the C(ℓ, j)."""
    terms = np.moveaxis(fit.binomials(-1.0 * steps, size), 0, -1)
    k = np.arange(size)
    return np.tril(terms[..., abs(k[:, None] - k)])


def plan(
    steps: int,
    degree: int,
    size: int,
    dtype: Any,
    sum_from: int,
    updated: bool,
    walking: int | None,
    unread: int,
) -> tuple[Turn, np.ndarray, np.ndarray]:
    """The blocks of `size` rows; the step (blocks, rows) in each row; and each step's row."""
    last, order = _ends(steps, degree, size, dtype, unread), degree + 1
    count = np.diff(last, prepend=0)
    t = (last - count)[:, None] + np.arange(1, size + 1)
    filled, t = t <= np.minimum(last, steps)[:, None], np.minimum(t, last[:, None])
    lag, own, basis = last[:, None] - t, fit.orthonormal(t, degree), fit.orthonormal(last, degree)
    inverse = np.linalg.inv(basis)
    revised = (t > order)[..., None, None]
    moving = own @ _later(np.arange(size), order)[lag] @ inverse[:, None] * revised
    rebasing = basis[1:] @ _later(-count[1:], order) @ inverse[:-1]

    counted = filled & (t >= sum_from)
    powers = np.moveaxis(fit.binomials(1.0 * lag, order + 1), 0, -1) * counted[..., None]
    shapes = -powers[..., 1:] @ basis.swapaxes(1, 2)
    shapes[..., 0] += np.sqrt(last)[:, None] * counted
    levels = powers[..., :-1] @ basis.swapaxes(1, 2) if sum_from > 1 else None
    counted &= t > order
    per_term, within = counted / np.maximum(t - sum_from + 1, 1), None
    if walking is not None:
        within = cells.within(t, walking, sum_from) * per_term

    per_square = per_term / t**2 * (t > sum_from * updated)  # the newest revised sum is 0
    rows = (own, moving, levels, shapes, counted, per_term, per_square, within)
    turns = (
        count.astype(np.int32),
        *(
            None if each is None else np.moveaxis(each, 1, -1)[..., None].astype(dtype, order="C")
            for each in rows
        ),
        _later(count, order).swapaxes(1, 2).astype(dtype),
        np.concatenate([rebasing, np.eye(order)[None]]).astype(dtype),
    )
    places = np.flatnonzero(filled)
    return Turn(*turns), (np.minimum(t, steps) - 1).astype(np.int32), places.astype(np.int32)
