"""What is known of a series' episodes. Answers and pictures read it, and work nothing out."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.report.calendar import Calendar


@dataclass(frozen=True)
class Episode:
    """A stretch in one state, found by one signal. Positions count the observations from 1.

    Attributes:
        state: "reverting" or "wandering".
        start, start_time, start_interval: where it is estimated to begin, that position's date or
            label, and the positions of a 90% interval.
        end: its last position: the one before the next episode, or the last of the series.
        found, found_time: where the signal came.
        p_value: of the state before it, on the evidence up to the signal.
        half_life, half_life_interval: if it reverts, the observations that it takes to halve a gap
            from the trend, and a 90% interval, whose upper end may be infinite. Otherwise None.
        slopes, slopes_interval: if it reverts, a mapping from each regressor's name, or its
            position from 0, to its long-run slope; and one to a 90% interval. Otherwise None.

    Example:
        >>> [episode] = jk.detect(jk.sample(jk.Stop(at=150), 300)[0]).episodes
        >>> episode.state, abs(episode.start - 150) < 20, episode.half_life < 1
        ('reverting', True, True)
    """

    state: str
    start: int
    start_time: Hashable
    start_interval: tuple[int, int]
    end: int
    found: int
    found_time: Hashable
    p_value: float
    half_life: float | None = None
    half_life_interval: tuple[float, float] | None = None
    slopes: dict[Hashable, float] | None = field(default=None, hash=False)
    slopes_interval: dict[Hashable, tuple[float, float]] | None = field(default=None, hash=False)


class Method(NamedTuple):
    """The settings that a story rests on."""

    horizon: float = math.inf
    alpha: float = 0.05
    degree: int = 1
    steps: str = "any"
    assume: str = "walk"
    log: bool = False


@dataclass(frozen=True, eq=False)
class Story:
    name: Hashable
    episodes: tuple[Episode, ...] = ()
    p_value: float | None = None
    values: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    evidence: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    limit: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    slowest_found: float | None = field(default=None, repr=False)
    period: int | None = None
    filled: int = field(default=0, repr=False)
    notices: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    error: str | None = None
    regressors: dict[Hashable, np.ndarray] = field(default_factory=dict, repr=False)
    _subject: Hashable = field(default=None, repr=False)  # the name, without a pair's "on b"
    _method: Method = field(default=Method(), repr=False)
    _mild_signals: bool | None = field(default=None, repr=False)  # None if steps were mild anyway
    _calendar: Calendar = field(default=Calendar(None), repr=False)
    _rows: Any = field(default=(), repr=False)  # the table's row of each observation

    @property
    def state(self) -> str:
        """That of the last episode, "reverting" or "wandering"; "undecided" without a signal."""
        return self.episodes[-1].state if self.episodes else "undecided"

    @property
    def observations(self) -> int:
        """How many were used."""
        return len(self.values)

    def _date(self, position: int) -> str:
        return self._calendar.date(self._rows[position - 1])
