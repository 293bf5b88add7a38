"""Records in words."""

from collections.abc import Callable, Hashable, Mapping, Sequence

from jaxkpss.core.text import aligned, printable
from jaxkpss.design.design import describe_null, describe_passing, describe_promise
from jaxkpss.report.calendar import format_time
from jaxkpss.report.outcome import One, format_p
from jaxkpss.report.record import Record

NEW_TEST = (
    "The horizon is the length of the data, so running again on more data is a new test. Live "
    "monitoring needs a horizon fixed in advance."
)


def _power(record: Record, verbose: bool) -> list[str]:
    """What no signal is worth, if the chart can say."""
    if record.power is None:
        return []
    chart = record.design.chart
    text = chart.words().power.format(rate=record.power, horizon=chart.horizon)
    low = verbose and record.power < 0.5
    return [f"{text} That is low: {chart.words().low_power}" if low else text]


def _verdict(record: Record, verbose: bool) -> list[str]:
    words, p = record.design.chart.words(), ""
    if record.p_value is not None:
        p = f", p {'' if record.p_is_bound else '= '}{format_p(record.p_value, record.p_is_bound)}"
    if record.signal is None:
        head = f"no signal in {record.observations:,} observations{p}."
        return [head, words.no_signal if verbose else words.no_signals, *_power(record, verbose)]
    lines = [f"SIGNAL at {record._when(record.signal)}{p}.", words.meaning]
    if record.change is not None:
        since = "the start" if record.change == 1 else f"about {record._when(record.change)}"
        lines.append(words.onset.format(since=since))
    return lines


def _against(record: Record) -> str:
    design = record.design
    if design._rule.boundary is not None:
        relation = "over" if design.chart.logarithmic else "less"
        return f"{relation} the limit, which varies with time: {record.extreme:.4g}"
    error = f" ± {design.standard_error:.1e}" * bool(design.standard_error)
    source = ", from the limit process" * (design.law == "limit")
    return f"{record.extreme:.4g}; limit {design.limit:.4g}{error}{source}"


def _grounds(record: Record) -> list[str]:
    design = record.design
    lines = [
        describe_null(design),
        describe_promise(design),
        design.chart.words().settings,
        f"{design.chart.side.farthest.capitalize()} value {_against(record)}.",
    ]
    if record._own_horizon:
        lines.append(NEW_TEST)
    elif not design._endless and record.observations - record.filled > design.chart.end:
        lines.append(describe_passing(design))
    elif record._far_short:
        lines.append(
            f"The data are far short of the horizon ({record.observations:,} of "
            f"{design.chart.end:,}). The limit is for all of it; early signals are rare."
        )
    return lines


def series(record: Record, verbose: bool = True) -> str:
    name = "Series" if record.name is None else printable(record.name, 60)
    if record.error:
        return f"{name}: not monitored. {record.error}"
    head, *lines = _verdict(record, verbose)
    lines = [*lines, *_grounds(record)] if verbose else [" ".join(lines)]
    lines += [f"Note: {notice}" for notice in record.notices]
    lines += [f"Warning. {warning}" for warning in record.warnings]
    return "\n  ".join([f"{name}: {head}", *lines])


def listing(ranked: Sequence[One], words: Callable[[One], str], rows: int, fate: str) -> list[str]:
    """What follows a table of `rows` good series: how many more there are, and the bad ones."""
    bad = [each for each in ranked if each.error]
    good = len(ranked) - len(bad)
    lines = [f"… and {good - rows:,} more: see table(), or --output FILE."] * (good > rows)
    lines += map(words, bad[:rows])
    return lines + [f"… and {len(bad) - rows:,} more that {fate}."] * (len(bad) > rows)


def _meaning(good: Sequence[Record], adjusted: bool, verbose: bool) -> list[str]:
    design = good[0].design
    words = design.chart.words()
    lines = [words.meaning]
    if verbose:
        lines += dict.fromkeys(describe_null(each.design) for each in good)
        lines.append(f"For each series alone. {describe_promise(design)}")
    if adjusted:
        lines.append(
            "Among many series some signal by chance: the adjusted p (Benjamini-Hochberg) "
            "allows for that."
        )
    if without := next((each for each in good if not each.signalled), None):
        lines.append(" ".join([words.no_signals, *_power(without, verbose)]))
    if good[0]._own_horizon:
        lines += [NEW_TEST] * verbose
    elif any(each._far_short for each in good):
        lines.append("Some series are far short of the horizon, so their signals are rare yet.")
    if filled := sum(each.filled for each in good):
        lines.append(f"{filled:,} missing values were filled, and are no evidence.")
    return [*lines, "Monitor a series alone to read its warnings and their cures."]


def panel(
    ranked: Sequence[Record], adjusted: Mapping[Hashable, float], rows: int, verbose: bool
) -> str:
    """The first `rows` series as a table, and what it means."""
    good = [record for record in ranked if not record.error]
    cells = [["series", "n", "signal", "change", "p", "adjusted p", "warnings"]]
    for record in good[:rows]:
        levels = (record.p_value, adjusted.get(record.name))
        cells.append(
            [
                printable(record.name, 40),
                f"{record.observations:,}",
                format_time(record.signal_time) if record.signalled else "none",
                {None: "", 1: "the start"}.get(record.change, format_time(record.change_time)),
                *("" if p is None else format_p(p, record.p_is_bound) for p in levels),
                ", ".join(warning.split(":")[0].lower() for warning in record.warnings),
            ]
        )
    lines = [f"{sum(each.signalled for each in good):,} of {len(good):,} series signalled.", ""]
    lines += aligned(cells)
    lines += listing(ranked, series, rows, "were not monitored")
    return "\n".join(lines + (["", *_meaning(good, bool(adjusted), verbose)] if good else []))
