"""A random process, written once, as a step from one time to the next.

Whole paths come from that step, and so do the few times that a simulation's loop takes in a turn.
A value is an array (paths,), or (series, paths) if several are drawn together.
"""

import abc
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from jaxkpss.core import loops
from jaxkpss.core.arrays import pytree, static
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, DType, Floats, PerPath, Tree
from jaxkpss.processes.draws import Count, Draws

Time: TypeAlias = Int[Array, ""] | int  # counted from 0


class Stepper(NamedTuple):
    """A process on one block of paths.

    Drawing is apart from stepping, because a CPU draws fastest for several times at once.
    """

    state: Tree  # before the first time
    draw: Callable[[Time, Count], Tree]  # all that the steps need, for so many times from this one
    step: Callable[[Tree, Tree], tuple[Tree, Floats]]  # the new state, and the value

    def then(self, function: Callable[[Floats], Floats]) -> "Stepper":
        """With each value taken through the function."""

        def step(state: Tree, drawn: Tree) -> tuple[Tree, Floats]:
            state, value = self.step(state, drawn)
            return state, function(value)

        return self._replace(step=step)

    def filtered(self, step: Callable[..., Tree], start: Tree, times: Timetable) -> "Stepper":
        """With its first series taken through `step(state, that time's numbers, value)`."""

        def both(state: Tree, drawn: Tree) -> tuple[Tree, Floats]:
            (past, own), (inputs, now) = state, drawn
            past, value = self.step(past, inputs)
            if value.ndim == 1:
                own, value = step(own, now, value)
                return (past, own), value
            own, first = step(own, now, value[0])
            return (past, own), jnp.concatenate([first[None], value[1:]])

        return Stepper((self.state, start), lambda *at: (self.draw(*at), times.read(*at)), both)

    def advance(self, state: Tree, first: Time, count: Count) -> tuple[Tree, list[Floats]]:
        """The state after so many times, and the value at each."""
        if count is not None:
            return loops.few_steps(self.step, state, self.draw(first, count), count)
        state, value = self.step(state, self.draw(first, None))
        return state, [value]


def unchanged(state: Tree, value: Floats) -> tuple[Tree, Floats]:
    """The step of a process whose values are what it draws."""
    return state, value


def replaying(values: Floats) -> Stepper:
    """For paths that are at hand, with time first."""

    def draw(first: Time, count: Count) -> Floats:
        assert count is not None
        return jax.lax.dynamic_slice_in_dim(values, first, count)

    return Stepper(None, draw, unchanged)


class Process(abc.ABC):
    """A pytree whose leaves are the parameters, so that other values do not compile again."""

    draws_whole_paths: ClassVar[bool] = False  # as it begins, for want of a state of fixed size

    @property
    def lags(self) -> int:
        """The numbers in a path's state, where those may be many."""
        return sum(each.lags for each in self._inner())

    @property
    def fits_registers(self) -> bool:
        """Whether its own arrays are a few vectors over paths, and its parameters are scalars."""
        return False

    @abc.abstractmethod
    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        """On the paths of these draws. `zeros` has one for each, in the type of the work."""

    @property
    def series(self) -> int:
        """How many it draws together."""
        return max((each.series for each in self._inner()), default=1)

    def _inner(self) -> list["Process"]:
        return [each for each in vars(self).values() if isinstance(each, Process)]

    def parts(self) -> Iterator["Process"]:
        """Itself, and all that it is made from."""
        yield self
        for each in self._inner():
            yield from each.parts()

    def paths(self, draws: Draws, steps: int, dtype: DType) -> Floats:
        """The values at all of so many times, with time first."""
        stepper = self.begin(draws, jnp.zeros(len(draws.paths), dtype))
        drawn = stepper.draw(0, steps)
        if not jax.tree.leaves(stepper.state):
            return jax.vmap(functools.partial(stepper.step, stepper.state))(drawn)[1]
        return loops.scan(stepper.step, stepper.state, drawn, self, cheap=True)[1]


@pytree
class Noise(Process):
    """Independent values of unit variance."""

    df: Any = None  # of Student's t; None for normals

    fits_registers = True

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        def draw(first: Time, count: Count) -> Floats:
            if self.df is None:
                return draws.after(first).normal(count, zeros.dtype)
            return draws.after(first).student(count, self.df)

        return Stepper(None, draw, unchanged)


@pytree
class BurnedIn(Process):
    """A process less its first values, so that it has forgotten its start."""

    process: Process
    dropped: int = static()  # a power of two, and at least 8

    fits_registers = True

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        stepper = self.process.begin(draws, zeros)
        count = None if draws.one_by_one else min(loops.times_a_turn(), self.dropped)
        turn = count or 1

        def drop(number: Time, state: Tree) -> Tree:
            return stepper.advance(state, number * turn, count)[0]

        state = loops.varying_with(stepper.state, self, draws.key, draws.paths)
        state = jax.lax.fori_loop(np.int32(0), np.int32(self.dropped // turn), drop, state)
        return Stepper(
            state, lambda first, count: stepper.draw(first + self.dropped, count), stepper.step
        )


@pytree
class Levels(Process):
    """Y_t = Y_{t−1} + the increment, from Y_0 = 0."""

    increments: Process

    @staticmethod
    def latest(state: Tree) -> Floats:
        return state[1]

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        increments = self.increments.begin(draws, zeros)

        def step(state: Tree, drawn: Tree) -> tuple[Tree, Floats]:
            past, level = state
            past, increment = increments.step(past, drawn)
            return (past, level + increment), level + increment

        start = zeros if self.series == 1 else jnp.tile(zeros[None], (self.series, 1))
        return Stepper((increments.state, start), increments.draw, step)
