"""Two ways to keep Σ K((i − t)/h) S_i(t)², the numerator of U_t, from step to step.

Both take, at each step, the prediction error and the new partial sum. With updated residuals the
error revises the past and the new partial sum is 0, passed as None. With fixed residuals nothing
is revised, and the error is None.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Slot
from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.polynomial import fit, sums
from jaxkpss.core.arrays import Array, Tree, namespace, static, traced


def _over_time(move: sums.Move, latest: Array, unit: Array) -> sums.Move:
    """The move for moments that are weighted by i = latest − ℓ, where its polynomial has that root.

    Both parts follow from i · B_r = (latest − r) B_r − (r + 1) · unit · B_{r+1}.
    """
    xp, slopes, loads = namespace(move), [0.0], []
    for r in range(len(move.slope) - 1):
        times = (latest - r)[None]
        slopes.append((move.slope[r] + r * unit * slopes[-1]) / xp.maximum(times, 1))
        loads.append(times * move.loads[r] - (r + 1) * unit * move.loads[r + 1])
    return sums.Move(xp.stack(slopes[1:]), xp.stack(loads), move.energy)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Exponentials:
    """O(1) a step, for a kernel that is a sum of damped waves: one complex `Sums` a wave.

    A revision leaves the partial sum of time i = 0 alone, so it is i times a polynomial of degree
    p. Moments that are weighted by i therefore need only p + 1 basis functions.
    """

    rates: Array  # (2, waves): real and imaginary part of log λ, per step of lag
    weights: Array  # (2, waves)
    turn: Array  # (2, waves): λ − 1, which float32 holds far better than λ
    unit: Array
    size: int = static()  # moments kept

    def totals(self) -> Array:
        return np.zeros((self.size + 1,) * 2 + (*self.rates.shape, 1)) if self.size else None

    def coefficients(self, gram: Array, t: Array, oldest: Array, change: Array) -> Tree:
        """The moves at a run of times t, whose oldest counted sums have lags `oldest` ≥ −1."""
        if not self.size:
            return gram, ()
        xp = namespace(self, t)
        lag = xp.maximum(oldest, 0).astype(change.dtype)
        phase = self.rates[1, :, None] * lag[None]
        height = xp.exp(self.rates[0, :, None] * lag[None]) * (oldest >= 0)[None]
        real, imag = self.weights[:, :, None]
        cos, sin = height * xp.cos(phase), height * xp.sin(phase)
        wave = xp.stack([real * cos - imag * sin, real * sin + imag * cos])
        # Where the wave has died out, the basis may have overflowed.
        basis = fit.binomials(xp.where(sum(height) > 0, lag, 0), self.size + 1, self.unit)
        added = (basis[:, None] * basis[None])[:, :, None, None] * wave[None, None]
        grams = gram + (added if len(t) == 1 else added.cumsum(axis=-1))
        polynomial = fit.scaled(change, self.unit)
        parts = (sums.move(polynomial[:, None], grams[:, :, part]) for part in range(2))
        latest = (t - 1).astype(change.dtype)
        return grams[..., -1:], tuple(_over_time(part, latest, self.unit) for part in parts)

    def init(self, paths: int, dtype: Any) -> Tree:
        return (sums.empty(self.size, (self.rates.shape[1], paths), dtype),) * 2

    def slots(self) -> Tree:
        return tuple(sums.slots(f"numerator.{part}", self.size) for part in range(2))

    def step(self, state: Tree, moves: Tree, error: Array, newest: Array) -> tuple[Tree, Array]:
        if error is not None:
            state = [
                sums.age(sums.revise(part, error[None], change), 1 / self.unit)
                for part, change in zip(state, moves, strict=True)
            ]
        cos, sin = self.turn[:, :, None]
        state = (
            jax.tree.map(lambda real, imag: real + (cos * real - sin * imag), *state),
            jax.tree.map(lambda real, imag: imag + (cos * imag + sin * real), *state),
        )
        if newest is not None:
            weights = self.weights[:, :, None]
            state = tuple(sums.append(state[k], newest[None], weights[k]) for k in range(2))
        return state, sum(state[0].squares)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Window:
    """O(m) a step, for any kernel: the last m partial sums, in a ring; time i has slot i mod m.

    The tables hold two turns of the ring, so that one slice gives each slot's entry at any time.
    """

    lags: Array  # (2m,)
    weights: Array  # (2m,)
    basis: Array  # (p + 2, 2m): at the lag that each slot had a step ago
    unit: Array

    def totals(self) -> Array:
        return None

    def coefficients(self, totals: Array, t: Array, oldest: Array, change: Array) -> Tree:
        return totals, (-t % (len(self.lags) // 2), oldest + 1, fit.scaled(change, self.unit))

    def init(self, paths: int, dtype: Any) -> Tree:
        return jnp.zeros((len(self.lags) // 2, paths), dtype)

    def slots(self) -> Tree:
        return Slot("numerator", 1)

    def step(self, ring: Array, place: Tree, error: Array, newest: Array) -> tuple[Tree, Array]:
        offset, reach, polynomial = place
        lags, weights, basis = (
            jax.lax.dynamic_slice_in_dim(table, offset[0], len(ring), axis=table.ndim - 1)
            for table in (self.lags, self.weights, self.basis)
        )
        if error is not None:
            change = sum(polynomial[r] * row for r, row in enumerate(basis))
            ring = ring - jnp.where(lags <= reach, change, 0)[:, None] * error[None]
        ring = jnp.where(lags[:, None] == 0, 0 if newest is None else newest[None], ring)
        return ring, jnp.dot(weights, ring * ring, precision="highest")


def build(
    kernel: kernels.Kernel,
    h: Array,
    *,
    degree: int,
    updated: bool,
    horizon: int,
    widest: float | None,
    dtype: Any,
) -> Exponentials | Window:
    """The cheapest form for the kernel at bandwidth h."""
    xp = jnp if traced(kernel, h) else np
    unit = xp.asarray(1.0 * (horizon if kernel.function is kernels.flat else h))
    if (waves := kernels.exponentials(kernel, dtype)) is not None:
        rates = xp.asarray(waves[0]) / h
        real = xp.expm1(rates[0]) * xp.cos(rates[1]) - 2 * xp.sin(rates[1] / 2) ** 2
        turn = xp.stack([real, xp.exp(rates[0]) * xp.sin(rates[1])])
        return Exponentials(rates, waves[1], turn, unit, degree + 1 if updated else 0)
    most = kernel.support * horizon + 1 if kernel.support < math.inf else horizon
    weights = kernels.at_lags(kernel, h, widest, most)
    lags = -np.arange(2 * len(weights), dtype=np.int32) % len(weights)
    return Window(lags, weights[lags], fit.binomials(lags - 1.0, degree + 2, unit), unit)
