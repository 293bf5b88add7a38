"""How long work tells a listener, such as the command line's progress bar, where it is."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def stage(name: str) -> Iterator[None]:
    """Whatever is reported inside is reported under this name."""
    outer = _listener.get()
    with listening(outer and (lambda _, done, total: outer(name, done, total))):
        yield


def report(task: str, done: int, total: int) -> None:
    if listener := _listener.get():
        listener(task, done, total)
