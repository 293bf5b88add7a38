"""The steps of several series, which are correlated at each time."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.core.arrays import (
    array_namespace,
    is_traced,
    linear_combination,
    matmul,
    pytree,
    static,
)
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Floats, PerPath, Tree
from jaxkpss.processes import parameters
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.process import Noise, Process, Stepper

MOST = 1000
FEW = 8  # series, up to which a matrix product is faster term by term
OTHERS = 2**20  # the first branch of the draws for the other series, far from any step model's


def checked(correlation: Any, series: int) -> Any:
    """A number, or a matrix as tuples."""
    if not isinstance(correlation, list | tuple) and np.ndim(correlation) == 0:
        value = parameters.real("correlation", correlation, -1 / max(series - 1, 1), 1)
        if series == 1 and (is_traced(value) or value):
            raise InputError("A correlation is between several series. Give series=2 or more.")
        return value
    rows = tuple(parameters.reals("correlation", row, -1) for row in correlation)
    is_square = {len(rows), *map(len, rows)} == {series}
    if is_square and is_traced(rows):
        return rows
    matrix = np.array(rows) if is_square else np.zeros((1, 1))
    is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not is_symmetric or np.linalg.eigvalsh(matrix)[0] < 1e-12:
        raise InputError(
            f"correlation must be one number, or a {series} × {series} matrix that is symmetric "
            "and positive definite, with ones on its diagonal."
        )
    return rows


def mixing(correlation: Any, series: int) -> Float[Array, "series series"]:
    """The Cholesky factor. It leaves the first series as it would be alone."""
    xp = array_namespace(correlation)
    if isinstance(correlation, tuple):
        return xp.linalg.cholesky(xp.array(correlation))
    return xp.linalg.cholesky(xp.where(np.eye(series, dtype=bool), 1, correlation))


@pytree
class Independent(Process):
    """Several series of one process. The first is as it would be alone."""

    process: Process
    count: int = static()

    @property
    def series(self) -> int:
        return self.count

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        others = draws.branch(OTHERS + np.arange(self.count - 1)).key
        low, high = (jnp.append(*words) for words in zip(draws.key, others, strict=True))
        key = jnp.repeat(low, len(zeros)), jnp.repeat(high, len(zeros))
        side_by_side = replace(draws, key=key, paths=jnp.tile(draws.paths, self.count))
        return in_rows(self.process.begin(side_by_side, jnp.tile(zeros, self.count)), self.count)


def in_rows(stepper: Stepper, series: int) -> Stepper:
    """From one whose paths are those of one series after those of another."""
    return stepper.then(lambda values: values.reshape(series, -1))


@pytree
class Correlated(Process):
    """Each time's values times a matrix."""

    process: Process
    mixing: Float[Array, "series series"]

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        def mixed(values: Floats) -> Floats:
            if self.series > FEW:
                return matmul(self.mixing, values)
            return linear_combination(self.mixing.T[:, :, None], values[:, None])

        return self.process.begin(draws, zeros).then(mixed)


@pytree
class WithRegressors(Process):
    """The increments of one series, and then those of so many Gaussian random walks."""

    process: Process
    regressors: int = static()

    @property
    def series(self) -> int:
        return 1 + self.regressors

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        own = self.process.begin(draws, zeros)
        walks = [Noise().begin(draws.branch(OTHERS + j), zeros) for j in range(self.regressors)]

        def step(state: Tree, drawn: Tree) -> tuple[Tree, Floats]:
            state, value = own.step(state, drawn[0])
            return state, jnp.stack([value, *drawn[1:]])

        return Stepper(own.state, lambda *at: [each.draw(*at) for each in (own, *walks)], step)
