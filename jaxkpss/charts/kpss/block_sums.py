"""Σ_i K((i − t)/h) (Z_i − δ_t' X_i)² for the times t of a block.

The terms Z belong to the fit before the block. The fit of each later time t moves them by δ_t along
a few functions X, which all paths share. With K∗ the kernel's weighted sum over the past, that is

    K∗Z² − 2 Σ_q δ_q K∗(X_q Z) + Σ_q Σ_r δ_q δ_r K∗(X_q X_r),

and each K∗ is a matrix product. At the block's end, what is kept of the past is brought to the last
fit, and to the next block's functions.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.kernels import Complex, Kernel
from jaxkpss.charts.polynomial.bands import CHUNK, Band, Rows, toeplitz
from jaxkpss.charts.slots import Slot
from jaxkpss.core import placement, xla
from jaxkpss.core.arrays import array_namespace, is_traced, linear_combination, matmul
from jaxkpss.core.types import Array, DType, Scalar, Tree

CPU_ROWS = 16  # in a block, which then stays in the cache
ACCELERATOR_ROWS, LONG_ACCELERATOR_ROWS = 32, 256
LONG_SERIES = 2**14  # steps from which an accelerator's blocks grow
MOST_ROWS = 4096  # more could overflow float32
LARGEST_MATRIX = 2**24  # cells of a kernel's weights for one block

Functions = Float[Array, "functions rows 1"]
Gram = Float[Array, "functions functions rows 1"]


class Terms(NamedTuple):
    """One block's. Residuals without updating never move, and have no functions."""

    z: Rows
    x: Functions
    delta: Sequence[Rows]
    last_delta: Sequence[Float[Array, "1 paths"]]  # at the last filled row
    filled: Int[Array, ""]
    next_basis: Float[Array, "q r"]


def _products(x: Functions) -> Rows:
    """X_q X_r, with a column for each pair."""
    return (x[:, None] * x[None]).reshape(-1, x.shape[1]).T


def _as_gram(columns: Rows, functions: int) -> Gram:
    return columns.T.reshape(functions, functions, -1, 1)


def _expand_square(zz: Rows, xz: Sequence[Rows], xx: Gram, delta: Sequence[Rows]) -> Rows:
    """The formula above, from K∗Z², K∗(X Z) and K∗(X X')."""
    for q, (delta_q, cross) in enumerate(zip(delta, xz, strict=True)):
        zz = zz + delta_q * (linear_combination(xx[q], delta) - 2 * cross)
    return zz


def _in_next_basis(next_basis: Array, by_function: Sequence[Array]) -> list[Array]:
    """The change of basis is lower triangular."""
    return [
        linear_combination(next_basis[q], by_function[: q + 1]) for q in range(len(by_function))
    ]


class WavePast(NamedTuple):
    """The sums over earlier blocks, with a row for each wave's real and imaginary part."""

    zz: Rows
    xz: list[Rows]
    xx: Rows  # a column for each pair of functions


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WaveSums:
    """For a kernel that is a sum of damped waves λ^ℓ, whose past is two numbers a wave."""

    to_sums: Float[Array, "rows inputs"]  # from a block's rows and the past to K∗ at each row
    to_past: Float[Array, "past twice_rows"]  # a slice of it takes the filled rows into the past
    decay_less_one: Float[Array, "rows past past"]  # λ^filled − 1, which float32 holds well

    @classmethod
    def of(cls, log_decay: Complex, weights: Complex, rows: int) -> "WaveSums":
        xp = array_namespace(log_decay, weights)
        dtype, waves = log_decay.dtype, log_decay.shape[1]
        lag = np.arange(rows + 1)
        exponents = log_decay[:, None] * xp.asarray(lag, dtype)[None, :, None]
        height = xp.exp(exponents[0])
        real = height * xp.cos(exponents[1])  # of λ^lag, as (lags, waves)
        imag = height * xp.sin(exponents[1])

        a, b = weights[:, None].astype(dtype)
        from_past = xp.concatenate([a * real - b * imag, -b * real - a * imag], axis=1)
        kernel = from_past[:, :waves].sum(axis=1)
        from_rows = toeplitz(kernel[None], lag[:-1, None] - lag[:-1])[0]

        along, across = (
            kernels.expm1(exponents)[:, 1:, None] * np.eye(waves, dtype=dtype)[None, None]
        )
        powers = xp.concatenate([real, imag], axis=1)
        return cls(
            to_sums=xp.concatenate([from_rows, from_past[1:]], axis=1),
            to_past=toeplitz(powers.T, rows - 1 - np.arange(2 * rows)),
            decay_less_one=xp.block([[along, -across], [across, along]]),
        )

    @property
    def past(self) -> int:
        return len(self.to_past)

    def init(self, functions: int, paths: int, dtype: DType) -> WavePast:
        zeros = jnp.zeros((self.past, paths), dtype)
        return WavePast(zeros, [zeros] * functions, jnp.zeros((self.past, functions**2), dtype))

    def slots(self, functions: int) -> Tree:
        return WavePast._make([Slot("zz", 2), [Slot("xz", 1)] * functions, Slot("xx")])

    def take(self, past: WavePast, terms: Terms) -> tuple[WavePast, Rows]:
        """The past at the block's end, and the sum at each of its rows."""
        rows, functions = len(self.to_sums), len(terms.x)
        to_past = jax.lax.dynamic_slice_in_dim(self.to_past, rows - terms.filled, rows, axis=1)
        matrix = jnp.block([[self.to_sums], [to_past, self.decay_less_one[terms.filled - 1]]])

        def convolve(values: Rows, before: Rows) -> tuple[Rows, Rows]:
            both = matmul(matrix, jnp.concatenate([values, before]))
            return both[:rows], before + both[rows:]

        zz, past_zz = convolve(terms.z * terms.z, past.zz)
        if not functions:
            return past._replace(zz=past_zz), zz
        xz, past_xz = zip(*map(convolve, (x * terms.z for x in terms.x), past.xz), strict=True)
        xx, past_xx = (_as_gram(each, functions) for each in convolve(_products(terms.x), past.xx))

        moved_xz = [
            each - linear_combination(past_xx[q], terms.last_delta)
            for q, each in enumerate(past_xz)
        ]
        next_xx = jnp.stack(_in_next_basis(terms.next_basis, list(past_xx)), axis=1)
        next_xx = jnp.stack(_in_next_basis(terms.next_basis, list(next_xx)))
        past = WavePast(
            zz=_expand_square(past_zz, past_xz, past_xx, terms.last_delta),
            xz=_in_next_basis(terms.next_basis, moved_xz),
            xx=next_xx.reshape(functions**2, -1).T,
        )
        return past, _expand_square(zz, xz, xx, terms.delta)


