"""Estimates with their standard errors in a table, as text or as LaTeX."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxkpss.core.text import aligned, printable
from jaxkpss.storage.files import Location
from jaxkpss.storage.outputs import LATEX

# A row that begins with one of the first two would be read as part of the line break before it.
_MISREAD = {ord("["): "{[}", ord("*"): "{*}", ord("|"): r"\textbar{}"}


class Math(NamedTuple):
    """A cell that is written differently in the two."""

    text: str
    latex: str


class Table(NamedTuple):
    """Each column stands under a user's name, and perhaps under a heading of its own."""

    corner: str
    rows: Sequence[Hashable]
    columns: Mapping[tuple[Hashable, str], Sequence[str | Math]]


def escaped(name: Any) -> str:
    """As LaTeX. A letter for which that has no command is shown by its number."""
    from pylatexenc import latexencode

    misread = latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, _MISREAD)
    encoder = latexencode.UnicodeToLatexEncoder(
        conversion_rules=[misread, "defaults"],
        unknown_char_policy=lambda letter: f"(U+{ord(letter):04X})",
        unknown_char_warning=False,
    )
    return encoder.unicode_to_latex(printable(name))


def with_error(value: float | None, error: float | None, digits: int) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{value:.{digits}f} ({error:.{digits}f})"


def scientific(value: float, error: float) -> Math:
    """To the second digit of its error, with a power of ten if it is far from 1."""
    power = math.floor(math.log10(max(abs(value), error) or 1))
    power = 0 if -2 <= power <= 3 else power
    value, error = value / 10.0**power, error / 10.0**power
    text = (
        with_error(value, error, max(0, 1 - math.floor(math.log10(error))))
        if error
        else f"{value:.3f}"
    )
    latex = text.replace(" ", r"\,")
    if power:
        return Math(f"{text}e{power}", rf"${latex} \times 10^{{{power}}}$")
    return Math(text, f"${latex}$")


def _cells(table: Table, spelt: Callable[[Any], str], form: str) -> list[list[str]]:
    """Its own headings, if it has any, and its rows. `form` names the field of a `Math`."""

    def name(label: Any) -> str:
        return getattr(label, form) if isinstance(label, Math) else spelt(label)

    headings = ["", *(heading for _, heading in table.columns)]
    rows = zip(table.rows, *table.columns.values(), strict=True)
    body = [[name(label), *(getattr(c, form, c) for c in cells)] for label, *cells in rows]
    groups = itertools.groupby(group for group, _ in table.columns)
    names = [text for group, run in groups for text in [name(group), *[""] * (len([*run]) - 1)]]
    return [[table.corner, *names], *([headings] if any(headings) else []), *body]


def as_text(table: Table) -> str:
    return "\n".join(aligned(_cells(table, printable, "text")))


def as_latex(table: Table, path: Location | None, escape: bool) -> str:
    """For the package booktabs."""
    (corner, *names), *rest = _cells(table, escaped if escape else str, "latex")
    head = [" & ".join([corner, *names]) + r" \\"]
    if len(rest) > len(table.rows):
        spans, rules, first = [corner], [], 2
        for _, run in itertools.groupby(group for group, _ in table.columns):
            count = len([*run])
            spans.append(rf"\multicolumn{{{count}}}{{c}}{{{names[first - 2]}}}")
            rules.append(rf"\cmidrule(lr){{{first}-{first + count - 1}}}")
            first += count
        head = [" & ".join(spans) + r" \\", " ".join(rules), " & ".join(rest.pop(0)) + r" \\"]
    body = [" & ".join(row) + r" \\" for row in rest]
    begin = rf"\begin{{tabular}}{{l{'r' * len(names)}}}"
    lines = [begin, r"\toprule", *head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
    if path is not None:
        LATEX.write(path, "\n".join(lines).encode())
    return "\n".join(lines)


def level(alpha: float) -> Math:
    return Math(f"α = {alpha:g}", rf"$\alpha = {alpha:g}$")


def limits(points: Mapping[tuple[Any, Any], Sequence[float]]) -> Table:
    """From (limit, standard error) by (chart, level)."""
    charts, alphas = (list(dict.fromkeys(each)) for each in zip(*points, strict=True))
    columns: Any = {(level(a), ""): [scientific(*points[c, a]) for c in charts] for a in alphas}
    return Table("limit", charts, columns)


def rates(cells: Sequence[Mapping[str, Any]], delay: bool) -> Table:
    """From the rows of a comparison. A share that is 0 throughout gets no column."""
    digits = max(3, math.ceil(math.log10(cells[0]["paths"]) / 2 + 0.5))
    columns: dict[Any, list[str]] = {}
    for design in dict.fromkeys(cell["design"] for cell in cells):
        own = [cell for cell in cells if cell["design"] == design]
        columns[design, "rate"] = [with_error(c["rate"], c["rate_se"], digits) for c in own]
        if any(c["early"] for c in own):
            early = (with_error(c["early"] or None, c["early_se"], digits) for c in own)
            columns[design, "early"] = list(early)
        if delay:
            columns[design, "delay"] = [with_error(c["delay"], c["delay_se"], 1) for c in own]
        if any(c["unscored"] for c in own):
            columns[design, "no score"] = [f"{c['unscored']:.{digits}f}" for c in own]
    scenarios = [cell["scenario"] for cell in own]
    if all(heading == "rate" for _, heading in columns):
        return Table("signal rate", scenarios, {(d, ""): c for (d, _), c in columns.items()})
    return Table("", scenarios, columns)


def surface(rows: Sequence[Mapping[str, float]]) -> Table:
    """From the rows of a response surface."""
    columns: dict[Any, list[Any]] = {}
    for name in (name for name in rows[0] if f"{name}_se" in rows[0]):
        power = name.removeprefix("beta_")
        heading = (
            Math("β∞", r"$\beta_\infty$")
            if power == "inf"
            else Math(f"β{power}", rf"$\beta_{power}$")
        )
        columns[heading, ""] = [scientific(row[name], row[f"{name}_se"]) for row in rows]
    columns["lack of fit, p", ""] = [f"{row['lack_of_fit_p']:.2f}" for row in rows]
    return Table("level", [level(row["alpha"]) for row in rows], columns)
