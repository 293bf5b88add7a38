"""`residuals`: the paper's sequentially updated residuals, for users."""

import functools
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.polynomial import refit
from jaxkpss.core import checks, host, placement
from jaxkpss.core.arrays import x64_if
from jaxkpss.core.types import Array, Floats
from jaxkpss.engine.user_data import is_jax, series_floats


def residuals(y: Any, degree: int) -> Array:
    """The sequentially updated residuals: e_j(t) is residual j of the fit to t observations.

    Args:
        y: one series or an array of them, with time on the last axis.
        degree: that of the polynomial, from 0 to 5.

    Returns:
        An array in which `[..., t-1, j-1]` is e_j(t), and 0 for j > t. Its diagonal holds the
        residuals without updating.

    Raises:
        InputError: for more than 20,000 observations, or host data that are not finite numbers.

    Example:
        >>> jk.residuals([1, 2, 6], degree=0)[-1].round(9).tolist()
        [-2.0, -1.0, 3.0]
    """
    degree = checks.whole("degree", degree, 0, checks.MAX_DEGREE)
    from_host = not is_jax(y)
    values, _ = series_floats(y)
    length = checks.whole("The length of y", values.shape[-1], 1, refit.MAX_LENGTH)
    rows = values.reshape(-1, length)
    if from_host:
        for row in np.asarray(rows):
            host.check_finite(row)
    with placement.on_host() if from_host else x64_if(rows.dtype == np.float64):
        result = _residuals(rows - rows[:, :1], degree).reshape(*values.shape, length)
    return np.asarray(result) if from_host else result


@functools.partial(jax.jit, static_argnums=1)
@placement.standard_promotion()
def _residuals(rows: Floats, degree: int) -> Floats:
    return jax.vmap(lambda row: refit.residual_process(row, degree))(rows)
