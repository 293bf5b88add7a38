"""The settings of the window chart."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax

from jaxkpss.charts.arithmetic import Reading, WholeSeries
from jaxkpss.charts.base import Words
from jaxkpss.charts.polynomial import refit
from jaxkpss.charts.polynomial.chart import PolynomialChart
from jaxkpss.charts.window import definition
from jaxkpss.charts.window.blocks import Frames, WindowBlocks
from jaxkpss.charts.window.recursion import WindowRecursion
from jaxkpss.core import checks
from jaxkpss.core.arrays import ceil_div
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import DType
from jaxkpss.processes.innovations import ARMA
from jaxkpss.processes.scenario import Scenario
from jaxkpss.storage.forms import Form


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class WindowChart(PolynomialChart):
    """A chart that forgets: Breitung's ratio on the last w observations, for several lengths w.

    Args:
        horizon: T, the time at which monitoring ends.
        windows: the lengths; 0.3, 0.5 and 0.8 of the horizon by default.
        degree: the degree of the polynomial refitted to each window.
        period: the length of a seasonal cycle to remove, using past data only.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> jk.WindowChart(500).windows
        (150, 250, 400)
    """

    horizon: int
    windows: tuple[int, ...]
    degree: int
    period: int | None

    kind: ClassVar[str] = "window"
    ranked: ClassVar[bool] = True
    stored_form = Form("WindowChart", ("horizon", "windows", "degree", "period"))

    def __init__(
        self,
        horizon: int,
        windows: Sequence[int] | int | None = None,
        degree: int = 1,
        *,
        period: int | None = None,
    ) -> None:
        self._set_trend(horizon, degree, period)
        shortest = self.degree + 4
        room = self.horizon - self.delay
        if windows is None:
            windows = [room * tenths // 10 for tenths in (3, 5, 8)]
            if windows[0] < shortest:
                needed = ceil_div(10 * shortest, 3) + self.delay
                raise InputError(
                    f"The default window chart needs a horizon of at least {needed} "
                    f"observations, not {self.horizon}. Use more data, or give the windows."
                )
        lengths = {
            checks.whole("each of windows", length, shortest, room)
            for length in (windows if isinstance(windows, Iterable) else [windows])
        }
        checks.whole("The number of windows", len(lengths), 1, 16)
        checks.set_fields(self, windows=tuple(sorted(lengths)))

    @property
    def start(self) -> int:
        """The first time that may signal: when the shortest window is full."""
        return self.windows[0] + self.delay

    @property
    def channels(self) -> int:
        return len(self.windows)

    def recursion(self, dtype: DType) -> WindowRecursion:
        return WindowRecursion.build(self.windows, self.degree)

    def blocks(self, dtype: DType, steps: int, unread: int = 0) -> WindowBlocks:
        build = functools.partial(Frames.build, degree=self.degree, dtype=dtype, steps=steps)
        return WindowBlocks(tuple(build(w) if w <= steps else None for w in self.windows))

    def words(self) -> Words:
        return self._words(
            "Window chart",
            f"windows {', '.join(map(str, self.windows))}",
            score="smallest rank",
            low_power="try a null fitted to your steps, or `tune` the paper's chart.",
        )

    def default_nulls(self) -> tuple[Scenario, ...]:
        # It is so sensitive to correlated steps that its default allows for them.
        return Scenario(), Scenario(ARMA(ar=[0.3], ma=[-0.8]))

    @jax.jit
    def definition(self, series: WholeSeries) -> Reading:
        parts = functools.partial(definition.parts, windows=self.windows, degree=self.degree)
        return refit.readings(parts, series)
