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


class Pace:
    """The time left, from the pace since the task began, or last began again."""

    def __init__(self) -> None:
        self._first_share = 0.0
        self._first_time = 0.0
        self._latest = Report("", 0, 0, math.inf)

    def left(self, said: Report, now: float) -> float | None:
        """The seconds to go, or None while that cannot be told."""
        if said.share < self._latest.share or said.task != self._latest.task:
            self._first_share = said.share
            self._first_time = now
        self._latest = said
        elapsed = now - self._first_time
        if said.share <= self._first_share or elapsed < WARM_UP:
            return None
        return elapsed * (1 - said.share) / (said.share - self._first_share)


def about(seconds: float) -> str:
    name, size = (
        ("second", 1) if seconds < 90 else ("minute", 60) if seconds < 5400 else ("hour", 3600)
    )
    count = max(1, round(seconds / size))
    return f"about {count:,} {name}{'s' * (count > 1)}"


def watching_for_long_work(tell: Callable[[Report, float], object]) -> Listener:
    """A listener that tells once, with the seconds to go, as soon as they are seen to be many."""
    pace, told = Pace(), False

    def listener(said: Report) -> None:
        nonlocal told
        seconds = pace.left(said, time.monotonic())
        if not told and seconds is not None and seconds > LONG:
            told = True
            tell(said, seconds)

    return listener


def _warn(said: Report, seconds: float) -> None:
    text = f"This will take {about(seconds)}. {said.task}: {said.done:,} of {said.total:,}."
    warnings.warn_explicit(f"{text} Fewer paths are quicker.", RuntimeWarning, "jaxkpss", 0)


@contextlib.contextmanager
def told_if_long() -> Iterator[None]:
    """For a public call: unless someone listens already, long work gives one warning."""
    with listening(_listener.get() or watching_for_long_work(_warn)):
        yield
