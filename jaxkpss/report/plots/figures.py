"""What all plots share. Matplotlib is imported only when one is drawn."""

import io
import warnings
from pathlib import Path
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable
from jaxkpss.storage import files, outputs

BLUE, ORANGE, RED, GREEN, GREY = "#1f5f9f", "#e08a1e", "#c0262d", "#2a8055", "#777777"
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
LACKING = "\ufffd"


class FontWarning(UserWarning):
    """A plot could not show a name in full."""


def literal(name: Any, width: int = 60) -> str:
    """Text that Matplotlib will not read as mathematics, in letters that its fonts have."""
    from matplotlib import font_manager, rcParams

    families = (font_manager.FontProperties(family=[each]) for each in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(each)) for each in families]
    text = "".join(
        letter if any(font.get_char_index(ord(letter)) for font in fonts) else LACKING
        for letter in printable(name, width)
    )
    return text.replace("$", r"\$")


def tell_of_letters(*figures: Any) -> None:
    """One notice, if `literal` had to replace letters in any of them."""
    from matplotlib.text import Text

    if any(LACKING in text.get_text() for figure in figures for text in figure.findobj(Text)):
        warnings.warn(
            "The plot's font lacks some letters of a name, and marks their places. To show them, "
            "add a font that has them to font.family in Matplotlib's settings.",
            FontWarning,
            stacklevel=2,
        )


def grid(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A pyplot figure, so that notebooks and `plt.show()` display it, and its 2-D axes."""
    from matplotlib import pyplot
    from matplotlib.figure import Figure

    try:
        figure = pyplot.figure(figsize=size, layout="constrained")
    except ImportError:  # the back end that was asked for is missing, and a file needs none
        figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def format_of(path: files.Location) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"A plot's file name must end in {', '.join(FORMATS)}; {path} does not.")
    return suffix


def image(figure: Any, kind: str) -> bytes:
    """The figure as a file's content. pyplot lets go of it."""
    from matplotlib import pyplot

    pyplot.close(figure)
    content = io.BytesIO()
    # The other formats name Matplotlib in their metadata.
    mark = {"pil_kwargs": {"comment": outputs.MARK}} if kind in ("jpg", "jpeg") else {}
    figure.savefig(content, format=kind, dpi=110, **mark)
    return content.getvalue()


def finish(figure: Any, path: files.Location | None) -> Any:
    """With a path, the figure is saved."""
    tell_of_letters(figure)
    if path is not None:
        outputs.PLOT.write(path, image(figure, format_of(path)))
    return figure
