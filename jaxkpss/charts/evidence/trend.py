"""The filters' inputs without regressors: increments, whose trend is a polynomial in their age.

A filter's state is (z, μ). With w the whitened increment, and c the whitened powers of the age,

    w_t = −k z_{t−1} + μ'c_t + e_t,        z_t = z_{t−1} + w_t − μ'c_t.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxkpss.charts.arithmetic import Observation
from jaxkpss.charts.evidence import increments, kalman, outliers
from jaxkpss.charts.evidence.filters import for_all_filters, level_prior
from jaxkpss.charts.evidence.inputs import Inputs, Learnt, PlainWalk, Row
from jaxkpss.charts.evidence.kalman import Equations, Gaussian
from jaxkpss.charts.evidence.models import BURN_IN, DIFFUSE, TINY, Design, PerFilter
from jaxkpss.core import xla
from jaxkpss.core.types import DType, PathFlags, PerPath, Times, Tree


class State(NamedTuple):
    increments: increments.Increments
    outliers: outliers.Outliers


def diffuse_prior(design: Design, size: int) -> Gaussian:
    return kalman.block_diag(
        level_prior(design.reversion), *[kalman.centred([[DIFFUSE]])] * (size - 1)
    )


def _recentre(state: State, learnt: Learnt) -> tuple[State, Learnt]:
    """Moves the plain walk's estimate of a curved trend from all the filters to the polynomial.

    No prediction changes. But what is left of that trend would grow, and use up float32's digits.
    """
    z, levels, slopes = map(jnp.asarray, learnt.belief.mean)
    level = levels[:1, -1:]
    slope = slopes[:1, -1:]
    belief = learnt.belief._replace(mean=(z, levels - level, slopes - slope))

    of_increment, of_level, of_slope = learnt.carried
    of_increment = of_increment - level * of_level - slope * of_slope
    moved = increments.add_line(state.increments, level[0, 0], slope[0, 0], state.increments.age)
    return state._replace(increments=moved), Learnt(belief, (of_increment, of_level, of_slope))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Trend(Inputs):
    degree: int

    @property
    def size(self) -> int:
        return 1 + self.degree

    @property
    def powers(self) -> tuple[int, ...]:
        return (1, *[0] * self.degree)

    def init(self, paths: int, dtype: DType) -> State:
        return State(increments.init(self.degree, paths, dtype), outliers.init(paths, dtype))

    def slots(self) -> State:
        return State(increments.slots(self.degree), outliers.slots())

    def observe(
        self,
        state: State,
        t: Times,
        observation: Observation,
        walk: PlainWalk,
        reverting: PathFlags,
        design: Design,
    ) -> tuple[State, Row]:
        y, dy = increments.step(state.increments, t, observation.value, observation.floor)
        terms = [(y.age > 0) * y.age**k for k in range(self.degree)]

        error = dy.value - kalman.dot(terms, walk.mean[1:])
        deviation = jnp.sqrt(walk.variance + TINY)
        may_cut = (y.age > BURN_IN) & ~reverting  # a cut would shift the level that it reverts to
        outlying, cut = outliers.winsorise(state.outliers, error, deviation, may_cut)
        outlying, restarts = outliers.screen_burn_in(
            outlying, dy.surprise, in_burn_in=y.age <= BURN_IN, is_last=y.age == BURN_IN
        )
        vector = for_all_filters([dy.value - cut, *terms])
        return State(y, outlying), Row(vector, y.age, observation.floor, restarts)

    def equations(self, row: Row, whitened: list[PerFilter]) -> Equations:
        w, *c = whitened
        return Equations(w=w, h=c, b=w, c=c)

    def entrant(self, state: Tree, row: Row, walks: Gaussian, design: Design) -> Gaussian:
        """It keeps the walk's trend, and lies near its new level."""
        return kalman.block_diag(level_prior(design.reversion), walks.marginal(1))

    def finish(
        self, state: State, row: Row, learnt: Learnt, variance_ratio: PerPath, design: Design
    ) -> tuple[State, Learnt]:
        if self.degree == 2:
            learnt = learnt._replace(belief=xla.fuse_outputs(learnt.belief))
            state, learnt = _recentre(state, learnt)

        def afresh(first: PerFilter, kept: PerFilter) -> PerFilter:
            return jnp.where(for_all_filters(row.restarts), first, kept)

        first = Learnt(
            diffuse_prior(design, self.size), jax.tree.map(jnp.zeros_like, learnt.carried)
        )
        state = state._replace(increments=increments.restart(state.increments, row.restarts))
        return state, jax.tree.map(afresh, first, learnt)
