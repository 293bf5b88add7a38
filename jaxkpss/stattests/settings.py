"""Checks of the tests' settings, for data and for simulation alike."""

from typing import Any

from jaxkpss.core import checks
from jaxkpss.stattests.bubbles import shortest_window

FEWEST = 20  # observations; in fewer, Akaike's criterion has too few rows left to choose on
MOST_BUBBLE_LAGS = 8  # their cost is in the cube of the lags


def lags(given: Any, rule: str, most: int) -> int | str:
    """A number, or the name of the test's rule for choosing one."""
    if isinstance(given, str):
        return checks.choice("lags (unless a number)", given, (rule,))
    return checks.whole("lags", given, 0, most, " (for so many observations)")


def dickey_fuller_lags(given: Any, length: int, degree: int) -> int | str:
    """They must leave the regression a degree of freedom."""
    return lags(given, "aic", (length - degree - 4) // 2)


def bubble_settings(given_lags: Any, window: Any, length: int) -> tuple[int, int]:
    count = checks.whole("lags", given_lags, 0, MOST_BUBBLE_LAGS)
    window = shortest_window(length) if window is None else window
    return count, checks.whole("window", window, count + 3, length - 1 - count, " (for these lags)")
