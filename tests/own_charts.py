"""A CUSUM of the increments that only the tests define, and the same in plain NumPy."""

import jax.numpy as jnp
import numpy as np

import jaxkpss as jk

SLACK, OFFSET = 0.5, 10.0  # the offset makes its limits negative


def _init(params):
    return {"last": 0, "total": 0.0}


def _step(params, state, t, y):
    total = jnp.where(t > 1, jnp.maximum(state["total"], 0) + y - state["last"] - params["k"], 0)
    return {"last": y, "total": total}, total - OFFSET


def cusum(horizon, slack=SLACK, **settings):
    settings = {"start": 5, "signals": "high", "name": "cusum", **settings}
    return jk.CustomChart(horizon, _init, _step, params={"k": slack}, **settings)


def plain_cusum(y, slack=SLACK):
    totals = np.zeros(y.shape)
    for t in range(1, y.shape[-1]):
        totals[..., t] = np.maximum(totals[..., t - 1], 0) + y[..., t] - y[..., t - 1] - slack
    return totals - OFFSET
