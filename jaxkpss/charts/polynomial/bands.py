"""Weighted sums over the past, Σ_ℓ w(ℓ) x_{t−ℓ}, for a run of times t at once.

They are the product of a banded Toeplitz matrix and the rows x. Over a long past, weights that are
a polynomial in the lag cost no more than over a short one. Time is cut into chunks. Only a sum's
own chunk and the two where its weights end are taken in full. Those between enter through a few
moments each, whose sums over the chunks are a band again. Nothing is ever taken out of a sum.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.polynomial import fit
from jaxkpss.core.arrays import (
    array_namespace,
    ceil_div,
    in_groups,
    linear_combination,
    matmul,
    static,
)
from jaxkpss.core.types import Array

CHUNK = 16
DENSE = 96  # rows up to which one plain product is as fast
NARROW = 32  # columns below which a copy of a matrix for each chunk would outweigh the data
SAMPLED_CHUNKS = 32  # from which the bases of the chunks between are found

Rows = Float[Array, "rows columns"]
Weights = Float[Array, "sums inputs lags"]


def toeplitz(weights: Float[Array, "... reach"], lags: Int[np.ndarray, "..."]) -> Array:
    """The weights at these lags, and 0 at those that they do not have."""
    last = weights.shape[-1] - 1
    inside = ((lags >= 0) & (lags <= last)).reshape((1,) * (weights.ndim - 1) + lags.shape)
    return array_namespace(weights).where(inside, weights[..., np.clip(lags, 0, last)], 0)


def _matrix(weights: Weights, lags: Int[np.ndarray, "new old"]) -> Array:
    """The matrix (sums · new times, old times · inputs) for these lags between the times."""
    return toeplitz(weights, lags).transpose(0, 2, 3, 1).reshape(len(weights) * len(lags), -1)


def _times_each(matrix: Array, chunks: Float[Array, "chunks rows columns"]) -> Array:
    if chunks.shape[-1] < NARROW:
        return jnp.einsum("ij,njc->nic", matrix, chunks, precision="highest")
    return matmul(jnp.broadcast_to(matrix, (len(chunks), *matrix.shape)), chunks)


def running_sums(rows: Rows, count: int) -> list[Rows]:
    """Σ_ℓ C(ℓ + 1, k) · x_{t−ℓ} at each row t, for k < count. The first is the cumulative sum.

    The weights span many powers of ten, so each is exact: a `Band` would blur the small ones.
    """
    size = len(rows) if len(rows) <= DENSE else CHUNK
    lag = np.arange(size)
    weights = fit.binomials(lag + 1.0, count).astype(rows.dtype)
    matrix = _matrix(weights[:, None], lag[:, None] - lag)
    if size == len(rows):
        return list(matmul(matrix, rows).reshape(count, *rows.shape))

    within_chunks = _times_each(matrix, in_groups(rows, CHUNK))
    carried: list[Array] = []  # the sums at the end of the chunk before, the highest k first
    sums: list[Rows] = []
    for part in jnp.split(within_chunks, count, axis=1):
        if carried:
            of_lower = [each[:, None] for each in carried]
            part = part + linear_combination(weights[1:, None, :, None], of_lower)
        totals_before = jnp.pad(part[:-1, -1], ((1, 0), (0, 0)))
        carried.insert(0, running_sums(totals_before, 1)[0])
        sums.append((part + carried[0][:, None]).reshape(-1, rows.shape[1])[: len(rows)])
    return sums


def _from_chunk(weights: Weights, back: int) -> Array:
    """The matrix from the chunk that lies so many `back`."""
    row = np.arange(CHUNK)
    return _matrix(weights, back * CHUNK + row[:, None] - row)


def _bases(weights: Weights, edge: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases for the columns and the rows of the matrix from any chunk between."""
    backs = np.unique(np.linspace(1, edge - 1, SAMPLED_CHUNKS).astype(int))
    matrices = [_from_chunk(weights, back) for back in backs]
    of_columns = np.linalg.svd(np.hstack(matrices), full_matrices=False)[0][:, :rank]
    of_rows = np.linalg.svd(np.vstack(matrices), full_matrices=False)[2][:rank]
    return of_columns, of_rows


def _between_chunks(
    weights: Weights, edge: int, of_columns: np.ndarray, of_rows: np.ndarray
) -> Weights:
    """The same weights in those bases, over lags that count chunks."""
    rank = len(of_rows)
    outputs = of_columns.reshape(len(weights), CHUNK, rank)
    inputs = of_rows.reshape(rank, CHUNK, -1)
    far = np.zeros((rank, rank, edge))
    for shift in range(1 - CHUNK, CHUNK):
        diagonal = np.eye(CHUNK, k=-shift)
        pairs = np.einsum("skr,km,qmj->rqsj", outputs, diagonal, inputs, optimize=True)
        far[..., 1:] += np.tensordot(pairs, weights[..., CHUNK + shift :: CHUNK][..., : edge - 1])
    return far


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Band:
    """Maps rows (past + length, ..., columns) to the sums (sums, length, columns) at new rows."""

    near: Array  # (sums · chunk, the rows of the `full` chunks and then what `far` gives)
    basis: Array | None  # (rank, chunk · inputs); None if all rows are one chunk
    far: "Band | None"  # over the chunks, with their moments as its inputs
    full: tuple[int, ...] = static()  # how far back the chunks lie that are taken in full
    past: int = static()

    @classmethod
    def of(
        cls, weights: Float[Array, "sums *inputs lags"], length: int, rank: int | None
    ) -> "Band":
        """For `length` new times, with weights from lag 0 on.

        If a `rank` is given, they are polynomials of a lower degree, and all of a like size.
        """
        weights = weights.reshape(len(weights), -1, weights.shape[-1])
        reach = weights.shape[-1] - 1
        edge = (reach + 1) // CHUNK  # how many chunks back the weights end
        if rank is None or reach + length <= DENSE or length < CHUNK or edge < 2:
            lags = reach + np.arange(length)[:, None] - np.arange(reach + length)
            return cls(_matrix(weights, lags), None, None, (), reach)

        of_columns, of_rows = _bases(weights, edge, rank)
        far = _between_chunks(weights, edge, of_columns, of_rows)
        full = (0, edge, edge + 1)
        return cls(
            near=np.hstack([*(_from_chunk(weights, back) for back in full), of_columns]),
            basis=of_rows,
            far=cls.of(far, ceil_div(length, CHUNK), rank),
            full=full,
            past=full[-1] * CHUNK,
        )

    def __call__(self, rows: Float[Array, "rows *inputs columns"]) -> Array:
        length = len(rows) - self.past
        columns = rows.shape[-1]
        if self.far is None or self.basis is None:
            return matmul(self.near, rows.reshape(-1, columns)).reshape(-1, length, columns)

        chunks = in_groups(rows, CHUNK).reshape(-1, self.basis.shape[1], columns)
        past_chunks = self.full[-1]
        new_chunks = len(chunks) - past_chunks
        spare = past_chunks - self.far.past  # or, if negative, chunks that `far` needs as zeros
        moments = _times_each(self.basis, chunks)[max(spare, 0) :]
        moments = jnp.pad(moments, ((max(-spare, 0), 0), (0, 0), (0, 0)))

        parts = [chunks[past_chunks - back :][:new_chunks] for back in self.full]
        parts.append(jnp.swapaxes(self.far(moments), 0, 1))
        sums = _times_each(self.near, jnp.concatenate(parts, axis=1))
        sums = sums.reshape(new_chunks, -1, CHUNK, columns).swapaxes(0, 1)
        return sums.reshape(-1, new_chunks * CHUNK, columns)[:, :length]
