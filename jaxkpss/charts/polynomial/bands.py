"""Weighted sums over the past, for a run of times at once, as matrix products.

Over a long past, weights that are a polynomial in the lag cost no more than over a short one. Time
is cut into chunks. Only a sum's own chunk and the two where its weights end are taken in full.
Those between enter through a few moments each, whose sums over the chunks are a band again.
Nothing is ever taken out of a sum.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.polynomial import fit
from jaxkpss.core.arrays import Array, combined, grouped, namespace, product, static

CHUNK = 16
DENSE = 96  # rows up to which one plain product is as fast
NARROW = 32  # columns below which a copy of a matrix for each chunk would outweigh the data


def toeplitz(weights: Array, lags: np.ndarray) -> Array:
    """The weights (..., reach + 1) at these lags, and 0 at those that they do not have."""
    reach = weights.shape[-1] - 1
    inside = ((lags >= 0) & (lags <= reach)).reshape((1,) * (weights.ndim - 1) + lags.shape)
    return namespace(weights).where(inside, weights[..., np.clip(lags, 0, reach)], 0)


def _matrix(weights: Array, lags: np.ndarray) -> Array:
    """From weights (sums, inputs, reach + 1) to (sums · new times, times · inputs)."""
    return toeplitz(weights, lags).transpose(0, 2, 3, 1).reshape(len(weights) * len(lags), -1)


def _each(matrix: Array, chunks: Array) -> Array:
    if chunks.shape[-1] < NARROW:
        return jnp.einsum("ij,njc->nic", matrix, chunks, precision="highest")
    return product(jnp.broadcast_to(matrix, (len(chunks), *matrix.shape)), chunks)


def running(rows: Array, count: int) -> list[Array]:
    """Σ C(ℓ + 1, k) · row over all lags ℓ from 0, for k < count and at each row (rows, columns).

    The weights span many powers of ten, so each is exact: a `Band` would blur the small ones.
    """
    size = len(rows) if len(rows) <= DENSE else CHUNK
    k = np.arange(size)
    weights = fit.binomials(k + 1.0, count).astype(rows.dtype)
    matrix = _matrix(weights[:, None], k[:, None] - k)
    if size == len(rows):
        return list(product(matrix, rows).reshape(count, *rows.shape))
    own = _each(matrix, grouped(rows, CHUNK))
    before: list[Array] = []  # the sums at the end of the chunk before, the latest k first
    sums = []
    for part in jnp.split(own, count, axis=1):
        if before:
            part = part + combined(weights[1:, None, :, None], [each[:, None] for each in before])
        before.insert(0, running(jnp.pad(part[:-1, -1], ((1, 0), (0, 0))), 1)[0])
        sums.append((part + before[0][:, None]).reshape(-1, rows.shape[1])[: len(rows)])
    return sums


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Band:
    """Maps rows (past + length, ..., columns) to the sums (sums, length, columns) at new rows."""

    near: Array  # (sums · chunk, the rows of the `whole` chunks and then what `far` gives)
    basis: Array  # (rank, chunk · inputs), or None if all rows are one chunk
    far: "Band | None"  # over the chunks, with their moments as its inputs
    whole: tuple[int, ...] = static()  # how many chunks back
    past: int = static()

    @classmethod
    def of(cls, weights: Array, length: int, rank: int | None) -> "Band":
        """For weights (sums, reach + 1) from lag 0 on, or (sums, inputs, reach + 1).

        If a `rank` is given, they are polynomials of a lower degree, and all of a like size.
        """
        weights = weights.reshape(len(weights), -1, weights.shape[-1])
        reach, k = weights.shape[-1] - 1, np.arange(CHUNK)
        edge = (reach + 1) // CHUNK
        if rank is None or reach + length <= DENSE or length < CHUNK or edge < 2:
            lags = reach + np.arange(length)[:, None] - np.arange(reach + length)
            return cls(_matrix(weights, lags), None, None, (), reach)

        def between(back: int) -> np.ndarray:
            return _matrix(weights, back * CHUNK + k[:, None] - k)

        # From any chunk between, the matrix has its rows and its columns in the same few bases.
        some = [between(back) for back in np.unique(np.linspace(1, edge - 1, 32).astype(int))]
        spread = np.linalg.svd(np.hstack(some), full_matrices=False)[0][:, :rank]
        basis = np.linalg.svd(np.vstack(some), full_matrices=False)[2][:rank]
        outs, ins = spread.reshape(len(weights), CHUNK, rank), basis.reshape(rank, CHUNK, -1)
        far = np.zeros((rank, rank, edge))
        for shift in range(1 - CHUNK, CHUNK):
            pairs = np.einsum("skr,km,qmj->rqsj", outs, np.eye(CHUNK, k=-shift), ins, optimize=True)
            far[..., 1:] += np.tensordot(
                pairs, weights[..., CHUNK + shift :: CHUNK][..., : edge - 1]
            )
        whole = (0, edge, edge + 1)
        near = np.hstack([*map(between, whole), spread])
        return cls(near, basis, cls.of(far, -(-length // CHUNK), rank), whole, whole[-1] * CHUNK)

    def __call__(self, rows: Array) -> Array:
        length, columns = len(rows) - self.past, rows.shape[-1]
        if self.far is None:
            return product(self.near, rows.reshape(-1, columns)).reshape(-1, length, columns)
        chunks = grouped(rows, CHUNK).reshape(-1, self.basis.shape[1], columns)
        new, spare = len(chunks) - self.whole[-1], self.whole[-1] - self.far.past
        moments = _each(self.basis, chunks)[max(spare, 0) :]
        parts = [chunks[self.whole[-1] - back :][:new] for back in self.whole]
        parts.append(
            self.far(jnp.pad(moments, ((max(-spare, 0), 0), (0, 0), (0, 0)))).swapaxes(0, 1)
        )
        sums = _each(self.near, jnp.concatenate(parts, axis=1)).reshape(new, -1, CHUNK, columns)
        return sums.swapaxes(0, 1).reshape(-1, new * CHUNK, columns)[:, :length]
