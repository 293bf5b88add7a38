"""Which axis of a user's array of regressors is which."""

from collections.abc import Mapping
from typing import Any, TypeVar

from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_REGRESSORS, InputError

# NumPy's or JAX's, which reading a file must not import.
SameArray = TypeVar("SameArray", bound=Any)


def as_list(x: Any) -> Any:
    """A mapping of regressors as a list of them. Anything else stays as it is."""
    return list(x.values()) if isinstance(x, Mapping) else x


def _interpretations(x: SameArray, shape: tuple[int, ...]) -> list[Any]:
    """Each way in which x could be an array (*shape, regressors), the likeliest first."""
    found: list[Any] = [x[..., None]] if x.shape == shape else []
    for axis in reversed(range(x.ndim)):
        if x.shape[:axis] + x.shape[axis + 1 :] == shape and 0 < x.shape[axis] <= MAX_REGRESSORS:
            found.append(x.__array_namespace__().moveaxis(x, axis, -1))
    return found


def regressors_last(
    x: SameArray, shape: tuple[int, ...], time_axis: int | None, count: int | None
) -> SameArray:
    """x as (*shape, regressors), for data of this shape, with `count` regressors if that is known.

    Each series has its own if x has the data's shape, or one axis more. Otherwise all share them.
    """
    for own in _interpretations(x, shape):
        if count in (None, own.shape[-1]):
            return own
    candidates = _interpretations(x, () if time_axis is None else (shape[time_axis],))
    for shared in candidates:
        if count in (None, shared.shape[-1]):
            sizes = [size if axis == time_axis else 1 for axis, size in enumerate(shape)]
            shared = shared.reshape(*sizes, -1)
            return x.__array_namespace__().broadcast_to(shared, (*shape, shared.shape[-1]))
    if candidates:
        checks.regressors(candidates[0].shape[-1], count or 0)
    raise InputError(
        f"x has the shape {x.shape}, which does not match the series' {shape}. Give it that shape, "
        f"with a last axis if there are several regressors; there may be {MAX_REGRESSORS}."
    )
