"""The step of the evidence chart: Shiryaev's statistic over a bank of Kalman filters.

Each filter is a step model with a rate of reversion, and has a mass: how well it has predicted.
Those of the state that the series is taken to be in are the null.
`docs/evidence.md` has the method.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import SIDES, Observation, Reading, Recursion, Slot
from jaxkpss.charts.evidence import kalman, outliers, trend
from jaxkpss.charts.evidence.kalman import Gaussian
from jaxkpss.charts.evidence.models import AR, LEARNERS, MA, MILD, RATES, TAPS, WALK, pulls
from jaxkpss.core.arrays import Array, Tree, bounded, static
from jaxkpss.core.native import apart, one_pass

BURN = 10  # increments that are learnt from before any is scored
FREEDOM = 9  # of the predictive density, Student's t
CLIP = 8.0  # no observation moves the odds by more than this factor
FORGET = 0.025  # the rate at which a filter's variance forgets
PATIENCE = 15  # increments that a learner's first rate stands for
DIFFUSE = 100.0  # the prior variance of the trend's coefficients
OUTLIER = 4.0  # deviations; the time after one is not scored, since a spike comes back
LEAST_MASS = 1e-25  # so that a model can come back
TINY = 1e-30
LAGS = int(TAPS.max())
STUCK = 3  # after so many exact increments in a row, nothing is scored until the series moves


class Filters(NamedTuple):
    """Arrays (step models, rates, paths); the last two hold the learners only."""

    belief: Gaussian
    variance: Array
    taps: tuple[Array, ...]
    errors: tuple[Array, ...]  # the latest first


class BankState(NamedTuple):
    trend: trend.Trend
    outliers: outliers.Outliers
    carried: tuple[Array, ...]  # what the past adds to the next increment, then to each regressor
    filters: Filters
    mass: Array
    begun: Array  # (paths,): whether it has ever had its BURN increments
    startled: Array  # (paths,): how many increments in a row have been outliers
    reverting: Array  # (paths,): whether the null is that it reverts
    relation: Tree = None  # what regressors add


class Taken(NamedTuple):
    """One time's data, ready for the filters."""

    state: BankState
    inputs: list[Array]  # the increment without its polynomial and wildness, then its regressors
    age: Array  # how many such increments there have been
    floor: Array  # the mean square up to which they are only rounding
    again: Array  # whether the learning must begin again after this one
    more: Tree = None


def wide(values: Array) -> Array:
    """One number for each path, shaped to go with the filters' arrays."""
    return values[None, None] if jnp.ndim(values) == 1 else values


def walks(tree: Tree) -> Tree:
    """Of the filters' arrays, each step model's walk."""
    return jax.tree.map(lambda values: values[:, -1:], tree)


def _sum(values: Array, axis: int) -> Array:
    """Spelt out, which XLA fuses with what comes before, and which the marked loop can hold."""
    first, *rest = (
        jax.lax.slice_in_dim(values, k, k + 1, axis=axis) for k in range(values.shape[axis])
    )
    return sum(rest, first)


def _over_rates(values: Array) -> Array:
    return _sum(values, 1)


def _sides(arrays: list[Array], reverting: Array) -> list[Array]:
    """For each array, the totals (paths,) of the null's filters, and of the others."""
    found = []
    for by_rate in one_pass([_sum(values, 0) for values in arrays]):
        pulled, walking = _over_rates(by_rate[:, :-1])[0, 0], by_rate[0, -1]
        found += [jnp.where(reverting, pulled, walking), jnp.where(reverting, walking, pulled)]
    return found


@jax.custom_jvp
def over(top: Array, bottom: Array) -> Array:
    """top / bottom, where that may be 0. The usual derivative squares it, which float32 cannot."""
    return top / (bottom + TINY)


@over.defjvp
def _over_derivative(inputs: Tree, tangents: Tree) -> tuple[Array, Array]:
    value = over(*inputs)
    return value, (tangents[0] - value * tangents[1]) / (inputs[1] + TINY)


def _whitened(inputs: list[Array], state: BankState) -> tuple[list[Array], tuple[Array, ...]]:
    """Each input as each step model's innovation, and what it carries to the next time."""
    ar, ma = (each.astype(inputs[0].dtype) for each in (AR, MA))
    white = [wide(each) - past for each, past in zip(inputs, state.carried, strict=True)]
    return white, tuple(ar * wide(each) + ma * w for each, w in zip(inputs, white, strict=True))


