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
from jaxkpss.core.arrays import Array, Tree, double_if, namespace, static, traced
from jaxkpss.core.native import scan


def _running(total: Array, products: Array, wave: Array) -> Array:
    """`total` plus the running sum of products (r, q, n) times wave (2, waves, n), over n."""
    if namespace(products, wave) is np or wave.shape[-1] == 1:
        terms = products[:, :, None, None] * wave[None, None]
        return total + (terms.cumsum(axis=-1) if wave.shape[-1] > 1 else terms)

    # A loop, because XLA's cumulative sum is slow, and it would redo the sines for each (r, q).
    def add(total: Array, now: Tree) -> tuple[Array, Array]:
        total = total + now[0][:, :, None, None] * now[1][None, None]
        return total, total

    inputs = (jnp.moveaxis(products, -1, 0), jnp.moveaxis(wave, -1, 0))
    return jnp.moveaxis(scan(add, jnp.asarray(total[..., 0], wave.dtype), inputs)[1], 0, -1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Exponentials:
    """O(1) a step, for a kernel that is a sum of damped waves: one complex `Sums` a wave."""

    rates: Array  # (2, waves): real and imaginary part of log λ, per step of lag
    weights: Array  # (2, waves)
    turn: Array  # (2, waves): λ − 1, which float32 holds far better than λ
    unit: Array
    size: int = static()  # moments kept

    def totals(self) -> Array:
        return np.zeros((self.size, self.size, *self.rates.shape, 1)) if self.size else None

    def coefficients(self, gram: Array, t: Array, oldest: Array, change: Array) -> Tree:
        """The moves at times t (n,), whose oldest counted partial sum has lag `oldest` ≥ −1."""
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
        basis = fit.binomials(xp.where(sum(height) > 0, lag, 0), self.size, self.unit)
        grams = _running(gram, basis[:, None] * basis[None], wave)
        polynomial = fit.scaled(change, self.unit)
        parts = (sums.move(polynomial[:, None], grams[:, :, part]) for part in range(2))
        return grams[..., -1:], tuple(parts)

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
    steps: int | None,
) -> Exponentials | Window:
    """The cheapest form for the kernel at bandwidth h, over at most `steps` steps if known."""
    xp = jnp if traced(kernel, h) else np
    unit = jax.lax.stop_gradient(h * 1.0) if traced(h) else np.float64(h)
    waves = kernels.exponentials(kernel, dtype)
    if waves is not None:
        rates = xp.asarray(waves[0]) / h
        if kernel.function is kernels.flat:
            unit = np.float64(horizon)
        real = xp.expm1(rates[0]) * xp.cos(rates[1]) - 2 * xp.sin(rates[1] / 2) ** 2
        turn = xp.stack([real, xp.exp(rates[0]) * xp.sin(rates[1])])
        size = degree + 2 if updated else 0
        return Exponentials(rates, waves[1], turn, unit, size)
    bound = widest or (math.inf if traced(h) else float(h))
    reach = min(kernel.support * bound + 1, steps or math.inf)
    slots = int(reach) if math.isfinite(reach) else horizon
    lags = -np.arange(2 * slots, dtype=np.int32) % slots
    with double_if(xp is np), jax.ensure_compile_time_eval():
        weights = xp.asarray(kernel(-xp.asarray(lags * 1.0) / h))
    weights = xp.where(h <= bound, weights, np.nan)
    return Window(lags, weights, fit.binomials(lags - 1.0, degree + 2, unit), unit)
