"""A chart from two functions of the user's."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Observation, Reading, Recursion, columns_of
from jaxkpss.charts.base import SIDES, Words
from jaxkpss.charts.own import MOST_TRIED, OwnChart, as_arrays
from jaxkpss.charts.slots import Slot
from jaxkpss.core import checks
from jaxkpss.core.arrays import call_on_copied_constants, cast, static
from jaxkpss.core.checks import InputError
from jaxkpss.core.frozen import frozen
from jaxkpss.core.text import printable
from jaxkpss.core.types import Array, DType, Times, Tree
from jaxkpss.processes import parameters
from jaxkpss.storage.forms import Form


def _check_result(state: Tree, result: Any) -> None:
    """Refuses what a user's step returned, unless it is a state like this one and a score."""
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError("step must return a pair: the new state, and the score.")
    new_state, score = result
    before = jax.tree.map(jnp.shape, state)
    after = jax.tree.map(jnp.shape, new_state)
    if len({jax.tree.structure(state), jax.tree.structure(new_state)}) > 1 or before != after:
        raise InputError(
            f"step must return a state of the form that init gives. The shapes were {before} "
            f"and became {after}."
        )
    if not isinstance(score, jax.Array | np.ndarray | np.generic | int | float):
        raise InputError(f"A score must be one real number, not a {type(score).__name__}.")
    if jnp.ndim(score) or jnp.iscomplexobj(score):
        raise InputError(f"A score must be one real number, not {jax.typeof(score)}.")


def _check_state(state: Tree) -> None:
    for leaf in jax.tree.leaves(state):
        if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            raise InputError("A state cannot hold a JAX key. Keep its jax.random.key_data instead.")
        if jnp.dtype(leaf.dtype).kind not in "fiub":
            raise InputError("A state holds real numbers, integers and booleans only.")


