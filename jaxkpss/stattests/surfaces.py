"""The null laws of the Dickey-Fuller family and GSADF, from the surfaces in `surfaces.json`.

`benchmarks/surfaces.py` makes them with `response_surface`. With lags by Akaike's criterion there
is one for short series and one for the others, since in short ones the rows bound the lags.
"""

import functools

import numpy as np

from jaxkpss.design.quantile_curves import Quantiles, powers
from jaxkpss.storage.tables import shipped


def name(test: str, degree: int, lags: int | str, regressors: int = 0) -> str:
    """In Dickey and Fuller's tests, a fixed number of lags takes the law of none, as usual."""
    rule = lags if isinstance(lags, str) or test == "GSADF" else 0
    return f"{test}, degree {degree}, lags {rule}, regressors {regressors}"


@functools.lru_cache(maxsize=4096)
def law(setting: str, length: int, sign: int = 1) -> Quantiles:
    """The `sign` is −1 for a test that rejects high."""
    content = shipped(__package__, "surfaces")
    by_smallest_size = content["coefficients"][setting]
    smallest = max(size for size in map(int, by_smallest_size) if size <= length)
    coefficients = np.array(by_smallest_size[str(smallest)])
    points = coefficients @ powers(length, coefficients.shape[1] - 1)
    outer = (len(content["levels"]) - len(points)) // 2  # levels that fewer paths do not reach
    return Quantiles(np.array(content["levels"])[outer:][: len(points)], points, sign)
