"""What `tune` descends: a smooth loss of a chart's parameters, with its limit kept at level α."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.tree_util import Partial

from jaxkpss.charts.base import AbstractChart, Knobs
from jaxkpss.core import places, progress
from jaxkpss.core.arrays import Array, cast
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import own_program
from jaxkpss.core.threads import cores, in_order
from jaxkpss.design import smooth
from jaxkpss.engine import machine as machines
from jaxkpss.engine.stop import Rule
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.scenario import increments


class Problem(NamedTuple):
    nulls: tuple[Partial, ...]  # samplers of increments
    scenarios: tuple[Partial, ...]
    weights: Array


def loss(
    theta: Array,
    chart: AbstractChart,
    problem: Problem,
    key: Array,
    temperature: Array,
    *,
    alpha: float,
    delay: bool,
    paths: int,
) -> tuple[Array, Array]:
    """The loss, and the same paths' score under the hard rule: power, or mean run length."""
    dtype, steps = theta.dtype, chart.horizon
    machine = machines.build(chart.turned(theta), dtype, steps)
    rule = Rule.of(chart, steps)
    width = min(
        paths // 2, max(16, 2**21 // steps // 16 * 16), 512 if places.platform() == "cpu" else paths
    )

    def lowest(sampler: Partial, label: int, count: int, history: bool) -> Array:
        """Each path's minimum (paths,), or with `history` its running minimum (paths, steps)."""

        def block(numbers: Array) -> Array:
            values = machine.preparation.drawn(
                sampler(Draws(key, numbers).branch(label), steps, dtype)
            )
            scores, defined = (part[:, 0] for part in machines.run(machine, values))
            counts = rule.counts(jnp.arange(1, steps + 1, dtype=jnp.int32))[:, None]
            scores = jnp.where(defined & counts, scores, 1)  # finite, for the sake of its log
            return jax.lax.cummin(scores).T if history else scores.min(axis=0)

        numbers = jnp.arange(-(-count // width) * width, dtype=jnp.uint32)
        blocks = jax.lax.map(block, numbers.reshape(-1, width))
        return blocks.reshape(-1, *blocks.shape[2:])

    null_minima = (lowest(null, 0, paths, False) for null in problem.nulls)
    limit = jnp.stack([smooth.smooth_limit(each, alpha) for each in null_minima]).min()
    outcomes = jnp.stack([lowest(each, 1, paths // 2, delay) for each in problem.scenarios])
    weights = problem.weights[:, None] / outcomes.shape[1]
    reached = chart.side.reaches(outcomes, limit)
    if delay:
        logits = smooth.signal_logit(outcomes[..., chart.start - 1 :], limit, temperature)
        score = (weights * (1 + (~reached).sum(axis=-1))).sum()
        weights = weights[..., None]
    else:
        logits = smooth.signal_logit(outcomes, limit, temperature)
        score = (weights * reached).sum()
    # The log of the power, or of the time saved, keeps a slope where either is all but zero. Less
    # the log of what is missed, it keeps one near certainty too, and has the same optimum.
    found, missed = (
        jax.nn.logsumexp(jax.nn.log_sigmoid(sign * logits), b=weights) for sign in (1, -1)
    )
    return missed - found, score


@functools.cache
def compiled(**settings: Any) -> tuple[Any, Any]:
    """The score, and (gradient, (loss, score)). For so few parameters forward mode is cheapest."""

    def both(*arguments: Any) -> tuple[Array, tuple[Array, Array]]:
        value, score = loss(*arguments, **settings)
        return value, (value, score)

    return (
        own_program(lambda *arguments: both(*arguments)[1][1]),
        own_program(jax.jacfwd(both, has_aux=True)),
    )


def problem_of(
    nulls: Any, scenarios: Any, weights: np.ndarray, chart: AbstractChart, dtype: Any
) -> Problem:
    def samplers(group: Any) -> tuple[Partial, ...]:
        return tuple(increments(each, chart.horizon, chart.horizon, chart.degree) for each in group)

    return cast(Problem(samplers(nulls), samplers(scenarios), weights), dtype)


class Search:
    """One tuning problem, evaluated on numbered batches of paths."""

    def __init__(
        self, chart: AbstractChart, problem: Problem, key: np.ndarray, **settings: Any
    ) -> None:
        self.chart, self.problem, self.key, self.settings = chart, problem, key, settings
        self.dtype = problem.weights.dtype
        self._own_work = functools.partial(
            places.own_work, places.devices(self.dtype)[0], self.dtype
        )
        self.score, self.gradient = compiled(**settings)

    def _inputs(self, theta: Array, batch: int, temperature: float) -> tuple[Any, ...]:
        key = self.key + np.array([0, batch], np.uint32)
        return theta.astype(self.dtype), self.chart, self.problem, key, self.dtype.type(temperature)

    def scores(self, thetas: Sequence[np.ndarray], batches: int) -> np.ndarray:
        """The score of each, on common paths, so that differences between them are precise."""

        def one(job: tuple[np.ndarray, int]) -> float:
            with self._own_work():
                return float(self.score(*self._inputs(*job, 1.0)))

        jobs = [(theta, batch) for theta in thetas for batch in range(batches)]
        return np.reshape(list(in_order(one, jobs, cores())), (-1, batches)).mean(axis=1)

    def descend(self, knobs: Knobs, optimiser: Any, steps: int) -> tuple[np.ndarray, Any]:
        """The mean of the last quarter of the iterates, and the (bandwidth, score) of each."""
        theta, low, high = knobs
        optimiser, thetas, scores = optax.with_extra_args_support(optimiser), [], []
        with self._own_work():
            now = jnp.asarray(theta, self.dtype)
            state = optimiser.init(now)
            for step, temperature in enumerate(np.geomspace(0.3, 0.05, steps)):
                inputs = self._inputs(now, 100 + step, temperature)
                gradient, (value, score) = self.gradient(*inputs)
                if not np.isfinite(gradient).all():
                    raise InputError("The gradient is not finite. Check the scenario and kernel.")
                thetas.append(np.asarray(now, np.float64))
                scores.append(float(score))

                def value_fn(at: Array, rest: Any = inputs[1:]) -> Array:  # for line searches
                    return loss(jnp.clip(at, low, high).astype(at.dtype), *rest, **self.settings)[0]

                extras = {"value": value, "grad": gradient, "value_fn": value_fn}
                updates, state = optimiser.update(gradient, state, now, **extras)
                now = jnp.clip(now + updates, low, high).astype(self.dtype)
                progress.report("Tuning", step + 1, steps)
        last = [*thetas, np.asarray(now, np.float64)][-max(1, steps // 4) :]
        return np.mean(last, axis=0), np.array([np.exp(np.array(thetas)[:, 0]), scores])
