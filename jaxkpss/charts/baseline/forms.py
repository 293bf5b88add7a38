"""The chart on many series: as a recursion, on whole series, and by its definition."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import (
    Blocks,
    Clock,
    Observation,
    Reading,
    Recursion,
    WholeSeries,
    columns_of,
)
from jaxkpss.charts.baseline import band, scores
from jaxkpss.charts.baseline.fit import fit
from jaxkpss.charts.baseline.model import SOUND, Fit, Model, Rows
from jaxkpss.charts.slots import Slot
from jaxkpss.core import loops
from jaxkpss.core.arrays import clip, matmul
from jaxkpss.core.types import Array, DType, Floats, PerPath, Times, Tree
from jaxkpss.tsa.lags import lagmat

NAMES_IN_FILES = {  # where they are not the state's own
    "fit.inflation": "fit.doubt",
    "fit.last_residuals": "fit.last_gaps",
    "scoring.residuals": "scoring.gaps",
}


def _over_paths(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.vmap(function, in_axes=-1, out_axes=-1)


def _scores(model: Model, fits: Fit, averages: scores.Averages) -> Floats:
    return _over_paths(functools.partial(scores.scores, model=model))(averages, fits)


class State(NamedTuple):
    time: PerPath  # of the last row
    baseline: Rows  # while it is being gathered, and then zeros
    fit: Fit
    scoring: scores.State


def _learnt(model: Model, state: State) -> dict[str, Floats]:
    """In the data's units. The level is today's, without the cycles and the regressors' part."""
    found, (origin, unit) = state.fit, state.fit.scale
    slopes = found.beta[model.powers : model.before_cycles] * unit[0] / unit[1:]
    trend = model.trend(state.time) @ found.beta[: model.powers]
    learnt = {f"slope {k}": slope for k, slope in enumerate(slopes)}
    learnt["level"] = origin[0] + unit[0] * trend - slopes @ origin[1:]
    if found.band is not None:
        learnt["band"] = found.band.level * unit[0]
        learnt["outside"] = (
            scores.is_outside(state.scoring.averages, found.band).any().astype(trend.dtype)
        )
    return learnt


@functools.lru_cache(maxsize=64)  # tracing the fit takes a good part of a command's time
def _shapes_of_one(model: Model) -> State:
    def first_state() -> State:
        times = jnp.zeros(model.length)
        rows = Rows(jnp.zeros((len(times), 1 + model.regressors)), times, times)
        return State(times[0], rows, found := fit(model, rows), scores.begin(found))

    return jax.eval_shape(first_state)


@jax.tree_util.register_static
@dataclass(frozen=True)
class BaselineRecursion(Recursion):
    model: Model

    def init(self, paths: int, dtype: DType) -> State:
        shapes = _shapes_of_one(self.model)
        state = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape, paths), dtype), shapes)
        return state._replace(fit=jax.tree.map(jnp.ones_like, state.fit))  # safe to divide by

    def slots(self) -> Tree:
        def named(path: Any, _: Any) -> Slot:
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            return Slot(NAMES_IN_FILES.get(name, name))

        return jax.tree.map_with_path(named, _shapes_of_one(self.model))

    def _learn(self, state: State, is_due: Array) -> State:
        fits = _over_paths(functools.partial(fit, self.model))(state.baseline)
        forgotten = jax.tree.map(jnp.zeros_like, state.baseline)
        learnt = State(state.time, forgotten, fits, _over_paths(scores.begin)(fits))
        return jax.tree.map(functools.partial(jnp.where, is_due), learnt, state)

    def step(self, state: State, now: Times, observation: Observation) -> tuple[State, Reading]:
        model, t, zeros = self.model, now[0], jnp.zeros_like(observation.value)
        passed, days = observation.clock or Clock(zeros + 1, zeros)
        row = Rows(columns_of(observation), jnp.where(t > 1, state.time + passed, 0), days)

        scoring = _over_paths(functools.partial(scores.step, model))(state.fit, state.scoring, row)
        state = State(
            row.time,
            jax.tree.map(
                lambda rows, new: rows.at[t - 1].set(new, mode="drop"), state.baseline, row
            ),
            state.fit,
            jax.tree.map(functools.partial(jnp.where, t > model.length), scoring, state.scoring),
        )
        is_due = t == model.length
        state = jax.lax.cond(loops.in_any_lane(is_due), self._learn, lambda s, _: s, state, is_due)

        score = _scores(model, state.fit, state.scoring.averages).max(axis=0)
        defined = (t > model.length) & (state.fit.verdict == SOUND)
        return state, Reading(score[None], defined[None])

    def extras(self, state: State, t: Array) -> dict[str, PerPath]:
        residual = jnp.where(t > self.model.length, state.scoring.residuals[0], jnp.nan)
        found = {
            "gap": residual * state.fit.scale.unit[0],
            "z": residual / state.fit.spread,
            "kind": _scores(self.model, state.fit, state.scoring.averages).argmax(axis=0),
            "fault": jnp.where(t >= self.model.length, state.fit.verdict, SOUND),
        }
        learnt = _over_paths(functools.partial(_learnt, self.model))(state)
        is_known = (t >= self.model.length) & (state.fit.verdict == SOUND)
        return found | {name: jnp.where(is_known, each, jnp.nan) for name, each in learnt.items()}


