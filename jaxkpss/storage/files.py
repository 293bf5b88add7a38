"""Files that are replaced atomically, and locked against other processes."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from jaxkpss.core.checks import InputError

Location: TypeAlias = str | os.PathLike[str]


def replace(path: Location, data: bytes) -> None:
    """Write a file so that a crash at any moment leaves either the old content or the new."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def exclusive(path: Location, user: str) -> Iterator[None]:
    """Keep other processes from using `path`. The system lets go when this one ends, however."""
    import filelock

    lock = filelock.FileLock(f"{Path(path).resolve()}.lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another {user}. Wait for it to end, or use another file."
        ) from None
    try:
        yield
    finally:
        lock.release()
