"""A test on the whole sample, from a function of the user's. As a chart it scores one time."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Blocks, Reading, Reducer, WholeSeries, columns_of
from jaxkpss.charts.base import SIDES, AbstractChart, Words
from jaxkpss.charts.own import MOST_TRIED, OwnChart, as_arrays
from jaxkpss.core import checks, xla
from jaxkpss.core.arrays import call_on_copied_constants, static
from jaxkpss.core.checks import InputError
from jaxkpss.core.frozen import frozen
from jaxkpss.core.text import printable, quoted
from jaxkpss.core.types import Array, DType, Floats, Tree
from jaxkpss.processes import parameters
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.storage.forms import Form

OWN_DRAWS = 2**30  # the branch of the random numbers, far from any that the data come from
NEARLY_LARGEST = 9.95e36  # in a simulation an infinite value is cut to it, and so is not a NaN


def _names_of(result: Any) -> tuple[str, ...]:
    """Of its outputs; none for a single number."""
    values = list(result.values()) if isinstance(result, Mapping) else [result]
    is_number = [isinstance(each, jax.ShapeDtypeStruct) and not each.shape for each in values]
    if not (values and all(is_number)) or any(each.dtype.kind == "c" for each in values):
        shapes = jax.tree.map(lambda each: each.shape, result)
        raise InputError(
            f"A Statistic's function must return one real number, or a dict of them, not {shapes}."
        )
    return tuple(result) if isinstance(result, Mapping) else ()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WholeSample(Blocks):
    params: Tree
    key: Array | None  # two words, if the function takes a key
    numbers: Array | None  # of the paths; by default from 0
    function: Callable[..., Any] = static()
    length: int = static()
    outputs: tuple[str, ...] = static()
    largest: int = static()  # of the arrays that the function makes

    @property
    def working_set(self) -> int:
        return self.largest

    def for_paths(self, numbers: Array, key: Tree = None) -> Self:
        if self.key is None:
            return self
        return dataclasses.replace(self, key=self.key if key is None else key, numbers=numbers)

    def _keys(self, paths: int) -> list[Array]:
        """The function's third argument for each path, if it has one."""
        if self.key is None:
            return []
        numbers = jnp.arange(paths, dtype=jnp.uint32) if self.numbers is None else self.numbers
        return [Draws(self.key, numbers).branch(OWN_DRAWS).keys()]

    def _of_one(self, y: Floats, keys: list[Array]) -> Float[Array, " channels"]:
        def values(y: Floats, *key: Array) -> Floats:
            result = self.function(self.params, y, *key)
            each = [result[name] for name in self.outputs] or [result]
            return jnp.stack([jnp.asarray(value, y.dtype) for value in each])

        return call_on_copied_constants(values, y[:, 0] if y.shape[1] == 1 else y.T, *keys)

    def _last(self, series: WholeSeries) -> Reading:
        y = columns_of(series)[: self.length]
        score = jax.vmap(self._of_one, (-1, 0), -1)(y, self._keys(y.shape[-1]))[None]
        return Reading(score, ~jnp.isnan(score))

    def readings(self, series: WholeSeries) -> Reading:
        steps, paths = series.value.shape
        if steps < self.length:
            score = jnp.zeros((steps, len(self.outputs) or 1, paths), series.value.dtype)
            return Reading(score, score > 0)
        padding = ((self.length - 1, steps - self.length), (0, 0), (0, 0))
        return Reading(*(jnp.pad(each, padding) for each in self._last(series)))

    def fold(self, series: WholeSeries, reducer: Reducer, summary: Tree) -> Tree:
        score, defined = self._last(series)
        finite = jnp.clip(score, -NEARLY_LARGEST, NEARLY_LARGEST)
        return reducer(summary, np.array([self.length], np.int32), Reading(finite, defined))


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Statistic(OwnChart):
    """A test on the whole sample, from any function of it.

    It works in `simulate`, `calibrate`, `critical_values`, `evaluate`, `compare`, `tune`, `monitor`
    and `statistic`, as a chart that scores only its last time. Its default null is a Gaussian
    random walk. With several outputs, `simulate` gives a law for each, `critical_values` and
    `compare` have an entry for each, and `test["name"]` is the statistic of one.

    Args:
        length: T, the observations in a sample.
        function: `function(params, y)` gives a number, or a dict of them, with `jax.numpy`. `y` is
            (T,), or (series, T) under a scenario of several. A simulation in which it is NaN on
            over 0.1% of the paths is refused.
        params: a pytree of numbers and arrays. They are this pytree's leaves, and may be traced.
        signals: "low" rejects at or below the critical value, and "high" at or above it.
        name: stands for the code in stored files, as for a `CustomChart`.
        random: the function is `function(params, y, key)`, as for a bootstrap test. Each path has
            its own JAX key, independent of its data and fixed by the seed. On observed data, that
            is the `seed` of `statistic` or `monitor`.

    Raises:
        InputError: if a setting is out of range, or the function gives anything else.

    Example:
        >>> test = jk.Statistic(100, lambda params, y: y[-1] / 10)
        >>> round(jk.simulate(test, paths=100_000).quantile(0.05), 1)
        -1.6
    """

    length: int
    function: Callable[..., Any] = dataclasses.field(repr=False)
    params: Any = None
    _: KW_ONLY
    signals: str = "low"
    name: str | None = None
    random: bool = False

    kind: ClassVar[str] = "statistic"
    sequential: ClassVar[bool] = False
    stored_form = Form(
        "Statistic", ("name", "length", "signals", "params", "outputs", "regressors", "random")
    )

    def __post_init__(self) -> None:
        checks.choice("signals", self.signals, SIDES)
        checks.instance("name", self.name, str | None, "a string")
        checks.instance("random", self.random, bool, "True or False")
        checks.instance("function", self.function, Callable, "a function of params and y")
        checks.set_fields(
            self,
            length=checks.whole("length", self.length, 1, checks.MAX_HORIZON, " (the limit)"),
            function=frozen(self.function),
            params=parameters.of_user(self.params),
            outputs=(),
            _gives_dict=True,
        )
        self.try_out(range(1, MOST_TRIED + 1))

    @property
    def horizon(self) -> int:
        return self.length

    @property
    def start(self) -> int:
        return self.length

    def _trace(self) -> None:
        shape = (1 + self.regressors, self.length) if self.regressors else (self.length,)
        keys = [jax.eval_shape(jax.random.key, 0)] if self.random else []
        traced, result = jax.make_jaxpr(lambda *given: self.function(*given), return_shape=True)(
            as_arrays(self.params), jnp.zeros(shape), *keys
        )
        checks.set_fields(
            self,
            outputs=self.outputs or _names_of(result),
            _largest=xla.largest_array(traced.jaxpr),
        )

    def __getitem__(self, output: str) -> "Statistic":
        if output not in self.outputs:
            raise InputError(f"No output is named {quoted(output)}. There are: {self.outputs}.")
        one = copy.copy(self)
        checks.set_fields(one, outputs=(output,), _gives_dict=False)
        return one

    def by_output(self) -> dict[str, AbstractChart]:
        return {name: self[name] for name in self.outputs} if vars(self)["_gives_dict"] else {}

    def seeded(self, seed: Any) -> Self:
        if not self.random:
            return self
        own = copy.copy(self)
        checks.set_fields(own, key=root_key(seed, "observed"))
        return own

    def blocks(self, dtype: DType, steps: int, unread: int = 0) -> WholeSample:
        params, largest = as_arrays(self.params), vars(self)["_largest"]
        key = root_key(0, "observed") if self.random and self.key is None else self.key
        return WholeSample(params, key, None, self.function, self.length, self.outputs, largest)

    def recursion(self, dtype: DType) -> NoReturn:
        raise InputError(
            "A Statistic takes the whole sample at once, so it cannot follow a stream. Write it "
            "as a CustomChart."
        )

    def words(self) -> Words:
        title = "Your statistic" if self.name is None else f"Statistic '{printable(self.name, 60)}'"
        settings = f"{', '.join([title, *self.outputs])}: length {self.length:,}"
        return self._words("statistic", "rejection", settings, "The statistic's function gave NaN.")
