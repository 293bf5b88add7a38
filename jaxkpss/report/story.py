"""What is known of a series' episodes."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxkpss.report.outcome import Outcome, no_values

SHIFTS = ("level", "trend", "slope")


@dataclass(frozen=True)
class Episode:
    """A stretch in one state. Positions count the observations from 1, and intervals are of 90%.

    Attributes:
        state: "reverting", "drifting" (gaps close, around a level that creeps), "wandering",
            "explosive", or "undecided" if none of those has a probability of 0.75.
        probability: that of its state, on average over its times; if undecided, the likeliest's.
        between: if it is undecided, the two likeliest states. Otherwise None.
        start, start_time, start_interval: where it begins, that position's date or label, and an
            interval for the change that began it.
        end, end_time: its last position, and that one's date or label.
        change: what began it: "state", or a shift of the "level", the "trend" or a "slope". None
            for the first.
        change_probability: that there was any change near its start. None for the first.
        jump: the size of that shift, the new value less the old. None if there was none.
        level, trend: the level at its start, and its change an observation; 0 if it has no trend.
            With slopes, they are those of the series less the regressors' part.
        deviation: the standard deviation of the gaps from that level.
        half_life, half_life_interval: the observations that it takes to halve a gap, and an
            interval, whose upper end may be infinite. These and `deviation` are None if it is
            wandering or explosive.
        slopes, slopes_interval: a mapping from each regressor's name, or its position from 0, to
            its long-run slope; and one to an interval. They are empty if it reverts by itself, and
            None if it is wandering or explosive.
        found, found_time: where the evidence chart signalled this change, or None.
        p_value: of the state before it, on the chart's evidence up to that signal, or None.

    Example:
        >>> first, last = jk.detect(jk.sample(jk.Stop(at=150), 300)[0]).episodes
        >>> first.state, last.state, abs(last.start - 150) < 20, last.half_life < 1
        ('wandering', 'reverting', True, True)
    """

    state: str
    probability: float
    between: tuple[str, str] | None
    start: int
    start_time: Hashable
    start_interval: tuple[int, int]
    end: int
    end_time: Hashable
    change: str | None
    change_probability: float | None
    jump: float | None
    level: float
    trend: float
    deviation: float | None = None
    half_life: float | None = None
    half_life_interval: tuple[float, float] | None = None
    slopes: dict[Hashable, float] | None = field(default=None, hash=False)
    slopes_interval: dict[Hashable, tuple[float, float]] | None = field(default=None, hash=False)
    found: int | None = None
    found_time: Hashable = None
    p_value: float | None = None


class Method(NamedTuple):
    """The settings that a story rests on."""

    horizon: int | None = None
    alpha: float = 0.05
    degree: int | None = None
    steps: str = "any"
    assume: str = "walk"
    log: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Story(Outcome):
    episodes: tuple[Episode, ...] = ()
    probabilities: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    gap: np.ndarray = no_values()
    signals: tuple[int, ...] = field(default=(), repr=False)
    evidence: np.ndarray = no_values()
    limit: np.ndarray = no_values()
    slowest_found: float | None = field(default=None, repr=False)
    periods: tuple[float, ...] = ()
    warnings: tuple[str, ...] = field(default=(), repr=False)
    regressors: dict[Hashable, np.ndarray] = field(default_factory=dict, repr=False)
    _subject: Hashable = field(default=None, repr=False)  # the name, without a pair's "on b"
    _method: Method = field(default=Method(), repr=False)
    _season: np.ndarray | float = field(default=0.0, repr=False)  # the series' own
    _season_wanders: bool = field(default=False, repr=False)
    _sudden: frozenset[int] = field(default=frozenset(), repr=False)  # starts that are jumps

    @property
    def state(self) -> str:
        """That of the last episode."""
        return self.episodes[-1].state if self.episodes else "undecided"

    @property
    def period(self) -> float | None:
        """The first of `periods`, or None."""
        return self.periods[0] if self.periods else None

    @functools.cached_property
    def z(self) -> np.ndarray:
        """Each gap in standard deviations of its episode's gaps."""
        deviations = [each.deviation or math.nan for each in self.episodes]
        lengths = [each.end - each.start + 1 for each in self.episodes]
        return self.gap / np.repeat(deviations, lengths) if self.episodes else self.gap

    @property
    def _rejects(self) -> bool:
        """Whether the state that was assumed is refuted."""
        return self.p_value is not None and self.p_value <= self._method.alpha

    @property
    def _is_news(self) -> bool:
        """To one who assumes that a series reverts, a shift is a break too."""
        has_shift = any(each.change in SHIFTS for each in self.episodes)
        return self._rejects or (self._method.assume == "reverting" and has_shift)
