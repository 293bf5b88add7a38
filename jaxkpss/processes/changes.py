"""Ways for a walk to become stationary or explosive at time `at`, and one for the reverse."""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace, is_traced, pytree
from jaxkpss.core.checks import InputError
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.trees import with_leaves
from jaxkpss.core.types import Array, PerPath
from jaxkpss.processes import parameters
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.process import Process, Stepper
from jaxkpss.storage.forms import Form, Stored


class Regime(NamedTuple):
    """From `at` on, the errors are an anchor plus z_t = rho · z_{t−1} + scale · u_t."""

    at: int
    rho: Any
    scale: Any = 1.0
    to_level: bool = False  # the anchor is the level reached, or else 0


class Schedule(NamedTuple):
    """The regimes, time by time."""

    rho_less_1: Array  # rho − 1, which float32 holds better than rho
    scale: Array
    to_level: Array  # 1 where the anchor moves to the level reached
    to_zero: Array  # 1 where it moves to 0


def schedule(change: "Change", steps: int, horizon: int) -> Schedule:
    regimes, t = change.regimes(horizon), np.arange(1, steps + 1)
    xp, rho_less_1, scale, moves = (
        array_namespace(regimes),
        0.0 * t,
        1.0 + 0 * t,
        np.zeros((2, steps)),
    )
    for regime in regimes:
        rho_less_1 = xp.where(t >= regime.at, regime.rho - 1, rho_less_1)
        scale = xp.where(t >= regime.at, regime.scale, scale)
        moves[int(not regime.to_level)] += t == regime.at
    return Schedule(rho_less_1, scale, moves[0], np.minimum(moves[1], 1))


class Errors(NamedTuple):
    """ε_t = anchor + z_t."""

    z: Array
    anchor: Array


def step(errors: Errors, now: Schedule, u: Array) -> tuple[Errors, Array]:
    """The errors after the step u, and their increment."""
    anchor_move = now.to_level * errors.z - now.to_zero * errors.anchor
    z = errors.z - anchor_move
    increment = now.rho_less_1 * z + now.scale * u
    return Errors(z + increment, errors.anchor + anchor_move), increment


@pytree
class Changed(Process):
    """The increments of the errors, whose innovations go through the regimes."""

    innovations: Process
    schedule: Timetable

    fits_registers = True

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        innovations = self.innovations.begin(draws, zeros)
        return innovations.filtered(step, Errors(zeros, zeros), self.schedule)


@with_leaves()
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

    stored_form = Form("Stop", ("at",))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1))

    def regimes(self, horizon: int) -> list[Regime]:
        return [Regime(self.at, 0.0, to_level=True)]


@with_leaves()
@dataclass(frozen=True)
class Stationary(Stop):
    """The errors are the innovations, from the start. Nothing changes, so nothing has a delay."""

    at: int = 1

    stored_form = Form("Stationary", ())


@with_leaves("scale")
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

    stored_form = Form("Reset", ("at", "scale"))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1))
        checks.set_fields(self, scale=parameters.real("scale", self.scale, 0))

    def regimes(self, horizon: int) -> list[Regime]:
        return [Regime(self.at, 0.0, self.scale)]


@with_leaves("rho")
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

    stored_form = Form("Revert", ("at", "rho", "to"))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1))
        checks.set_fields(self, rho=parameters.real("rho (for stationary errors)", self.rho, -1, 1))
        checks.choice("to", self.to, ("zero", "level"))

    def regimes(self, horizon: int) -> list[Regime]:
        return [Regime(self.at, self.rho, to_level=self.to == "level")]


