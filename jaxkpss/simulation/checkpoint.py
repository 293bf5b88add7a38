"""The file that lets killed work go on: its settings, and what each of its simulations has so far.

A call makes the same simulations in the same order each time that it runs. So each one takes the
file's next `Part`, and goes on from what that holds.
"""

import contextlib
import os
import time
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.checks import InputError
from jaxkpss.processes.draws import GENERATOR
from jaxkpss.simulation import origin
from jaxkpss.simulation.stored import KINDS
from jaxkpss.simulation.workers import gather
from jaxkpss.storage import envelope, files, forms

SECONDS = 2.0  # between writes, unless they would take over a tenth of the time
RESULTS = {"checkpoint": "law", "progress": "done"}  # in each format: the one part, or all of them


def stored_setting(name: str, path: files.Location | None, kind: str = "progress") -> Any:
    """That with which a stored run began. None if it has none, or if there is no such run."""
    return envelope.read(path, kind)[1].get(name) if path and os.path.exists(path) else None


def precision(dtype: Any, path: files.Location | None, kind: str = "progress") -> str | None:
    """That which is given, or else that of a stored run."""
    return stored_setting("dtype", path, kind) if dtype is None else checks.precision(dtype)


class Part:
    """One simulation's place in a checkpoint."""

    def __init__(self, file: "Checkpoint", results: Any = None) -> None:
        self._file = file
        self._latest: Callable[[], Any] = lambda: results

    @property
    def so_far(self) -> Any:
        """Its results, or None."""
        return self._latest()

    def remaining(self, done: int, paths: int) -> range:
        if done > paths:
            raise self._file.refusal(f"paths: it holds {done:,} already")
        return range(done, paths)

    def offer(self, latest: Callable[[], Any]) -> None:
        """There are new results, which `latest` gives. They are written if that is due."""
        self._latest = latest
        self._file.note_change()

    def finish(self) -> Any:
        """Its results, which it now holds themselves."""
        results = self._latest()
        self._latest = lambda: results
        return results


class Checkpoint:
    """Without a path it holds its parts, and writes nothing."""

    def __init__(self, path: files.Location | None = None, kind: str = "progress") -> None:
        self._path = path
        self._kind = kind
        self._settings: dict[str, Any] = {}
        self._probes: tuple[origin.Probe, ...] = ()
        self._parts: list[Part] = []
        self._taken = 0
        self._writes = False
        self._has_news = False
        self._due = 0.0

    def refusal(self, settings: str) -> InputError:
        return InputError(
            f"The checkpoint {self._path} is from other settings ({settings}), and was left as it "
            "is. Use its settings, or another file."
        )

    def _read(self, path: files.Location) -> None:
        _, content = envelope.read(path, self._kind)
        with envelope.opening(path):
            # Through the objects and back, so that a setting that the file lacks is its default.
            stored = forms.decode(content, KINDS)
            results = stored.pop(RESULTS[self._kind])
            probes = stored.pop("probes", self._probes)  # a file without them is taken on trust
            names = self._settings | stored
            other = [k for k in names if forms.encode(stored.get(k)) != self._settings.get(k)]
        if other:
            raise self.refusal(", ".join(other))
        if not origin.agree(self._probes, probes):
            raise self.refusal("a function of your own now computes other values")
        self._parts = [
            Part(self, each) for each in (results if self._kind == "progress" else [results])
        ]

    def _results(self) -> list[Any]:
        return [forms.encode(part.so_far) for part in self._parts]

    def _write(self) -> None:
        assert self._path is not None
        began, results = time.monotonic(), self._results()
        grown = {RESULTS[self._kind]: results if self._kind == "progress" else results[0]}
        probes = {"probes": forms.encode(self._probes)} if self._probes else {}
        envelope.write(self._path, self._kind, self._settings | probes | grown)
        self._has_news = False
        self._due = began + max(SECONDS, 10 * (time.monotonic() - began))

    def note_change(self) -> None:
        self._has_news = True
        if self._writes and time.monotonic() >= self._due:
            self._write()

    def _check_same_in_all_processes(self) -> None:
        checksum = zlib.crc32(envelope.digest(self._results()).encode())
        if np.ptp(gather(np.array(checksum))):
            raise InputError(f"The processes see different {self._path}. Put it on a shared disk.")

    @contextlib.contextmanager
    def opened(self, settings: dict[str, Any], shared: bool = False) -> Iterator["Checkpoint"]:
        """Locks and reads the file. Of processes that share the work, the first one writes."""
        with contextlib.ExitStack() as stack:
            if self._path is not None:
                self._settings = forms.encode({**settings, "generator": GENERATOR})
                self._probes = origin.probes(settings)
                self._writes = not shared or jax.process_index() == 0
                if self._writes:
                    stack.enter_context(files.exclusive(self._path, "simulation"))
                if os.path.exists(self._path):
                    self._read(self._path)
                if shared and jax.process_count() > 1:
                    self._check_same_in_all_processes()
            yield self
            if self._writes and self._has_news:
                self._write()

    def next_part(self) -> Part:
        if self._taken == len(self._parts):
            self._parts.append(Part(self))
        self._taken += 1
        return self._parts[self._taken - 1]
