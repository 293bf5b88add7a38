"""Step models whose law moves with time. They begin at t = 1, with nothing before."""

from dataclasses import dataclass, field
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace, pytree, static
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.trees import with_leaves
from jaxkpss.core.types import PerPath, Scalar
from jaxkpss.processes import parameters
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.innovations import Innovations, Normal, driven_by
from jaxkpss.processes.process import Process, Stepper, replaying
from jaxkpss.storage.forms import Form


@pytree
class FractionalFilter(Process):
    """(1 − L)^(1 − d), by Fourier transforms."""

    noise: Process
    d: Scalar
    steps: int = static()

    draws_whole_paths: ClassVar[bool] = True

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        k, padded = jnp.arange(self.steps, dtype=zeros.dtype), 2 * self.steps
        weights = jnp.cumprod(jnp.where(k > 0, (k - 2 + self.d) / jnp.maximum(k, 1), 1))
        shocks = jnp.fft.rfft(self.noise.paths(draws, self.steps, zeros.dtype).T, padded)
        filtered = jnp.fft.irfft(shocks * jnp.fft.rfft(weights, padded)[None], padded)
        return replaying(filtered[:, : self.steps].T)


@with_leaves("d", "noise")
@dataclass(frozen=True)
class Fractional(Innovations):
    """Steps whose sum is integrated of order d: ε = (1 − L)^−d ξ, with ξ = 0 before t = 1.

    Args:
        d: from 0 to 2. At 1 the errors are a random walk, and below ½ they become stationary.
        noise: the step model of ξ.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> bool(jk.sample(jk.Fractional(0.2), 1000).std() < 1.3)
        True
    """

    d: float
    noise: Innovations = field(default=Normal(), kw_only=True)

    stationary: ClassVar[bool] = False
    stored_form = Form("Fractional", ("d", "noise"))

    def __post_init__(self) -> None:
        checks.set_fields(self, d=parameters.real("d", self.d, 0, 2, ends=True))
        checks.instance("noise", self.noise, Innovations, "a step model, such as StudentT(5)")

    def process(self, steps: int) -> Process:
        return FractionalFilter(self.noise.process(steps), self.d, steps)

    def describe(self) -> str:
        return f"fractional steps (errors of order {self.d:g}{driven_by(self.noise)})"


@pytree
class Rescaled(Process):
    """The noise times a number for each time."""

    noise: Process
    scales: Timetable

    fits_registers = True

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        noise = self.noise.begin(draws, zeros)
        return noise.filtered(lambda _, scale, value: (None, scale * value), None, self.scales)


@with_leaves("scale", "noise")
@dataclass(frozen=True)
class VarianceBreak(Innovations):
    """Steps that change their size. The errors stay a walk, so it may be a null.

    Args:
        at: the first time of the new size, from 1.
        scale: the standard deviation from then on, over that before.
        noise: the step model before the break.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> y = jk.sample(jk.VarianceBreak(at=501, scale=3), 1000)[0]
        >>> round(float((y[501:] - y[500:-1]).std()))
        3
    """

    at: int
    scale: float
    noise: Innovations = field(default=Normal(), kw_only=True)

    stationary: ClassVar[bool] = False
    stored_form = Form("VarianceBreak", ("at", "scale", "noise"))

    def __post_init__(self) -> None:
        checks.set_fields(self, at=checks.whole("at", self.at, 1, checks.MAX_HORIZON))
        checks.set_fields(self, scale=parameters.real("scale", self.scale, 0))
        checks.instance("noise", self.noise, Innovations, "a step model, such as StudentT(5)")

    def process(self, steps: int) -> Process:
        scales = array_namespace(self.scale).where(
            np.arange(1, steps + 1) >= self.at, self.scale, 1
        )
        return Rescaled(self.noise.process(steps), Timetable.of(scales))

    def describe(self) -> str:
        return f"{self.noise.describe()}, {self.scale:g} times as large from t = {self.at}"