@with_leaves("rho")
@dataclass(frozen=True)
class Wander(Stored):
    """The series reverts at first, ε_t = rho · ε_{t−1} + u_t, and then begins to walk.

    Args:
        at: the first time of the walk, from 1.
        rho: strictly between −1 and 1. It may be left out after another change.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.Wander(at=500, rho=0.6), 1000, paths=50)
        >>> bool(y[:, :499].std() < 1.4), bool(y[:, -1].std() > 15)
        (True, True)
    """

    at: int
    rho: float | None = None

    stored_form = Form("Wander", ("at", "rho"))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1))
        if self.rho is not None:
            checks.set_fields(
                self, rho=parameters.real("rho (for stationary errors)", self.rho, -1, 1)
            )

    def regimes(self, horizon: int) -> list[Regime]:
        if self.rho is None:
            raise InputError("Wander needs a rho, unless it follows another change.")
        return [Regime(1, self.rho), Regime(self.at, 1.0)]


@with_leaves("c")
@dataclass(frozen=True)
class LocalToUnity(Stored):
    """The walk begins to revert to zero with ρ = 1 − c/T, where T is the horizon or the length.

    Its limit process is that of Ornstein and Uhlenbeck.

    Args:
        c: at least 0, and below 2T.
        at: the first time of the new errors, from 1.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> bool((jk.sample(jk.LocalToUnity(25), 100) == jk.sample(jk.Revert(1, 0.75), 100)).all())
        True
    """

    c: float
    at: int = 1

    stored_form = Form("LocalToUnity", ("c", "at"))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1))
        checks.set_fields(self, c=parameters.real("c", self.c, 0, ends=True))

    def regimes(self, horizon: int) -> list[Regime]:
        parameters.real("c (for stationary errors)", self.c, -1, 2 * horizon)
        return [Regime(self.at, 1 - self.c / horizon)]


@with_leaves("rho")
@dataclass(frozen=True)
class Explode(Stored):
    """The walk gets an explosive root, ε_t = rho · ε_{t−1} + u_t, as in a bubble.

    Args:
        at: the first explosive time, from 1.
        rho: at least 1. At 1 it is the walk, so that a power curve can start at its null.
        until: the last, after which it walks on from where it stands. By default there is no end.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.Explode(at=50, rho=1.2, until=99), 200)[0]
        >>> bool(abs(y[98]) > 1000), bool(abs(y[-1] - y[98]) < 50)
        (True, True)
    """

    at: int
    rho: float
    until: int | None = None

    stored_form = Form("Explode", ("at", "rho", "until"))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1))
        checks.set_fields(
            self, rho=parameters.real("rho (for an explosive root)", self.rho, 1, ends=True)
        )
        if self.until is not None:
            checks.set_fields(self, until=checks.whole("until", self.until, self.at))

    def regimes(self, horizon: int) -> list[Regime]:
        walk = [] if self.until is None else [Regime(self.until + 1, 1.0)]
        return [Regime(self.at, self.rho), *walk]


One: TypeAlias = Stop | Reset | Revert | Wander | LocalToUnity | Explode
NAMES = "Stop, Reset, Revert, Wander, LocalToUnity or Explode"


@with_leaves("changes")
@dataclass(frozen=True)
class Several(Stored):
    """Changes that follow one another in one series. A `Scenario` makes it from a list."""

    changes: tuple[One, ...]

    stored_form = Form("Several", ("changes",))

    def __post_init__(self) -> None:
        for each in self.changes:
            checks.instance("each change", each, One, NAMES)
        pairs = itertools.pairwise(self.changes)
        if any((getattr(a, "until", None) or a.at) >= b.at for a, b in pairs):
            raise InputError(f"List the changes in the order of their times, not as {self}.")

    def __repr__(self) -> str:
        return repr(list(self.changes))

    @property
    def at(self) -> int:
        return self.changes[0].at

    def regimes(self, horizon: int) -> list[Regime]:
        found = self.changes[0].regimes(horizon)
        for each in self.changes[1:]:
            if not isinstance(each, Wander):
                found += each.regimes(horizon)
            elif is_traced(each.rho, found[-1].rho) or each.rho in (None, found[-1].rho):
                found.append(Regime(each.at, 1.0))
            else:
                raise InputError(f"The change before {each} has another rho. Leave this one out.")
        return found


Change: TypeAlias = One | Several


def each_of(change: Change) -> tuple[One, ...]:
    return change.changes if isinstance(change, Several) else (change,)
