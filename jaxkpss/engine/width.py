"""The one rule for how many series run together. No result depends on it, beyond rounding."""

import numpy as np

from jaxkpss.charts.arithmetic import Arithmetic, Recursion
from jaxkpss.core import placement
from jaxkpss.core.types import DType

# Few widths, so that few programs are compiled. Rows of a power of two would collide in the cache.
CPU_WIDTHS = (1, 4, 16, 48, 80, 144, 272, 528, 1040, 2064, 4112)
ONE_BY_ONE = 2  # series up to which a CPU does best to take them alone
CACHED = 2**17  # numbers that stay in a core's cache
FILLS_VECTORS = 48  # a width that is worth having even if it leaves the cache
# Numbers in an array over all times. Arrays stay small while that leaves a width that is wide.
SMALL_ARRAY = 2**21
WIDE = 272
LARGEST_ARRAY = 2**23

FILLS_ACCELERATOR = 2**17  # series
FILLS_ACCELERATOR_LIGHT = 2**20  # if each has few numbers, and so makes little work for a launch
FEW_NUMBERS = 2**10
FILLS_ACCELERATOR_HEAVY = 2**14
ARRAYS_ALIVE = 8  # over all times, at most
USUAL_MEMORY = 2**33  # bytes, for an accelerator that does not say


def _on_cpu(working_set: int, stored: int) -> int:
    """As many as keep a step in the cache, unless arrays over all times would grow too large."""
    cached = max(CACHED // working_set, FILLS_VECTORS)
    rows = max(stored, working_set)
    in_memory = max(SMALL_ARRAY // rows, min(WIDE, LARGEST_ARRAY // rows), 1)
    return max(each for each in CPU_WIDTHS if each <= min(cached, in_memory))


def fitting_in_memory(bytes_a_path: int, memory: int | None) -> int:
    """The power of two of paths that a quarter of an accelerator's memory holds."""
    paths = max(8, (memory or USUAL_MEMORY) // 4 // bytes_a_path)
    return 1 << (paths.bit_length() - 1)


def _on_accelerator(form: Arithmetic, numbers: int, dtype: DType, memory: int | None) -> int:
    enough = FILLS_ACCELERATOR_LIGHT if numbers <= FEW_NUMBERS else FILLS_ACCELERATOR
    if isinstance(form, Recursion) and form.heavy:
        enough = FILLS_ACCELERATOR_HEAVY
    return min(enough, fitting_in_memory(numbers * np.dtype(dtype).itemsize, memory))


def width(
    form: Arithmetic,
    dtype: DType,
    stored: int = 0,
    count: int | None = None,
    memory: int | None = None,
    beside: int = 0,
) -> int:
    """For the device on which new arrays are made.

    Args:
        form: the chart's arithmetic.
        dtype: that of the work.
        stored: the numbers for each series in an array over all its times, if there is one.
        count: the series that one core or device has to take, if they are few.
        memory: the bytes that an accelerator has.
        beside: further numbers for each series that a step works on.
    """
    working_set = form.working_set + beside
    if placement.platform() != "cpu":
        widest = _on_accelerator(form, ARRAYS_ALIVE * stored + 2 * working_set, dtype, memory)
        return widest if count is None else min(widest, count)
    widest = _on_cpu(working_set, stored)
    if count is None or count >= widest:
        return widest
    return 1 if count <= ONE_BY_ONE else min(each for each in CPU_WIDTHS if each >= count)
