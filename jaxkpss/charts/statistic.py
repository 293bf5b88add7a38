"""A test on the whole sample, from a function of the user's. As a chart it scores one time."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NoReturn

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
from jaxkpss.storage.forms import Form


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
    function: Callable[..., Any] = static()
    length: int = static()
    outputs: tuple[str, ...] = static()
    largest: int = static()  # of the arrays that the function makes

    @property
    def working_set(self) -> int:
        return self.largest

    def _of_one(self, y: Floats) -> Float[Array, " channels"]:
        def values(y: Floats) -> Floats:
            result = self.function(self.params, y)
            each = [result[name] for name in self.outputs] or [result]
            return jnp.stack([jnp.asarray(value, y.dtype) for value in each])

        return call_on_copied_constants(values, y[:, 0] if y.shape[1] == 1 else y.T)

    def _last(self, series: WholeSeries) -> Reading:
        score = jax.vmap(self._of_one, -1, -1)(columns_of(series)[: self.length])[None]
        return Reading(score, ~jnp.isnan(score))

    def readings(self, series: WholeSeries) -> Reading:
        steps, paths = series.value.shape
        if steps < self.length:
            score = jnp.zeros((steps, len(self.outputs) or 1, paths), series.value.dtype)
            return Reading(score, score > 0)
        padding = ((self.length - 1, steps - self.length), (0, 0), (0, 0))
        return Reading(*(jnp.pad(each, padding) for each in self._last(series)))

    def fold(self, series: WholeSeries, reducer: Reducer, summary: Tree) -> Tree:
        return reducer(summary, np.array([self.length], np.int32), self._last(series))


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
            (T,), or (series, T) under a scenario of several. NaN never rejects.
        params: a pytree of numbers and arrays. They are this pytree's leaves, and may be traced.
        signals: "low" rejects at or below the critical value, and "high" at or above it.
        name: stands for the code in stored files, as for a `CustomChart`.

    Raises:
        InputError: if a setting is out of range, or the function gives anything else.

    Example:
        >>> test = jk.Statistic(100, lambda params, y: y[-1] / 10)
        >>> round(jk.simulate(test, paths=100_000).quantile(0.05), 1)
        -1.6
    """

    length: int
    function: Callable[[Any, jax.Array], Any] = dataclasses.field(repr=False)
    params: Any = None
    _: KW_ONLY
    signals: str = "low"
    name: str | None = None

    kind: ClassVar[str] = "statistic"
    sequential: ClassVar[bool] = False
    stored_form = Form(
        "Statistic", ("name", "length", "signals", "params", "outputs", "regressors")
    )

    def __post_init__(self) -> None:
        checks.choice("signals", self.signals, SIDES)
        checks.instance("name", self.name, str | None, "a string")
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
        traced, result = jax.make_jaxpr(lambda *given: self.function(*given), return_shape=True)(
            as_arrays(self.params), jnp.zeros(shape)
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

    def blocks(self, dtype: DType, steps: int, unread: int = 0) -> WholeSample:
        params, largest = as_arrays(self.params), vars(self)["_largest"]
        return WholeSample(params, self.function, self.length, self.outputs, largest)

    def recursion(self, dtype: DType) -> NoReturn:
        raise InputError(
            "A Statistic takes the whole sample at once, so it cannot follow a stream. Write it "
            "as a CustomChart."
        )

    def words(self) -> Words:
        title = "Your statistic" if self.name is None else f"Statistic '{printable(self.name, 60)}'"
        settings = f"{', '.join([title, *self.outputs])}: length {self.length:,}"
        return self._words("statistic", "rejection", settings, "The statistic's function gave NaN.")
