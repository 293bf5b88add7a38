"""ARMA and GARCH innovations, as filters of a noise.

Both keep the same kind of state: its entry i is what the past adds to the value i steps ahead.
"""

import jax.numpy as jnp
from jaxtyping import Float

from jaxkpss.core.arrays import linear_combination, matmul, pytree
from jaxkpss.core.types import Array, PerPath, Scalar, Tree
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.process import Process, Stepper

FEW_LAGS = 4  # up to which a state is a list of vectors, which stay in registers

Coefficients = Float[Array, "lags *paths"]  # each path may have its own
Ahead = list[PerPath] | Float[Array, "lags paths"]


def at_rest(lags: int, zeros: PerPath) -> Ahead:
    return [zeros] * lags if lags <= FEW_LAGS else jnp.tile(zeros[None], (lags, 1))


def _one_step_on(ahead: Ahead, a: Coefficients, x: PerPath, b: Coefficients, y: PerPath) -> Ahead:
    """Entry i becomes entry i + 1, plus a_i x + b_i y."""
    if isinstance(ahead, list):
        added = [a[i] * x + b[i] * y for i in range(len(ahead))]
        return [*(old + new for old, new in zip(ahead[1:], added, strict=False)), added[-1]]
    added_rows = a.reshape(len(a), -1) * x[None] + b.reshape(len(b), -1) * y[None]
    return jnp.pad(ahead[1:], ((0, 1), (0, 0))) + added_rows


def arma(noise: Stepper, ar: Coefficients, ma: Coefficients, start: Ahead) -> Stepper:
    """u_t = Σ ar_i u_{t−i} + ξ_t + Σ ma_j ξ_{t−j}."""

    def step(state: Tree, drawn: Tree) -> tuple[Tree, PerPath]:
        past, ahead = state
        past, shock = noise.step(past, drawn)
        value = ahead[0] + shock
        return (past, _one_step_on(ahead, ar, value, ma, shock)), value

    return Stepper((noise.state, start), noise.draw, step)


@pytree
class Arma(Process):
    """It starts from a normal state of the stationary covariance."""

    noise: Process
    ar: Coefficients
    ma: Coefficients
    root: Float[Array, "lags lags"]  # of that covariance

    @property
    def lags(self) -> int:
        return len(self.ar) + self.noise.lags

    @property
    def fits_registers(self) -> bool:
        return len(self.ar) <= FEW_LAGS

    def _start(self, draws: Draws, zeros: PerPath) -> Ahead:
        lags = len(self.root)
        if lags > FEW_LAGS:
            return matmul(self.root, draws.normal(lags, zeros.dtype))
        normals = [draws.after(k).normal(None, zeros.dtype) for k in range(lags)]
        return [linear_combination(row, normals) for row in self.root]

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        noise = self.noise.begin(draws.branch(0), zeros)
        return arma(noise, self.ar, self.ma, self._start(draws.branch(1), zeros))


@pytree
class Garch(Process):
    """u_t = σ_t ξ_t. It filters σ² and u² as deviations from their common mean, the `variance`."""

    noise: Process
    alpha: Coefficients
    beta: Coefficients
    variance: Scalar

    @property
    def lags(self) -> int:
        return len(self.alpha) + self.noise.lags

    @property
    def fits_registers(self) -> bool:
        return len(self.alpha) <= FEW_LAGS

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        noise = self.noise.begin(draws.branch(0), zeros)

        def step(state: Tree, drawn: Tree) -> tuple[Tree, PerPath]:
            past, ahead = state
            past, shock = noise.step(past, drawn)
            sigma_squared = jnp.maximum(self.variance + ahead[0], 0)
            surprise = sigma_squared * (shock * shock) - self.variance
            ahead = _one_step_on(ahead, self.alpha, surprise, self.beta, ahead[0])
            return (past, ahead), draws.functions.sqrt(sigma_squared) * shock

        return Stepper((noise.state, at_rest(len(self.alpha), zeros)), noise.draw, step)
