"""Which axis of an array of regressors is which."""

from collections.abc import Mapping
from typing import Any

from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, namespace
from jaxkpss.core.checks import MAX_REGRESSORS, InputError


def columns(x: Any) -> Any:
    """A mapping of regressors as a list of them."""
    return list(x.values()) if isinstance(x, Mapping) else x


def regressors_last(x: Array, shape: tuple[int, ...], axis: int | None, count: int | None) -> Array:
    """x as (*shape, regressors), for data of this shape with time on `axis`, if they have one.

    Each series has its own if x has that shape, or one axis more. Otherwise all share them.
    """
    xp, shared = namespace(x), () if axis is None else (shape[axis],)
    for own in (shape, shared):
        readings = [x[..., None]] * (x.shape == own) + [
            xp.moveaxis(x, k, -1)
            for k in reversed(range(x.ndim))
            if x.shape[:k] + x.shape[k + 1 :] == own and 0 < x.shape[k] <= MAX_REGRESSORS
        ]
        for each in readings:
            if count in (None, each.shape[-1]):
                sizes = [n if own == shape or k == axis else 1 for k, n in enumerate(shape)]
                return xp.broadcast_to(each.reshape(*sizes, -1), (*shape, each.shape[-1]))
        if readings and own == shared:
            checks.regressors(readings[0].shape[-1], count or 0)
    raise InputError(
        f"x has the shape {x.shape}, which does not match the series' {shape}. Give it that shape, "
        f"with a last axis if there are several regressors; there may be {MAX_REGRESSORS}."
    )
