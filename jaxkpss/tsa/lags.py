"""Lagged values, in NumPy or JAX. Time is the last axis."""

from jaxtyping import Float

from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.types import Array

Series = Float[Array, "*batch times"]


def lag(values: Series, by: int, presample: Series | float = 0.0) -> Series:
    """y_{t − by}. The `presample` value stands for those before the first."""
    xp, count = array_namespace(values), values.shape[-1]
    before = xp.zeros((*values.shape[:-1], by), values.dtype) + presample
    return xp.concatenate([before, values], axis=-1)[..., :count]


def lagmat(values: Series, lags: int) -> Float[Array, "*batch times lags"]:
    """The columns y_{t−1}, …, y_{t − lags}, with zeros before the first value."""
    columns = [lag(values, by) for by in range(lags + 1)]
    return array_namespace(values).stack(columns, axis=-1)[..., 1:]
