"""Ways for a random walk to become stationary at time `at`, and one for the reverse."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, Tree
from jaxkpss.core.loops import linear_scan
from jaxkpss.storage.forms import Form, Stored


class Schedule(NamedTuple):
    """With z_t = keep · z_{t−1} + scale · u_t, the errors move by pull · z_{t−1} + scale · u_t."""

    keep: Array
    pull: Array
    scale: Array


def _schedule(steps: int, at: int, rho: float, scale: float, to_zero: bool) -> Schedule:
    after = np.arange(1, steps + 1) >= at
    keep, pull = np.where(after, rho, 1.0), np.where(after, rho - 1, 0.0)
    if not to_zero:  # z starts afresh, and the level reached stays in ε
        keep[at - 1 : at] = pull[at - 1 : at] = 0
    return Schedule(keep, pull, np.where(after, scale, 1.0))


def apply(schedule: Schedule, steps: Array) -> Array:
    """The increments of the errors, from the steps (time, paths)."""

    def step(z: Array, inputs: Tree) -> Tree:
        now, u = inputs
        return now.keep * z + now.scale * u[None], now.pull * z[0] + now.scale * u

    return linear_scan(step, jnp.zeros_like(steps[:1]), steps, schedule)


@dataclass(frozen=True)
class Stop(Stored):
    """The walk stops where it is: ε_t = ε_{at−1} + u_t.

    Args:
        at: the first time of the new errors, from 1.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> bool(jk.sample(jk.Stop(at=100), 1000)[0, 99:].std() < 1.1)
        True
    """

    at: int

    _form = Form("Stop", ("at",))

    def __post_init__(self) -> None:
        checks.settle(self, at=checks.whole("at", self.at, 1))

    def schedule(self, steps: int) -> Schedule:
        return _schedule(steps, self.at, 0.0, 1.0, to_zero=False)


@dataclass(frozen=True)
class Reset(Stored):
    """The walk jumps back to zero: ε_t = scale · u_t.

    Args:
        at: the first time of the new errors, from 1.
        scale: their size beside the steps before.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> bool(abs(jk.sample(jk.Reset(at=100, scale=0.01), 200)[0, 99:]).max() < 0.1)
        True
    """

    at: int
    scale: float = 1.0

    _form = Form("Reset", ("at", "scale"))

    def __post_init__(self) -> None:
        checks.settle(self, at=checks.whole("at", self.at, 1))
        checks.settle(self, scale=checks.real("scale", self.scale, 0))

    def schedule(self, steps: int) -> Schedule:
        return _schedule(steps, self.at, 0.0, self.scale, to_zero=True)


@dataclass(frozen=True)
class Revert(Stored):
    """The walk begins to revert: ε_t = rho · ε_{t−1} + u_t.

    Args:
        at: the first time of the new errors, from 1.
        rho: strictly between −1 and 1.
        to: "zero", or "level" to revert to ε_{at−1}.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> bool(jk.sample(jk.Revert(at=1, rho=0.6), 1000).std() < 1.4)
        True
    """

    at: int
    rho: float
    to: str = field(default="zero", kw_only=True)

    _form = Form("Revert", ("at", "rho", "to"))

    def __post_init__(self) -> None:
        checks.settle(self, at=checks.whole("at", self.at, 1))
        checks.settle(self, rho=checks.real("rho (for stationary errors)", self.rho, -1, 1))
        checks.choice("to", self.to, ("zero", "level"))

    def schedule(self, steps: int) -> Schedule:
        return _schedule(steps, self.at, self.rho, 1.0, to_zero=self.to == "zero")


@dataclass(frozen=True)
class Wander(Stored):
    """The series reverts at first, ε_t = rho · ε_{t−1} + u_t, and then begins to walk.

    Args:
        at: the first time of the walk, from 1.
        rho: strictly between −1 and 1.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.Wander(at=500, rho=0.6), 1000, paths=50)
        >>> bool(y[:, :499].std() < 1.4), bool(y[:, -1].std() > 15)
        (True, True)
    """

    at: int
    rho: float

    _form = Form("Wander", ("at", "rho"))

    def __post_init__(self) -> None:
        checks.settle(self, at=checks.whole("at", self.at, 1))
        checks.settle(self, rho=checks.real("rho (for stationary errors)", self.rho, -1, 1))

    def schedule(self, steps: int) -> Schedule:
        keep = np.where(np.arange(1, steps + 1) >= self.at, 1.0, self.rho)
        return Schedule(keep, keep - 1, np.ones(steps))


Change: TypeAlias = Stop | Reset | Revert | Wander
