"""The outcome of a test on a whole sample, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxkpss.report.calendar import Dates

TRENDS = {0: "a level", 1: "a line"}


def _hypotheses(name: str, degree: int) -> tuple[str, str]:
    """What the errors are under the null, and under the alternative."""
    stationary = f"stationary around {TRENDS.get(degree, 'a curved trend')}"
    return {
        "KPSS": (stationary, f"not {stationary}"),
        "Engle-Granger": ("not cointegrated with the regressors", "cointegrated with them"),
        "GSADF": ("a random walk", "explosive at some time"),
    }.get(name, ("a random walk", stationary))


def short_null(name: str, degree: int) -> str:
    null = {"KPSS": "stationary", "Engle-Granger": "no cointegration", "GSADF": "no bubble"}
    return null.get(name, "unit root") + ", with a trend" * (degree > 0)


def spans(episodes: Any, dates: Dates) -> str:
    return "; ".join(f"{dates.date(first)} to {dates.date(last)}" for first, last in episodes)


def summary(
    name: str,
    statistic: Any,
    p_value: Any,
    critical_values: Mapping[str, float],
    degree: int,
    lags: Any,
    observations: Any,
    **of_bubbles: Any,
) -> str:
    null, other = _hypotheses(name, degree)
    lines = [f"{name} test, degree {degree}. Null: the errors are {null}."]
    if np.ndim(statistic):
        count = f"{np.sum(p_value <= 0.05):,} of {np.size(p_value):,} series"
        lines.append(f"Rejected at 5% for {count}: evidence that theirs are {other}.")
    else:
        p = f"= {p_value:.3g}" if p_value > 1e-300 else "< 1e-300"
        used = "" if name == "Breitung" else f", {lags} lag{'s' * (lags != 1)}"
        lines.append(f"Statistic {statistic:.4g}, p {p} (n = {observations:,}{used}).")
        if p_value > 0.05:
            lines.append("Not rejected at 5%, which is no proof.")
        else:
            lines.append(f"Rejected at 5%: evidence that they are {other}.")
            if episodes := of_bubbles.get("episodes"):
                lines.append(f"Explosive: {spans(episodes, of_bubbles['dates'])}.")
    if name == "KPSS" and degree == 0 and np.any(p_value <= 0.05):
        lines.append("A trend is enough for that. To allow for one, give degree=1.")
    points = ", ".join(f"{level} {value:.4g}" for level, value in critical_values.items())
    return "\n".join([*lines, f"Critical values: {points}."])
