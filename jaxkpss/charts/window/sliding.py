"""The step of the window chart, whose fits take in the last w observations.

A step adds the newest observation and takes out the oldest, at a cost that does not depend on w.
Taking out never forgets a rounding error, so a second fit grows from nothing alongside, and
replaces the sliding one whenever it reaches w observations. All arrays are (windows, paths).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Observation, Reading, Recursion, Slot
from jaxkpss.charts.polynomial import fit, sums
from jaxkpss.charts.polynomial.ratio import ratio
from jaxkpss.core.arrays import Array, Tree, namespace, static


class Stretch(NamedTuple):
    """The fit to a run of observations."""

    fit: tuple[Array, ...]
    partial_sums: sums.Sums
    rss: Array
    span: Array  # the sum of the increments in the run


class State(NamedTuple):
    window: Stretch
    fresh: Stretch
    peak: Array  # the window's largest RSS since it was last replaced


class Addition(NamedTuple):
    present: Array
    shrink: Array
    move: sums.Move


def _addition(count: Array, degree: int, unit: Array) -> Addition:
    """The coefficients that take a stretch to `count` observations."""
    gain = fit.gains(count, degree)
    gram = fit.gram(count - 1, degree + 2, unit)
    move = sums.move(fit.scaled(fit.running_sum(gain), unit), gram)
    return Addition(gain.present, gain.shrink, move)


def _add(stretch: Stretch, increment: Array, now: Addition, unit: Array) -> Stretch:
    trend, error = fit.advance(stretch.fit, increment, now.present, now.shrink)
    partial_sums = sums.age(sums.revise(stretch.partial_sums, error, now.move), 1 / unit)
    return Stretch(trend, partial_sums, stretch.rss - error * trend[0], stretch.span + increment)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sliding(Recursion):
    """Breitung's ratio on each window of a `WindowChart`, one observation at a time."""

    lengths: Array  # (windows, 1)
    addition: Addition  # from w to w + 1 observations
    oldest: Array  # (p + 1, windows, 1): the basis at lag w
    mirror: Array  # (p + 1, windows, 1): the hat column of the oldest observation
    removal: sums.Move
    windows: tuple[int, ...] = static()
    degree: int = static()

    @property
    def lookback(self) -> tuple[int, ...]:
        return self.windows

    @classmethod
    def build(cls, windows: tuple[int, ...], degree: int) -> "Sliding":
        w, size = np.array(windows, np.float64)[:, None], degree + 1
        addition = _addition(w + 1, degree, w)
        # Time reversal turns the newest observation's hat column g(ℓ) into the oldest's, g(w − ℓ).
        mirror = np.stack(
            [
                (-1) ** k * (addition.present[k:] * fit.binomials(w - k, size - k)).sum(axis=0)
                for k in range(size)
            ]
        )
        running = fit.scaled(np.concatenate([0 * w[None], mirror]), w)
        removal = sums.move(running, fit.gram(w + 1, size + 1, w))
        return cls(w, addition, fit.binomials(w, size), mirror, removal, windows, degree)

    def coefficients(self, totals: Array, t: Array) -> tuple[Array, Tree]:
        lengths = np.array(self.windows, np.int32)[:, None]
        count = (t[None] - 1) % lengths + 1
        addition = _addition(count.astype(self.lengths.dtype), self.degree, self.lengths)
        per_term = namespace(self, t).where(t[None] >= lengths, 1 / self.lengths, 0)
        return totals, (addition, count == lengths, per_term)

    def init(self, paths: int, dtype: Any) -> State:
        zeros = jnp.zeros((len(self.windows), paths), dtype)
        partial_sums = sums.empty(self.degree + 2, zeros.shape, dtype)
        stretch = Stretch((zeros,) * (self.degree + 1), partial_sums, zeros, zeros)
        return State(stretch, stretch, zeros)

    def slots(self) -> State:
        def stretch(name: str) -> Stretch:
            return Stretch(
                fit=fit.slots(f"{name}.fit", self.degree),
                partial_sums=sums.slots(f"{name}.partial_sums", self.degree + 2),
                rss=Slot(f"{name}.rss", 2),
                span=Slot(f"{name}.span", 1),
            )

        return State(window=stretch("window"), fresh=stretch("fresh"), peak=Slot("peak", 2))

    def _remove(self, stretch: Stretch) -> Stretch:
        residual = -stretch.span - sum(a * b for a, b in zip(stretch.fit, self.oldest, strict=True))
        error = residual / self.addition.shrink
        trend = tuple(a - error * b for a, b in zip(stretch.fit, self.mirror, strict=True))
        partial_sums = sums.revise(stretch.partial_sums, error, self.removal)
        return Stretch(trend, partial_sums, stretch.rss - error * residual, stretch.span)

    def step(self, state: State, now: Tree, observation: Observation) -> tuple[State, Reading]:
        increment, dropped = observation.value, observation.earlier
        addition, full, per_term = now
        window = _add(state.window, increment[None], self.addition, self.lengths)
        peak = jnp.maximum(state.peak, window.rss)
        window = self._remove(window._replace(span=window.span - dropped))
        fresh = _add(state.fresh, increment[None], addition, self.lengths)
        state = State(
            jax.tree.map(lambda new, old: jnp.where(full, new, old), fresh, window),
            jax.tree.map(lambda new: jnp.where(full, 0, new), fresh),
            jnp.where(full, 0, peak),
        )
        # An RSS that has fallen this far is the rounding left by what went out of the window.
        rss = state.window.rss
        rss = jnp.where(rss > float(jnp.finfo(rss.dtype).eps) ** 0.6 * state.peak, rss, 0)
        squares = state.window.partial_sums.squares
        numerator = squares * (per_term / self.lengths**2)
        return state, ratio(numerator, rss * per_term, observation.floor)
