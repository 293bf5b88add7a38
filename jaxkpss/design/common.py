"""What all the ways of setting a limit share."""

from collections.abc import Callable
from typing import Any

from jaxkpss.charts.base import AbstractChart, check_one_output
from jaxkpss.core import placement
from jaxkpss.core.checks import InputError
from jaxkpss.core.version import __version__
from jaxkpss.processes.bootstrap import Bootstrap
from jaxkpss.processes.draws import GENERATOR
from jaxkpss.processes.own import Own
from jaxkpss.processes.scenario import Scenario, as_scenarios
from jaxkpss.simulation.stored import KINDS
from jaxkpss.storage import cache

DEFAULT_PATHS = 200_000
ENDLESS_PATHS = 20_000


def nulls_of(chart: AbstractChart, null: Any) -> tuple[Scenario, ...]:
    nulls = chart.default_nulls() if null is None else as_scenarios(null, "null")
    for each in nulls:
        chart.check_null(each)
    return tuple(map(chart.meeting, nulls))


def ready_for(chart: AbstractChart, scenarios: Any) -> AbstractChart:
    """The chart that gets a limit under these, which may have several series, or be None."""
    check_one_output(chart)
    given = () if scenarios is None else as_scenarios(scenarios, "null")
    return chart.taking(max((each.series for each in given), default=1))


def check_sequential(chart: AbstractChart) -> None:
    if not chart.sequential:
        raise InputError("A Statistic is judged once, and has no run length. Give alpha alone.")


def check_varying(chart: AbstractChart) -> None:
    """Refuses a chart whose limit cannot vary with time."""
    if chart.switches:
        raise InputError("In both directions the limit cannot vary with time. Use one direction.")


def cached(chart: AbstractChart, settings: list[Any], compute: Callable[[], Any]) -> Any:
    """A simulated result, from the disk if it is there.

    A user's code may change, so has none. Nor has what rests on a user's data, which are private.
    """
    if not chart.built_in:
        return compute()
    origin = [__version__, GENERATOR, placement.platform()]
    return cache.remembered([origin, settings], compute, KINDS, unkept=(Bootstrap, Own))
