"""The bank of filters on NumPy series, in float32, for the programs that make its data files."""

import json
import re
from importlib import resources
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Observation
from jaxkpss.charts.evidence.bank import Bank
from jaxkpss.charts.evidence.relation import RelationBank
from jaxkpss.core.arrays import cast
from jaxkpss.core.native import own_program
from jaxkpss.core.threads import cores, in_order

WIDTH = 64


@own_program
def _run(bank: Bank, increments: Any) -> tuple[Any, Any]:
    def step(carry: Any, inputs: Any) -> Any:
        t, value = inputs
        x = Observation(value[1:], 0 * value[1:], None)
        state, reading = bank.step(carry[0], t[None], Observation(value[0], 0 * value[0], None, x))
        return (
            state,
            jnp.where(reading.defined, jnp.maximum(carry[1], reading.score), carry[1]),
        ), None

    def stretch(carry: Any, inputs: Any) -> Any:
        carry = jax.lax.scan(step, carry, inputs)[0]
        return carry, carry[0].mass

    t = 1 + jnp.arange(increments[..., 0, 0].size).reshape(increments.shape[:2])
    start = bank.init(WIDTH, increments.dtype), jnp.full((len(bank.weights), WIDTH), -50.0)
    (_, largest), masses = jax.lax.scan(stretch, start, (t, increments))
    return largest, masses


def run(
    y: np.ndarray,
    weights: np.ndarray,
    null: str,
    degree: int = 1,
    stops: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """Each path's largest evidence (paths, read-outs), and its masses at `stops` even times.

    `y` is (paths, time), or (paths, 1 + regressors, time).
    """
    horizon, never = np.array([y.shape[-1]]), np.full((2, 1), np.inf)
    kind, more = (RelationBank, {"regressors": y.shape[1] - 1}) if y.ndim > 2 else (Bank, {})
    bank = kind.build(horizon, weights, never, from_reverting=null != "walk", degree=degree, **more)
    return run_bank(y, bank, stops)


def run_bank(y: np.ndarray, bank: Bank, stops: int = 1) -> tuple[np.ndarray, np.ndarray]:
    y = y.reshape(len(y), -1, y.shape[-1])
    bank, increments = cast((bank, np.diff(y, prepend=y[..., :1])), np.float32)

    def block(first: int) -> Any:
        return jax.device_get(
            _run(bank, increments[first : first + WIDTH].T.reshape(stops, -1, y.shape[1], WIDTH))
        )

    parts = zip(*in_order(block, range(0, len(y), WIDTH), cores()), strict=True)
    largest, masses = (np.concatenate([np.moveaxis(a, -1, 0) for a in part]) for part in parts)
    return largest, masses


def ship(name: str, content: Any) -> None:
    """Write a data file of the package, with each innermost list on one line."""
    text = json.dumps(content, indent=1, ensure_ascii=False)
    text = re.sub(r"\[[^][{}]*\]", lambda found: "".join(found[0].split()), text)
    path = resources.files("jaxkpss.charts.evidence") / f"{name}.json"
    with resources.as_file(path) as file:
        file.write_text(text + "\n", encoding="utf-8")
    print(f"Wrote {path}.")
