"""Series that look like another state than they are in, and what a right answer says of each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import jaxkpss as jk
from benchmarks.evidence.series import Random, arma, normal

Draw = Callable[[Random, int], np.ndarray]  # of the paths


class Case(NamedTuple):
    draw: Draw
    is_right: Callable[[jk.Timeline], bool]
    floor: float = 0.8  # the share that must be

    def share(self, random: Random, paths: int) -> float:
        found = jk.detect(self.draw(random, paths)).values()
        return float(np.mean([not each.error and self.is_right(each) for each in found]))


def shifted(
    heights: Sequence[float], lengths: Sequence[int], rho: float = 0, trend: float = 0
) -> Case:
    """Each shift is dated within 5 positions, and the series ends as reverting."""
    mean = np.repeat(heights, lengths) + trend * np.arange(sum(lengths))

    def is_right(timeline: jk.Timeline) -> bool:
        found = np.array([0, *(each.start for each in timeline.episodes if each.jump)])
        misses = abs(found[:, None] - 1 - np.cumsum(lengths)[:-1]).min(axis=0)
        return timeline.state == "reverting" and misses.max() <= 5

    return Case(lambda random, paths: mean + arma([rho], [])(random, paths, len(mean)), is_right)


def _no_unit_root(draw: Draw) -> Case:
    return Case(draw, lambda timeline: all(e.state != "wandering" for e in timeline.episodes))


def _no_season(draw: Draw) -> Case:
    return Case(draw, lambda timeline: not timeline.periods and timeline.rejects)


def _walk(seen_as: Callable[[Random, np.ndarray], np.ndarray]) -> Case:
    """From its Gaussian innovations."""
    return Case(
        lambda random, paths: seen_as(random, normal(random, paths, 500)),
        lambda timeline: not timeline.rejects,
        floor=0.92,
    )


def _rare(random: Random, like: np.ndarray, share: float) -> np.ndarray:
    """±1 at this share of the times, and else 0."""
    return random.choice([-1, 0, 1], like.shape, p=[share / 2, 1 - share, share / 2])


T = np.arange(500)
SHIFTS = {
    "a fall of 7 after 12 values": shifted([7, 0], [12, 88]),
    "one shift of 1.5": shifted([0, 1.5], [97, 186]),
    "a dip of 20 for four values": shifted([0, -20, 0], [62, 4, 42], 0.3),
    "six shifts": shifted([0, 4, -2, 2, -1.5, 1.5, -1], [150, 20, 60, 40, 60, 110, 60]),
    "four shifts, ρ = 0.5": shifted([0, 5, 1, 6, 2], [100] * 5, 0.5),
    "two shifts on a trend": shifted([0, 5, 1], [130, 200, 70], 0.3, trend=0.05),
    "a rise of 6 in the last six values": shifted([0, 6], [294, 6]),
}
STATIONARY = {
    "counts with 200 zeros": _no_unit_root(
        lambda random, paths: random.poisson(40, (paths, 500)) * (abs(T - 249.5) > 100)
    ),
    "noise, then stuck": _no_unit_root(
        lambda random, paths: normal(random, paths, 500) * (T < 350)
    ),
    "an uptime with dips on 3% of days": _no_unit_root(
        lambda random, paths: 100 - abs(_rare(random, u := normal(random, paths, 500), 0.03) * u)
    ),
    "low first and last values": _no_season(
        lambda random, paths: normal(random, paths, 200) - 30 * (T[:200] % 199 == 0)
    ),
    "a cycle of no fixed length": _no_season(
        lambda random, paths: arma([1.5, -0.85], [])(random, paths, 150)
    ),
}
WALKS = {
    "walk, rounded to 10 steps": _walk(lambda _, u: np.round(u.cumsum(axis=1) / 10)),
    "walk, rounded to 4 steps": _walk(lambda _, u: np.round(u.cumsum(axis=1) / 4)),
    "walk that moves on 3% of days": _walk(lambda random, u: _rare(random, u, 0.03).cumsum(axis=1)),
    "walk with 2% spikes of 15": _walk(lambda r, u: u.cumsum(axis=1) + 15 * _rare(r, u, 0.02)),
    "walk with 5% spikes of 15": _walk(lambda r, u: u.cumsum(axis=1) + 15 * _rare(r, u, 0.05)),
    "walk, halted for 120 days": _walk(lambda _, u: (u * (abs(T - 250) > 60)).cumsum(axis=1)),
}
CASES = SHIFTS | STATIONARY | WALKS
# Known limits, which have no floor.
HARD = {
    "walk with 10% spikes of 30": _walk(lambda r, u: u.cumsum(axis=1) + 30 * _rare(r, u, 0.1)),
    "walk under a cycle 5 times its steps": _walk(
        lambda random, u: u.cumsum(axis=1) + 2 * arma([1.3, -0.65], [])(random, *u.shape)
    ),
}
