"""The free parameters of the paper's chart: its bandwidth, its kernel's, or both."""

import dataclasses
from typing import Any

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.kernels import DEPTHS, WIDTHS, Kernel
from jaxkpss.charts.parameters import FreeParameters, all_floats
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array

# A notch's depth and width are free as the artanh of their places between their bounds.
_MIDDLES, _HALF_RANGES = (0.0, 0.5), (1.0, 0.4)
_FARTHEST = 3.0


def _widest(chart: Any) -> float:
    return chart.max_bandwidth or chart.horizon


def _chart_at(chart: Any, theta: Float[Array, " parameters"]) -> Any:
    """θ is log h, and perhaps the notch's depth and width."""
    xp = array_namespace(theta)
    bandwidth = xp.exp(theta[0])
    if xp is np:
        bandwidth = float(np.clip(bandwidth, 2, _widest(chart)))
    kernel = chart.kernel
    if len(theta) > 1:
        notch = (_MIDDLES[k] + _HALF_RANGES[k] * xp.tanh(theta[1 + k]) for k in range(2))
        support = kernels.resolve(kernel).support
        kernel = dataclasses.replace(Kernel.notched(*notch), support=support)
    return dataclasses.replace(chart, bandwidth=bandwidth, kernel=kernel)


def of_bandwidth(chart: Any) -> FreeParameters:
    if kernels.resolve(chart.kernel).function is kernels.flat:
        raise InputError("The flat kernel has no bandwidth to tune. Start from another kernel.")
    start, low, high = np.log([[chart.bandwidth], [2], [_widest(chart)]])
    return FreeParameters(start, low, high, Partial(_chart_at, chart))


def of_shape(chart: Any) -> FreeParameters:
    """The bandwidth, and the kernel among the notched ones."""
    kernel = kernels.resolve(chart.kernel)
    if kernel.function not in (kernels.gaussian, kernels.notched):
        raise InputError(
            "Tuning the shape starts from the gaussian or a notched kernel; use one of them."
        )
    places = np.subtract(kernel.params or _MIDDLES, _MIDDLES) / _HALF_RANGES
    own = of_bandwidth(chart)
    return own._replace(
        start=np.r_[own.start, np.arctanh(np.clip(places, -0.99, 0.99))],
        low=np.r_[own.low, -_FARTHEST, -_FARTHEST],
        high=np.r_[own.high, _FARTHEST, _FARTHEST],
    )


def of_kernel(chart: Any) -> FreeParameters:
    kernel = kernels.resolve(chart.kernel)
    free = all_floats(kernel, lambda own: dataclasses.replace(chart, kernel=own))
    if kernel.function is kernels.notched:
        low, high = np.transpose([DEPTHS, WIDTHS])
        return free._replace(low=low, high=high)
    return free


FREE_PARAMETERS = {"bandwidth": of_bandwidth, "shape": of_shape, "kernel": of_kernel}
