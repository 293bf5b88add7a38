"""Series whose true history is known, and the score of an answer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxkpss as jk
from benchmarks.evidence.series import NULLS, Random, Steps, arma, errors, garch, normal
from benchmarks.segment.nulls import twice_integrated, under_noise, wandering_drift

WALKS, REVERTS, EXPLODES = range(3)
KINDS = {"wandering": WALKS, "drifting": WALKS, "reverting": REVERTS, "explosive": EXPLODES}


class Case(NamedTuple):
    draw: Callable[[Random, int], np.ndarray]  # of the paths
    truth: np.ndarray  # the kind of state at each time
    floor: float | None = None  # the share of time that an answer must get right


def changing(
    length: int,
    *stretches: tuple[int, float],
    steps: Steps = normal,
    trend: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
    floor: float | None = None,
) -> Case:
    """A walk that reverts with each ρ from its time on, as in `errors`."""
    truth = np.full(length, WALKS)
    for at, rho in stretches:
        truth[at - 1 :] = REVERTS if rho < 1 else WALKS
    shape = trend(np.arange(length))
    return Case(
        lambda random, paths: errors(steps(random, paths, length), *stretches) + shape, truth, floor
    )


def bubble(
    growth: float = 0.05, lasting: int = 60, floor: float | None = None, length: int = 500
) -> Case:
    """A walk that grows by this share a step, from 10 above its base, and then falls back."""
    first = int(0.6 * length)

    def draw(random: Random, paths: int) -> np.ndarray:
        steps = normal(random, paths, length)
        y = steps.cumsum(axis=1)
        base = y[:, first - 1] - 10
        for t in range(first, first + lasting):
            y[:, t] = y[:, t - 1] + growth * (y[:, t - 1] - base) + steps[:, t]
        return y

    t = np.arange(length)
    return Case(draw, np.where((first <= t) & (t < first + lasting), EXPLODES, WALKS), floor)


# The priors were chosen on other draws of these.
TUNED: dict[str, Case] = {
    "walk": changing(500, floor=0.8),
    "walk, GARCH": changing(500, steps=garch, floor=0.8),
    "walk, T = 100": changing(100, floor=0.8),
    "walk under noise 10 times its steps": changing(500, steps=under_noise(10), floor=0.8),
    "the same, T = 2,000": changing(2000, steps=under_noise(10), floor=0.8),
    "twice integrated": changing(500, steps=twice_integrated, floor=0.95),
    "walk whose drift wanders": changing(500, steps=wandering_drift, floor=0.85),
    "ρ = 0.5, T = 100": changing(100, (1, 0.5), floor=0.85),
    "ρ = 0.9, T = 200": changing(200, (1, 0.9), floor=0.45),
    "ρ = 0.95": changing(500, (1, 0.95), floor=0.75),
    "ρ = 0.8 and a trend": changing(500, (1, 0.8), trend=lambda t: 0.3 * t, floor=0.95),
    "ρ = 0.5, the level shifts by 5": changing(
        500, (1, 0.5), trend=lambda t: 5 * (t >= 235), floor=0.9
    ),
    "ρ = 0.5, the trend turns": changing(
        500, (1, 0.5), trend=lambda t: 0.05 * np.maximum(t - 235, 0), floor=0.9
    ),
    "stop at 250": changing(500, (250, 0), floor=0.9),
    "stop at 400": changing(500, (400, 0), floor=0.9),
    "ρ = 0.8 from 250": changing(500, (250, 0.8), floor=0.8),
    "walk from 250, after ρ = 0.8": changing(500, (1, 0.8), (250, 1), floor=0.78),
    "walk and noise by turns of 500, T = 8,000": changing(
        8000, *((1 + 500 * k, 1 - k % 2) for k in range(1, 16)), floor=0.9
    ),
    "bubble: 5% for 60 steps": bubble(floor=0.8),
}
UNTUNED: dict[str, Case] = {
    "walk, Student t(3), T = 1,000": changing(1000, steps=NULLS["Student t(3)"]),
    "walk with a drift, ARMA 0.3, 0.8": changing(
        500, steps=NULLS["ARMA 0.3, 0.8"], trend=lambda t: t
    ),
    "walk under noise 3 times its steps": changing(500, steps=under_noise(3)),
    "ρ = 0.9, GARCH, T = 1,000": changing(1000, (1, 0.9), steps=garch),
    "ρ = 0.7, AR 0.6 steps": changing(500, (1, 0.7), steps=arma([0.6], [])),
    "ρ = 0.7, the spread triples": changing(500, (1, 0.7), steps=NULLS["spread triples"]),
    "ρ = 0.6, up by 4 and down by 8": changing(
        600, (1, 0.6), trend=lambda t: 4 * (t >= 150) - 8 * (t >= 420)
    ),
    "ρ = 0.6 from 400 to 900, T = 1,500": changing(1500, (400, 0.6), (900, 1)),
    "ρ = 0.3 from 100, t(3), T = 300": changing(300, (100, 0.3), steps=NULLS["Student t(3)"]),
    "bubble: 3% for 100 steps, T = 1,000": bubble(0.03, 100, length=1000),
}


def score(timeline: jk.Timeline, truth: np.ndarray) -> tuple[float, float]:
    """The shares of time with the right and a wrong state, each averaged over the true states."""
    lengths = [each.end - each.start + 1 for each in timeline.episodes]
    said = np.repeat([KINDS.get(each.state, -1) for each in timeline.episodes], lengths)
    groups = [said[truth == kind] == np.array([[kind], [-1]]) for kind in np.unique(truth)]
    right, undecided = np.mean([each.mean(axis=1) for each in groups], axis=0)
    return right, max(0.0, 1 - right - undecided)