class BandPast(NamedTuple):
    z: Rows
    x: Functions


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BandSums:
    """For any other kernel, whose past is the terms within its support."""

    band: Band

    @property
    def past(self) -> int:
        return self.band.past

    def init(self, functions: int, paths: int, dtype: DType) -> BandPast:
        z = jnp.zeros((self.past, paths), dtype)
        return BandPast(z, jnp.zeros((functions, self.past, 1), dtype))

    def slots(self, functions: int) -> Tree:
        return BandPast._make([Slot("z", 1), Slot("x")])

    def take(self, past: BandPast, terms: Terms) -> tuple[BandPast, Rows]:
        """The past at the block's end, and the sum at each of its rows."""
        z = jnp.concatenate([past.z, terms.z])
        x = jnp.concatenate([past.x, terms.x], axis=1)
        past_z = jax.lax.dynamic_slice_in_dim(z, terms.filled, self.past, axis=0)
        past_x = jax.lax.dynamic_slice_in_dim(x, terms.filled, self.past, axis=1)
        zz = self.band(z * z)[0]
        if not len(x):
            return BandPast(past_z, past_x), zz
        xz = [self.band(each * z)[0] for each in x]
        xx = _as_gram(self.band(_products(x))[0], len(x))
        past = BandPast(
            z=past_z - linear_combination(past_x, terms.last_delta),
            x=jnp.stack(_in_next_basis(terms.next_basis, list(past_x))),
        )
        return past, _expand_square(zz, xz, xx, terms.delta)


def _rows_for_speed(steps: int) -> int:
    """An accelerator holds fewer paths the longer they are, and longer blocks keep it busy."""
    if placement.platform() == "cpu":
        return CPU_ROWS
    doublings = (steps // LONG_SERIES).bit_length()
    return min(ACCELERATOR_ROWS * 2**doublings, LONG_ACCELERATOR_ROWS)


def _rows_for_accuracy(kernel: Kernel, h: Scalar, in_waves: bool, dtype: DType, most: int) -> int:
    """Across a block, Z outgrows the few terms that a narrow kernel weighs, which costs digits."""
    single = np.dtype(dtype) == np.float32
    if is_traced(
        h
    ):  # it may be narrow; only `tune`, which sets no limit, can do without the digits
        enough_digits = in_waves or not single or xla.in_top_level_jit()
        return min(most, ACCELERATOR_ROWS) if enough_digits else 2
    reach = float(h) * min(kernel.support / 2, 2) * (1 if single else 2)
    if reach >= 0.75 * most:
        return most
    return 2 ** max(0, int(reach).bit_length() - 1)


def build(
    kernel: Kernel, h: Scalar, max_bandwidth: float | None, dtype: DType, steps: int, degree: int
) -> tuple[WaveSums | BandSums, int]:
    """The cheaper of the two for the kernel at bandwidth h, and the rows of its blocks."""
    waves = kernels.as_waves(kernel, dtype)
    rows = _rows_for_accuracy(kernel, h, waves is not None, dtype, _rows_for_speed(steps))
    rows = max(rows, degree + 1)
    if waves is not None:
        log_decay = array_namespace(kernel, h).asarray(waves.rates) / h
        return WaveSums.of(log_decay, waves.weights, rows), rows

    weights = kernels.at_lags(kernel, h, max_bandwidth, steps)
    reach = len(weights) - 1
    rank = None if is_traced(weights) else kernels.POLYNOMIAL_RANKS.get(kernel.function)
    # The past is revised once a block, so a block that grows with it keeps a step's cost flat.
    if rank is not None:
        rows = max(rows, min(reach // 4, MOST_ROWS) // CHUNK * CHUNK)
    elif not is_traced(h):
        rows = max(rows, min(math.isqrt(reach), LARGEST_MATRIX // (reach + 1)) // CHUNK * CHUNK)
    return BandSums(Band.of(weights[None], rows, rank)), rows
