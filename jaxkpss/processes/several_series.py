"""The steps of several series, which are correlated at each time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace, is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array
from jaxkpss.processes import parameters
from jaxkpss.processes.draws import Draws

MOST = 1000
OTHERS = 2**20  # the first branch of the draws for the other series, far from any step model's


def checked(correlation: Any, series: int) -> Any:
    """A number, or a matrix as tuples."""
    if np.ndim(correlation) == 0:
        value = parameters.real("correlation", correlation, -1 / max(series - 1, 1), 1)
        if series == 1 and (is_traced(value) or value):
            raise InputError("A correlation is between several series. Give series=2 or more.")
        return value
    rows = tuple(checks.reals("correlation", row, -1) for row in correlation)
    is_square = {len(rows), *map(len, rows)} == {series}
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
        return np.linalg.cholesky(correlation)
    return xp.linalg.cholesky(xp.where(np.eye(series, dtype=bool), 1, correlation))


def drawn(
    sampler: Partial, mixing: Array, draws: Draws, steps: int, dtype: Any
) -> Float[Array, "steps series paths"]:
    """A sampler of one series is drawn for each."""
    values = sampler(draws, steps, dtype)
    if values.ndim == 2:
        labels = OTHERS + jnp.arange(len(mixing) - 1, dtype=jnp.uint32)
        others = jax.lax.map(lambda label: sampler(draws.branch(label), steps, dtype), labels)
        values = jnp.concatenate([values[:, None], others.swapaxes(0, 1)], axis=1)
    return (mixing[None, :, :, None] * values[:, None]).sum(axis=2)
