"""A scenario: steps, a change and a trend, put together into paths on the device."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace, cast, is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.placement import on_host, refuse_traces, standard_promotion
from jaxkpss.core.timetable import Timetable
from jaxkpss.core.types import Array
from jaxkpss.processes import changes, own, stepwise
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.steps import Normal, Steps
from jaxkpss.storage.forms import Form, Stored


@dataclass(frozen=True)
class Scenario(Stored):
    """How a series is generated. The default is a Gaussian random walk.

    Args:
        innovations: a step model, or your own `function(key, n)` giving the n steps of one path
            with `jax.random`.
        change: `Stop`, `Reset`, `Revert`, `Wander` or `LocalToUnity`; a list of them in time
            order, each lasting until the next; or None for a walk that goes on.
        trend: a function of the array t = 1, 2, …, added to the errors.

    Raises:
        InputError: if an argument is not of its kind.

    Example:
        >>> jk.Scenario(jk.StudentT(5), jk.Stop(at=25)).describe()
        'independent Student t(5) steps, then Stop(at=25)'
    """

    innovations: Steps | Callable[[Array, int], Array] = Normal()  # noqa: RUF009
    change: Any = None
    trend: Callable[[np.ndarray], Any] | None = None

    _form = Form("Scenario", ("innovations", "change", "trend"))

    def __post_init__(self) -> None:
        if isinstance(self.innovations, type):
            raise InputError(f"innovations needs an instance: {self.innovations.__name__}(…).")
        example = "a step model, such as ARMA(ar=[0.3]), or a function (key, n)"
        checks.instance("innovations", self.innovations, Steps | Callable, example)
        if isinstance(self.change, list | tuple):
            several = changes.Several(tuple(self.change))
            checks.set_fields(
                self, change=several if self.change[1:] else next(iter(self.change), None)
            )
        checks.instance("change", self.change, changes.Change | None, changes.NAMES)
        checks.instance("trend", self.trend, Callable | None, "a function of t")

    def describe(self) -> str:
        """Completes the phrase "a random walk with …"."""
        own = not isinstance(self.innovations, Steps)
        text = "steps from your own function" if own else self.innovations.describe()  # type: ignore[union-attr]
        return (
            text
            + (f", then {self.change}" if self.change else "")
            + (", plus a trend" if self.trend else "")
        )

    def _describe_errors(self) -> str:
        """The errors in words, whether or not they begin as a walk."""
        still = self.change is not None and (self.change.at == 1) != isinstance(
            changes.each_of(self.change)[0], changes.Wander
        )
        return f"{'stationary errors' if still else 'a random walk'} with {self.describe()}"


def as_scenario(value: Any, name: str = "scenario") -> Scenario:
    """A step model or a change alone stands for the scenario that has just that."""
    if value is None:
        return Scenario()
    if isinstance(value, Steps):
        return Scenario(value)
    if isinstance(value, changes.Change):
        return Scenario(change=value)
    checks.instance(name, value, Scenario, "a Scenario, such as Scenario(change=Stop(at=25))")
    return value


def check_reverting(null: Scenario) -> None:
    change = null.change
    if change is None or change.at > 1 or isinstance(change, changes.Wander | changes.Several):
        raise InputError(
            "This chart's null is a series that reverts throughout, such as "
            "Revert(at=1, rho=0.8), or Scenario(StudentT(5), Revert(at=1, rho=0.8))."
        )


def as_scenarios(value: Any, name: str) -> tuple[Scenario, ...]:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise InputError(f"{name} is an empty list; give at least one scenario.")
    return tuple(as_scenario(each, name) for each in values)


def _increments(
    sampler: Partial, schedule: Any, trend: Array, draws: Draws, steps: int, dtype: Any
) -> Array:
    values = sampler(draws, steps, dtype)
    if schedule is not None:
        values = changes.apply(schedule, values)
    return values if trend is None else values + trend[:, None]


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


def _times(
    scenario: Scenario, length: int, steps: int, degree: int | None, horizon: int
) -> stepwise.Time:
    """The change and the trend at each of the steps."""
    change, trend = scenario.change, None
    if change is not None and (last := changes.each_of(change)[-1].at) > length:
        raise InputError(f"The change at {last} comes after the last time, {length}.")
    if scenario.trend is not None:
        trend = _trend(scenario.trend, length, degree)
        trend = array_namespace(trend).pad(trend, (0, steps - length))
    return stepwise.Time(change and changes.schedule(change, steps, horizon), trend)


def _sampler(model: Any, times: stepwise.Time, length: int) -> Partial:
    sampler = model.sampler() if isinstance(model, Steps) else own.sampler(model, length)
    return Partial(_increments, sampler, times.change, times.trend)


class Drawing(NamedTuple):
    """Two ways to draw the same increments."""

    sampler: Partial  # whole paths
    source: stepwise.Source | None  # a few times at once, if the process allows it


def increments(
    scenario: Scenario, length: int, steps: int, degree: int | None, horizon: int
) -> Drawing:
    """For a simulation: Y_t − Y_{t−1}, with Y_0 = 0, for `length` times in `steps`."""
    model, times = scenario.innovations, _times(scenario, length, steps, degree, horizon)
    sampler = _sampler(model, times, length)
    refuse_traces(sampler)
    if not isinstance(model, Steps):
        own.check_random(model, length)
        return Drawing(sampler, None)
    if (recursion := model.recursion()) is None:
        return Drawing(sampler, None)
    process = stepwise.Increments(recursion, has_change=times.change is not None)
    return Drawing(sampler, stepwise.Source(process, Timetable.of(times)))


def _levels(sampler: Partial, draws: Draws, steps: int, dtype: Any) -> Array:
    return jnp.cumsum(cast(sampler, dtype)(draws, steps, dtype), axis=0).T


_compiled_levels = jax.jit(_levels, static_argnums=(2, 3))


def sample(scenario: Any, length: int, *, paths: int = 1, seed: Any = 0) -> Array:
    """Draw series. It works under `jit`, `vmap` and `grad`, in the seed and a model's parameters.

    Args:
        scenario: a `Scenario`, or a step model or a change alone; None for a Gaussian random walk.
        length: the observations in each.
        paths: how many series.
        seed: an integer or a JAX key.

    Returns:
        An array (paths, length): NumPy's float64, or JAX's default type if anything is traced.

    Raises:
        InputError: if a change comes after the last time, or the array would pass 8 GB.

    Example:
        >>> import jax
        >>> spread = jax.grad(lambda rho: jk.sample(jk.Revert(1, rho), 100, paths=9).var())
        >>> jk.sample(jk.Stop(at=25), 100, paths=3).shape, bool(spread(0.5) > 0)
        ((3, 100), True)
    """
    length = checks.whole("length", length, 1, checks.MAX_HORIZON)
    paths = checks.whole("paths", paths, 1, 2**30 // length, " (8 GB of samples)")
    with standard_promotion():
        scenario = as_scenario(scenario)
        times = _times(scenario, length, length, None, length)
        sampler = _sampler(scenario.innovations, times, length)
        draws = Draws(root_key(seed, "sample"), np.arange(paths, dtype=np.uint32))
        if is_traced(sampler, draws):
            return _levels(sampler, draws, length, jnp.result_type(float))
    with on_host():
        return np.array(_compiled_levels(sampler, draws, length, np.float64))