def _split(model: Model, series: WholeSeries) -> tuple[Model, Fit, Rows]:
    """The model that these series need, their fits, and the rows after their baselines."""
    model = dataclasses.replace(model, calendar=series.clock is not None)
    zeros = jnp.zeros_like(series.value)
    passed, days = series.clock or Clock(zeros + 1, zeros)
    rows = Rows(columns_of(series), jnp.cumsum(passed, axis=0) - passed[:1], days)
    fits = _over_paths(functools.partial(fit, model))(
        jax.tree.map(lambda leaf: leaf[: model.length], rows)
    )
    return model, fits, jax.tree.map(lambda leaf: leaf[model.length :], rows)


def _of_whole(model: Model, series: WholeSeries, later: Callable[..., Floats]) -> Reading:
    """`later(model, fits, rows)` gives the scores after the baseline."""
    if len(series.value) <= model.length:
        return Reading(0 * series.value[:, None], jnp.zeros_like(series.value[:, None], bool))
    model, fits, rows = _split(model, series)
    score = jnp.pad(later(model, fits, rows), ((model.length, 0), (0, 0)))
    defined = (np.arange(len(score)) >= model.length)[:, None] & (fits.verdict == SOUND)[None]
    return Reading(score[:, None], defined[:, None])


def _step_by_step(model: Model, fits: Fit, rows: Rows) -> Floats:
    def step(state: scores.State, row: Rows) -> tuple[scores.State, PerPath]:
        state = _over_paths(functools.partial(scores.step, model))(fits, state, row)
        return state, _scores(model, fits, state.averages).max(axis=0)

    return loops.scan(step, _over_paths(scores.begin)(fits), rows, fits)[1]


@jax.tree_util.register_static
@dataclass(frozen=True)
class BaselineBlocks(Blocks):
    model: Model

    @property
    def working_set(self) -> int:
        return 200

    def readings(self, series: WholeSeries) -> Reading:
        return _of_whole(self.model, series, _step_by_step)


def errors_after(model: Model, found: Fit, rows: Rows) -> Floats:
    """σ e_t, of one series' rows after its baseline."""
    xp = np if isinstance(rows.data, np.ndarray) else jnp
    residuals = xp.concatenate([found.last_residuals[::-1], model.residual(rows, found)])
    return (residuals - lagmat(residuals, model.lags) @ found.phi)[model.lags :]


def _by_weighted_sums(model: Model, found: Fit, rows: Rows) -> Floats:
    """Each average as Σ λ (1 − λ)^(t − s) times the value at s."""
    lag = np.subtract.outer(*[np.arange(len(rows.time))] * 2)[:, None]
    rates = scores.RATES[None, :, None]
    weights = (rates * (1 - rates) ** abs(lag) * (lag >= 0)).astype(rows.data.dtype)

    def clipped(recent_mean: Floats, raw: Floats) -> tuple[Floats, Floats]:
        error = found.errors.standardised(raw, recent_mean)
        return recent_mean + float(scores.RATES[0]) * (error - recent_mean), error

    _, errors = loops.scan(clipped, 0 * found.inflation, errors_after(model, found, rows))
    whitened = matmul(model.terms(rows, found.scale), found.whitener)
    means, terms = matmul(weights, errors), matmul(weights, whitened[None])
    surprises = errors - jnp.pad(means[:-1, 0], (1, 0))
    moved = whitened - jnp.pad(terms[:-1, 0], ((1, 0), (0, 0)))
    averages = scores.Averages(
        means, matmul(weights, scores.relative_size(surprises, moved, found)), terms
    )
    if found.band is not None:
        residuals = clip(model.residual(rows, found), -found.band.largest, found.band.largest)
        recent = (band.RATE * (1 - band.RATE) ** abs(lag) * (lag >= 0))[:, 0].astype(
            residuals.dtype
        )
        averages = averages._replace(residual=matmul(recent, residuals))
    return jax.vmap(lambda each: scores.scores(each, found, model).max())(averages)


def definition(model: Model, series: WholeSeries) -> Reading:
    def later(model: Model, fits: Fit, rows: Rows) -> Floats:
        return _over_paths(functools.partial(_by_weighted_sums, model))(fits, rows)

    return _of_whole(model, series, later)
