"""The evidence chart in a fleet of hourly feeds, with a horizon of a year."""

import numpy as np

import jaxkpss as jk
from benchmarks.evidence.series import errors, normal
from benchmarks.tools import Report, cases, sized

PATHS, ROWS, HORIZON = sized(144, 2), 1000, 8760
T = np.arange(ROWS)


def signalled(y: np.ndarray, assume: str) -> float:
    """The share of series that ever signal. NaN is a row that does not come."""
    chart = jk.EvidenceChart(HORIZON, direction="both", assume=assume)
    times = np.datetime64("2024-01-03T00:00") + T * np.timedelta64(1, "h")
    events = jk.Fleet(jk.calibrate(chart)).update({"time": times, **dict(enumerate(y))})
    return len({each["series"] for each in events if each["event"] == "signal"}) / len(y)


def run(report: Report) -> None:
    random = np.random.default_rng(720)

    def steady() -> np.ndarray:
        return errors(normal(random, PATHS, ROWS), (1, 0.5))

    def walk() -> np.ndarray:
        return normal(random, PATHS, ROWS).cumsum(axis=1)

    def daily() -> np.ndarray:
        return 8 * np.sin(2 * np.pi * T / 24 + random.uniform(0, 7, (PATHS, 1)))

    def without(first: int, count: int) -> np.ndarray:
        return np.where((first <= T) & (first + count > T), np.nan, 0)

    feeds = [
        ("a walk from the first row", "reverting", True, walk),
        (
            "a trend, and 5 hours without rows",
            "reverting",
            False,
            lambda: steady() + 2 * T + without(500, 5),
        ),
        ("the same, 300 hours", "reverting", False, lambda: steady() + 2 * T + without(200, 300)),
        (
            "a daily cycle, and those 5 hours",
            "reverting",
            False,
            lambda: steady() + daily() + without(500, 5),
        ),
        (
            "a daily cycle, and a walk from 500",
            "reverting",
            True,
            lambda: errors(normal(random, PATHS, ROWS), (1, 0.5), (500, 1)) + daily(),
        ),
        ("a walk with a daily cycle", "walk", False, lambda: walk() + daily()),
        (
            "a walk with a trend, without a third of its rows",
            "walk",
            False,
            lambda: np.where(random.random(ROWS) < 0.33, np.nan, walk() + 2 * T),
        ),
        ("twice integrated", "walk", False, lambda: walk().cumsum(axis=1)),
    ]
    rows = [
        [label, assume, "true" if is_true else "false", f"{signalled(draw(), assume):.2f}"]
        for label, assume, is_true, draw in cases(feeds)
    ]
    report.table("evidence-feeds", ["feed", "assume", "a signal is", "share that signal"], rows)
