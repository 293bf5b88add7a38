"""How the times are cut into blocks, and what each block needs that depends on time alone.

A block extends the fit of the time before it, which costs digits if it reaches far beyond the data.
So the first blocks fill only some of their rows. The very first has the p + 1 times that the fit
goes through.

Each time t has a basis: the polynomials that are orthonormal over the times up to t. A block's
basis is that of its last time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.polynomial import fit
from jaxkpss.core.types import Array, DType, Floats

LONGEST_FIRST_BLOCK = 32


class Tables(NamedTuple):
    """One block's. In a `Plan` each has a first axis for the blocks."""

    filled: Int[Array, ""]  # how many of its rows are used
    bases: Float[Array, "q k rows 1"]  # coefficient k of function q in each time's basis
    to_block_basis: Float[Array, "q r rows 1"]  # that function as a combination of the block's
    basis_values: Float[Array, "q rows 1"] | None  # the block's, if the sums leave out early times
    basis_sums: Float[Array, "q rows 1"]  # their running sums; both are 0 before time g
    is_summed: Float[Array, "rows 1"]  # 1 where a residual enters the sums
    per_term: Float[Array, "rows 1"]  # 1 / the number of those; 0 while U_t is undefined
    per_square: Float[Array, "rows 1"]  # per_term / t²
    within_cells: Float[Array, "rows 1"] | None  # on a grid, what the denominator's terms miss
    extension: Float[Array, "k j"]  # from a fit's coefficients to those at the block's last time
    next_basis: Float[Array, "q r"]  # the next block's, as combinations of this one's


class Plan(NamedTuple):
    tables: Tables
    step_of_row: Int[Array, "blocks rows"]
    row_of_step: Int[Array, " steps"]  # counted through all the blocks


def _last_times(steps: int, degree: int, rows: int, dtype: DType, unread: int) -> np.ndarray:
    """Of each block. Until they are full, each adds a share of the times so far."""
    share = (16 if np.dtype(dtype) == np.float32 else 32) / (degree + 1) ** 3
    ends = [degree + 1]
    # What a line loses in one full block has faded two blocks later.
    if degree <= 1 and degree + 1 < rows <= min(unread / 3, LONGEST_FIRST_BLOCK):
        ends.append(rows)
    while (count := max(1, int(share * ends[-1]))) < rows and ends[-1] < steps:
        ends.append(ends[-1] + count)
    return np.r_[ends, np.arange(ends[-1], steps, rows) + rows].astype(int)


def _binomials(lag: np.ndarray, count: int) -> Float[np.ndarray, "... count"]:
    return np.moveaxis(fit.binomials(1.0 * lag, count), 0, -1)


def _shift(steps: np.ndarray, order: int) -> Float[np.ndarray, "... k j"]:
    """C(ℓ − steps, k) as a combination of the C(ℓ, j), by Vandermonde's identity."""
    k = np.arange(order)
    return np.tril(_binomials(-steps, order)[..., abs(k[:, None] - k)])


def plan(
    steps: int,
    *,
    rows: int,
    degree: int,
    sum_from: int,
    updated: bool,
    within_cells: Floats | None,
    dtype: DType,
    unread: int,
) -> Plan:
    """For blocks of so many rows. The first `unread` steps need no exact scores."""
    order = degree + 1
    last = _last_times(steps, degree, rows, dtype, unread)
    count = np.diff(last, prepend=0)
    t = (last - count)[:, None] + np.arange(1, rows + 1)
    is_filled = t <= np.minimum(last, steps)[:, None]
    t = np.minimum(t, last[:, None])
    lag = last[:, None] - t
    step_of_row = np.minimum(t, steps) - 1

    bases = fit.orthonormal(t, degree)
    block_basis = fit.orthonormal(last, degree)
    inverse = np.linalg.inv(block_basis)
    has_residuals = t > order
    to_block_basis = bases @ _shift(np.arange(rows), order)[lag] @ inverse[:, None]
    next_basis = block_basis[1:] @ _shift(-count[1:], order) @ inverse[:-1]

    from_g = is_filled & (t >= sum_from)
    binomials = _binomials(lag, order + 1) * from_g[..., None]
    basis_values = binomials[..., :-1] @ block_basis.swapaxes(1, 2)
    # A running sum is the total less the later terms, and only the constant has a total.
    basis_sums = -binomials[..., 1:] @ block_basis.swapaxes(1, 2)
    basis_sums[..., 0] += np.sqrt(last)[:, None] * from_g

    is_summed = from_g & has_residuals
    per_term = is_summed / np.maximum(t - sum_from + 1, 1)
    has_numerator = t > (sum_from if updated else 0)  # the newest revised sum is 0

    def by_row(table: np.ndarray) -> np.ndarray:
        return np.moveaxis(table, 1, -1)[..., None].astype(dtype, order="C")

    tables = Tables(
        filled=count.astype(np.int32),
        bases=by_row(bases),
        to_block_basis=by_row(to_block_basis * has_residuals[..., None, None]),
        basis_values=by_row(basis_values) if sum_from > 1 else None,
        basis_sums=by_row(basis_sums),
        is_summed=by_row(is_summed),
        per_term=by_row(per_term),
        per_square=by_row(per_term / t**2 * has_numerator),
        within_cells=None if within_cells is None else by_row(within_cells[step_of_row] * per_term),
        extension=_shift(count, order).swapaxes(1, 2).astype(dtype),
        next_basis=np.concatenate([next_basis, np.eye(order)[None]]).astype(dtype),
    )
    return Plan(tables, step_of_row.astype(np.int32), np.flatnonzero(is_filled).astype(np.int32))
