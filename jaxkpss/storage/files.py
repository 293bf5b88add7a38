"""Files that are replaced atomically, and locked against other processes."""

import contextlib
import errno
import functools
import glob
import os
import secrets
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias, TypeVar

from jaxkpss.core.checks import InputError

Location: TypeAlias = str | os.PathLike[str]
Found = TypeVar("Found")

WAITS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds


def patiently(act: Callable[[], Found]) -> Found:
    """Windows denies access to a file while a reader, a writer or a virus scanner holds it."""
    for seconds in WAITS:
        try:
            return act()
        except PermissionError:
            time.sleep(seconds)
    return act()


def _inherit(old: os.stat_result, new: Path) -> None:
    """Its group, its owner where that is allowed, and its permissions."""
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(new, owner, old.st_gid)
    lost = stat.S_IRWXG if new.stat().st_gid != old.st_gid else 0  # they were another group's
    os.chmod(new, stat.S_IMODE(old.st_mode) & ~lost)


def replace(path: Location, data: bytes) -> None:
    """Write a file so that a crash at any moment leaves either the old content or the new."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        old = target.stat() if target.exists() else None
        private = functools.partial(os.open, mode=0o600 if old else 0o666)
        with open(temporary, "xb", opener=private) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if old:
            _inherit(old, temporary)
        patiently(lambda: os.replace(temporary, target))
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

    # A soft lock is only a file, which would outlive a process that is killed.
    lock = filelock.FileLock(f"{Path(path).resolve()}.lock", fallback_to_soft=False)
    unfit = InputError(f"The file system of {path} has no locks. Keep that file on a local disk.")
    if isinstance(lock, filelock.SoftFileLock):
        raise unfit
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another {user}. Wait for it to end, or use another file."
        ) from None
    except OSError as error:
        raise (
            unfit if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP) else error
        ) from None
    try:
        target = Path(path).resolve()
        for left in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}.tmp"):
            with contextlib.suppress(OSError):  # by a user of the file that was killed as it wrote
                left.unlink()
        yield
    finally:
        lock.release()
