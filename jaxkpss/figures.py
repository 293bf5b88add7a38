"""What all plots share. Matplotlib is imported only when one is drawn."""

import io
from pathlib import Path
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable
from jaxkpss.storage import files

BLUE, ORANGE, RED, GREEN, GREY = "#1f5f9f", "#e08a1e", "#c0262d", "#2a8055", "#777777"
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def literal(name: Any, width: int = 60) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return printable(name, width).replace("$", r"\$")


def grid(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A pyplot figure, so that notebooks and `plt.show()` display it, and its 2-D axes."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def format_of(path: files.Location) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"A plot's file name must end in {', '.join(FORMATS)}; {path} does not.")
    return suffix


def finish(figure: Any, path: files.Location | None) -> Any:
    """With a path, the figure is saved and pyplot lets go of it."""
    if path is not None:
        from matplotlib import pyplot

        pyplot.close(figure)
        image = io.BytesIO()
        figure.savefig(image, format=format_of(path), dpi=110)
        files.replace(path, image.getvalue())
    return figure
