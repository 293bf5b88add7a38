"""A chart from two functions of the user's."""

import dataclasses
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.abilities import TunableChart
from jaxkpss.charts.arithmetic import Observation, Reading, Recursion
from jaxkpss.charts.base import SIDES, Words
from jaxkpss.charts.parameters import FreeParameters, all_floats
from jaxkpss.charts.slots import Slot
from jaxkpss.core import checks
from jaxkpss.core.arrays import call_on_copied_constants, cast, is_traced, static
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable
from jaxkpss.core.types import Array, DType, Times, Tree
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Form, NotStorableError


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


def _checked_parameter(leaf: Any) -> Array | float:
    """A parameter as a number or an array that nothing else can change."""
    if is_traced(leaf):
        return leaf
    if np.asarray(leaf).dtype.kind not in "fiub":
        raise InputError(
            f"params must hold real numbers and arrays of them, not a {type(leaf).__name__}. "
            "Let init and step close over anything else."
        )
    return leaf if isinstance(leaf, int | float | jax.Array) else np.array(leaf)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CustomRecursion(Recursion):
    """The user's functions of one series, mapped over paths."""

    params: Tree
    users_init: Callable[..., Tree] = static()
    users_step: Callable[..., Tree] = static()

    def _step_of_one(self, state: Tree, t: Array, y: Array) -> tuple[Tree, Array]:
        def checked(state: Tree, t: Array, y: Array) -> tuple[Tree, Array]:
            result = self.users_step(self.params, state, t, y)
            _check_result(state, result)
            return result[0], jnp.asarray(result[1], y.dtype)

        return call_on_copied_constants(checked, state, t, y)

    def _init_of_one(self, dtype: DType) -> Tree:
        """The first state, in the types that the steps lead to: a 0 may stand for a float."""

        def promoted(leaf: Array, later: jax.ShapeDtypeStruct) -> Array:
            return leaf.astype(jnp.result_type(leaf, later.dtype))

        state = jax.tree.map(jnp.asarray, self.users_init(self.params))
        _check_state(state)
        for _ in range(len(jax.tree.leaves(state)) + 1):
            before = cast(state, dtype)
            later, _ = jax.eval_shape(self._step_of_one, before, np.int32(1), np.zeros((), dtype))
            state = cast(jax.tree.map(promoted, before, later), dtype)
            if _dtypes(state) == _dtypes(before):
                break
        return state

    def init(self, paths: int, dtype: DType) -> Tree:
        def for_each_path(leaf: Array) -> Array:
            return jnp.broadcast_to(leaf[..., None], (*leaf.shape, paths))

        return jax.tree.map(for_each_path, self._init_of_one(dtype))

    def slots(self) -> Tree:
        leaves, structure = jax.tree.flatten(jax.eval_shape(self.users_init, self.params))
        return jax.tree.unflatten(structure, [Slot(str(k)) for k in range(len(leaves))])

    def step(self, state: Tree, now: Times, observation: Observation) -> tuple[Tree, Reading]:
        over_paths = jax.vmap(self._step_of_one, in_axes=(-1, None, -1), out_axes=-1)
        new_state, score = over_paths(state, now[0], observation.value)
        new_state = jax.tree.map(lambda new, old: new.astype(old.dtype), new_state, state)
        return new_state, Reading(score[None], ~jnp.isnan(score)[None])


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class CustomChart(TunableChart):
    """A chart of your own, from two functions of one series. It works wherever `Chart` does.

    Write them with `jax.numpy`. `step` gets the observations as they are, so whether units or
    constants matter is up to it. Its default null is a Gaussian random walk; `calibrate` takes any
    other scenario, stationary ones too. Calibrations of it are not cached.

    Args:
        horizon: T, the time at which monitoring ends.
        init: `init(params)` gives the state before the first observation: any pytree of arrays.
        step: `step(params, state, t, y)` gives the new state and the score; t counts from 1. A
            score is any real number, and NaN never signals.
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

    degree = period = None
    kind: ClassVar[str] = "custom"
    _form = Form("CustomChart", ("name", "horizon", "start", "signals", "params"))

    def __post_init__(self) -> None:
        horizon = checks.whole("horizon", self.horizon, 1, checks.MAX_HORIZON, " (the limit)")
        start = checks.whole("start", self.start, 1, horizon, " (not after the horizon)")
        checks.choice("signals", self.signals, SIDES)
        checks.instance("name", self.name, str | None, "a string")
        checks.instance("init", self.init, Callable, "a function of params")
        checks.instance("step", self.step, Callable, "a function of params, state, t and y")
        checks.set_fields(
            self, horizon=horizon, start=start, params=jax.tree.map(_checked_parameter, self.params)
        )
        try:
            jax.eval_shape(lambda own: own.init(1, jnp.result_type(float)), self.recursion(float))
        except (
            jax.errors.ConcretizationTypeError,
            jax.errors.TracerArrayConversionError,
            jax.errors.TracerIntegerConversionError,
        ) as error:
            raise InputError(
                "init and step must be traceable: use jax.numpy, jnp.where in place of `if`, and "
                "no size that comes from params."
            ) from error

    def recursion(self, dtype: DType) -> CustomRecursion:
        params = jax.tree.map(
            lambda leaf: leaf if is_traced(leaf) else np.asarray(leaf), self.params
        )
        return CustomRecursion(params, self.init, self.step)

    def check_null(self, null: Scenario) -> None:
        """Any scenario may be its null."""

    def words(self) -> Words:
        title = "Your chart" if self.name is None else f"Chart '{printable(self.name, 60)}'"
        return Words(
            score="score",
            signal="signal",
            settings=f"{title}: horizon {self.horizon:,}, start {self.start:,}, "
            f"signals {self.signals}.",
            meaning=f"A signal is evidence against the null: the score is too {self.signals}.",
            no_signal="The data are compatible with the null, which is no proof that it holds.",
            no_signals="No signal does not prove the null.",
            undefined="The chart's step gave NaN at every time from its start on.",
        )

    def free_parameters(self, which: str) -> FreeParameters:
        if which != "params":
            raise InputError("A CustomChart has no bandwidth or kernel. Use parameters='params'.")
        return all_floats(self.params, lambda own: dataclasses.replace(self, params=own))

    def fingerprint(self) -> str:
        if self.name:
            return super().fingerprint()
        code = getattr(getattr(self.step, "__code__", None), "co_code", b"")
        return f"{super().fingerprint()} Code {zlib.crc32(code):08x}."

    def _parts(self) -> dict[str, Any]:
        if not self.name:
            raise NotStorableError(
                "A CustomChart cannot be stored without a name, because files hold no code. Give "
                "it one, and pass the chart again to load."
            )
        params = [np.asarray(leaf, np.float64) for leaf in jax.tree.leaves(self.params)]
        return {**super()._parts(), "params": params}

    @classmethod
    def _from_parts(cls, parts: dict[str, Any]) -> Self:
        """The settings without the code: enough to tell whether another chart is this one."""
        chart = object.__new__(cls)
        checks.set_fields(
            chart, init=None, step=None, **{name: parts[name] for name in cls._form.names}
        )
        return chart

    def tree_flatten(self) -> tuple[Any, Any]:
        fixed = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return (fixed.pop("params"),), tuple(fixed.items())

    @classmethod
    def tree_unflatten(cls, fixed: Any, leaves: Any) -> Self:
        # Leaves may be gradients or placeholders, so they skip the checks.
        chart = object.__new__(cls)
        checks.set_fields(chart, params=leaves[0], **dict(fixed))
        return chart
