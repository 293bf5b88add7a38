"""Weighted sums over the past, for a run of times at once, as matrix products.

Over a long past, weights that are a polynomial in the lag cost no more than over a short one. Time
is cut into chunks. Only a sum's own chunk and the two where its weights end are taken in full, and
those between enter through a few moments each. Nothing is ever taken out of a sum.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.legendre import legvander

from jaxkpss.core.arrays import Array, namespace, product, static

CHUNK = 16
DENSE = 96  # rows up to which one plain product is as fast


def chunk_for(rows: int) -> int:
    """The product between chunks grows as rows / chunk², and that within them as the chunk."""
    return CHUNK << max(0, (rows.bit_length() - 10) // 3)


def toeplitz(weights: Array, lags: np.ndarray) -> Array:
    """The weights (sums, reach + 1) at these lags, and 0 at those that they do not have."""
    reach = weights.shape[1] - 1
    inside = (lags >= 0) & (lags <= reach)
    return namespace(weights).where(inside[None], weights[:, np.clip(lags, 0, reach)], 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Band:
    """Maps rows (past + length, columns) to the sums (sums, length, columns) up to each new row."""

    near: Array  # (sums · chunk, the rows of the `whole` chunks and then the moments of the rest)
    basis: Array  # (rank, chunk), or None if all rows are one chunk
    far: Array  # (new chunks · rank, all chunks · rank)
    whole: tuple[int, ...] = static()  # how many chunks back
    past: int = static()

    @classmethod
    def of(cls, weights: Array, length: int, rank: int | None, *, past: bool = True) -> "Band":
        """For weights (sums, reach + 1) from lag 0 on, which are of degree < rank if it is given.

        A long `length` is a multiple of `chunk_for(reach)`. Without `past`, it is reach + 1.
        """
        reach = weights.shape[1] - 1
        size, before = chunk_for(reach), reach * past
        edge = (reach + 1) // size
        if rank is None or before + length <= DENSE or length % size or edge < 2:
            lags = before + np.arange(length)[:, None] - np.arange(before + length)
            return cls(toeplitz(weights, lags).reshape(-1, before + length), None, None, (), before)
        whole = (0, edge, edge + 1) if past else (0,)
        k = np.arange(size)
        near = [toeplitz(weights, back * size + k[:, None] - k) for back in whole]
        # The rows of the chunks between, counted from the oldest, and a basis over them.
        rows = (edge - 1) * size
        moments = legvander(np.linspace(-1, 1, rows), rank - 1)
        some = np.unique(np.linspace(0, rows - 1, 64).astype(int))
        near.append(toeplitz(weights, rows + k[:, None] - some) @ np.linalg.pinv(moments[some]).T)
        basis = np.linalg.qr(legvander(np.linspace(-1, 1, size), rank - 1))[0]
        shares = moments.reshape(-1, size, rank).swapaxes(1, 2)[::-1] @ basis
        new = length // size
        back = whole[-1] + np.arange(new)[:, None] - np.arange(whole[-1] + new)
        far = toeplitz(shares.reshape(edge - 1, -1).T, back - 1).reshape(rank, rank, new, -1)
        return cls(
            np.concatenate(near, axis=-1).reshape(len(weights) * size, -1),
            basis.T,
            far.transpose(2, 0, 3, 1).reshape(new * rank, -1),
            whole,
            whole[-1] * size,
        )

    def __call__(self, rows: Array) -> Array:
        length, columns = len(rows) - self.past, rows.shape[1]
        if self.basis is None:
            return product(self.near, rows).reshape(-1, length, columns)
        size = self.basis.shape[1]
        chunks, new = rows.reshape(-1, size, columns), length // size
        moments = _each(self.basis, chunks).reshape(-1, columns)
        parts = [chunks[self.whole[-1] - back :][:new] for back in self.whole]
        parts.append(product(self.far, moments).reshape(new, -1, columns))
        sums = _each(self.near, jnp.concatenate(parts, axis=1))
        return sums.reshape(new, -1, size, columns).swapaxes(0, 1).reshape(-1, length, columns)


def _each(matrix: Array, chunks: Array) -> Array:
    return product(jnp.broadcast_to(matrix, (len(chunks), *matrix.shape)), chunks)
