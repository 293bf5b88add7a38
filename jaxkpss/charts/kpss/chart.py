"""The settings of the two charts."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax

from jaxkpss.charts.kpss.kernels import KERNELS, Kernel
from jaxkpss.core import checks
from jaxkpss.core.arrays import traced
from jaxkpss.core.checks import MAX_DEGREE, MAX_HORIZON, InputError

MIN_DEFAULT_HORIZON = 20
MAX_PERIOD = 1000


def _settle_common(chart: Any, horizon: Any, degree: Any, period: Any) -> None:
    degree = checks.whole("degree", degree, 0, MAX_DEGREE)
    horizon = checks.whole("horizon", horizon, degree + 3, MAX_HORIZON, " (the supported limit)")
    if period is not None:
        most = min(MAX_PERIOD, horizon // 2)
        period = checks.whole("period", period, 2, most, " (two cycles must fit the horizon)")
    checks.settle(chart, horizon=horizon, degree=degree, period=period)


def delay(chart: "AnyChart") -> int:
    """The observations that seasonal adjustment uses up before the chart sees its first."""
    return 0 if chart.period is None else chart.period - 1


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False)
class Chart:
    """Steland's KPSS control chart. A signal is evidence that the errors are stationary.

    Args:
        horizon: T, the time at which monitoring ends.
        bandwidth: h, from 2 to T; T/10 by default. It may be a JAX tracer.
        degree: p, the degree of the polynomial trend, from 0 to 5.
        kernel: gaussian, epanechnikov, triangular, biweight, laplace, flat, or a `Kernel`.
        start: k, the first time that may signal; max(T // 10, 10) by default.
        sum_from: g, the first term of the sums in the ratio.
        residuals: "updated" revises all residuals at each time; "fixed" keeps each as first seen.
        period: the length of a seasonal cycle to remove, using past data only.
        max_bandwidth: a bound on a traced bandwidth, which lets a compact kernel keep a short
            window. Without it such a kernel keeps the whole past.

    The bandwidth and the kernel's parameters are the leaves of this pytree.

    >>> Chart(500).bandwidth, Chart(500).start
    (50.0, 50)
    """

    horizon: int
    bandwidth: Any
    degree: int
    kernel: str | Kernel
    start: int
    sum_from: int
    residuals: str
    period: int | None
    max_bandwidth: float | None

    def __init__(
        self,
        horizon: int,
        bandwidth: Any = None,
        degree: int = 1,
        kernel: str | Kernel = "gaussian",
        start: int | None = None,
        sum_from: int = 1,
        residuals: str = "updated",
        *,
        period: int | None = None,
        max_bandwidth: float | None = None,
    ) -> None:
        _settle_common(self, horizon, degree, period)
        horizon = self.horizon
        if bandwidth is None:
            if horizon < MIN_DEFAULT_HORIZON:
                raise InputError(
                    f"The default chart needs a horizon of at least {MIN_DEFAULT_HORIZON} "
                    f"observations, not {horizon}. Use more data, or give a bandwidth and a start."
                )
            bandwidth = horizon / 10
        if max_bandwidth is not None:
            max_bandwidth = checks.real("max_bandwidth", max_bandwidth, 2, horizon, ends=True)
        if not traced(bandwidth):
            bandwidth = checks.real("bandwidth", bandwidth, 2, max_bandwidth or horizon, ends=True)
        if not isinstance(kernel, Kernel):
            checks.choice("kernel", kernel, KERNELS)
        sum_from = checks.whole("sum_from", sum_from, 1, horizon - 1 - delay(self))
        start = checks.whole(
            "start",
            max(horizon // 10, 10 + delay(self)) if start is None else start,
            max(self.degree + 3, sum_from + 1) + delay(self),
            horizon,
            " (at least degree + 3, above sum_from, and not after the horizon)",
        )
        checks.settle(
            self,
            bandwidth=bandwidth,
            kernel=kernel,
            start=start,
            sum_from=sum_from,
            residuals=checks.choice("residuals", residuals, ("updated", "fixed")),
            max_bandwidth=max_bandwidth,
        )

    def tree_flatten(self) -> tuple[Any, Any]:
        fixed = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        kernel = fixed.pop("kernel") if isinstance(self.kernel, Kernel) else None
        return (fixed.pop("bandwidth"), kernel), tuple(fixed.items())

    @classmethod
    def tree_unflatten(cls, fixed: Any, leaves: Any) -> "Chart":
        # Leaves may be gradients or placeholders, so they skip the checks.
        chart = object.__new__(cls)
        checks.settle(chart, **{"bandwidth": leaves[0], "kernel": leaves[1], **dict(fixed)})
        return chart


@jax.tree_util.register_static
@dataclass(frozen=True, init=False)
class WindowChart:
    """A chart that forgets: Breitung's ratio on the last w observations, for several lengths w.

    Args:
        horizon: T, the time at which monitoring ends.
        windows: the lengths; 0.3, 0.5 and 0.8 of the horizon by default.
        degree: the degree of the polynomial refitted to each window.
        period: the length of a seasonal cycle to remove, using past data only.

    >>> WindowChart(500).windows
    (150, 250, 400)
    """

    horizon: int
    windows: tuple[int, ...]
    degree: int
    period: int | None

    def __init__(
        self,
        horizon: int,
        windows: Sequence[int] | int | None = None,
        degree: int = 1,
        *,
        period: int | None = None,
    ) -> None:
        _settle_common(self, horizon, degree, period)
        shortest, room = self.degree + 4, self.horizon - delay(self)
        if windows is None:
            windows = [room * tenths // 10 for tenths in (3, 5, 8)]
            if windows[0] < shortest:
                needed = -(-10 * shortest // 3) + delay(self)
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
        return self.windows[0] + delay(self)


AnyChart: TypeAlias = Chart | WindowChart


def check_chart(chart: Any) -> None:
    checks.instance("chart", chart, AnyChart, "a Chart or a WindowChart, such as Chart(500)")


def check_length(observations: int, chart: AnyChart) -> None:
    if observations > chart.horizon:
        raise InputError(
            f"There are {observations:,} observations, more than the horizon of "
            f"{chart.horizon:,}. Use a longer horizon, or a design without an end (arl)."
        )
