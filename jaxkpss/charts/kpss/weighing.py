"""Σ K((i − t)/h) (Z_i − move_t · X_i)² for the times t of a block.

The terms Z (rows, paths) belong to the fit before the block. Each later fit moves them by a few
shapes X, which all paths share. So the sum follows from the kernel's sums of Z², X Z and X X. At
the end of the block, what is kept of the past is brought to the last fit and to the next basis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Slot
from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.polynomial.bands import CHUNK, Band, toeplitz
from jaxkpss.core import places
from jaxkpss.core.arrays import Array, Tree, combined, namespace, product, traced
from jaxkpss.core.native import in_own_program

LONGEST = 4096  # rows in a block; more could overflow float32


class Moved(NamedTuple):
    """A block's terms, and how they move. Residuals without updating have no shapes."""

    terms: Array  # (rows, paths)
    shapes: Array  # (shapes, rows, 1)
    moves: Sequence[Array]  # for each shape, (rows, paths)
    last: Sequence[Array]  # the same at the last filled row, (1, paths)
    count: Array
    rebasing: Array


def _pairs(shapes: Array) -> Array:
    """From (shapes, rows, 1) to their products (rows, shapes²)."""
    return (shapes[:, None] * shapes[None]).reshape(-1, shapes.shape[1]).T


def _squared(rows: Array, size: int) -> Array:
    """The way back, to (shapes, shapes, rows, 1)."""
    return rows.T.reshape(size, size, -1, 1)


def _total(squares: Array, crosses: Sequence[Array], gram: Array, moves: Sequence[Array]) -> Array:
    for q, (move, cross) in enumerate(zip(moves, crosses, strict=True)):
        squares = squares + move * (combined(gram[q], moves) - 2 * cross)
    return squares


def _rebased(rebasing: Array, arrays: Sequence[Array]) -> list[Array]:
    return [combined(rebasing[q], arrays[: q + 1]) for q in range(len(arrays))]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Waves:
    """For a kernel that is a sum of damped waves, whose past is two numbers a wave."""

    reading: Array  # (rows, rows + states)
    writing: Array  # (states, 2 rows): a slice of it takes in the filled rows
    fading: (
        Array  # (rows, states, states): λ^count − 1, which float32 holds far better than λ^count
    )

    @classmethod
    def of(cls, rates: Array, weights: Array, size: int) -> "Waves":
        """From log λ and the weights, each (2, waves): real parts, then imaginary ones."""
        xp, k = namespace(rates, weights), np.arange(size + 1)
        decay, phase = rates[:, None] * xp.asarray(k, rates.dtype)[None, :, None]
        real, imag = xp.exp(decay) * xp.cos(phase), xp.exp(decay) * xp.sin(phase)
        powers = xp.concatenate([real, imag], axis=1)
        a, b = weights[:, None].astype(rates.dtype)
        read = xp.concatenate([a * real - b * imag, -b * real - a * imag], axis=1)
        kernel = read[:, : rates.shape[1]].sum(axis=1)
        less_one = xp.expm1(decay) * xp.cos(phase) - 2 * xp.sin(phase / 2) ** 2
        eye = np.eye(rates.shape[1], dtype=rates.dtype)[None]
        along, across = less_one[1:, None] * eye, imag[1:, None] * eye
        return cls(
            xp.concatenate([toeplitz(kernel[None], k[:-1, None] - k[:-1])[0], read[1:]], axis=1),
            toeplitz(powers.T, size - 1 - np.arange(2 * size)),
            xp.block([[along, -across], [across, along]]),
        )

    @property
    def past(self) -> int:
        return len(self.writing)

    def init(self, shapes: int, paths: int, dtype: Any) -> Tree:
        zeros = jnp.zeros((self.past, paths), dtype)
        return zeros, [zeros] * shapes, jnp.zeros((len(zeros), shapes**2), dtype)

    def slots(self, shapes: int) -> Tree:
        return Slot("squares", 2), [Slot("cross", 1)] * shapes, Slot("gram")

    def take(self, state: Tree, block: Moved) -> tuple[Tree, Array]:
        terms, shapes, size = block.terms, block.shapes, len(self.reading)
        writing = jax.lax.dynamic_slice_in_dim(self.writing, size - block.count, size, axis=1)
        matrix = jnp.block([[self.reading], [writing, self.fading[block.count - 1]]])

        def summed(rows: Array, past: Array) -> tuple[Array, Array]:
            both = product(matrix, jnp.concatenate([rows, past]))
            return both[:size], past + both[size:]

        squares, kept = summed(terms * terms, state[0])
        if not len(shapes):
            return (kept, *state[1:]), squares
        crosses, past = zip(*map(summed, (each * terms for each in shapes), state[1]), strict=True)
        gram, grams = (_squared(each, len(shapes)) for each in summed(_pairs(shapes), state[2]))
        moved = [each - combined(grams[q], block.last) for q, each in enumerate(past)]
        later = jnp.stack(_rebased(block.rebasing, list(grams)), axis=1)
        later = jnp.stack(_rebased(block.rebasing, list(later))).reshape(len(shapes) ** 2, -1).T
        state = (_total(kept, past, grams, block.last), _rebased(block.rebasing, moved), later)
        return state, _total(squares, crosses, gram, block.moves)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Reach:
    """For any other kernel, whose past is the terms within its reach."""

    band: Band

    @property
    def past(self) -> int:
        return self.band.past

    def init(self, shapes: int, paths: int, dtype: Any) -> Tree:
        return jnp.zeros((self.past, paths), dtype), jnp.zeros((shapes, self.past, 1), dtype)

    def slots(self, shapes: int) -> Tree:
        return Slot("terms", 1), Slot("shapes")

    def take(self, state: Tree, block: Moved) -> tuple[Tree, Array]:
        terms = jnp.concatenate([state[0], block.terms])
        shapes = jnp.concatenate([state[1], block.shapes], axis=1)
        squares = self.band(terms * terms)[0]
        kept, past = (
            jax.lax.dynamic_slice_in_dim(each, block.count, self.past, axis=each.ndim - 2)
            for each in (terms, shapes)
        )
        if not len(shapes):
            return (kept, past), squares
        crosses = [self.band(each * terms)[0] for each in shapes]
        gram = _squared(self.band(_pairs(shapes))[0], len(shapes))
        state = kept - combined(past, block.last), jnp.stack(_rebased(block.rebasing, list(past)))
        return state, _total(squares, crosses, gram, block.moves)


