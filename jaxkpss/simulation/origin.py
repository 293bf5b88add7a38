"""What a law or a checkpoint is of. A user's function is known by what it computes.

Its name and its code would miss a value in its closure. So it is run on a few fixed inputs, and
what it gives is kept as a *probe*: small, and with room for another machine's rounding.
"""

import contextlib
import functools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.core.arrays import cast
from jaxkpss.core.host import Rounding
from jaxkpss.core.placement import on_host
from jaxkpss.engine import panels
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.own import Own
from jaxkpss.processes.process import Process
from jaxkpss.processes.scenario import Scenario, increments
from jaxkpss.storage import envelope, forms

Probe = Float[np.ndarray, "2 rows stretches"]  # the means of the values, and of their sizes

STRETCHES = 32
STEP_DRAWS, FEWEST_PATHS, MOST_PATHS = 2**17, 2, 256  # so many, for steps that rarely differ
TOLERANCE = 1e-4  # relative to the sizes


def _probe(values: Float[np.ndarray, "rows times"]) -> Probe:
    values = np.clip(np.nan_to_num(values), -1e150, 1e150)
    both = np.stack([values, abs(values)])
    stretches = np.array_split(both, min(STRETCHES, values.shape[1]), axis=2)
    return np.stack([each.mean(axis=2) for each in stretches], axis=2)


def _fixed_paths(chart: AbstractChart) -> list[np.ndarray]:
    """Two each of white noise, walks and positive series. NumPy keeps this generator's stream."""
    shape = (3, 2, chart.end, *[1 + chart.regressors] * bool(chart.regressors))
    noise, steps, returns = np.random.RandomState(0).standard_normal(shape)
    return [*noise, *steps.cumsum(axis=1), *np.exp(returns.cumsum(axis=1) / chart.end**0.5)]


def _of_chart(chart: AbstractChart) -> list[Probe]:
    if chart.built_in and _digest(chart):
        return []
    paths = _fixed_paths(chart)
    with progress.listening(None):
        return [_probe(np.vstack(list(panels.scores(paths, [Rounding()] * len(paths), chart))))]


@functools.partial(jax.jit, static_argnames="length")
def _in_float32(process: Process, draws: Draws, length: int) -> jax.Array:
    """One type for all, since `jax.random` gives other numbers in each."""
    return jnp.asarray(cast(process, np.float32).paths(draws, length, np.float32))


def _of_scenario(scenario: Scenario, length: int) -> list[Probe]:
    found = []
    if isinstance(scenario.innovations, Own):
        walks = Scenario(scenario.innovations, series=scenario.series)
        paths = int(np.clip(STEP_DRAWS // (length * scenario.series), FEWEST_PATHS, MOST_PATHS))
        process = increments(walks, length, length, None, length)
        draws = Draws(root_key(0, "sample"), np.arange(paths, dtype=np.uint32))
        with on_host():
            steps = np.asarray(_in_float32(process, draws, length), float).T
        found.append(_probe(steps.reshape(1, -1)))
    if scenario.trend is not None:
        found.append(_probe(np.array([scenario.trend_increments(length)])))
    return found


def probes(settings: Any) -> tuple[Probe, ...]:
    """Of the user's functions in the charts and scenarios anywhere in these settings."""
    parts = jax.tree.leaves(settings, lambda each: isinstance(each, AbstractChart | Scenario))
    charts = [each for each in parts if isinstance(each, AbstractChart)]
    length = max((chart.end for chart in charts), default=1)
    of_scenarios = (_of_scenario(each, length) for each in parts if isinstance(each, Scenario))
    return tuple(probe for each in (*map(_of_chart, charts), *of_scenarios) for probe in each)


def agree(ours: Sequence[Probe], theirs: Sequence[Probe]) -> bool:
    def is_close(mine: Probe, other: Probe) -> bool:
        return mine.shape == other.shape and bool(np.all(abs(mine - other) <= TOLERANCE * mine[1]))

    return len(ours) == len(theirs) and all(map(is_close, ours, theirs))


def _digest(settings: Any) -> str:
    """Of their stored form; empty if they have none."""
    with contextlib.suppress(forms.NotStorableError):
        return envelope.digest(forms.encode(settings))
    return ""


def _checksum(settings: Any) -> Any:
    """Of all the numbers in them, which their words may not show."""
    leaves = (np.asarray(leaf, float).tobytes() for leaf in jax.tree.leaves(settings))
    return _digest(settings) or zlib.crc32(b"".join(leaves))


@dataclass(frozen=True, eq=False)
class Origin:
    words: str
    checksums: tuple[Any, ...]
    probes: tuple[Probe, ...]

    @classmethod
    def of(cls, chart: AbstractChart, scenario: Scenario, kind: str) -> "Origin":
        words = f"{chart.words().settings} The {kind} law, with {scenario.describe()}."
        checksums = tuple(map(_checksum, (chart, scenario.innovations, scenario)))
        return cls(words, checksums, probes((chart, scenario)))

    def difference(self, other: "Origin") -> str | None:
        """In words, if there is one."""
        if self.words != other.words:
            return f"One is of: {self.words} The other: {other.words}"
        if self.checksums != other.checksums:
            return f"Their parameters or data differ, though both are of: {self.words}"
        if not agree(self.probes, other.probes):
            return f"Your functions compute other values in each, though both are of: {self.words}"
        return None
