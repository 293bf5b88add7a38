"""The bank of filters on NumPy series, in float32, for the programs that make its data files."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Regressors
from jaxkpss.charts.evidence import models
from jaxkpss.charts.evidence.bank import Bank
from jaxkpss.charts.evidence.relation import Relation
from jaxkpss.charts.evidence.trend import Trend
from jaxkpss.core.arrays import cast
from jaxkpss.core.threads import cores, thread_map
from jaxkpss.core.xla import top_level_jit
from jaxkpss.engine.prepare import Prepared
from jaxkpss.engine.run import advance
from jaxkpss.engine.width import width

PACKAGE = "jaxkpss.charts.evidence"  # where the data files go
LOWEST = -50.0  # the evidence of a path that has none


@top_level_jit
def _run(bank: Bank, increments: Any) -> tuple[Any, Any]:
    """`increments` are (stops, times in each, 1 + regressors, paths)."""

    def stretch(state: Any, inputs: Any) -> Any:
        times, rows = inputs
        x = Regressors(rows[:, 1:], 0 * rows[:, 1:])
        state, reading = advance(bank, state, times, Prepared(rows[:, 0], regressors=x))
        return state, (
            jnp.where(reading.defined, reading.score, LOWEST).max(axis=0),
            state.probability,
        )

    times = 1 + jnp.arange(increments[..., 0, 0].size).reshape(increments.shape[:2])
    start = bank.init(increments.shape[-1], increments.dtype)
    _, (largest, probabilities) = jax.lax.scan(stretch, start, (times, increments))
    return largest.max(axis=0), probabilities


def run(
    y: np.ndarray,
    weights: np.ndarray,
    null: str,
    degree: int = 1,
    stops: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Each path's largest evidence (paths, read-outs), and its probabilities at `stops` even times.

    `y` is (paths, time), or (paths, 1 + regressors, time).
    """
    horizon, never = np.array([y.shape[-1]]), np.full((2, 1), np.inf)
    reverting = np.array(null != "walk")
    design = models.Design(
        models.reversion_rates(horizon), 1 / horizon, weights, weights, never, reverting
    )
    inputs = Relation(degree, y.shape[1] - 1) if y.ndim > 2 else Trend(degree)
    return run_bank(y, Bank(design, inputs), stops)


def run_bank(y: np.ndarray, bank: Bank, stops: int = 1) -> tuple[np.ndarray, np.ndarray]:
    y = y.reshape(len(y), -1, y.shape[-1])
    bank, increments = cast((bank, np.diff(y, prepend=y[..., :1])), np.float32)
    paths = width(bank, np.float32, y[0].size)

    def block(first: int) -> Any:
        rows = increments.take(range(first, first + paths), axis=0, mode="clip")
        return jax.device_get(_run(bank, rows.T.reshape(stops, -1, y.shape[1], paths)))

    parts = zip(*thread_map(block, range(0, len(y), paths), cores()), strict=True)
    largest, probabilities = (
        np.concatenate([np.moveaxis(a, -1, 0) for a in part]) for part in parts
    )
    return largest[: len(y)], probabilities[: len(y)]
