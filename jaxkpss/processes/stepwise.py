"""Scenarios that are drawn as they are needed, a few times at once, so that no path is stored.

Every array here has one number a path, and every parameter is read as a scalar. So the same code
runs in a CPU's loop and inside the GPU kernel. The paths are those of the models' samplers.
"""

import abc
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.core.arrays import linear_combination, static
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, Tree
from jaxkpss.processes import changes
from jaxkpss.processes.draws import Draws

MAX_ORDER = 4  # of an ARMA; a longer state would crowd the chart's sums out of the registers


class Stepwise(abc.ABC):
    """A process as a recursion, and a pytree of its parameters."""

    def start(self, draws: Draws, zeros: Array) -> Tree:
        """The state before the first time. `zeros` has the shape and the type of a value."""
        return None

    @abc.abstractmethod
    def advance(
        self, state: Tree, draws: Draws, times: list[Tree], zeros: Array
    ) -> tuple[Tree, list[Array]]:
        """The state after the times from `draws.first` on, and the value at each."""


class Source(NamedTuple):
    """A process of increments, with the `times` that it advances through."""

    process: Stepwise
    times: Timetable


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Noise(Stepwise):
    """Independent values of unit variance."""

    df: Any = None  # of Student's t; None for normals

    def advance(
        self, state: Tree, draws: Draws, times: list[Tree], zeros: Array
    ) -> tuple[Tree, list[Array]]:
        if self.df is None:
            return state, list(draws.normal(len(times), zeros.dtype))
        return state, list(draws.student(len(times), self.df))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Filtered(Stepwise):
    """ARMA steps. Entry i of the state is what the past adds to the value i steps ahead."""

    noise: Noise
    ar: Array  # (order,)
    ma: Array  # (order,)
    root: Array  # (order, order): of the state's stationary covariance
    burn_in: int = static()  # steps that are drawn and dropped

    def _step(self, state: list[Array], shock: Array) -> tuple[list[Array], Array]:
        """u_t = Σ ar_i u_{t−i} + ξ_t + Σ ma_j ξ_{t−j}."""
        value = state[0] + shock
        added = [ar * value + ma * shock for ar, ma in zip(self.ar, self.ma, strict=True)]
        ahead = [old + new for old, new in zip(state[1:], added[:-1], strict=True)]
        return [*ahead, added[-1]], value

    def _filter(self, state: Tree, draws: Draws, count: int, zeros: Array) -> Tree:
        _, shocks = self.noise.advance(None, draws.branch(0), [None] * count, zeros)
        values = []
        for shock in shocks:
            state, value = self._step(state, shock)
            values.append(value)
        return state, values

    def start(self, draws: Draws, zeros: Array) -> list[Array]:
        normals = list(draws.branch(1).normal(len(self.root), zeros.dtype))
        state = [linear_combination(row, normals) for row in self.root]

        def drop(t: Array, state: list[Array]) -> list[Array]:
            return self._filter(state, draws.after(t), 1, zeros)[0]

        if not self.burn_in:
            return state
        return jax.lax.fori_loop(jnp.int32(0), jnp.int32(self.burn_in), drop, state)

    def advance(
        self, state: Tree, draws: Draws, times: list[Tree], zeros: Array
    ) -> tuple[Tree, list[Array]]:
        return self._filter(state, draws.after(self.burn_in), len(times), zeros)


class Time(NamedTuple):
    """What a scenario does to the step of one time. Either part may be None."""

    change: changes.Schedule | None
    trend: Array | None  # its increment


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Increments(Stepwise):
    """Y_t − Y_{t−1}: the steps, taken through the changes, plus the trend's. It reads `Time`s."""

    steps: Stepwise
    has_change: bool = static()

    def start(self, draws: Draws, zeros: Array) -> Tree:
        errors = changes.Errors(zeros, zeros) if self.has_change else None
        return self.steps.start(draws, zeros), errors

    def advance(
        self, state: Tree, draws: Draws, times: list[Time], zeros: Array
    ) -> tuple[Tree, list[Array]]:
        past, errors = state
        past, steps = self.steps.advance(past, draws, times, zeros)
        increments = []
        for now, value in zip(times, steps, strict=True):
            if now.change is not None:
                errors, value = changes.step(errors, now.change, value)
            increments.append(value if now.trend is None else value + now.trend)
        return (past, errors), increments
