"""What the plots of `monitor` and `detect` share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.report.plots.figures import literal
from jaxkpss.report.views import One, Outcome

SIDE_BY_SIDE = 3  # series, beyond which a plot is an overview
OVERVIEW_ROWS = 40


def usable(outcomes: Sequence[One], words: Callable[[One], str]) -> list[One]:
    good = [each for each in outcomes if not each.error]
    if not good:
        raise InputError(f"There is nothing to plot. {words(outcomes[0])}")
    return good


def title(outcome: Outcome, verdict: str) -> str:
    return ("" if outcome.name is None else f"{literal(outcome.name, 30)}: ") + literal(verdict)


def label_dates(axes: Any, x: np.ndarray, most: int = 8) -> None:
    if x.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=most)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def label_rows(axes: Any, shown: Sequence[Outcome], count: int, remark: str = "") -> None:
    """Of an overview, which has a row for each of the leading series."""
    axes.set_yticks(range(len(shown)), [literal(each.name, 24) for each in shown], size="x-small")
    axes.set(ylim=(len(shown) - 0.5, -0.5), title=f"{len(shown)} of {count:,} series{remark}")
