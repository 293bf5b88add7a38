"""The settings of the paper's chart."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxkpss.charts.base import LimitProcess, Reading, Words
from jaxkpss.charts.knobs import Knobs
from jaxkpss.charts.kpss import cells, kernels, numerators, weighing
from jaxkpss.charts.kpss.blocks import GrowingBlocks
from jaxkpss.charts.kpss.growing import Growing
from jaxkpss.charts.kpss.kernels import KERNELS, Kernel
from jaxkpss.charts.kpss.stride import GrowingStride
from jaxkpss.charts.polynomial import refit
from jaxkpss.charts.polynomial.ratio import RatioChart
from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, namespace, traced
from jaxkpss.core.checks import MAX_HORIZON, InputError
from jaxkpss.processes.scenario import Drawing, Scenario
from jaxkpss.storage.forms import Form

MIN_DEFAULT_HORIZON = 20
FEWEST_FLOAT32_TERMS = 10  # in the sums at the start, if they leave out early residuals


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False)
class Chart(RatioChart):
    """Steland's KPSS control chart. A signal is evidence that the errors are stationary.

    It is a frozen pytree, whose leaves are the bandwidth and the kernel's parameters.

    Args:
        horizon: T, the time at which monitoring ends.
        bandwidth: h, from 2 to T; T/10 by default. It may be a JAX tracer.
        degree: p, the degree of the polynomial trend, from 0 to 5.
        kernel: gaussian, epanechnikov, triangular, biweight, laplace, flat, or a `Kernel`.
        start: k, the first time that may signal; max(T // 10, 10) by default, or as near to that
            as the other settings allow.
        sum_from: g, the first term of the sums in the ratio.
        residuals: "updated" revises all residuals at each time; "fixed" keeps each as first seen.
        period: the length of a seasonal cycle to remove, using past data only.
        max_bandwidth: a bound on a traced bandwidth, which lets a compact kernel keep a short
            window. Without it such a kernel keeps the whole past.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> jk.Chart(500).bandwidth, jk.Chart(500).start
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

    kind: ClassVar[str] = "kpss"
    _form = Form(
        "Chart",
        (
            "horizon", "bandwidth", "degree", "kernel", "start", "sum_from", "residuals", "period",
            "max_bandwidth",
        ),
    )  # fmt: skip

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
        self._settle_trend(horizon, degree, period)
        horizon = self.horizon
        if max_bandwidth is not None:
            max_bandwidth = checks.real("max_bandwidth", max_bandwidth, 2, horizon, ends=True)
        if bandwidth is None:
            if horizon < MIN_DEFAULT_HORIZON:
                raise InputError(
                    f"The default chart needs a horizon of at least {MIN_DEFAULT_HORIZON} "
                    f"observations, not {horizon}. Use more data, or give a bandwidth."
                )
            bandwidth = min(horizon / 10, max_bandwidth or horizon)
        if not traced(bandwidth):
            bandwidth = checks.real("bandwidth", bandwidth, 2, max_bandwidth or horizon, ends=True)
        if not isinstance(kernel, Kernel):
            checks.choice("kernel", kernel, KERNELS)
        sum_from = checks.whole("sum_from", sum_from, 1, horizon - 1 - self.delay)
        earliest = max(self.degree + 3, sum_from + 1) + self.delay
        start = checks.whole(
            "start",
            min(max(horizon // 10, 10 + self.delay, earliest), horizon) if start is None else start,
            earliest,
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

    def recursion(self, dtype: Any) -> Growing:
        updated = self.residuals == "updated"
        numerator = numerators.build(
            kernels.resolve(self.kernel),
            self.bandwidth,
            degree=self.degree,
            updated=updated,
            horizon=self.horizon,
            widest=self.max_bandwidth,
            dtype=dtype,
        )
        times = np.int32(self.sum_from), np.float64(self.horizon)
        trimmed = updated and self.sum_from > 1
        return Growing(numerator, *times, self.degree, updated, trimmed)

    def blocks(
        self, dtype: Any, steps: int, unread: int = 0, walking: int | None = None
    ) -> GrowingBlocks:
        kernel = kernels.resolve(self.kernel)
        return GrowingBlocks.build(
            *weighing.build(
                kernel, self.bandwidth, self.max_bandwidth, dtype, steps, self.degree + 1
            ),
            degree=self.degree,
            updated=self.residuals == "updated",
            sum_from=self.sum_from,
            walking=walking,
            dtype=dtype,
            steps=steps,
            unread=unread - self.sum_from,
        )

    def stride(
        self, dtype: Any, steps: int, length: int, walking: int | None = None
    ) -> GrowingStride | None:
        return GrowingStride.of(self.recursion(dtype), steps, length, walking)

    def words(self) -> Words:
        extra = f", sums from t = {self.sum_from}" if self.sum_from > 1 else ""
        extra += ", residuals without updating" if self.residuals == "fixed" else ""
        return self._words(
            "KPSS chart",
            f"{self.kernel} kernel, bandwidth {self.bandwidth:.6g}, start {self.start:,}{extra}",
            score="$U_t$",
            low_power="`tune` (jaxkpss tune) finds a bandwidth with more power.",
            endless="This chart is then blind to late changes, which do not bring its signal "
            "forward; use the window chart (WindowChart, --chart window).",
        )

    def suits_float32(self) -> bool:
        # A few late residuals can all be near 0, and are then lost in the rounding of the others.
        return self.sum_from == 1 or self.start - self.sum_from + 1 >= FEWEST_FLOAT32_TERMS

    def ceiling(self) -> float:
        if isinstance(self.kernel, str):
            return 1.0
        return float(kernels.at_lags(self.kernel, self.bandwidth, None, self.horizon).max())

    def check_endless(self) -> None:
        kernel = kernels.resolve(self.kernel)
        if kernel.support == math.inf and kernels.exponentials(kernel, float) is None:
            raise InputError("Monitoring without an end needs your kernel to have a support.")

    def definition(self) -> Callable[[Array, Array], Reading]:
        return functools.partial(
            refit.readings, functools.partial(_refitted, chart=self), self.delay
        )

    def limit_cells(self) -> int | None:
        # Enough for the law's bias to vanish beside its Monte Carlo error. The rule is of second
        # order, except with fixed residuals or γ > 0, which take a finer grid.
        if self.period is not None:
            return None
        count = 50 if self.residuals == "updated" and self.sum_from == 1 else 400
        shortest = min(self.bandwidth, max(self.start - self.sum_from + 1, 10), self.horizon / 10)
        return min(round(count * self.horizon / shortest), MAX_HORIZON)

    def _on_grid(self, scenario: Scenario, grid: int | None) -> tuple["Chart", cells.Walking]:
        """The chart with the same ζ, κ and γ on `grid` cells, and the scenario's ϑ on them."""
        if self.period is not None or scenario.trend is not None:
            raise InputError(
                "The limit process has no period and no added trend. Use the finite law."
            )
        if not getattr(scenario.innovations, "stationary", True):
            raise InputError("The limit process is for stationary steps. Use the finite law.")
        pull = checks.real("c", getattr(scenario.change, "c", 0))
        coarsest = max(10, math.ceil(2 * self.horizon / self.bandwidth), math.ceil(2 * pull))
        grid = max(self.limit_cells() or 0, math.ceil(10 * pull)) if grid is None else grid
        grid = checks.whole("grid", grid, coarsest, MAX_HORIZON, " (two cells a bandwidth, and 2c)")
        ratio = grid / self.horizon
        sum_from = min(round((self.sum_from - 1) * ratio) + 1, grid - 1)
        scaled = dataclasses.replace(
            self,
            horizon=grid,
            bandwidth=min(max(self.bandwidth * ratio, 2), grid),
            start=max(round(self.start * ratio), self.degree + 3, sum_from + 1),
            sum_from=sum_from,
            max_bandwidth=None,
        )
        return scaled, cells.walking(scenario.change, self.horizon, grid)

    def limit_process(self, scenario: Scenario, grid: int | None) -> LimitProcess:
        scaled, walking = self._on_grid(scenario, grid)
        moving_cells = int(walking.before.sum())
        return LimitProcess(
            scaled,
            blocks=functools.partial(scaled.blocks, walking=moving_cells),
            stride=functools.partial(scaled.stride, walking=moving_cells),
            drawing=Drawing(Partial(cells.cell_increments, walking), cells.source(walking)),
        )

    def knobs(self, parameters: str, shape: bool) -> Knobs:
        kernel = kernels.resolve(self.kernel)
        if (
            checks.choice("For a Chart, parameters", parameters, ("bandwidth", "kernel"))
            == "kernel"
        ):
            knobs = Knobs.of(kernel, lambda own: dataclasses.replace(self, kernel=own))
            bounds: Any = {"low": np.array([-1, 0.1]), "high": np.array([1, 0.9])}
            return knobs._replace(**bounds) if kernel.function is kernels.notched else knobs
        # log h, and with `shape` the notched kernel's depth and width on the whole real line.
        if shape and kernel.function not in (kernels.gaussian, kernels.notched):
            raise InputError(
                "shape=True starts from the gaussian or a notched kernel; use one of them."
            )
        if kernel.function is kernels.flat:
            raise InputError("The flat kernel has no bandwidth to tune. Start from another kernel.")
        rows = [np.log([self.bandwidth, 2, self.max_bandwidth or self.horizon])]
        if shape:
            depth, width = kernel.params or (0.0, 0.5)
            free = np.arctanh(np.clip([depth, (width - 0.5) / 0.4], -0.99, 0.99))
            rows += [np.array([each, -3, 3]) for each in free]
        start, low, high = np.transpose(rows)
        return Knobs(start, low, high, Partial(Chart._turned, self))

    def _turned(self, knobs: Array) -> "Chart":
        xp = namespace(knobs)
        bandwidth, kernel = xp.exp(knobs[0]), self.kernel
        if xp is np:
            bandwidth = float(np.clip(bandwidth, 2, self.max_bandwidth or self.horizon))
        if len(knobs) > 1:
            shaped = Kernel.notched(xp.tanh(knobs[1]), 0.5 + 0.4 * xp.tanh(knobs[2]))
            kernel = dataclasses.replace(shaped, support=kernels.resolve(kernel).support)
        return dataclasses.replace(self, bandwidth=bandwidth, kernel=kernel)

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


def _refitted(y: Array, chart: Chart) -> tuple[Array, Array]:
    j = jnp.arange(1, len(y) + 1, dtype=y.dtype)
    residuals = refit.residual_process(y, chart.degree)
    if chart.residuals == "fixed":
        residuals = jnp.broadcast_to(jnp.diagonal(residuals), residuals.shape)

    def parts(t: Array, e: Array) -> tuple[Array, Array]:
        counted = (j >= chart.sum_from) & (j <= t)
        weights = kernels.resolve(chart.kernel)(jnp.minimum(j - t, 0) / chart.bandwidth)
        numerator = jnp.sum(counted * jnp.cumsum(e) ** 2 * weights.astype(y.dtype)) / t**2
        terms = jnp.maximum(counted.sum(), 1).astype(y.dtype)
        return numerator / terms, jnp.sum(counted * e**2) / terms

    numerator, mean_square = jax.vmap(parts)(j, residuals)
    return numerator[None], mean_square[None]
