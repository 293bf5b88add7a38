"""`Episode`: a stretch of a series in one state."""

from collections.abc import Hashable
from dataclasses import dataclass, field

SHIFTS = ("level", "trend", "slope")


@dataclass(frozen=True)
class Episode:
    """A stretch in one state. Positions count the observations from 1, and intervals are of 90%.

    Attributes:
        state: "reverting" (stationary), "drifting" (a local level), "wandering" (a unit root),
            "explosive", "constant", or "undecided" if none has a probability of 0.75.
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
        deviation: the standard deviation of the residuals from that level.
        half_life, half_life_interval: the observations that it takes to halve a shock, and an
            interval, whose upper end may be infinite. These and `deviation` are None if it is
            wandering, explosive or constant.
        slopes, slopes_interval: a mapping from each regressor's name, or its position from 0, to
            its long-run slope; and one to an interval. They are empty if it reverts by itself, and
            None if it is wandering, explosive or constant.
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
