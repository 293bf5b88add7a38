"""The file that lets killed work go on: its settings, and what its first paths gave."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.processes.draws import GENERATOR
from jaxkpss.simulation.stored import KINDS
from jaxkpss.storage import envelope, files, forms

SECONDS = 2.0  # between writes, unless they would take over a tenth of the time
_RESULTS = {"checkpoint": "law", "progress": "done"}  # for each format, the part that grows


def stored_dtype(path: files.Location) -> str | None:
    """That in which a run began, which another release or device may not choose by default."""
    return envelope.read(path, "checkpoint")[1].get("dtype") if os.path.exists(path) else None


class Checkpoint:
    """Without a path it holds and writes nothing."""

    def __init__(
        self, path: files.Location | None, settings: dict[str, Any], kind: str = "checkpoint"
    ) -> None:
        self._path = path
        self._kind = kind
        self._settings = {} if path is None else forms.encode({**settings, "generator": GENERATOR})

    def resume(self, paths: int, count: Callable[[Any], int]) -> Any:
        """The results so far, of `count(results)` paths, or None if there is no file yet."""
        if self._path is None or not os.path.exists(self._path):
            return None
        _, content = envelope.read(self._path, self._kind)
        with envelope.opening(self._path):
            # Through the objects and back, so that a setting that the file lacks is its default.
            stored = forms.decode(content, KINDS)
            found = stored[_RESULTS[self._kind]]
            other = [
                name
                for name, value in self._settings.items()
                if forms.encode(stored.get(name)) != value
            ]
            if not other and count(found) > paths:
                other.append(f"paths: it holds {count(found):,} already")
        if other:
            raise InputError(
                f"The checkpoint {self._path} is from other settings ({', '.join(other)}), and was "
                "left as it is. Use its settings, or another file."
            )
        return found

    @contextlib.contextmanager
    def writing(self) -> Iterator[Callable[..., None]]:
        """Locks the file, and gives `write(results, final=False)`, which calls `results` if due."""
        path = self._path
        due = 0.0

        def write(results: Callable[[], Any], final: bool = False) -> None:
            nonlocal due
            if path is not None and ((began := time.monotonic()) >= due or final):
                content = {**self._settings, _RESULTS[self._kind]: forms.encode(results())}
                envelope.write(path, self._kind, content)
                due = began + max(SECONDS, 10 * (time.monotonic() - began))

        with contextlib.nullcontext() if path is None else files.exclusive(path, "simulation"):
            yield write
