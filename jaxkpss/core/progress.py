"""How long work tells a listener, such as the command line's progress bar, where it is."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

WARM_UP = 2.0  # seconds of work before its pace is trusted
LONG = 45.0  # seconds still to come, from which the user is told so


class Report(NamedTuple):
    task: str
    done: int
    total: int
    share: float  # of the whole work, of which the task may be a stage


Listener = Callable[[Report], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def stage(name: str | None, start: float = 0.0, end: float = 1.0) -> Iterator[None]:
    """What is reported inside gets this name, if one is given, and is this part of the whole."""
    outer = _listener.get()

    def inner(said: Report) -> None:
        assert outer is not None
        outer(said._replace(task=name or said.task, share=start + said.share * (end - start)))

    with listening(outer and inner):
        yield


def each(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`map`, with every item an equal part of the work."""
    done = []
    for k, item in enumerate(items):
        with stage(None, k / len(items), (k + 1) / len(items)):
            done.append(work(item))
    return done


def report(task: str, done: int, total: int) -> None:
    if listener := _listener.get():
        listener(Report(task, done, total, done / total))


class Tracker:
    """A listener that follows the work in a Rich `Progress`, which estimates the time left.

    It tells once, with the seconds to go, as soon as they are seen to be many.
    """

    def __init__(
        self, tell: Callable[[Report, float], object], *columns: Any, **options: Any
    ) -> None:
        from rich.progress import Progress

        self.bar = Progress(
            *columns, speed_estimate_period=math.inf, get_time=time.monotonic, **options
        )
        self.bar.add_task("", total=1)
        self._tell, self._has_told = tell, False

    @property
    def seconds_left(self) -> float | None:
        [task] = self.bar.tasks
        return task.time_remaining if (task.elapsed or 0) >= WARM_UP else None

    def __call__(self, said: Report) -> None:
        [task] = self.bar.tasks
        if said.task != task.description or said.share < task.completed:
            self.bar.reset(task.id, description=said.task)
        self.bar.update(task.id, completed=said.share)
        if not self._has_told and (seconds := self.seconds_left or 0) > LONG:
            self._has_told = True
            self._tell(said, seconds)


def about(seconds: float) -> str:
    name, size = (
        ("second", 1) if seconds < 90 else ("minute", 60) if seconds < 5400 else ("hour", 3600)
    )
    count = max(1, round(seconds / size))
    return f"about {count:,} {name}{'s' * (count > 1)}"


def _warn(said: Report, seconds: float) -> None:
    text = f"This will take {about(seconds)}. {said.task}: {said.done:,} of {said.total:,}."
    warnings.warn_explicit(f"{text} Fewer paths are quicker.", RuntimeWarning, "jaxkpss", 0)


@contextlib.contextmanager
def told_if_long() -> Iterator[None]:
    """For a public call: unless someone listens already, long work gives one warning."""
    with listening(_listener.get() or Tracker(_warn)):
        yield
