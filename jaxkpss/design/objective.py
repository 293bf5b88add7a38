"""What `tune` descends: a smooth loss of a chart's parameters, with its limit kept at level α."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

from jaxkpss.charts.base import AbstractChart
from jaxkpss.charts.parameters import FreeParameters
from jaxkpss.core import placement, progress
from jaxkpss.core.arrays import cast, ceil_div
from jaxkpss.core.checks import InputError
from jaxkpss.core.threads import cores, thread_map
from jaxkpss.core.types import Array, Key
from jaxkpss.core.xla import top_level_jit
from jaxkpss.design import smooth
from jaxkpss.engine import run
from jaxkpss.engine.prepare import Prepared
from jaxkpss.engine.stop import Rule
from jaxkpss.engine.width import width
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.process import Process
from jaxkpss.simulation.experiment import data_for, increments_for

NEVER = 1e30  # stands for a score that does not count, and keeps gradients finite
FORWARD = 3  # parameters up to which forward mode is cheaper than reverse
DERIVATIVES = 1 + FORWARD  # copies of each array that a gradient holds


class Problem(NamedTuple):
    nulls: tuple[Process, ...]  # of the chart's data
    scenarios: tuple[Process, ...]
    weights: Array


def loss(
    theta: Array,
    chart_at: Partial,
    problem: Problem,
    key: Array,
    temperature: Array,
    *,
    alpha: float,
    delay: bool,
    paths: int,
) -> tuple[Array, Array]:
    """The loss, and the same paths' score under the hard rule: power, or mean run length."""
    chart = chart_at(theta)
    dtype, steps = theta.dtype, chart.horizon
    # Tables that no parameter enters are NumPy's, which a traced index cannot take.
    scorer = jax.tree.map(jnp.asarray, run.Scorer.of(chart, dtype, steps))
    rule = Rule.of(chart, steps)
    together = width(scorer.form, dtype, stored=steps * DERIVATIVES, count=paths // 2)

    def lowest(data: Process, label: int, count: int, history: bool) -> Array:
        """Each path's minimum (paths,), or with `history` its running minimum (paths, steps).

        They are of the scores with the sign that signals low, and in logs if that suits them.
        """

        @jax.checkpoint
        def block(numbers: Array) -> Array:
            draws = Draws(key, numbers).branch(label)
            adjusted = scorer.preparation.adjusted(data.paths(draws, steps, dtype))
            values = Prepared.simulated(adjusted, series_axis=1)
            own = scorer.for_paths(numbers, draws.key)
            scores, defined = (part[:, 0] for part in run.readings(own, values))
            counts = rule.counts(jnp.arange(1, steps + 1, dtype=jnp.int32))[:, None]
            scores = jnp.where(defined & counts, chart.side.sign * scores, NEVER)
            found = jax.lax.cummin(scores).T if history else scores.min(axis=0)
            return jnp.log(jnp.maximum(found, 1e-35)) if chart.logarithmic else found

        numbers = jnp.arange(ceil_div(count, together) * together, dtype=jnp.uint32)
        blocks = jax.lax.map(block, numbers.reshape(-1, together))
        return blocks.reshape(-1, *blocks.shape[2:])[:count]

    nulls = jnp.stack([lowest(null, 0, paths, False) for null in problem.nulls])
    outcomes = jnp.stack([lowest(each, 1, paths // 2, delay) for each in problem.scenarios])
    if not chart.logarithmic:  # so that neither the scores' level nor their unit matters
        low, high = jnp.quantile(
            jax.lax.stop_gradient(nulls), jnp.array([0.5, 5], dtype) * min(alpha, 0.1)
        )
        unit = jnp.maximum(high - low, 1e-30) / 2
        nulls, outcomes = (jnp.clip((each - low) / unit, -1e4, 1e4) for each in (nulls, outcomes))
    limit = jnp.stack([smooth.smooth_quantile(each, alpha) for each in nulls]).min()
    weights = problem.weights[:, None] / outcomes.shape[1]
    reached, logits = outcomes <= limit, (limit - outcomes) / temperature
    if delay:
        score = (weights * (1 + (~reached).sum(axis=-1))).sum()
        logits, weights = logits[..., chart.start - 1 :], weights[..., None]
    else:
        score = (weights * reached).sum()
    # The log of the power, or of the time saved, keeps a slope where either is all but zero. Less
    # the log of what is missed, it keeps one near certainty too, and has the same optimum.
    found, missed = (
        jax.nn.logsumexp(jax.nn.log_sigmoid(sign * logits), b=weights) for sign in (1, -1)
    )
    return missed - found, jnp.asarray(score)


@functools.lru_cache(maxsize=8)
def compiled(forward: bool, **settings: Any) -> tuple[Any, Any]:
    """The score, and (gradient, (loss, score))."""

    def both(*arguments: Any) -> tuple[Array, tuple[Array, Array]]:
        value, score = loss(*arguments, **settings)
        return value, (value, score)

    return (
        top_level_jit(lambda *arguments: both(*arguments)[1][1]),
        top_level_jit((jax.jacfwd if forward else jax.grad)(both, has_aux=True)),
    )


def problem_of(
    nulls: Any, scenarios: Any, weights: np.ndarray, chart: AbstractChart, dtype: Any
) -> Problem:
    steps = chart.horizon

    def data_of(group: Any) -> tuple[Process, ...]:
        return tuple(data_for(chart, increments_for(chart, each, steps, steps)) for each in group)

    return cast(Problem(data_of(nulls), data_of(scenarios), weights), dtype)


class Search:
    """One tuning problem, evaluated on numbered batches of paths."""

    def __init__(self, free: FreeParameters, problem: Problem, key: Key, **settings: Any) -> None:
        self.free, self.problem, self.key, self.settings = free, problem, key, settings
        self.dtype = problem.weights.dtype
        self._own_work = functools.partial(
            placement.isolated, placement.devices(self.dtype)[0], self.dtype
        )
        self.score, self.gradient = compiled(len(free.start) <= FORWARD, **settings)

    def _inputs(self, theta: Array, batch: int, temperature: float) -> tuple[Any, ...]:
        key = self.key + np.array([0, batch], np.uint32)
        return (
            theta.astype(self.dtype),
            self.free.chart_at,
            self.problem,
            key,
            self.dtype.type(temperature),
        )

    def scores(self, thetas: Sequence[np.ndarray], batches: int) -> np.ndarray:
        """The score of each, on common paths, so that differences between them are precise."""

        def one(job: tuple[np.ndarray, int]) -> float:
            with self._own_work():
                return float(self.score(*self._inputs(*job, 1.0)))

        jobs = [(theta, batch) for theta in thetas for batch in range(batches)]
        return np.reshape(list(thread_map(one, jobs, cores())), (-1, batches)).mean(axis=1)

    def descend(self, theta: np.ndarray, optimiser: Any, steps: int) -> tuple[np.ndarray, Any]:
        """The mean of the last quarter of the iterates, and each one's θ_1 and score."""
        low, high = self.free.low, self.free.high
        optimiser, thetas, scores = optax.with_extra_args_support(optimiser), [], []

        @jax.jit
        def moved(now: Array, state: Any, gradient: Array, value: Array, rest: Any) -> Any:
            def value_fn(at: Array) -> Array:  # for line searches
                return loss(jnp.clip(at, low, high).astype(at.dtype), *rest, **self.settings)[0]

            extras = {"value": value, "grad": gradient, "value_fn": value_fn}
            updates, state = optimiser.update(gradient, state, now, **extras)
            return jnp.clip(now + updates, low, high).astype(self.dtype), state

        with self._own_work():
            now = jnp.asarray(theta, self.dtype)
            state = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), optimiser.init(now))
            for step, temperature in enumerate(np.geomspace(0.3, 0.05, steps)):
                inputs = self._inputs(now, 100 + step, temperature)
                gradient, (value, score) = self.gradient(*inputs)
                if not np.isfinite(gradient).all():
                    # A 0/0 that does not count, as before the start, spoils only reverse mode.
                    self.gradient = compiled(True, **self.settings)[1]
                    gradient, (value, score) = self.gradient(*inputs)
                if not (np.isfinite(gradient).all() and np.isfinite(value)):
                    raise InputError(
                        f"The gradient is not finite at step {step + 1}. Check the scenario, and "
                        "write the chart so that all values of its parameters are valid: a kernel "
                        "must stay non-negative, as softplus keeps it."
                    )
                thetas.append(np.asarray(now, np.float64))
                scores.append(float(score))

                now, state = moved(now, state, gradient, value, inputs[1:])
                progress.report("Tuning", step + 1, steps)
        last = [*thetas, np.asarray(now, np.float64)][-max(1, steps // 4) :]
        return np.clip(np.mean(last, axis=0), low, high), np.array([np.array(thetas)[:, 0], scores])
