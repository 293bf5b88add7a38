"""The settings of the window chart."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import Reading, Words
from jaxkpss.charts.polynomial import refit
from jaxkpss.charts.polynomial.ratio import RatioChart
from jaxkpss.charts.window.frames import Frames, Windows
from jaxkpss.charts.window.sliding import Sliding
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, cast
from jaxkpss.core.checks import InputError
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import ARMA
from jaxkpss.storage.forms import Form


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class WindowChart(RatioChart):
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
    _form = Form("WindowChart", ("horizon", "windows", "degree", "period"))

    def __init__(
        self,
        horizon: int,
        windows: Sequence[int] | int | None = None,
        degree: int = 1,
        *,
        period: int | None = None,
    ) -> None:
        self._settle_trend(horizon, degree, period)
        shortest, room = self.degree + 4, self.horizon - self.delay
        if windows is None:
            windows = [room * tenths // 10 for tenths in (3, 5, 8)]
            if windows[0] < shortest:
                needed = -(-10 * shortest // 3) + self.delay
                raise InputError(
                    f"The default window chart needs a horizon of at least {needed} "
                    f"observations, not {self.horizon}. Use more data, or give the windows."
                )
        lengths = {
            checks.whole("each of windows", length, shortest, room)
            for length in (windows if isinstance(windows, Iterable) else [windows])
        }
        checks.whole("The number of windows", len(lengths), 1, 16)
        checks.settle(self, windows=tuple(sorted(lengths)))

    @property
    def start(self) -> int:
        """The first time that may signal: when the shortest window is full."""
        return self.windows[0] + self.delay

    @property
    def channels(self) -> int:
        return len(self.windows)

    def recursion(self, dtype: Any) -> Sliding:
        return Sliding.build(self.windows, self.degree)

    def blocks(self, dtype: Any, steps: int, unread: int = 0) -> Windows:
        build = functools.partial(Frames.build, degree=self.degree, dtype=dtype, steps=steps)
        return Windows(tuple(build(w) if w <= steps else None for w in self.windows))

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

    def definition(self) -> Callable[[Array, Array], Reading]:
        return functools.partial(
            refit.readings, functools.partial(_refitted, chart=self), self.delay
        )


def _refitted(y: Array, chart: WindowChart) -> tuple[Array, Array]:
    def parts(w: int) -> Array:
        whitener = cast(refit.whiteners(w, chart.degree)[-1], y.dtype)
        t = np.arange(len(y))
        stretches = y[np.maximum(t[:, None] + np.arange(1 - w, 1)[None], 0)]
        e = (
            jax.vmap(refit.residuals_at, (0, None, None))(stretches, w, whitener)
            * (t >= w - 1)[:, None]
        )
        return jnp.stack([(jnp.cumsum(e, axis=1) ** 2).mean(axis=1) / w**2, (e**2).mean(axis=1)])

    numerator, mean_square = jnp.stack([parts(w) for w in chart.windows], axis=1)
    return numerator, mean_square
