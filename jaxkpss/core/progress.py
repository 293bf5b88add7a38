"""How long work tells a listener, such as the command line's progress bar, where it is."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

WARM_UP = 2.0  # seconds of work before its pace is trusted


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
    """The time left, from the pace since the work began, or last began again."""

    def __init__(self) -> None:
        self._first_share = 0.0
        self._first_time = 0.0
        self._latest_share = math.inf

    def left(self, share: float, now: float) -> float | None:
        """The seconds to go once this share is done, or None while that cannot be told."""
        if share < self._latest_share:
            self._first_share = share
            self._first_time = now
        self._latest_share = share
        elapsed = now - self._first_time
        if share <= self._first_share or elapsed < WARM_UP:
            return None
        return elapsed * (1 - share) / (share - self._first_share)
