"""Two ways to keep Σ K((i − t)/h) S_i(t)², the numerator of U_t, from step to step.

With updated residuals a step will `revise` all partial sums, S_i(t) = S_i(t − 1) − d_t G_t(i).
Without updating it will `append` the newest. Either adds one to every lag ℓ = t − i.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.kernels import Complex
from jaxkpss.charts.polynomial import fit, sums
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import array_namespace, is_traced, linear_combination, static
from jaxkpss.core.types import Array, DType, Floats, PerPath, Scalar, Times, Tree

WaveSums = tuple[sums.Sums, ...]  # the real parts and the imaginary ones, each (waves, paths)
Ring = Float[Array, "slots paths"]


def _weighted_by_time(change: sums.Revision, latest: Floats, unit: Floats) -> sums.Revision:
    """The same revision for moments that are weighted by the time i = latest − ℓ.

    Its polynomial has a root at i = 0, and  i · B_r = (latest − r) B_r − (r + 1) · unit · B_{r+1}.
    """
    xp = array_namespace(change)
    cross: list[Floats] = []
    moments = []
    for r in range(len(change.cross) - 1):
        time = (latest - r)[None]
        from_lower = r * unit * cross[-1] if r else 0
        cross.append((change.cross[r] + from_lower) / xp.maximum(time, 1))
        moments.append(time * change.moments[r] - (r + 1) * unit * change.moments[r + 1])
    return sums.Revision(xp.stack(cross), xp.stack(moments), change.squares)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WaveNumerator:
    """O(1) a step, for a kernel that is a sum of damped waves: K(−ℓ/h) = Re Σ weight · λ^ℓ.

    Each wave keeps its own complex sum of squares, which a step multiplies by λ. A revision leaves
    S_0 = 0 alone, so it is i times a polynomial of degree p, and p + 1 moments are enough.
    """

    log_decay: Complex  # log λ
    weights: Complex
    decay_less_one: Complex  # λ − 1, which float32 holds far better than λ
    unit: Floats  # of the lag, in the moments
    moments: int = static()  # 0 if nothing is revised

    def totals(self) -> Array | None:
        """Σ weight · λ^ℓ B_r(ℓ) B_q(ℓ) over the summed lags: (r, q, parts, waves, 1)."""
        size = self.moments + 1
        return np.zeros((size, size, *self.log_decay.shape, 1)) if self.moments else None

    def _waves_at(self, lag: Times, dtype: DType) -> tuple[Floats, Floats]:
        """weight · λ^lag (parts, waves, times), which is 0 at the lag −1; and Σ |λ^lag|."""
        xp = array_namespace(self, lag)
        decay, frequency = self.log_decay[:, :, None]
        steps = xp.maximum(lag, 0).astype(dtype)[None]
        height = xp.exp(decay * steps) * (lag >= 0)[None]
        cos = height * xp.cos(frequency * steps)
        sin = height * xp.sin(frequency * steps)
        real, imag = self.weights[:, :, None]
        return xp.stack([real * cos - imag * sin, real * sin + imag * cos]), height.sum(axis=0)

    def coefficients(
        self, gram: Array | None, t: Times, oldest_lag: Times, change: fit.Polynomial
    ) -> tuple[Array | None, tuple[sums.Revision, ...]]:
        """At each of a run of times, the oldest summed lag has grown by one, and joins the Gram."""
        if gram is None:
            return None, ()
        xp = array_namespace(self, t)
        waves, height = self._waves_at(oldest_lag, change.dtype)
        # Where the waves have died out, the basis may have overflowed.
        lag = xp.where(height > 0, oldest_lag, 0).astype(change.dtype)
        basis = fit.binomials(lag, self.moments + 1, self.unit)
        added = (basis[:, None] * basis[None])[:, :, None, None] * waves[None, None]
        grams = gram + (added if len(t) == 1 else added.cumsum(axis=-1))

        polynomial = fit.in_scaled_basis(change, self.unit)[:, None]
        latest = (t - 1).astype(change.dtype)
        revisions = (sums.revision(polynomial, grams[:, :, part]) for part in range(2))
        return grams[..., -1:], tuple(_weighted_by_time(r, latest, self.unit) for r in revisions)

    def init(self, paths: int, dtype: DType) -> WaveSums:
        return (sums.empty(self.moments, (self.log_decay.shape[1], paths), dtype),) * 2

    def slots(self) -> Tree:
        return tuple(sums.slots(f"numerator.{part}", self.moments) for part in range(2))

    def _decayed(self, state: WaveSums) -> WaveSums:
        """Every sum times λ."""
        a, b = self.decay_less_one[:, :, None]
        return (
            jax.tree.map(lambda real, imag: real + (a * real - b * imag), *state),
            jax.tree.map(lambda real, imag: imag + (a * imag + b * real), *state),
        )

    def revise(self, state: WaveSums, now: tuple[sums.Revision, ...], error: PerPath) -> WaveSums:
        revised = (sums.revise(part, error[None], r) for part, r in zip(state, now, strict=True))
        return self._decayed(tuple(sums.age(part, 1 / self.unit) for part in revised))

    def append(self, state: WaveSums, now: Tree, newest: PerPath) -> WaveSums:
        pairs = zip(self._decayed(state), self.weights[:, :, None], strict=True)
        return tuple(sums.append(part, newest[None], weights) for part, weights in pairs)

    def total(self, state: WaveSums, now: Tree) -> PerPath:
        first, *rest = state[0].squares
        return sum(rest, first)


class RingPosition(NamedTuple):
    offset: Times  # into the tables
    oldest_lag: Times  # that is summed
    change: fit.Polynomial  # G_t


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RingNumerator:
    """O(m) a step, for any kernel: the last m partial sums, in a ring. Time i has slot i mod m.

    The tables hold two turns of the ring, so that one slice gives each slot's entry at any time.
    """

    lags: Int[Array, " two_turns"]
    weights: Float[Array, " two_turns"]  # K(−ℓ/h)
    basis: Float[Array, "order two_turns"]  # at the lag that each slot had a step ago
    unit: Floats

    @property
    def size(self) -> int:
        return len(self.lags) // 2

    def totals(self) -> None:
        return None

    def coefficients(
        self, totals: Array | None, t: Times, oldest_lag: Times, change: fit.Polynomial
    ) -> tuple[None, RingPosition]:
        polynomial = fit.in_scaled_basis(change, self.unit)
        return None, RingPosition(-t % self.size, oldest_lag + 1, polynomial)

    def init(self, paths: int, dtype: DType) -> Ring:
        return jnp.zeros((self.size, paths), dtype)

    def slots(self) -> Tree:
        return Slot("numerator", 1)

    def _by_slot(self, table: Array, now: RingPosition) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(table, now.offset[0], self.size, axis=table.ndim - 1)

    def revise(self, ring: Ring, now: RingPosition, error: PerPath) -> Ring:
        change = linear_combination(now.change, self._by_slot(self.basis, now))
        change = jnp.where(self._by_slot(self.lags, now) <= now.oldest_lag, change, 0)
        return self.append(ring - change[:, None] * error[None], now, jnp.zeros_like(error))

    def append(self, ring: Ring, now: RingPosition, newest: PerPath) -> Ring:
        return jnp.where(self._by_slot(self.lags, now)[:, None] == 0, newest[None], ring)

    def total(self, ring: Ring, now: RingPosition) -> PerPath:
        return jnp.dot(self._by_slot(self.weights, now), ring * ring, precision="highest")


def build(
    kernel: kernels.Kernel,
    h: Scalar,
    *,
    degree: int,
    updated: bool,
    horizon: int,
    max_bandwidth: float | None,
    dtype: DType,
) -> WaveNumerator | RingNumerator:
    """The cheaper of the two for the kernel at bandwidth h."""
    xp = jnp if is_traced(kernel, h) else np
    unit = xp.asarray(1.0 * (horizon if kernel.function is kernels.flat else h))
    if (waves := kernels.as_waves(kernel, dtype)) is not None:
        log_decay = xp.asarray(waves.rates) / h
        moments = degree + 1 if updated else 0
        return WaveNumerator(log_decay, waves.weights, kernels.expm1(log_decay), unit, moments)
    most_lags = kernel.support * horizon + 1 if kernel.support < math.inf else horizon
    weights = kernels.at_lags(kernel, h, max_bandwidth, most_lags)
    lags = -np.arange(2 * len(weights), dtype=np.int32) % len(weights)
    return RingNumerator(lags, weights[lags], fit.binomials(lags - 1.0, degree + 2, unit), unit)
