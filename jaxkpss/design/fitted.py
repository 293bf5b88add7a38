"""`monitor`'s default: for each series, a limit under a null that is fitted to that series.

The null is a wild bootstrap of the increments (Cavaliere and Taylor 2008), with the lags of an
unrestricted Dickey-Fuller regression. A panel's series are simulated together, and each gets only
the paths that its p-value needs (Besag and Clifford 1991).
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from jaxkpss.charts.base import AbstractChart
from jaxkpss.core import progress
from jaxkpss.core.arrays import cast, ceil_div
from jaxkpss.core.loops import scan
from jaxkpss.core.types import Array, Tree
from jaxkpss.design.design import Design
from jaxkpss.processes.bootstrap import Bootstrap, mirrored
from jaxkpss.processes.draws import Draws, root_key
from jaxkpss.processes.scenario import Scenario
from jaxkpss.simulation import devices, experiment
from jaxkpss.simulation.law import Law

FEWEST_PATHS, MOST_AT_FIRST = 256, 2**15
FIRST_ROUND = 10**8  # observations for a whole panel, as far as those numbers allow
PRECISE = 100  # paths beyond a series' extreme, which give its p-value to 10%
RESOLVED = 10  # those that will do for a p-value well below α
CELLS = 2**24  # residuals that are held at once


class Fits(NamedTuple):
    """The parts of several `Bootstrap`s."""

    ar: Float[Array, "lags series"]
    residuals: Float[Array, "steps series"]
    echo: Float[Array, "steps series"]


class Round(NamedTuple):
    """Path number k is number `first` + k mod `share` of the series `members[k // share]`."""

    members: Array
    share: Array
    first: Array


def _fits(nulls: Sequence[Bootstrap], steps: int) -> Fits:
    order, places = max(each.taps.shape[1] for each in nulls), np.arange(steps)
    ar = [np.pad(each.taps[0, :, 0], (0, order - each.taps.shape[1])) for each in nulls]
    residuals = [mirrored(each.residuals, places) for each in nulls]
    echo = [mirrored(each.echo, places) for each in nulls]
    return Fits(np.column_stack(ar), np.column_stack(residuals), np.column_stack(echo))


def _signs(draws: Draws, steps: int) -> Array:
    """One random word gives 32."""
    words = draws.bits(ceil_div(steps, 32))[0]
    bits = (words[:, None] >> jnp.arange(32, dtype=words.dtype)[None, :, None]) & 1
    return 2 * bits.reshape(-1, words.shape[1])[:steps].astype(jnp.int32) - 1


def _steps(fits: Fits, now: Round, draws: Draws, steps: int, dtype: Any) -> Array:
    series = jnp.take(now.members, draws.paths // now.share, mode="clip")
    own = dataclasses.replace(draws, paths=now.first + draws.paths % now.share)
    coefficients = list(fits.ar[:, series])

    def step(state: Tree, inputs: Tree) -> Tree:
        (last, past), (flipped, echo) = state, inputs
        shock = flipped + echo[series] * last
        value = sum((a * u for a, u in zip(coefficients, past, strict=True)), shock)
        return (flipped, [value, *past[:-1]]), value

    flipped = fits.residuals[:, series] * _signs(own, steps).astype(dtype)
    zero = jnp.zeros_like(flipped[0])
    return scan(step, (zero, [zero] * len(fits.ar)), (flipped, fits.echo), cheap=True)[1]


def _are_open(beyond: np.ndarray, paths: int, alpha: float, panel: int) -> np.ndarray:
    """Which series need more paths.

    Benjamini and Hochberg hold the r-th smallest p-value against α r / panel. So the more series
    have tiny ones, the less finely each must be resolved.
    """
    if paths < PRECISE / alpha:
        return beyond < PRECISE
    unresolved = beyond < RESOLVED
    return unresolved & (paths < RESOLVED * panel / alpha / max(unresolved.sum(), 1))


def _laws(
    chart: AbstractChart,
    nulls: Sequence[Bootstrap],
    extremes: np.ndarray,
    alpha: float,
    panel: int,
    paths: int | None,
) -> list[Law]:
    trial = experiment.finite(chart, Scenario())
    program, key = trial.program, root_key(0)
    fits = cast(_fits(nulls, program.steps), program.dtype)

    found: list[list[np.ndarray]] = [[] for _ in nulls]
    members, beyond, done = np.arange(len(nulls)), np.zeros(len(nulls), int), 0
    share = paths or int(np.clip(FIRST_ROUND // (panel * chart.end), FEWEST_PATHS, MOST_AT_FIRST))
    while len(members):
        now = Round(
            np.resize(members, len(nulls)).astype(np.int32), *np.array([share, done], np.uint32)
        )
        own = dataclasses.replace(program, sampler=Partial(_steps, fits, now), source=None)
        batches = devices.batches(
            trial._replace(program=own, fused=None), key, range(len(members) * share)
        )
        drawn = np.concatenate([each.extreme[0] for each in batches]).reshape(len(members), share)
        for k, row in zip(members, drawn, strict=True):
            found[k].append(row)
        beyond[members] += chart.side.reaches(drawn, extremes[members, None]).sum(axis=1)
        share = done = done + share
        members = members[_are_open(beyond[members], done, alpha, panel) & (paths is None)]
    return [Law._of(np.concatenate(each)) for each in found]


def _design(chart: AbstractChart, null: Bootstrap, law: Law, alpha: float) -> Design:
    limit = float(law._quantile(alpha))
    error = float(law.standard_error(alpha)) if law._reaches(alpha) else limit
    return Design(
        chart, limit, error, alpha, None, (Scenario(null),), (law,), "finite", law.paths, None
    )


def designs(
    chart: AbstractChart,
    nulls: Sequence[Bootstrap],
    extremes: Sequence[float],
    alpha: float,
    panel: int,
    paths: int | None = None,
) -> list[Design]:
    """For series with these nulls and minima, in a `panel` of so many. The chart signals low."""
    size = max(1, CELLS // chart.end)

    def of_group(part: int) -> list[Law]:
        own = slice(part * size, (part + 1) * size)
        return _laws(chart, nulls[own], np.array(extremes[own]), alpha, panel, paths)

    with progress.stage("Simulating each series' own null"):
        groups = progress.each(of_group, range(math.ceil(len(nulls) / size)))
    laws = (law for group in groups for law in group)
    return [_design(chart, *each, alpha) for each in zip(nulls, laws, strict=True)]
