"""The step of the evidence chart, for many series at once. `reference.py` is its plain twin."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Observation, Reading, Recursion
from jaxkpss.charts.base import SIDES
from jaxkpss.charts.evidence import filters, kalman, models, odds
from jaxkpss.charts.evidence.filters import Filters, LearntMA, for_all_filters, of_walks
from jaxkpss.charts.evidence.inputs import Inputs, Learnt, PlainWalk, Row
from jaxkpss.charts.evidence.kalman import Equations, Gaussian
from jaxkpss.charts.evidence.models import BURN_IN, PLAIN_WALK, TINY, WALK, Design, PerFilter
from jaxkpss.charts.evidence.trend import diffuse_prior
from jaxkpss.charts.slots import Slot
from jaxkpss.core.types import DType, PathFlags, PerPath, Times, Tree
from jaxkpss.core.xla import fuse_outputs, fusion_barrier


class State(NamedTuple):
    inputs: Tree
    carried: tuple[PerFilter, ...]  # for each input, what its past predicts of it
    filters: Filters
    probability: PerFilter
    burnt_in: PathFlags  # whether it has ever had a whole burn-in
    outliers_in_a_row: PerPath
    reverting: PathFlags  # whether the null is that it reverts


def _mix_in_changes(state: State, entrant: Gaussian, hazard: PerPath) -> tuple[PerFilter, Filters]:
    """The probabilities and the filters, once a change has had its chance to happen now."""
    probability, variance = state.probability, state.filters.variance
    new = odds.entries(probability, hazard, state.reverting)
    share = filters.divide(new.reverting, probability + new.reverting)
    if_reverting = variance + share * (of_walks(variance) - variance)
    if_walking, to_walks = fusion_barrier(
        lambda: (odds.variance_of_walks(probability, variance, hazard, new), new.walking + new.mild)
    )()
    variance = jnp.where(WALK, if_walking, if_reverting)
    mixed = filters.mix_in_walks(state.filters, entrant, share, variance)
    mixed = mixed._replace(belief=fuse_outputs(mixed.belief))
    return probability + jnp.where(WALK, to_walks, new.reverting), mixed


def _is_too_smooth(bank: Filters) -> PathFlags:
    variances = bank.variance[PLAIN_WALK], bank.variance[models.SMOOTH_WALK]
    return models.autocorrelation(*variances) > models.SMOOTHEST


def _reversion_rates(design: Design, reverting: PathFlags) -> PerFilter:
    least = jnp.where(reverting, models.slowest_null(design.hazard), 0)
    return jnp.where(WALK, 0, jnp.maximum(design.reversion, for_all_filters(least)))


def _tap_rate(age: PerPath, hazard: PerPath, scored: PathFlags) -> PerPath:
    return jnp.where(scored, jnp.maximum(1 / (age + models.MA_PATIENCE), hazard), 0)


def _variance_rate(age: PerPath, counts: PathFlags) -> PerPath:
    """A mean of all squares at first, and later an exponential moving average."""
    rate = jnp.maximum(1 / jnp.maximum(age, 1), models.FORGETTING)
    return jnp.where(counts & (age > 0), rate, 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bank(Recursion):
    design: Design
    inputs: Inputs

    heavy: ClassVar[bool] = True

    def init(self, paths: int, dtype: DType) -> State:
        zeros = jnp.zeros((len(models.STEP_MODELS), models.RATES, paths), dtype)
        prior = diffuse_prior(self.design, self.inputs.size)
        belief = jax.tree.map(lambda entry: (zeros + entry).astype(dtype), prior)
        no_ma = (zeros[-models.LEARNERS :],) * models.MOST_MA_TERMS
        return State(
            self.inputs.init(paths, dtype),
            carried=(zeros[:, :1],) * len(self.inputs.powers),
            filters=Filters(belief, zeros, LearntMA(no_ma, no_ma)),
            probability=zeros + odds.first_probabilities(self.design.starts_reverting, dtype),
            burnt_in=jnp.zeros(paths, bool),
            outliers_in_a_row=jnp.zeros(paths, dtype),
            reverting=jnp.broadcast_to(self.design.starts_reverting, (paths,)),
        )

    def slots(self) -> Tree:
        carried = tuple(Slot(f"carried.{i}", power) for i, power in enumerate(self.inputs.powers))
        rest = map(Slot, ("mass", "begun", "startled", "reverting"))
        return State._make([self.inputs.slots(), carried, filters.slots(self.inputs.size), *rest])

    def reverting(self, state: State) -> PathFlags:
        return state.reverting

    def _whiten(self, row: Row, carried: Tree) -> tuple[Equations, tuple[PerFilter, ...]]:
        whitened, carried = zip(*map(filters.whiten, row.vector, carried), strict=True)
        return self.inputs.equations(row, list(whitened)), carried

    def _take_in(self, state: State, row: Row, was_flat: PathFlags) -> State:
        """The four steps of `docs/evidence.md`."""
        design = self.design
        learnt = row.age > BURN_IN
        # Whether a time is scored is settled before its value is seen, so that it biases nothing.
        scored = learnt & ~was_flat & (state.outliers_in_a_row == 0)
        too_smooth = ~state.reverting & _is_too_smooth(state.filters)

        # 1. Changes enter.
        entrant = self.inputs.entrant(state.inputs, row, of_walks(state.filters.belief), design)
        hazard = jnp.where(scored, design.hazard, 0)
        probability, bank = fusion_barrier(_mix_in_changes)(state, entrant, hazard)

        # 2. Each filter predicts.
        equations, carried = fusion_barrier(self._whiten)(row, state.carried)
        reversion = jnp.where(
            for_all_filters(row.age > 0), _reversion_rates(design, state.reverting), 0
        )
        forecast = fusion_barrier(kalman.predict)(bank.belief, reversion, equations)
        tap_rate = for_all_filters(_tap_rate(row.age, design.hazard, scored))
        ma_terms, square = fusion_barrier(filters.learn_ma)(bank, forecast, tap_rate)
        weight = filters.student_weight(square, bank.variance)

        # 3. Bayes' rule. A time that is not scored is as likely under one filter as under another.
        density = filters.predictive_density(weight, forecast.precision, bank.variance)
        if_smooth = np.where(WALK, 1, models.AGAINST_REVERSION).astype(density.dtype)
        density = jnp.where(for_all_filters(too_smooth), if_smooth, density)
        density = jnp.where(for_all_filters(scored), density, 1)
        probability = fusion_barrier(odds.reweight)(probability, density, state.reverting)

        # 4. Each filter learns.
        robust = for_all_filters(learnt & state.reverting)
        forecast = filters.discount_outliers(forecast, weight, robust)
        belief = kalman.move_level(kalman.condition(bank.belief, forecast), equations)
        still_flat = was_flat & (state.inputs.increments.flat_run > 0)
        spike_comes_back = state.outliers_in_a_row == 1
        rate = _variance_rate(row.age, counts=~still_flat & ~spike_comes_back)
        bank = Filters(belief, bank.variance, ma_terms)
        bank = filters.update_variance(bank, square, *for_all_filters((rate, learnt)))

        is_outlier = learnt & filters.is_outlier(weight[PLAIN_WALK])
        in_a_row = jnp.where(is_outlier, state.outliers_in_a_row + 1, 0)
        return state._replace(
            carried=carried, filters=bank, probability=probability, outliers_in_a_row=in_a_row
        )

    def _read_out(self, state: State, row: Row, t: Times) -> tuple[State, Reading]:
        """The log odds. Where they reach the limit, the null and the alternative change places."""
        log_odds = odds.log_odds(state.probability, state.reverting, self.design, t)
        varies = models.ROUNDING_MARGIN * state.filters.variance[PLAIN_WALK] > row.floor
        defined = state.burnt_in & ((row.age <= BURN_IN) | varies)
        limit = jnp.where(state.reverting, self.design.limits[1], self.design.limits[0])
        switches = defined & SIDES["high"].reaches(log_odds[0], limit)
        state = state._replace(
            probability=odds.drop_null(state.probability, state.reverting, switches),
            burnt_in=state.burnt_in | (row.age == BURN_IN),
            reverting=state.reverting != switches,
        )
        return state, Reading(log_odds, jnp.broadcast_to(defined[None], log_odds.shape))

    def _finish(self, state: State, row: Row, variance_before: PerPath) -> State:
        variance = state.filters.variance[PLAIN_WALK]
        variance_ratio = filters.divide(variance + TINY, variance_before + TINY)
        learnt = Learnt(state.filters.belief, state.carried)
        inputs, learnt = self.inputs.finish(state.inputs, row, learnt, variance_ratio, self.design)
        bank = state.filters._replace(belief=fuse_outputs(learnt.belief))
        return state._replace(inputs=inputs, carried=learnt.carried, filters=bank)

    def step(self, state: State, now: Times, observation: Observation) -> tuple[State, Reading]:
        chex.assert_equal_shape([observation.value, observation.floor, state.reverting])
        mean_and_variance = (state.filters.belief.mean, state.filters.variance)
        walk = PlainWalk(*jax.tree.map(lambda each: each[PLAIN_WALK], mean_and_variance))
        was_flat = state.inputs.increments.flat_run >= models.FLAT_RUN

        inputs, row = self.inputs.observe(
            state.inputs, now, observation, walk, state.reverting, self.design
        )
        state = self._take_in(state._replace(inputs=inputs), row, was_flat)
        state, reading = self._read_out(state, row, now)
        return self._finish(state, row, walk.variance), reading
