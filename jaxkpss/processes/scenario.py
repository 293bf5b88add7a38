"""A scenario: steps, a change and a trend, put together into paths on the device."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks, trees
from jaxkpss.core.arrays import array_namespace, cast, is_traced, pytree
from jaxkpss.core.checks import InputError
from jaxkpss.core.frozen import frozen
from jaxkpss.core.placement import on_host, refuse_traces, standard_promotion
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array, DType, Floats, PerPath, Tree
from jaxkpss.core.xla import top_level_jit
from jaxkpss.processes import changes, parameters, several_series
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.innovations import Innovations, Normal
from jaxkpss.processes.own import Own, in_default_precision, takes_params
from jaxkpss.processes.process import Process, Stepper
from jaxkpss.storage.forms import Form, Stored


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True)
class Scenario(Stored):
    """How a series is generated. The default is a Gaussian random walk.

    It is a pytree: real parameters are its leaves, and times and functions are static.

    Args:
        innovations: a step model, or your own `function(key, n)` giving the n steps of one path
            with `jax.random`.
        change: `Stop`, `Reset`, `Revert`, `Wander`, `LocalToUnity` or `Explode`; a list of them in
            time order, each lasting until the next; or None for a walk that goes on.
        trend: a function of the array t = 1, 2, …, added to the errors.
        series: how many are drawn together. The change and the trend are the first one's.
        correlation: of their steps: one number for all pairs, or a matrix.
        steps, params: in place of `innovations`, your own `steps(key, n, params)`, and its numbers
            and arrays. For several series it may give all their steps at once, as (series, n).
        at: the time at which your steps or your trend change, from which a delay is counted.
        name: stands for your steps' code in stored files, so change it when the code changes.

    Raises:
        InputError: if an argument is not of its kind.

    Example:
        >>> jk.Scenario(jk.StudentT(5), jk.Stop(at=25)).describe()
        'independent Student t(5) steps, then Stop(at=25)'
        >>> jk.sample(jk.Scenario(series=2, correlation=0.5), 100, paths=3).shape
        (3, 2, 100)
    """

    innovations: Innovations | Callable[[Array, int], Array] = Normal()  # noqa: RUF009
    change: Any = None
    trend: Callable[[np.ndarray], Any] | None = None
    _: KW_ONLY
    series: int = 1
    correlation: Any = 0.0
    steps: Callable[..., Array] | None = field(default=None, repr=False, compare=False)
    params: Any = field(default=None, repr=False, compare=False)
    at: int | None = None
    name: str | None = field(default=None, repr=False, compare=False)

    stored_form = Form(
        "Scenario", ("innovations", "change", "trend", "series", "correlation", "at")
    )

    def __post_init__(self) -> None:
        checks.set_fields(
            self, innovations=trees.checked(self.innovations), change=trees.checked(self.change)
        )
        if isinstance(self.change, list | tuple):
            several = changes.Several(tuple(self.change))
            checks.set_fields(
                self, change=several if self.change[1:] else next(iter(self.change), None)
            )
        checks.instance("change", self.change, changes.Change | None, changes.NAMES)
        checks.instance("trend", self.trend, Callable | None, "a function of t")
        checks.instance("name", self.name, str | None, "a string")
        if self.at is not None and self.change is not None:
            raise InputError("A change has its own time. Leave out at.")
        model = self._model()
        series = max(checks.whole("series", self.series, 1, several_series.MOST), model.series)
        checks.set_fields(
            self,
            innovations=model,
            trend=frozen(self.trend),
            series=series,
            correlation=several_series.checked(self.correlation, series),
            at=None if self.at is None else checks.whole("at", self.at, 1),
        )

    def _model(self) -> Innovations:
        if self.steps is not None and not isinstance(self.innovations, Normal | Own):
            raise InputError("Give either innovations or steps, not both.")
        given = self.innovations if self.steps is None else self.steps
        if isinstance(given, type):
            raise InputError(f"innovations needs an instance: {given.__name__}(…).")
        example = "a step model, such as ARMA(ar=[0.3]), or a function (key, n)"
        checks.instance("innovations", given, Innovations | Callable, example)
        if isinstance(given, Innovations):
            if self.params is None:
                return given
            if not isinstance(given, Own):
                raise InputError("params are for a function of your own. Give that as steps.")
            return replace(given, params=[parameters.of_user(self.params)])
        has_params = self.params is not None or takes_params(given)
        return Own(frozen(given), [parameters.of_user(self.params)] * has_params, self.name)

    def stored_parts(self) -> dict[str, Any]:
        usual = {"series": 1, "correlation": 0, "at": None}
        return {k: each for k, each in super().stored_parts().items() if usual.get(k, ...) != each}

    def tree_flatten(self) -> tuple[Any, Any]:
        correlation = self.correlation if self.series > 1 else None
        return (self.innovations, self.change, correlation), (self.trend, self.series, self.at)

    @classmethod
    def tree_unflatten(cls, fixed: Any, leaves: Any) -> "Scenario":
        (steps, change, correlation), (trend, series, at) = leaves, fixed
        fields = {"innovations": steps, "change": change, "trend": trend, "series": series}
        if isinstance(steps, Own) and steps.function is not None:
            fields |= {"params": next(iter(steps.params), None), "name": steps.name}
        return trees.unchecked(cls, **fields, correlation=correlation if series > 1 else 0.0, at=at)

    def for_trend(self, degree: int | None, period: int | None) -> "Scenario":
        """As it is to be drawn for a chart with this trend and season."""
        steps = self.innovation_model.for_trend(degree, period)
        return self if steps is self.innovations else replace(self, innovations=steps)

    def trend_increments(self, length: int, degree: int | None = None) -> Array:
        assert self.trend is not None
        return _trend(self.trend, length, degree)

    @property
    def innovation_model(self) -> Innovations:
        assert isinstance(self.innovations, Innovations)
        return self.innovations

    @property
    def change_time(self) -> int | None:
        if isinstance(self.change, changes.Stationary):
            return None
        return self.at if self.change is None else self.change.at

    def describe(self) -> str:
        """Completes the phrase "a random walk with …"."""
        tied = f" of correlation {self.correlation}" * (
            not isinstance(self.correlation, float) or self.correlation != 0
        )
        return (
            self.innovation_model.describe()
            + f", in {self.series} series{tied}" * (self.series > 1)
            + (f", then {self.change}" if self.change and self.change_time else "")
            + (", plus a trend" if self.trend else "")
        )

    def describe_errors(self) -> str:
        """The errors in words, whether or not they begin as a walk."""
        first = self.change and changes.each_of(self.change)[0]
        still = first and (first.at == 1) != isinstance(first, changes.Wander)
        still = still and not isinstance(first, changes.Explode)
        return f"{'stationary errors' if still else 'a random walk'} with {self.describe()}"


def WhiteNoise(steps: Any = None) -> Scenario:
    """Stationary errors throughout: ε_t = u_t. Nothing changes, so no delay is counted.

    Args:
        steps: the model of u_t, as `innovations` of a `Scenario`; by default `Normal()`.

    Returns:
        That scenario.

    Raises:
        InputError: if `steps` is no such model.

    Example:
        >>> bool(jk.sample(jk.WhiteNoise(jk.StudentT(5)), 1000).std() < 1.2)
        True
    """
    return Scenario(Normal() if steps is None else steps, changes.Stationary())


def as_scenario(value: Any, name: str = "scenario") -> Scenario:
    """A step model or a change alone stands for the scenario that has just that."""
    if value is None:
        return Scenario()
    if isinstance(value, Innovations):
        return Scenario(value)
    if isinstance(value, changes.Change):
        return Scenario(change=value)
    checks.instance(name, value, Scenario, "a Scenario, such as Scenario(change=Stop(at=25))")
    return trees.checked(value)


def check_reverting(null: Scenario) -> None:
    change = null.change
    if (
        change is None
        or change.at > 1
        or isinstance(change, changes.Wander | changes.Explode | changes.Several)
    ):
        raise InputError(
            "This chart's null is a series that reverts throughout, such as "
            "Revert(at=1, rho=0.8), or Scenario(StudentT(5), Revert(at=1, rho=0.8))."
        )


def as_scenarios(value: Any, name: str) -> tuple[Scenario, ...]:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise InputError(f"{name} is an empty list; give at least one scenario.")
    return tuple(as_scenario(each, name) for each in values)


@pytree
class Trending(Process):
    """Increments, with those of a trend added to the first series."""

    errors: Process
    trend: Timetable

    fits_registers = True

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        errors = self.errors.begin(draws, zeros)
        return errors.filtered(lambda _, rise, value: (None, value + rise), None, self.trend)


@pytree
class InUnits(Process):
    """Each series times its unit."""

    process: Process
    unit: Floats

    def begin(self, draws: Draws, zeros: PerPath) -> Stepper:
        unit = self.unit if self.unit.ndim == 0 else self.unit[:, None]
        return self.process.begin(draws, zeros).then(lambda values: unit * values)


def _trend(function: Callable[[np.ndarray], Any], length: int, degree: int | None) -> Array:
    """Its increments, without the part that a chart of `degree` cannot see, to spare float32."""
    t = np.arange(1.0, length + 1)
    if not is_traced(values := function(t)):
        with on_host():
            values = np.asarray(function(t), np.float64)
    if values.shape not in ((), t.shape) or not (is_traced(values) or np.isfinite(values).all()):
        raise InputError("trend must map the array t = 1, 2, … to as many finite numbers.")
    xp = array_namespace(values)
    values = xp.broadcast_to(values, t.shape)
    if degree is not None and not is_traced(values):
        values = values - np.polynomial.Legendre.fit(t, values, degree)(t)
        values -= values[0]
    return xp.diff(values, prepend=0)


def _innovations(scenario: Scenario, length: int, steps: int, in_units: bool) -> Process:
    model, series = scenario.innovation_model, scenario.series
    process = (
        model.process_of(length, steps, series) if isinstance(model, Own) else model.process(steps)
    )
    if process.series < series:
        process = several_series.Independent(process, series)
    if series > 1:
        mixing = several_series.mixing(scenario.correlation, series)
        process = several_series.Correlated(process, mixing)
    if in_units and np.any(np.not_equal(model.unit, 1)):
        process = InUnits(process, np.array(model.unit))
    return process


def _increments(
    scenario: Scenario, length: int, steps: int, degree: int | None, horizon: int
) -> Process:
    change = scenario.change
    if (last := changes.each_of(change)[-1].at if change else scenario.at or 0) > length:
        raise InputError(f"The change at {last} comes after the last time, {length}.")

    def timetable(tree: Tree) -> Timetable:
        """With zeros after the last time, so that the series stands still there."""
        xp = array_namespace(tree)
        return Timetable.of(jax.tree.map(lambda each: xp.pad(each, (0, steps - length)), tree))

    # A chart that is blind to a trend is blind to units too, which float32 might not hold.
    in_units = degree is None or scenario.trend is not None
    process = _innovations(scenario, length, steps, in_units)
    if change is not None:
        process = changes.Changed(process, timetable(changes.schedule(change, length, horizon)))
    if scenario.trend is not None:
        process = Trending(process, timetable(scenario.trend_increments(length, degree)))
    return process


def increments(
    scenario: Scenario, length: int, steps: int, degree: int | None, horizon: int
) -> Process:
    """For a simulation: Y_t − Y_{t−1}, with Y_0 = 0, for `length` times in `steps`.

    `degree` is that of a trend to which the chart is blind.
    """
    process = _increments(scenario, length, steps, degree, horizon)
    refuse_traces(process)
    if isinstance(scenario.innovation_model, Own):
        scenario.innovation_model.check_random(length)
    return process


def _levels(increments: Process, draws: Draws, steps: int, dtype: DType) -> Array:
    increments = jax.tree.map(jnp.asarray, cast(increments, dtype))  # a traced index needs that
    return jnp.cumsum(increments.paths(draws, steps, dtype), axis=0).T


@functools.lru_cache(maxsize=64)
def _compiled_levels(steps: int) -> Callable[[Process, Draws], Array]:
    return top_level_jit(functools.partial(_levels, steps=steps, dtype=np.float64))


def sample(scenario: Any, length: int, *, paths: int = 1, seed: Any = 0) -> Array:
    """Draw series. It works under `jit`, `vmap` and `grad`, in the seed and a model's parameters.

    Args:
        scenario: a `Scenario`, or a step model or a change alone; None for a Gaussian random walk.
        length: the observations in each.
        paths: how many series.
        seed: an integer or a JAX key.

    Returns:
        An array (paths, length), or (paths, series, length) for a scenario of several: NumPy's
        float64, or JAX's default type if anything is traced.

    Raises:
        InputError: if a change comes after the last time, or the array would pass 8 GB.

    Example:
        >>> import jax
        >>> spread = jax.grad(lambda rho: jk.sample(jk.Revert(1, rho), 100, paths=9).var())
        >>> jk.sample(jk.Stop(at=25), 100, paths=3).shape, bool(spread(0.5) > 0)
        ((3, 100), True)
    """
    length = checks.whole("length", length, 1, checks.MAX_HORIZON)
    scenario = as_scenario(scenario)
    most = 2**30 // (length * scenario.series)
    paths = checks.whole("paths", paths, 1, most, " (8 GB of samples)")
    with standard_promotion():
        process = in_default_precision(_increments(scenario, length, length, None, length))
        draws = Draws(root_key(seed, "sample"), np.arange(paths, dtype=np.uint32))
        if is_traced(process, draws):
            return _levels(process, draws, length, jnp.result_type(float))
    with on_host():
        return np.array(_compiled_levels(length)(process, draws))
