"""Rows of results as CSV and as LaTeX."""

import csv
import io
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from jaxkpss.core.text import printable, spreadsheet_safe
from jaxkpss.storage import files
from jaxkpss.storage.outputs import LATEX, RESULTS, Kind

_SPECIAL = {letter: f"\\{letter}" for letter in "&%$#_{}"}
_SPECIAL |= {letter: f"${letter}$" for letter in "<>|"}
_SPECIAL |= {"\\": r"$\backslash$", "~": r"$\sim$", "^": r"\^{}", "–": "--", "—": "---"}
_SPECIAL |= {"[": "{[}", "*": "{*}"}  # which would be read as part of the line break before them
_SPECIAL |= {
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "−": "$-$",
    "°": r"$^\circ$",
    "€": r"\texteuro{}",
}
_SPECIAL |= {"£": r"\pounds{}", "²": "$^2$", "³": "$^3$"}
_SYMBOLS = "pm leq geq neq approx times div cdot infty to leftarrow sim in sum surd partial ell"
_SPECIAL |= {
    sign: f"$\\{name}$" for sign, name in zip("±≤≥≠≈×÷·∞→←∼∈∑√∂ℓ", _SYMBOLS.split(), strict=True)
}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def to_csv(
    rows: Sequence[Mapping[str, Any]], path: files.Location | None, kind: Kind = RESULTS
) -> str:
    """Text that a spreadsheet would run as a formula gets a leading '."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(spreadsheet_safe, rows[0]))
    for row in rows:
        writer.writerow(
            cell if isinstance(cell, int | float | None) else spreadsheet_safe(cell)
            for cell in row.values()
        )
    content = text.getvalue()
    if path is not None:  # Excel needs the byte-order mark to read more than ASCII
        kind.write(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))
    return content


def _greek(letter: str) -> str:
    """TeX has no name for those that look like Latin letters."""
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    if letter in _LIKE_LATIN:
        return _LIKE_LATIN[letter]
    return f"$\\{name.title() if letter.isupper() else name}$"


def _letter(letter: str) -> str:
    """What pdfLaTeX cannot set is shown by its number."""
    if letter in _SPECIAL or letter.isascii():
        return _SPECIAL.get(letter, letter)
    if "α" <= letter <= "ω" or ("Α" <= letter <= "Ω" and letter.isalpha()):
        return _greek(letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if letter in "ßæÆøØœŒłŁ" or (base.isascii() and len(accents) == 1 and accents[0] in _ACCENTS):
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}" if accents else letter
    plain = unicodedata.normalize("NFKC", letter)
    return "".join(map(_letter, plain)) if plain != letter else f"(U+{ord(letter):04X})"


def escaped(name: Any) -> str:
    return "".join(map(_letter, printable(name)))


def to_latex(cells: Sequence[Sequence[str]], path: files.Location | None) -> str:
    """A tabular that needs no package, from a header and rows whose text is LaTeX already."""
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    text = "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
    if path is not None:
        LATEX.write(path, text.encode())
    return text
