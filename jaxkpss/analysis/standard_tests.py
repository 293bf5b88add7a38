"""The field's tests on a whole series, which stand beside `detect`'s verdict."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxkpss.analysis.series import Series
from jaxkpss.core import progress
from jaxkpss.core.checks import InputError
from jaxkpss.tsa import missing

if TYPE_CHECKING:
    from jaxkpss.stattests.outcome import BubbleTest, FixedTest

MOST_FOR_BUBBLES = 600  # values, since GSADF's time is in their square


def _bubbles(series: Series, y: np.ndarray) -> "BubbleTest":
    """On every k-th value up to the last, with the results at the series' own positions."""
    from jaxkpss.stattests.on_data import screened_gsadf

    step = math.ceil(len(y) / MOST_FOR_BUBBLES)
    taken = np.arange((len(y) - 1) % step, len(y), step)
    test, positions = screened_gsadf(y[taken]), [series.position(row + 1) for row in taken.tolist()]
    latest = np.searchsorted(positions, np.arange(1, len(series.shown) + 1), "right")
    return dataclasses.replace(
        test,
        values=series.columns[0],
        dates=series.dates,
        backward=np.r_[np.nan, test.backward][latest],
        backward_critical_values=np.r_[np.nan, test.backward_critical_values][latest],
        episodes=tuple(
            (positions[first - 1], positions[last - 1]) for first, last in test.episodes
        ),
    )


class StandardTests(Mapping[str, "FixedTest"]):
    """They run when first asked for. One that the series does not allow is left out."""

    def __init__(self, series: Series, degree: int) -> None:
        self._series, self._degree = series, degree

    @functools.cached_property
    def _found(self) -> dict[str, "FixedTest"]:
        from jaxkpss import stattests

        series, degree = self._series, self._degree
        y, *x = missing.closed_up(series.data, series.observed, degree).T
        tests: dict[str, Callable[[], FixedTest]] = {
            "adf": lambda: stattests.adf(y, degree),
            "dfgls": lambda: stattests.dfgls(y, degree),
            "kpss": lambda: stattests.kpss(y, degree),
            "gsadf": lambda: _bubbles(series, y),
        }
        if x:
            tests["engle_granger"] = lambda: stattests.engle_granger(y, np.array(x), degree)
        found = {}
        for name, test in tests.items():
            with contextlib.suppress(InputError), progress.listening(None):
                found[name] = test()
        return found

    def __getitem__(self, name: str) -> "FixedTest":
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        return repr(self._found)
