"""Steps from a user's function of a key and a length."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core.arrays import cast, is_traced, pytree, static
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted
from jaxkpss.core.trees import with_leaves
from jaxkpss.core.types import Array, DType, PerPath, Tree
from jaxkpss.processes.draws import Draws
from jaxkpss.processes.innovations import Innovations
from jaxkpss.processes.process import Process, Stepper, replaying
from jaxkpss.storage.forms import Form, NotStorableError

Function = Callable[..., Array]


def _of_key(
    function: Function, length: int, params: list[Tree], dtype: DType = np.float32
) -> Callable[[Array], Array]:
    """`jax.random` draws in the default type, and in float32 a normal never passes 5.2."""
    is_wide = np.dtype(dtype) == np.float64

    def steps(key: Array) -> Array:
        own = cast(params, dtype)
        own = own if is_wide else jax.tree.map(_narrowed, own)
        with jax.enable_x64(is_wide):
            return jnp.asarray(function(key, length, *own))

    return steps


def _narrowed(leaf: Array) -> Array:
    return leaf.astype(np.int32) if leaf.dtype == np.int64 else leaf


@pytree
class OwnPaths(Process):
    params: list[Tree]
    closed_over: list[Array]  # the function's tracers, which show that it is being traced
    function: Function = static()
    shape: tuple[int, ...] = static()  # of what it gives
    steps: int = static()
    precision: DType | None = static()  # of the function; None for that of the simulation

    draws_whole_paths: ClassVar[bool] = True

    @property
    def series(self) -> int:
        return math.prod(self.shape[:-1])

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        length, dtype = self.shape[-1], self.precision or zeros.dtype
        values = jax.vmap(_of_key(self.function, length, self.params, dtype))(draws.keys())
        values = values.reshape(len(zeros), length) if self.series == 1 else values
        padding = [(0, self.steps - length)] + [(0, 0)] * (values.ndim - 1)
        return replaying(jnp.pad(values.T.astype(zeros.dtype), padding))


def in_default_precision(process: Process) -> Process:
    """With any function of the user's held to JAX's default type, the only one that a trace has.

    `jax.random` gives other numbers in each type, so a gradient would else be of other paths.
    """

    def is_own(part: Any) -> bool:
        return isinstance(part, OwnPaths)

    def held(part: Any) -> Any:
        return replace(part, precision=jnp.result_type(float).type) if is_own(part) else part

    return jax.tree.map(held, process, is_leaf=is_own)


def takes_params(function: Function) -> bool:
    """Whether it must be given a third argument."""
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return True
    return False


@with_leaves("params")
@dataclass(frozen=True, eq=False)
class Own(Innovations):
    """One that comes from a file has no function."""

    function: Function | None = field(repr=False)
    params: list[Tree]  # what follows the key and the length: nothing, or the user's params
    name: str | None = None

    stationary: ClassVar[bool] = False  # for all that is known
    stored_form = Form("Own", ("name", "params"))

    def process_of(self, length: int, steps: int, series: int) -> Process:
        """It is asked for exactly `length` steps, which are padded to `steps`."""
        if self.function is None:
            raise InputError(
                f"The scenario {quoted(self.name)} came from a file, which holds no code. Give "
                "the scenario itself."
            )
        key = jax.eval_shape(jax.random.key, 0)
        traced = jax.make_jaxpr(_of_key(self.function, length, self.params))(key)
        if (shape := traced.out_avals[0].shape) not in ((length,), (series, length)):
            raise InputError(
                f"A step function (key, n) must return n steps, or so many for each of {series} "
                f"series: it gave shape {shape} for n = {length}."
            )
        closed_over = list(filter(is_traced, traced.consts))
        return OwnPaths(self.params, closed_over, self.function, shape, steps, None)

    def check_random(self, length: int) -> None:
        assert self.function is not None
        keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0)))
        try:
            jax.eval_shape(
                jax.vmap(_of_key(self.function, length, self.params), out_axes=None), keys
            )
        except ValueError:  # the steps differ with the key
            return
        raise InputError(
            "The step function does not use its key, so every path would be the same. Draw with "
            "jax.random and that key: NumPy's generators run only once, as the function is traced."
        )

    def describe(self) -> str:
        text = "steps from your own function" + f" {quoted(self.name)}" * bool(self.name)
        values = [] if is_traced(self.params) else jax.tree.leaves(self.params)
        numbers = [f"{each:g}" for leaf in values for each in np.ravel(leaf)]
        return text + f" ({', '.join(numbers[:8])})" * bool(numbers)

    def stored_parts(self) -> dict[str, Any]:
        if not self.name:
            raise NotStorableError(
                "A step function of your own cannot be stored without a name, because files hold "
                "no code. Give its Scenario one."
            )
        leaves = [np.asarray(leaf, np.float64) for leaf in jax.tree.leaves(self.params)]
        return {"name": self.name, "params": leaves}

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> Self:
        return cls(None, list(parts["params"]), parts["name"])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Own) or (self.function, self.name) != (other.function, other.name):
            return False
        mine, theirs = jax.tree.leaves(self.params), jax.tree.leaves(other.params)
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash(self.name)
