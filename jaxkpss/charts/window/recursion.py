"""The step of the window chart, whose fits take in the last w observations.

A step adds the newest observation and takes out the oldest, at a cost that does not depend on w.
Taking out never forgets a rounding error, so a second fit grows from nothing alongside, and
replaces the sliding one whenever it reaches w observations. All arrays are (windows, paths).
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Observation, Reading, Recursion
from jaxkpss.charts.polynomial import fit, ratio, sums
from jaxkpss.charts.slots import Slot
from jaxkpss.core.arrays import array_namespace, linear_combination, static
from jaxkpss.core.types import Array, DType, Flags, Floats, Times, Tree


class Stretch(NamedTuple):
    """The fit to a run of observations."""

    trend: fit.Fit
    partial_sums: sums.Sums
    rss: Floats
    rise: Floats  # the sum of the increments in the run


class State(NamedTuple):
    sliding: Stretch
    fresh: Stretch
    peak_rss: Floats  # the sliding fit's largest since it was last replaced


class Addition(NamedTuple):
    """What a stretch needs to take in one more observation."""

    gain: fit.Polynomial
    residual_share: Floats
    revision: sums.Revision


class Coefficients(NamedTuple):
    of_fresh: Addition
    fresh_is_full: Flags
    per_term: Floats  # 1 / w, or 0 until the window is full


def _addition(count: Floats, degree: int, unit: Floats) -> Addition:
    """That which takes a stretch to `count` observations."""
    gain = fit.gains(count, degree)
    change = fit.in_scaled_basis(fit.cumulative_gain(gain), unit)
    revision = sums.revision(change, fit.gram(count - 1, degree + 2, unit))
    return Addition(gain.present, gain.residual_share, revision)


def _add_newest(stretch: Stretch, increment: Floats, now: Addition, unit: Floats) -> Stretch:
    """Recursive least squares, with RSS_t = RSS_{t−1} + d_t e_t(t)."""
    trend, error = fit.update(stretch.trend, increment, now.gain, now.residual_share)
    partial_sums = sums.age(sums.revise(stretch.partial_sums, error, now.revision), 1 / unit)
    rss = stretch.rss + error * fit.newest_residual(trend)
    return Stretch(trend, partial_sums, rss, stretch.rise + increment)


def _reversed_in_time(gain: fit.Polynomial, w: np.ndarray) -> fit.Polynomial:
    """From the newest observation's hat column g(ℓ) to the oldest's, g(w − ℓ)."""
    size = len(gain)
    terms = ((gain[k:] * fit.binomials(w - k, size - k)).sum(axis=0) for k in range(size))
    return np.stack([(-1) ** k * term for k, term in enumerate(terms)])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WindowRecursion(Recursion):
    lengths: Float[Array, "windows 1"]
    addition: Addition  # from w to w + 1 observations
    oldest_basis: fit.Polynomial  # C(w, k)
    oldest_gain: fit.Polynomial
    removal: sums.Revision
    windows: tuple[int, ...] = static()
    degree: int = static()

    @classmethod
    def build(cls, windows: tuple[int, ...], degree: int) -> "WindowRecursion":
        w = np.array(windows, np.float64)[:, None]
        addition = _addition(w + 1, degree, w)
        oldest_gain = _reversed_in_time(addition.gain, w)
        cumulative = fit.in_scaled_basis(np.concatenate([0 * w[None], oldest_gain]), w)
        removal = sums.revision(cumulative, fit.gram(w + 1, degree + 2, w))
        return cls(w, addition, fit.binomials(w, degree + 1), oldest_gain, removal, windows, degree)

    @property
    def lookback(self) -> tuple[int, ...]:
        return self.windows

    def coefficients(self, totals: Array | None, t: Times) -> tuple[Array | None, Coefficients]:
        lengths = np.array(self.windows, np.int32)[:, None]
        fresh_count = (t[None] - 1) % lengths + 1
        return totals, Coefficients(
            of_fresh=_addition(fresh_count.astype(self.lengths.dtype), self.degree, self.lengths),
            fresh_is_full=fresh_count == lengths,
            per_term=array_namespace(self, t).where(t[None] >= lengths, 1 / self.lengths, 0),
        )

    def init(self, paths: int, dtype: DType) -> State:
        zeros = jnp.zeros((len(self.windows), paths), dtype)
        partial_sums = sums.empty(self.degree + 2, zeros.shape, dtype)
        stretch = Stretch((zeros,) * (self.degree + 1), partial_sums, zeros, zeros)
        return State(stretch, stretch, zeros)

    def slots(self) -> Tree:
        def stretch(name: str) -> Tree:
            trend = fit.slots(f"{name}.fit", self.degree)
            partial_sums = sums.slots(f"{name}.partial_sums", self.degree + 2)
            rest = Slot(f"{name}.rss", 2), Slot(f"{name}.span", 1)
            return Stretch._make([trend, partial_sums, *rest])

        return State._make([stretch("window"), stretch("fresh"), Slot("peak", 2)])

    def _remove_oldest(self, stretch: Stretch, its_increment: Floats) -> Stretch:
        """The same recursion backwards, from w + 1 observations to w."""
        rise = stretch.rise - its_increment
        residual = -rise - linear_combination(stretch.trend, self.oldest_basis)
        error = residual / self.addition.residual_share
        trend = tuple(a - error * g for a, g in zip(stretch.trend, self.oldest_gain, strict=True))
        partial_sums = sums.revise(stretch.partial_sums, error, self.removal)
        return Stretch(trend, partial_sums, stretch.rss - error * residual, rise)

    def step(
        self, state: State, now: Coefficients, observation: Observation
    ) -> tuple[State, Reading]:
        assert observation.earlier is not None
        increment = observation.value[None]
        sliding = _add_newest(state.sliding, increment, self.addition, self.lengths)
        peak_rss = jnp.maximum(state.peak_rss, sliding.rss)
        sliding = self._remove_oldest(sliding, observation.earlier)
        fresh = _add_newest(state.fresh, increment, now.of_fresh, self.lengths)

        replaced = State(fresh, *jax.tree.map(jnp.zeros_like, (fresh, peak_rss)))
        state = jax.tree.map(
            lambda new, kept: jnp.where(now.fresh_is_full, new, kept),
            replaced,
            State(sliding, fresh, peak_rss),
        )

        numerator = state.sliding.partial_sums.squares * (now.per_term / self.lengths**2)
        mean_square = ratio.unless_cancelled(state.sliding.rss, state.peak_rss) * now.per_term
        ratios = ratio.variance_ratio(numerator, mean_square, observation.floor[None])
        return state, ratio.as_reading(ratios)
