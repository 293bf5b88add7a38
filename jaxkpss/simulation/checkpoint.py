"""The file that lets a killed simulation go on: its settings, and the law of its first paths."""

import os
import time
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.simulation.law import Law, Tally
from jaxkpss.storage import codec, files

SECONDS = 2.0  # between writes; at most this much work is lost


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self._path, self._settings = path, codec.encode(settings)
        self._written = -float("inf")

    def resume(self, paths: int) -> Law | None:
        """The law so far, or None if there is no file yet."""
        if not os.path.exists(self._path):
            return None
        _, content = files.read(self._path, "checkpoint")
        other = [name for name, value in self._settings.items() if content.get(name) != value]
        law = codec.decode(content["law"])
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
            content = {**self._settings, "law": codec.encode(tally.law())}
            files.write(self._path, "checkpoint", content)
            self._written = time.monotonic()
