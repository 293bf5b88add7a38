"""The results of many series, and what testing them all at once does to the p-values."""

import csv
import functools
import io
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.core.text import printable, spreadsheet_safe
from jaxkpss.design.design import describe_null, describe_promise
from jaxkpss.monitoring.result import (
    MEANING,
    NEW_TEST,
    Result,
    describe_power,
    format_p,
    format_time,
)
from jaxkpss.storage import files


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    order = np.argsort(p)[::-1]
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return adjusted


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


class Panel(Mapping[Hashable, Result]):
    """A mapping from each series' name or position to its `Result`, in the order of the input."""

    def __init__(self, results: Sequence[Result], notices: Sequence[str] = ()) -> None:
        self._results = {result.name: result for result in results}
        self.notices = tuple(notices)

    def __getitem__(self, name: Hashable) -> Result:
        return self._results[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"Panel({len(self)} series, {sum(each.signalled for each in self.values())} signals)"

    @functools.cached_property
    def adjusted(self) -> dict[Hashable, float]:
        """Benjamini-Hochberg adjusted p-values: keep those under q for a false discovery rate q."""
        tested = {name: each.p_value for name, each in self.items() if each.p_value is not None}
        values = benjamini_hochberg(np.array(list(tested.values())))
        return dict(zip(tested, values.tolist(), strict=True))

    def _ranked(self) -> list[Result]:
        def order(result: Result) -> tuple[bool, float, float]:
            if result.error:
                return True, 0, 0
            return False, result.p_value or 0, result.minimum / result.design.limit

        return sorted(self.values(), key=order)

    def _row(self, result: Result) -> dict[str, Any]:
        return {
            "name": result.name,
            "observations": result.observations,
            "signal": result.signal,
            "signal_time": result.signal_time,
            "p_value": result.p_value,
            "p_is_bound": result.p_is_bound,
            "p_adjusted": self.adjusted.get(result.name),
            "limit": result.design and result.design.limit,
            "minimum": _finite(result.minimum),
            "change": result.change,
            "change_time": result.change_time,
            "filled": result.filled,
            "warnings": list(result.warnings),
            "error": result.error,
        }

    def table(self) -> list[dict[str, Any]]:
        """One dict a series, sorted by p-value. pandas and Polars make a frame of it."""
        return [self._row(result) for result in self._ranked()]

    def to_csv(self, path: files.Location) -> None:
        """Write `table()`. Text that a spreadsheet would run as a formula gets a leading '."""
        text, rows = io.StringIO(), self.table()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        for row in rows:
            row["warnings"] = " ".join(row["warnings"])
            writer.writerow(
                {
                    key: cell if isinstance(cell, int | float | None) else spreadsheet_safe(cell)
                    for key, cell in row.items()
                }
            )
        # Excel needs the byte-order mark to read more than ASCII.
        content = text.getvalue()
        files.replace(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))

    def summary(self, rows: int = 50) -> str:
        """The `rows` series with the smallest p-values as a table, and what it means."""
        good = [result for result in self._ranked() if not result.error]
        bad = [result for result in self.values() if result.error]
        cells = [["series", "n", "signal", "p", "adjusted p", "warnings"]]
        for result in good[:rows]:
            levels = (result.p_value, self.adjusted.get(result.name))
            when = format_time(result.signal_time)
            cells.append(
                [
                    printable(result.name, 40),
                    f"{result.observations:,}",
                    when if result.signalled else "none",
                    *("" if p is None else format_p(p, result.p_is_bound) for p in levels),
                    ", ".join(warning.split(":")[0].lower() for warning in result.warnings),
                ]
            )
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [f"{sum(each.signalled for each in good):,} of {len(good):,} series signalled.", ""]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        if len(good) > rows:
            lines.append(f"… and {len(good) - rows:,} more: see table(), or --output FILE.")
        lines += [result.summary() for result in bad[:rows]]
        if len(bad) > rows:
            lines.append(f"… and {len(bad) - rows:,} more that were not monitored.")
        if good:
            lines += ["", *self._meaning(good)]
        return "\n".join(lines + [f"Note: {notice}" for notice in self.notices])

    def _meaning(self, good: list[Result]) -> list[str]:
        design = good[0].design
        lines = [MEANING, *dict.fromkeys(describe_null(each.design) for each in good)]
        lines.append(f"For each series alone. {describe_promise(design)}")
        if self.adjusted:
            lines.append(
                "Among many series some signal by chance: the adjusted p (Benjamini-Hochberg) "
                "allows for that."
            )
        if quiet := next((each for each in good if not each.signalled), None):
            lines.append(f"No signal does not prove a random walk. {describe_power(quiet.design)}")
        if good[0]._own_horizon:
            lines.append(NEW_TEST)
        elif any(each._far_short for each in good):
            lines.append("Some series are far short of the horizon, so their signals are rare yet.")
        if filled := sum(each.filled for each in good):
            lines.append(f"{filled:,} missing values were filled by linear interpolation.")
        return [*lines, "Monitor a series alone to read its warnings and their cures."]

    def plot(self, path: Any = None) -> Any:
        """Up to three charts side by side, or else an overview. Saved to `path` if one is given."""
        from jaxkpss.report import plots

        if len(self) <= 3:
            return plots.charts(list(self.values()), path)
        return plots.overview(self._ranked(), path)
