"""`python -m benchmarks.evidence.weights [PART]` fits the read-out's weights. Remake the table.

The probabilities do not depend on the weights, so they are simulated once. The descent then raises
the mean power over a spread of changes, at the limit of whichever null is the worst for those
weights.
"""

import sys
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.evidence import relations, running, series
from benchmarks.evidence.series import NULLS
from benchmarks.tools import ship
from jaxkpss.charts.evidence import models, weights
from jaxkpss.storage.tables import shipped

HORIZONS = (100, 200, 500, 2000)
STOPS = 100  # times at which the probabilities are kept
RIDGE = 0.01
SHAPE = (len(models.STEP_MODELS), models.RATES)


def _changes(null: str, n: int) -> Iterator[tuple[str, int, Any, int]]:
    """The steps, the paths, the stretches, and the time by which each change should be found."""
    others = ("AR 0.3", "MA −0.4", "ARMA 0.3, 0.8", "GARCH", "random ARMA(2, 1)")
    if null == "reverting":
        for rho, delay in ((0, 20), (0.5, 30), (0.8, 80), (0.9, 200), (0.95, 500)):
            yield "Gaussian", 512, ((1, rho), (n // 2, 1)), n // 2 + max(delay, n // 50)
        yield from ((name, 256, ((1, 0.5), (n // 2, 1)), n // 2 + 80) for name in others)
        return
    yield from (("Gaussian", 512, ((1, 1 - c / n),), n) for c in (20, 30, 45))
    yield "Gaussian", 512, ((n // 20, 1 - 50 / n),), n
    yield "Gaussian", 512, ((1, 0),), 120
    yield "Gaussian", 512, ((n // 2, 0),), n // 2 + max(50, n // 25)
    yield "Gaussian", 1024, ((n // 2, 1 - 100 / n),), n
    yield "Gaussian", 256, ((n // 4, 0.5),), n // 4 + 120
    yield from ((name, 256, ((1, 1 - 50 / n),), n) for name in others)
    yield from ((name, 256, ((n // 4, 0),), n // 4 + 120) for name in others[1::3])


def _probabilities(
    null: str, n: int, count: int, random: np.random.Generator
) -> tuple[dict[str, Any], list[Any]]:
    def probabilities(y: np.ndarray, deadline: int) -> np.ndarray:
        found = running.run(y, np.ones((1, 2, *SHAPE, 1)), null, int(not count), STOPS)[1]
        return found.reshape(len(y), STOPS, -1)[:, -(-14 * STOPS // n) : deadline * STOPS // n]

    def changed(name: str, paths: int, stretches: Any) -> np.ndarray:
        if count:
            return relations.related(*stretches, steps=NULLS[name])(random, paths, n, count)
        return series.errors(NULLS[name](random, paths, n), *stretches)

    paths = (1024 if count else 2048 if null == "walk" else 512) // (1 + (n > 1000))
    cases = relations.null_cases(null, n, count) if count else series.null_cases(null, n)
    changes = [probabilities(changed(*change), deadline) for *change, deadline in _changes(null, n)]
    return {name: probabilities(draw(random, paths, n), n) for name, draw in cases.items()}, changes


def fit(null: str, steps: str, simulated: list[Any]) -> np.ndarray:
    held = np.broadcast_to(models.WALK[..., 0] == (null == "walk"), SHAPE).reshape(-1, 1)
    sides = np.hstack([~held, held])

    def evidence(parameters: Any, n: int, probabilities: Any, xp: Any = np) -> Any:
        both = (
            weights.from_parameters(parameters, null, steps, np.array([n])).reshape(-1, 1) * sides
        )
        logs = xp.log(probabilities.reshape(-1, len(both)) @ both + 1e-15)
        return (logs[:, 0] - logs[:, 1]).reshape(probabilities.shape[:-1])

    def at_peak(parameters: np.ndarray, n: int, probabilities: np.ndarray) -> np.ndarray:
        return probabilities[
            np.arange(len(probabilities)), evidence(parameters, n, probabilities).argmax(axis=1)
        ]

    def near_limit(parameters: np.ndarray, n: int, probabilities: np.ndarray) -> np.ndarray:
        ranks = (np.linspace(0.93, 0.975, 48) * len(probabilities)).astype(int)
        return probabilities[np.argsort(evidence(parameters, n, probabilities))[ranks]]

    def loss(parameters: Any, nulls: Any, changes: Any) -> Any:
        power = 0
        for n, near, changed in zip(HORIZONS, nulls, changes, strict=True):
            limit = jax.nn.logsumexp(8 * evidence(parameters, n, near, jnp).mean(axis=1)) / 8
            power += jax.nn.sigmoid((evidence(parameters, n, changed, jnp) - limit) / 0.4).mean()
        roughness = (parameters**2).mean() + 0.2 * ((parameters[1:] - parameters[:-1]) ** 2).mean()
        return RIDGE * roughness - power / len(HORIZONS)

    optimiser, gradient = optax.adam(0.05), jax.jit(jax.grad(loss))
    parameters = np.zeros((len(weights.HORIZONS), *SHAPE), np.float32)
    state = optimiser.init(parameters)
    for step in range(160):
        if step % 32 == 0:  # the time of each path's peak moves slowly
            nulls, changes = [], []
            for n, (cases, changed) in zip(HORIZONS, simulated, strict=True):
                kept = [
                    m for name, m in cases.items() if steps == "any" or not series.cancels(name)
                ]
                nulls.append([at_peak(parameters, n, each) for each in kept])
                changes.append(np.concatenate([at_peak(parameters, n, each) for each in changed]))
        if step % 2 == 0:
            near = [
                np.array([near_limit(parameters, n, each) for each in group])
                for n, group in zip(HORIZONS, nulls, strict=True)
            ]
        updates, state = optimiser.update(gradient(parameters, near, changes), state)
        parameters = np.asarray(parameters + updates)
    return parameters.astype(float).round(2)


def _fitted(null: str, count: int) -> dict[str, Any]:
    random = np.random.default_rng([1 + count, weights.NULLS.index(null)])
    simulated = [_probabilities(null, n, count, random) for n in HORIZONS]  # several gigabytes
    return {steps: fit(null, steps, simulated).tolist() for steps in weights.STEPS}


def main(parts: list[str]) -> None:
    """A part is a null, or "relations": both nulls with one regressor, for any count."""
    fitted = dict(shipped(running.PACKAGE, "weights"))
    for part in parts:
        related = part == "relations"
        fitted[part] = {n: _fitted(n, 1) for n in weights.NULLS} if related else _fitted(part, 0)
    ship(running.PACKAGE, "weights", fitted)


if __name__ == "__main__":
    main(sys.argv[1:] or [*weights.NULLS, "relations"])
