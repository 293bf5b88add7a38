"""A chart from two functions of the user's."""

import dataclasses
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import SIDES, AbstractChart, Observation, Reading, Recursion, Slot, Words
from jaxkpss.charts.knobs import Knobs
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, Tree, cast, static, traced, with_own_constants
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Form, NotStorableError


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OwnStep(Recursion):
    """The user's functions of one series, mapped over paths."""

    params: Tree
    first: Callable[..., Tree] = static()
    advance: Callable[..., Tree] = static()

    def _checked(self, state: Tree, t: Array, y: Array) -> tuple[Tree, Array]:
        result = self.advance(self.params, state, t, y)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError("step must return a pair: the new state, and the score.")
        new, score = result
        before, after = (jax.tree.map(jnp.shape, each) for each in (state, new))
        if len({jax.tree.structure(state), jax.tree.structure(new)}) > 1 or before != after:
            raise InputError(
                f"step must return a state of the form that init gives. The shapes were {before} "
                f"and became {after}."
            )
        if not isinstance(score, jax.Array | np.ndarray | np.generic | int | float):
            raise InputError(f"A score must be one real number, not a {type(score).__name__}.")
        if jnp.ndim(score) or jnp.iscomplexobj(score):
            raise InputError(f"A score must be one real number, not {jax.typeof(score)}.")
        return new, jnp.asarray(score, y.dtype)

    def _once(self, state: Tree, t: Array, y: Array) -> tuple[Tree, Array]:
        return with_own_constants(self._checked, state, t, y)

    def _start(self, dtype: Any) -> Tree:
        """The first state, in the types that the steps lead to: a 0 may stand for a float."""
        state = jax.tree.map(jnp.asarray, self.first(self.params))
        if any(jnp.dtype(leaf.dtype).kind not in "fiub" for leaf in _plain_leaves(state)):
            raise InputError("A state holds real numbers, integers and booleans only.")
        for _ in range(len(jax.tree.leaves(state)) + 1):
            state = cast(state, dtype)
            later = jax.eval_shape(self._once, state, np.int32(1), np.zeros((), dtype))[0]
            wider = jax.tree.map(lambda a, b: a.astype(jnp.result_type(a, b.dtype)), state, later)
            state, before = cast(wider, dtype), state
            if _types(state) == _types(before):
                break
        return state

    def init(self, paths: int, dtype: Any) -> Tree:
        return jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, paths)), self._start(dtype)
        )

    def slots(self) -> Tree:
        form: Any = jax.tree.structure(jax.eval_shape(self.first, self.params))
        return jax.tree.unflatten(form, [Slot(str(k)) for k in range(form.num_leaves)])

    def step(self, state: Tree, now: Array, observation: Observation) -> tuple[Tree, Reading]:
        new, score = jax.vmap(self._once, (-1, None, -1), -1)(state, now[0], observation.value)
        new = jax.tree.map(lambda leaf, old: leaf.astype(old.dtype), new, state)
        return new, Reading(score[None], ~jnp.isnan(score)[None])


def _plain_leaves(state: Tree) -> list[Array]:
    leaves = jax.tree.leaves(state)
    if any(jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in leaves):
        raise InputError("A state cannot hold a JAX key. Keep its jax.random.key_data instead.")
    return leaves


def _types(state: Tree) -> list[Any]:
    return [leaf.dtype for leaf in jax.tree.leaves(state)]


def _number(leaf: Any) -> Array:
    """A parameter as an array that nothing else can change."""
    if traced(leaf):
        return leaf
    if np.asarray(leaf).dtype.kind not in "fiub":
        raise InputError(
            f"params must hold real numbers and arrays of them, not a {type(leaf).__name__}. "
            "Let init and step close over anything else."
        )
    return leaf if isinstance(leaf, int | float | jax.Array) else np.array(leaf)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class CustomChart(AbstractChart):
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
    own_code: ClassVar[bool] = True
    _form = Form("CustomChart", ("name", "horizon", "start", "signals", "params"))

    def __post_init__(self) -> None:
        horizon = checks.whole("horizon", self.horizon, 1, checks.MAX_HORIZON, " (the limit)")
        start = checks.whole("start", self.start, 1, horizon, " (not after the horizon)")
        checks.choice("signals", self.signals, SIDES)
        checks.instance("name", self.name, str | None, "a string")
        checks.instance("init", self.init, Callable, "a function of params")
        checks.instance("step", self.step, Callable, "a function of params, state, t and y")
        checks.settle(self, horizon=horizon, start=start, params=jax.tree.map(_number, self.params))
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

    def recursion(self, dtype: Any) -> OwnStep:
        params = jax.tree.map(lambda leaf: leaf if traced(leaf) else np.asarray(leaf), self.params)
        return OwnStep(params, self.init, self.step)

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

    def knobs(self, parameters: str, shape: bool) -> Knobs:
        if parameters != "params":
            raise InputError("A CustomChart has no bandwidth or kernel. Use parameters='params'.")
        return Knobs.of(self.params, lambda own: dataclasses.replace(self, params=own))

    def fingerprint(self) -> str:
        code = getattr(getattr(self.step, "__code__", None), "co_code", b"")
        return super().fingerprint() + f" Code {zlib.crc32(code):08x}." * (not self.name)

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
        checks.settle(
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
        checks.settle(chart, params=leaves[0], **dict(fixed))
        return chart