def _weighed(mass: Array, reverting: Array, density: Array, scored: Array) -> Array:
    """Bayes' rule, with each density's ratio to the null mixture's kept within bounds."""
    ratio = density * wide(over(*_sides([mass, mass * density], reverting)[::2]))
    mass = jnp.where(scored[None, None], mass * bounded(ratio, 1 / CLIP, CLIP), mass)
    mass = mass * (1 / _over_rates(_sum(mass, 0)))
    return jnp.where(mass > 0, bounded(mass, LEAST_MASS), 0)


def _recentred(state: BankState) -> BankState:
    """Moves the plain walk's estimate of a curved trend from all the filters to the polynomial.

    No prediction changes. But what is left of that trend would grow, and use up float32's digits.
    """
    belief, (own, of_level, of_slope) = one_pass(state.filters.belief), state.carried
    z, levels, slopes = belief.mean
    level, slope = levels[:1, -1:], slopes[:1, -1:]
    belief = belief._replace(mean=(z, levels - level, slopes - slope))
    return state._replace(
        trend=trend.raised(state.trend, level[0, 0], slope[0, 0], state.trend.age),
        carried=(own - level * of_level - slope * of_slope, of_level, of_slope),
        filters=state.filters._replace(belief=belief),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bank(Recursion):
    """The last axis of each array has length 1, or one entry for each path."""

    pull: Array  # (1, rates, paths): 1 − ρ
    hazard: Array  # (paths,): 1 / T, the prior probability of a change at each time
    weights: Array  # (read-outs, 2, step models, rates, paths): with the walk as null, then not
    later_weights: Array  # the same for the times past the horizon
    limits: Array  # (2, paths), likewise: where the first read-out makes the states change places
    from_reverting: Array  # (): the first null
    degree: int = static()

    native: ClassVar[bool] = True
    few: ClassVar[int] = 128  # one series alone fills the vector lanes with its filters
    width: ClassVar[int] = 64

    @classmethod
    def build(
        cls,
        horizon: np.ndarray,
        weights: np.ndarray,
        limits: np.ndarray,
        *,
        from_reverting: bool,
        degree: int,
        later_weights: np.ndarray | None = None,
        **more: int,
    ) -> "Bank":
        return cls(
            pulls(horizon),
            1 / horizon,
            weights,
            weights if later_weights is None else later_weights,
            limits,
            np.array(from_reverting),
            degree,
            **more,
        )

    @property
    def _inputs(self) -> tuple[int, ...]:
        """For each of `Taken.inputs`, the power of the data's unit that it is in."""
        return (1, *[0] * self.degree)

    @property
    def _size(self) -> int:
        """Of a filter's state."""
        return self.degree + 1

    def _once(self, function: Callable[[], Tree]) -> Tree:
        return apart(self.hazard[0] > 0, function)

    def _fresh(self) -> Array:
        """The stationary variance of z, which an entrant starts with."""
        return 1 / jnp.where(WALK, 1, self.pull * (2 - self.pull))

    def _prior(self, zeros: Array) -> Gaussian:
        level = zeros + self._fresh().astype(zeros.dtype)
        variances = [level, *[zeros + DIFFUSE] * (self._size - 1)]
        rows = tuple((*[zeros] * i, variance) for i, variance in enumerate(variances))
        return Gaussian((zeros,) * len(rows), rows)

    def init(self, paths: int, dtype: Any) -> BankState:
        zeros = jnp.zeros((len(AR), RATES, paths), dtype)
        learnt = (zeros[-LEARNERS:],) * LAGS
        # A walk's rival may have been true from the start, and gets half its mass for that.
        walking = np.where(WALK, 1, 0.5 / (RATES - 1)).astype(dtype)
        mass = zeros + jnp.where(self.from_reverting, (~WALK / (RATES - 1)).astype(dtype), walking)
        return BankState(
            trend.init(self.degree, paths, dtype),
            outliers.init(paths, dtype),
            (zeros[:, :1],) * len(self._inputs),
            Filters(self._prior(zeros), zeros, learnt, learnt),
            mass / len(AR),
            jnp.zeros(paths, bool),
            jnp.zeros(paths, dtype),
            jnp.broadcast_to(self.from_reverting, (paths,)),
        )

    def slots(self) -> BankState:
        sizes = range(self._size)
        belief = Gaussian(
            mean=tuple(Slot(f"mean.{i}", 1) for i in sizes),
            covariance=tuple(
                tuple(Slot(f"covariance.{i}.{j}") for j in range(i + 1)) for i in sizes
            ),
        )
        return BankState(
            trend=trend.slots(self.degree),
            outliers=outliers.slots(),
            carried=tuple(Slot(f"carried.{i}", power) for i, power in enumerate(self._inputs)),
            filters=Filters(
                belief=belief,
                variance=Slot("variance", 2),
                taps=tuple(Slot(f"taps.{j}") for j in range(LAGS)),
                errors=tuple(Slot(f"errors.{j}", 1) for j in range(LAGS)),
            ),
            mass=Slot("mass"),
            begun=Slot("begun"),
            startled=Slot("startled"),
            reverting=Slot("reverting"),
        )

    def reverting(self, state: BankState) -> Array:
        return state.reverting

    def _entrant(self, taken: Taken) -> Gaussian:
        """One that begins to revert has the walk's trend, and lies near its new level."""
        level = Gaussian((0.0,), ((self._fresh(),),))
        return kalman.beside(level, walks(taken.state.filters.belief).part(1))

    def _entered(self, taken: Taken, hazard: Array) -> tuple[Array, Filters, Array]:
        """Lets a change happen now. Returns the masses, the filters and their precisions."""
        state = taken.state
        mass, (belief, variance, taps, errors) = state.mass, state.filters
        to_revert = jnp.where(state.reverting, 0, hazard)[None, None]
        to_walk = jnp.where(state.reverting, hazard, 0)[None, None]
        # A walk may also change its steps, to mild ones.
        turning = (MILD / MILD.sum()).astype(mass.dtype) * to_revert * _sum(mass[:, -1:], 0)
        settling = jnp.where(WALK, 0, mass[:, -1:] * to_revert / (RATES - 1))
        share = over(settling, mass + settling)

        def mixed(values: Array) -> Array:
            return values + share[-len(values) :] * (walks(values) - values)

        # A walk that sets in keeps the variance of its errors. Its own filter knows the rest.
        loosening = to_walk * _over_rates(mass[:, :-1])
        spread = to_walk * _over_rates((mass * variance)[:, :-1]) + walks(mass * variance)
        spread = jnp.where(loosening > 0, over(spread, loosening + walks(mass)), walks(variance))
        walking, loose = self._once(lambda: (loosening + turning, bounded(spread, 0)))
        variance = jnp.where(WALK, loose, mixed(variance))
        precision = over(jnp.ones_like(variance), variance)
        belief = one_pass(kalman.merged(belief, self._entrant(taken), share, precision))
        mass = mass + jnp.where(WALK, walking, settling)
        return mass, Filters(belief, variance, *jax.tree.map(mixed, (taps, errors))), precision

    def _learnt(self, filters: Filters, made: kalman.Forecast, rate: Array) -> Tree:
        """The squared errors, of which the learners leave less; their taps, by least mean
        squares; their errors."""
        taps, errors, variance = filters.taps, filters.errors, filters.variance[-LEARNERS:]
        own = made.error[-LEARNERS:] * jnp.sqrt(made.weight[-LEARNERS:])
        cap = 3 * jnp.sqrt(variance + TINY)
        left = own - sum(tap * past for tap, past in zip(taps, errors, strict=True))
        move = over(rate[None, None] * bounded(left, -cap, cap), variance)
        taps = tuple(
            tap + jnp.where(j < TAPS[-LEARNERS:], move * past, 0)
            for j, (tap, past) in enumerate(zip(taps, errors, strict=True))
        )
        errors = (bounded(own, -cap, cap), *errors[:-1])
        squares = (made.error * made.weight * made.error)[:-LEARNERS]
        return jnp.concatenate([squares, left * left]), taps, errors

    def _evidence(self, mass: Array, reverting: Array, t: Array) -> Array:
        """The log odds of the rival state, under each read-out's weights."""
        later = (t.astype(mass.dtype) - 0.5) * self.hazard > 1
        weights = jnp.where(later[None, None, None, None], self.later_weights, self.weights)
        weights = jnp.where(reverting[None, None, None], weights[:, 1], weights[:, 0])
        logs = [jnp.log(each + TINY) for each in _sides([own * mass for own in weights], reverting)]
        return jnp.stack(list(map(jnp.subtract, logs[1::2], logs[::2])))

    def _taken(self, state: BankState, t: Array, observation: Observation) -> Taken:
        polynomial, increment, surprise = trend.step(
            state.trend, t, observation.value, observation.floor
        )
        age, plain = polynomial.age, jax.tree.map(lambda leaf: leaf[0, -1], state.filters[:2])
        powers = [(age > 0) * age**k for k in range(self.degree)]
        error = increment - sum(a * b for a, b in zip(plain[0].mean[1:], powers, strict=True))
        walking = (age > BURN) & ~state.reverting  # a cut would shift the level that it reverts to
        wild, cut = outliers.tamed(state.outliers, error, jnp.sqrt(plain[1] + TINY), walking)
        wild, again = outliers.watched(wild, surprise, age <= BURN, age == BURN)
        state = state._replace(trend=polynomial, outliers=wild)
        return Taken(state, [increment - cut, *powers], age, observation.floor, again)

    def _forecast(
        self, taken: Taken, belief: Gaussian, pull: Array, white: list[Array]
    ) -> kalman.Forecast:
        return kalman.forecast(belief, pull, white[0], white[1:])

    def _moves(self, taken: Taken, white: list[Array]) -> tuple[Array, list[Array]]:
        """What z moves by, and the factors of the coefficients that are taken off that."""
        return white[0], white[1:]

    def _closed(self, state: BankState, taken: Taken) -> BankState:
        """Where the learning begins again, the state as it was before the series moved."""
        state, again = _recentred(state) if self.degree > 1 else state, taken.again
        belief, afresh = state.filters.belief, functools.partial(jnp.where, again[None, None])
        belief = jax.tree.map(afresh, self._prior(jnp.zeros_like(state.mass)), belief)
        return state._replace(
            trend=trend.restarted(state.trend, again),
            carried=tuple(afresh(0, each) for each in state.carried),
            filters=state.filters._replace(belief=belief),
        )

    def step(
        self, state: BankState, now: Array, observation: Observation
    ) -> tuple[BankState, Reading]:
        before, taken = state.trend, self._taken(state, now, observation)
        state, age, moved = taken.state, taken.age, (taken.age > 0).astype(taken.age.dtype)
        white, carried = self._once(lambda: _whitened(taken.inputs, state))
        # Whether this time is scored is settled before its value is seen, so that it tilts nothing.
        awake, learnt = before.exact < STUCK, (age > BURN)[None, None]
        scored = (age > BURN) & awake & (state.startled == 0)

        mass, filters, precision = self._once(
            lambda: self._entered(taken, jnp.where(scored, self.hazard, 0))
        )
        pull = self.pull * moved[None, None]
        made = self._once(lambda: self._forecast(taken, filters.belief, pull, white))
        rate = jnp.where(scored, jnp.maximum(1 / (age + PATIENCE), self.hazard), 0)
        square, taps, errors = self._once(lambda: self._learnt(filters, made, rate))
        usual = 1 / (1 + square * precision * (1 / FREEDOM))  # near 0 for an outlier
        density = jnp.sqrt(made.weight * precision) * usual ** ((FREEDOM + 1) // 2)
        # Only a scored time uses it. Without this choice, XLA takes a slower kind of pass.
        density = jnp.where(wide(scored), density, 1)
        mass = self._once(lambda: _weighed(mass, state.reverting, density, scored))

        # While the series reverts, an outlier must not drag its level away for good.
        trust = jnp.where(learnt & state.reverting[None, None], bounded(1.5 * usual, high=1), 1)
        belief = kalman.updated(
            filters.belief, made._replace(error=made.error * trust), *self._moves(taken, white)
        )
        gain = jnp.where((awake | (state.trend.exact == 0)) & (state.startled != 1), moved, 0)
        gain = (gain * jnp.maximum(1 / jnp.maximum(age, 1), FORGET))[None, None]
        square = jnp.where(
            learnt, bounded(square, high=OUTLIER**2 * filters.variance + TINY), square
        )
        variance = filters.variance + gain * (square - filters.variance)
        # Steps that grow calmer do not make the level better known, so its covariance must keep
        # its size in the units of the data.
        fall = jnp.where(learnt, over(filters.variance, variance), 1)
        belief = belief._replace(covariance=jax.tree.map(lambda c: c * fall, belief.covariance))
        outlier = (age > BURN) & (usual[0, -1] < 1 / (1 + OUTLIER**2 / FREEDOM))

        evidence = self._evidence(mass, state.reverting, now)
        defined = state.begun & ((age <= BURN) | (64 * variance[0, -1] > taken.floor))
        limit = jnp.where(state.reverting, self.limits[1], self.limits[0])
        switch = defined & SIDES["high"].reaches(evidence[0], limit)
        mass = jnp.where(switch[None, None] & (state.reverting[None, None] != WALK), 0, mass)
        state = state._replace(
            carried=carried,
            filters=Filters(belief, variance, taps, errors),
            mass=mass,
            begun=state.begun | (age == BURN),
            startled=jnp.where(outlier, state.startled + 1, 0),
            reverting=state.reverting != switch,
        )
        reading = Reading(evidence, jnp.broadcast_to(defined[None], evidence.shape))
        state = self._closed(state, taken)
        filters = state.filters._replace(belief=one_pass(state.filters.belief))
        return state._replace(filters=filters), reading
