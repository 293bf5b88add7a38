"""The envelope of every stored file: JSON with a kind, a version and a checksum."""

import contextlib
import hashlib
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxkpss.core.checks import InputError
from jaxkpss.storage.files import Location, patiently, replace
from jaxkpss.storage.forms import UnknownFormError
from jaxkpss.storage.migrations import VERSIONS, migrate

MAX_BYTES = 2**30


def digest(content: Any) -> str:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def write(path: Location, kind: str, content: dict[str, Any]) -> None:
    document = {
        "format": f"jaxkpss.{kind}",
        "version": VERSIONS[kind],
        "sha256": digest(content),
        "content": content,
    }
    replace(path, json.dumps(document, allow_nan=False).encode() + b"\n")


def read(path: Location, *kinds: str) -> tuple[str, dict[str, Any]]:
    """The kind of a file, which must be one of `kinds`, and its content in the newest version."""
    wanted = " or ".join(kinds)
    damaged = InputError(
        f"{path} is damaged, or is not a jaxkpss {wanted} file; it was left as it is. "
        "Restore it from a copy, or make it again under another name."
    )
    if os.path.getsize(path) > MAX_BYTES:
        raise damaged
    try:
        document = json.loads(patiently(Path(path).read_bytes))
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
    with opening(path):
        return kind, migrate(kind, version, document["content"])


@contextlib.contextmanager
def opening(path: Location, cause: str = "is damaged") -> Iterator[None]:
    """For the work of making objects from a file's content: any failure names the file."""
    try:
        yield
    except UnknownFormError as error:
        raise InputError(
            f"{path} holds {error}, which this release of jaxkpss does not know. The file is "
            "intact, and was left as it is. Upgrade jaxkpss."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, zlib.error) as error:
        raise InputError(
            f"{path} {cause} ({error}); it was left as it is. Restore it from a copy."
        ) from None
