"""What the charts of a user's own functions share: `CustomChart` and `Statistic`."""

import abc
import copy
import dataclasses
from typing import Any, Self

import jax
import numpy as np

from jaxkpss.charts.base import AbstractChart, Words
from jaxkpss.charts.parameters import FreeParameters, all_floats
from jaxkpss.core import checks
from jaxkpss.core.arrays import is_traced
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Tree
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import NotStorableError

MOST_TRIED = 8  # series, for functions that do not work on one
_NOT_TRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def as_arrays(params: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.asarray(leaf), params)


class OwnChart(AbstractChart):
    """A frozen dataclass. Its `regressors` are the further series that its functions are given."""

    params: Tree
    name: str | None
    degree = period = None
    built_in = False
    key: Any = None  # of its random numbers on observed data

    @abc.abstractmethod
    def _trace(self) -> None:
        """Runs the functions on abstract values, and notes what that shows."""

    def try_out(self, counts: range) -> None:
        """Takes the first number of series on which the functions work."""
        errors = []
        for count in counts:
            checks.set_fields(self, regressors=count - 1)
            try:
                return self._trace()
            except _NOT_TRACEABLE as error:
                raise InputError(
                    "A chart's functions must be traceable: use jax.numpy, jnp.where in place of "
                    "`if`, and no size that comes from params."
                ) from error
            except (IndexError, TypeError, ValueError) as error:
                errors.append(error)
        raise errors[0]

    def taking(self, series: int) -> Self:
        if series in (1, 1 + self.regressors):
            return self
        other = copy.copy(self)
        other.try_out(range(series, series + 1))
        return other

    def check_null(self, null: Scenario) -> None:
        """Any scenario may be its null."""

    def free_parameters(self, which: str) -> FreeParameters:
        if which != "params":
            raise InputError(
                f"A {type(self).__name__} has no bandwidth or kernel. Use parameters='params'."
            )
        fixed = self.tree_flatten()[1]
        return all_floats(self.params, lambda own: self.tree_unflatten(fixed, [own, None]))

    def _words(self, score: str, signal: str, settings: str, undefined: str) -> Words:
        return Words(
            score,
            signal,
            settings=f"{settings}, signals {self.signals}.",
            meaning=f"A signal is evidence against the null: the {score} is too {self.signals}.",
            no_signal="The data are compatible with the null, which is no proof that it holds.",
            no_signals="No signal does not prove the null.",
            undefined=undefined,
        )

    def stored_parts(self) -> dict[str, Any]:
        if not self.name:
            raise NotStorableError(
                f"A {type(self).__name__} cannot be stored without a name, because files hold no "
                "code. Give it one, and pass the chart again to load."
            )
        params = [np.asarray(leaf, np.float64) for leaf in jax.tree.leaves(self.params)]
        parts = {**super().stored_parts(), "params": params}
        optional = ("regressors", "random")
        return {name: each for name, each in parts.items() if each or name not in optional}

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> Self:
        """The settings without the code: enough to tell whether another chart is this one."""
        chart = object.__new__(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        checks.set_fields(chart, **{each.name: None for each in fields} | {"regressors": 0} | parts)
        return chart

    def tree_flatten(self) -> tuple[Any, Any]:
        fixed = dict(vars(self))
        return (fixed.pop("params"), fixed.pop("key", None)), tuple(sorted(fixed.items()))

    @classmethod
    def tree_unflatten(cls, fixed: Any, leaves: Any) -> Self:
        # Leaves may be gradients or placeholders, so they skip the checks.
        chart = object.__new__(cls)
        checks.set_fields(chart, params=leaves[0], key=leaves[1], **dict(fixed))
        return chart
