"""Steps from a user's function of a key and a length."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.steps import Fixed

Function = Callable[[Array, int], Array]


def _of_key(function: Function, length: int) -> Callable[[Array], Array]:
    def steps(key: Array) -> Array:
        # `jax.random` gives other numbers in 64-bit mode, and both precisions walk the same paths.
        with jax.enable_x64(False):
            return jnp.asarray(function(key, length))

    return steps


def _own(function: Fixed, length: Fixed, _: Any, draws: Draws, steps: int, dtype: Any) -> Array:
    values = jax.vmap(_of_key(function.value, length.value))(draws.keys())
    if values.shape[1:] != (length.value,):
        raise InputError(
            f"A step function (key, n) must return n steps: it gave shape {values.shape[1:]} "
            f"for n = {length.value}."
        )
    return jnp.pad(values.T.astype(dtype), ((0, steps - length.value), (0, 0)))


def sampler(function: Function, length: int) -> Partial:
    """It is asked for exactly `length` steps. Tracers that it closes over become leaves."""
    key = jax.eval_shape(jax.random.key, 0)
    constants = jax.make_jaxpr(_of_key(function, length))(key).consts
    return Partial(_own, Fixed(function), Fixed(length), list(filter(is_traced, constants)))


def check_random(function: Function, length: int) -> None:
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0)))
    try:
        jax.eval_shape(jax.vmap(_of_key(function, length), out_axes=None), keys)
    except ValueError:  # the steps differ with the key
        return
    raise InputError(
        "The step function does not use its key, so every path would be the same. Draw with "
        "jax.random and that key: NumPy's generators run only once, as the function is traced."
    )
