"""The envelope of every stored file: versioned JSON with a checksum, replaced atomically."""

import contextlib
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from jaxkpss.core.checks import InputError

Location: TypeAlias = str | os.PathLike[str]

VERSIONS = {"design": 1, "stream": 1, "checkpoint": 1, "cache": 1}
MAX_BYTES = 2**30


def digest(content: Any) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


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


def write(path: Location, kind: str, content: dict[str, Any]) -> None:
    document = {
        "format": f"jaxkpss.{kind}",
        "version": VERSIONS[kind],
        "sha256": digest(content),
        "content": content,
    }
    replace(path, json.dumps(document, allow_nan=False).encode() + b"\n")


def read(path: Location, *kinds: str) -> tuple[str, dict[str, Any]]:
    """The kind and the content of a file, which must be of one of `kinds`."""
    wanted = " or ".join(kinds)
    damaged = InputError(
        f"{path} is damaged, or is not a jaxkpss {wanted} file; it was left as it is. "
        "Restore it from a copy, or make it again under another name."
    )
    if os.path.getsize(path) > MAX_BYTES:
        raise damaged
    try:
        document = json.loads(Path(path).read_bytes())
        kind, version = document["format"].removeprefix("jaxkpss."), document["version"]
        newer = version > VERSIONS[kind]
        intact = newer or (version >= 1 and digest(document["content"]) == document["sha256"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged from None
    if newer:
        raise InputError(
            f"{path} has format version {version}, from a newer jaxkpss; this one reads up to "
            f"{VERSIONS[kind]}. It was left as it is. Upgrade jaxkpss."
        )
    if not intact:
        raise damaged
    if kind not in kinds:
        raise InputError(f"{path} holds a {kind}, not a {wanted}; it was left as it is.")
    return kind, document["content"]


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