def _dtypes(state: Tree) -> list[np.dtype]:
    return [leaf.dtype for leaf in jax.tree.leaves(state)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CustomRecursion(Recursion):
    """The user's functions of one series, mapped over paths."""

    params: Tree
    users_init: Callable[..., Tree] = static()
    users_step: Callable[..., Tree] = static()
    shape: tuple[int, ...] = static()  # of one time's observation

    @property
    def temporaries(self) -> int:
        """It has no fit to keep up, as the built-in charts have, so more paths fit the cache."""
        return super().temporaries // 2

    def step_of_one(self, state: Tree, t: Array, y: Array) -> tuple[Tree, Array]:
        def checked(state: Tree, t: Array, y: Array) -> tuple[Tree, Array]:
            result = self.users_step(self.params, state, t, y)
            _check_result(state, result)
            return result[0], jnp.asarray(result[1], y.dtype)

        return call_on_copied_constants(checked, state, jnp.asarray(t, int), y)

    def init_of_one(self, dtype: DType) -> Tree:
        """The first state, in the types that the steps lead to: a 0 may stand for a float."""

        def promoted(leaf: Array, later: jax.ShapeDtypeStruct) -> Array:
            return leaf.astype(jnp.result_type(leaf, later.dtype))

        state = jax.tree.map(jnp.asarray, self.users_init(self.params))
        _check_state(state)
        for _ in range(len(jax.tree.leaves(state)) + 1):
            before = cast(state, dtype)
            y = np.zeros(self.shape, dtype)
            later, _ = jax.eval_shape(self.step_of_one, before, np.int32(1), y)
            state = cast(jax.tree.map(promoted, before, later), dtype)
            if _dtypes(state) == _dtypes(before):
                break
        return state

    def init(self, paths: int, dtype: DType) -> Tree:
        def for_each_path(leaf: Array) -> Array:
            return jnp.broadcast_to(leaf[..., None], (*leaf.shape, paths))

        return jax.tree.map(for_each_path, self.init_of_one(dtype))

    def slots(self) -> Tree:
        leaves, structure = jax.tree.flatten(jax.eval_shape(self.users_init, self.params))
        return jax.tree.unflatten(structure, [Slot(str(k)) for k in range(len(leaves))])

    def step(self, state: Tree, now: Times, observation: Observation) -> tuple[Tree, Reading]:
        over_paths = jax.vmap(self.step_of_one, in_axes=(-1, None, -1), out_axes=-1)
        y = columns_of(observation) if self.shape else observation.value
        new_state, score = over_paths(state, now[0], y)
        new_state = jax.tree.map(lambda new, old: new.astype(old.dtype), new_state, state)
        return new_state, Reading(score[None], ~jnp.isnan(score)[None])


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class CustomChart(OwnChart):
    """A chart of your own, from two functions of one series. It works wherever `Chart` does.

    Write them with `jax.numpy`. `step` gets the observations as they are, so whether units or
    constants matter is up to it. Its default null is a Gaussian random walk; `calibrate` takes any
    other scenario, stationary ones too. Calibrations of it are not cached.

    Args:
        horizon: T, the time at which monitoring ends.
        init: `init(params)` gives the state before the first observation: any pytree of arrays.
        step: `step(params, state, t, y)` gives the new state and the score; t counts from 1. A
            score is any real number, and NaN never signals. Under a scenario of several series, `y`
            is a vector.
        params: a pytree of numbers and arrays. They are this pytree's leaves, and may be traced.
        start: the first time that may signal.
        signals: "low" for a signal at or below the limit, "high" for one at or above it.
        name: stands for the code in stored files, so change it when the code changes. Without
            one, its designs, streams and checkpoints cannot be stored.

    Raises:
        InputError: if a setting is out of range, or the functions do not fit together.

    Example:
        >>> import jax.numpy as jnp
        >>> def cusum(params, total, t, y):
        ...     total = jnp.maximum(total, 0) + y - params["slack"]
        ...     return total, total
        >>> chart = jk.CustomChart(4, lambda p: 0.0, cusum, params={"slack": 0.5}, signals="high")
        >>> jk.statistic([0, 2, 1, -3], chart).tolist()
        [-0.5, 1.5, 2.0, -1.5]
    """

    horizon: int
    init: Callable[[Any], Any] = dataclasses.field(repr=False)
    step: Callable[[Any, Any, jax.Array, jax.Array], tuple[Any, Any]] = dataclasses.field(
        repr=False
    )
    params: Any = None
    start: int = 1
    signals: str = "low"
    name: str | None = None

    kind: ClassVar[str] = "custom"
    stored_form = Form(
        "CustomChart", ("name", "horizon", "start", "signals", "params", "regressors")
    )

    def __post_init__(self) -> None:
        horizon = checks.whole("horizon", self.horizon, 1, checks.MAX_HORIZON, " (the limit)")
        start = checks.whole("start", self.start, 1, horizon, " (not after the horizon)")
        checks.choice("signals", self.signals, SIDES)
        checks.instance("name", self.name, str | None, "a string")
        checks.instance("init", self.init, Callable, "a function of params")
        checks.instance("step", self.step, Callable, "a function of params, state, t and y")
        checks.set_fields(
            self, horizon=horizon, start=start, params=parameters.of_user(self.params)
        )
        checks.set_fields(self, init=frozen(self.init), step=frozen(self.step))
        self.try_out(range(1, MOST_TRIED + 1))

    def _trace(self) -> None:
        def first_step(own: CustomRecursion) -> Tree:
            y = jnp.zeros(own.shape)
            return own.step_of_one(own.init_of_one(y.dtype), np.array(1), y)

        jax.eval_shape(first_step, self.recursion(float))

    def recursion(self, dtype: DType) -> CustomRecursion:
        shape = (1 + self.regressors,) if self.regressors else ()
        return CustomRecursion(as_arrays(self.params), self.init, self.step, shape)

    def words(self) -> Words:
        title = "Your chart" if self.name is None else f"Chart '{printable(self.name, 60)}'"
        settings = f"{title}: horizon {self.horizon:,}, start {self.start:,}"
        undefined = "The chart's step gave NaN at every time from its start on."
        return self._words("score", "signal", settings, undefined)
