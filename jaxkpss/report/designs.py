"""A design, its evaluation and its tuning, in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.processes.scenario import Scenario
from jaxkpss.report.views import Design

RUN_LENGTHS = {
    "carl": "Mean run length, given a signal",
    "median": "Median run length, given a signal",
    "delay": "Mean delay, given a signal after the change",
    "arl": "Mean run length",
}


def describe_passing(design: Design) -> str:
    return (
        f"The data have passed the horizon. The chart goes on, and its false-alarm rate is for "
        f"each stretch of {design.chart.horizon:,} observations."
    )


def describe_null(design: Design) -> str:
    if design.law == "table":
        return f"Null assumed: {design.chart.words().null}."
    if any(null.change for null in design.nulls):
        parts = [null.describe_errors() for null in design.nulls]
        return f"Null assumed: {'the worst of ' * (len(parts) > 1)}{'; '.join(parts)}."
    first, *rest = (null.describe() for null in design.nulls)
    if not rest:
        return f"Null assumed: the errors are a random walk with {first}."
    return f"Null assumed: a random walk, with the worst of {'; '.join([first, *rest])}."


def describe_promise(design: Design) -> str:
    if design.law == "none":
        return (
            "No false-alarm rate is claimed: the chart or the limit was changed after calibration. "
            "Calibrate the chart again, or measure the rate with Design.fixed."
        )
    if design.alpha is not None:
        rate = f"{'at most ' if design.law == 'table' else ''}{100 * design.alpha:.3g}%"
        return f"False alarms: {rate} within the horizon, under the null."
    text = (
        f"Without an end: a false signal is certain in time, after {design.arl:,.0f} "
        "observations on average, so no false-alarm rate is claimed."
    )
    return f"{text} {design.chart.words().endless}".strip()


def _describe_limit(design: Design) -> str:
    source = "the limit process" if design.law == "limit" else "the finite-sample law"
    origin = f"from {design.paths:,} paths of {source}"
    rates = f"; rates are {origin}" if design.paths else ""
    if np.ndim(design.limit):
        low, high = np.nanmin(design.limit), np.nanmax(design.limit)
        return f"The limit varies with time, between {low:.4g} and {high:.4g}{rates}."
    if design.law == "table":
        return f"Limit {design.limit:.4g}, from the shipped table."
    if error := design.standard_error:
        return f"Limit {design.limit:.4g} ± {error:.1e} (standard error), {origin}."
    return f"Limit {design.limit:.4g}{rates}."


def describe_unscored(share: float) -> list[str]:
    return (
        [f"{100 * share:.3g}% of the paths never had a score, and cannot signal."] if share else []
    )


def summary(design: Design, unscored: float = 0.0) -> str:
    parts = _describe_limit, describe_promise, describe_null
    lines = [design.chart.words().settings, *(part(design) for part in parts)]
    return "\n".join(lines + describe_unscored(unscored))


def evaluation(figures: Mapping[str, Any], scenario: Scenario | None) -> str:
    """From the fields of an `Evaluation`."""
    lines = ["Signal rate: {rate:.4f} ± {rate_se:.4f} ({paths:,} paths)".format(**figures)]
    for name, label in RUN_LENGTHS.items():
        if (value := figures[name]) is not None and not math.isnan(value):
            lines.append(f"{label}: {value:.1f} ± {figures[name + '_se']:.1f}")
    if figures["arl_is_bound"]:
        lines[-1] += ", or far more: signals get ever rarer."
    if figures["early"]:
        lines.append("Signals before the change: {early:.4f} ± {early_se:.4f}".format(**figures))
    lines += describe_unscored(figures["unscored"])
    if scenario is not None:
        lines.append(f"Scenario: {scenario.describe_errors()}.")
    return "\n".join(lines)


def tuning(
    design: Design,
    objective: str,
    parameters: str,
    first_bandwidth: float | None,
    scores: Sequence[Sequence[float]],
    paths: int,
    scenarios: Sequence[Scenario],
) -> str:
    """`scores` are the power and the delay, each with its error, before and after."""
    origin = f"from bandwidth {first_bandwidth:.4g}" if first_bandwidth else f"by the {parameters}"
    before, after = scores
    lines = [
        f"Tuned for {objective}, {origin}. On {paths:,} fresh paths a scenario:",
        "Power: {:.3f} ± {:.3f} before, {:.3f} ± {:.3f} after.".format(*before[:2], *after[:2]),
    ]
    if not math.isnan(after[2]):
        delays = "{:.1f} ± {:.1f} before, {:.1f} ± {:.1f} after.".format(*before[2:], *after[2:])
        lines.append(f"Mean delay, up to the horizon: {delays}")
    lines += [f"Scenario: {each.describe_errors()}." for each in scenarios]
    lines.append(summary(design))
    if parameters != "params":
        lines.append(
            "Wide bandwidths raise false alarms when steps are negatively correlated: if yours may "
            "be, tune with that null."
        )
    return "\n".join(lines)
