"""The plot of what `gsadf` returns."""

from collections.abc import Sequence
from typing import Any

from jaxkpss.report.phrases import format_p
from jaxkpss.report.plots import figures
from jaxkpss.report.plots.common import SIDE_BY_SIDE, label_dates
from jaxkpss.report.plots.figures import BLUE, GREY, RED
from jaxkpss.storage.files import Location


def plot(tests: Sequence[Sequence[Any]], path: Location | None) -> Any:
    """Episodes are red where the test rejects, and else grey."""
    tests = tests[:SIDE_BY_SIDE]
    figure, axes = figures.grid(2, len(tests), (3.5 + 4.2 * len(tests), 5), sharex="col")
    for (values, dates, backward, critical, episodes, p), column in zip(tests, axes.T, strict=True):
        x, (above, below) = dates.abscissa(), column
        above.plot(x, values, color=BLUE, lw=1)
        above.set_title(f"GSADF test, p = {format_p(p)}")
        below.plot(x, backward, color=BLUE, lw=1, label="backward sup-ADF")
        below.plot(x, critical, color=RED, ls="--", lw=1, label="95% point of the bootstrap")
        below.legend(fontsize="small", framealpha=0.7, loc="upper left")
        for first, last in episodes:
            for each in column:
                each.axvspan(
                    x[first - 1], x[last - 1], color=RED if p <= 0.05 else GREY, alpha=0.15, lw=0
                )
        label_dates(below, x)
    return figures.finish(figure, path)
