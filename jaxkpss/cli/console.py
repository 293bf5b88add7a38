"""Results go to standard output; progress, notices and errors to standard error."""

import contextlib
import json
import math
import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxkpss.core import progress
from jaxkpss.core.checks import InputError
from jaxkpss.core.text import printable

BAD_INPUT, SIGNALLED = 2, 3
PATIENCE = 1.0  # seconds of work before a bar appears
LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Print a summary, folding its indented sentences to the terminal."""
    width = min(100, shutil.get_terminal_size().columns)
    for line in text.split("\n"):
        fold = sys.stdout.isatty() and line.endswith(".")
        indent = " " * (len(line) - len(line.lstrip()))
        print(textwrap.fill(line, width, subsequent_indent=indent) if fold else line)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show_json(value: Any) -> None:
    print(json.dumps(_strict(value), allow_nan=False, default=str), flush=True)


def check_outputs(*outputs: Path | None, inputs: tuple[Any, ...] = ()) -> None:
    """Refuse, before any long work, files that cannot be written or that are also read."""
    taken = [Path(each).resolve() for each in inputs if each is not None]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is given twice, and would be overwritten. Use another name.")
        taken.append(path.resolve())
        parent = next(each for each in path.resolve().parents if each.exists())
        if path.is_dir() or not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"Cannot write {path}. Name a file in a folder that you may write to.")


@contextlib.contextmanager
def progress_bar() -> Iterator[None]:
    """A bar on a terminal, and an occasional line in a log. Quick work shows nothing."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    row, since = bar.add_task(""), time.monotonic()

    def listener(task: str, done: int, total: int) -> None:
        nonlocal since
        waited = time.monotonic() - since
        if console.is_terminal and waited > PATIENCE:
            bar.start()
            bar.update(row, description=task, completed=done, total=total)
        elif waited > LOG_INTERVAL:
            tell(f"{task}: {done:,} of {total:,} ({done / total:.0%})")
            since = time.monotonic()

    try:
        with progress.listening(listener):
            yield
    finally:
        if bar.live.is_started:
            bar.stop()