def _rows(kernel: kernels.Kernel, h: Array, waves: bool, dtype: Any, steps: int) -> int:
    """Short blocks suit a CPU's cache. An accelerator holds fewer paths the longer they are, and
    needs longer blocks to keep it busy. But across a block, Z grows to far more than the few terms
    that a narrow kernel weighs, which costs digits."""
    most = 16 if places.platform() == "cpu" else 32 << min(3, (steps >> 14).bit_length())
    single = np.dtype(dtype) == np.float32
    if traced(h):  # it may be narrow; only `tune`, which sets no limit, can do without the digits
        return min(most, 32) if waves or not single or in_own_program() else 2
    reach = float(h) * min(kernel.support / 2, 2) * (1 if single else 2)
    return most if reach >= most * 0.75 else 1 << max(0, int(reach).bit_length() - 1)


def build(
    kernel: kernels.Kernel, h: Array, widest: float | None, dtype: Any, steps: int, least: int
) -> tuple[Waves | Reach, int]:
    """The cheapest form for the kernel at bandwidth h, and its block's rows: `least` or more."""
    waves = kernels.exponentials(kernel, dtype)
    size = max(least, _rows(kernel, h, waves is not None, dtype, steps))
    if waves is not None:
        return Waves.of(namespace(kernel, h).asarray(waves[0]) / h, waves[1], size), size
    weights = kernels.at_lags(kernel, h, widest, steps)
    reach = len(weights) - 1
    rank = None if traced(weights) else kernels.RANKS.get(kernel.function)
    if rank is not None:
        # The past is revised once a block, so a block that grows with it keeps a step's cost flat.
        size = max(size, min(reach // 4, LONGEST) // CHUNK * CHUNK)
    elif not traced(h):
        size = max(size, min(math.isqrt(reach), 2**24 // (reach + 1)) // CHUNK * CHUNK)
    return Reach(Band.of(weights[None], size, rank)), size
