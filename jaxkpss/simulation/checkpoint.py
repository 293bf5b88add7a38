"""The file that lets a killed simulation go on: its settings, and the law of its first paths."""

import os
import time
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.simulation.law import Law, Tally
from jaxkpss.simulation.stored import KINDS
from jaxkpss.storage import envelope, forms

SECONDS = 2.0  # between writes; at most this much work is lost


def stored_dtype(path: str | os.PathLike[str]) -> str | None:
    """That in which a run began, which another release or device may not choose by default."""
    return envelope.read(path, "checkpoint")[1].get("dtype") if os.path.exists(path) else None


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self._path, self._settings = path, forms.encode(settings)
        self._written = -float("inf")

    def resume(self, paths: int) -> Law | None:
        """The law so far, or None if there is no file yet."""
        if not os.path.exists(self._path):
            return None
        _, content = envelope.read(self._path, "checkpoint")
        with envelope.opening(self._path):
            # Through the objects and back, so that a setting that the file lacks is its default.
            stored = forms.decode(content, KINDS)
            law = stored["law"]
            other = [
                name
                for name, value in self._settings.items()
                if forms.encode(stored[name]) != value
            ]
        if law.paths > paths:
            other.append(f"paths: it holds {law.paths:,} already")
        if other:
            raise InputError(
                f"The checkpoint {self._path} is from other settings ({', '.join(other)}), and was "
                "left as it is. Use its settings, or another file."
            )
        return law

    def write(self, tally: Tally, *, final: bool = False) -> None:
        if final or time.monotonic() - self._written >= SECONDS:
            content = {**self._settings, "law": forms.encode(tally.law())}
            envelope.write(self._path, "checkpoint", content)
            self._written = time.monotonic()
