"""Simulated results kept on disk. Whatever goes wrong here costs time and nothing else."""

import contextlib
import os
import stat
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxkpss.storage import envelope, forms


def folder() -> Path | None:
    """JAXKPSS_CACHE names another folder, or turns the cache off with the word "off"."""
    setting = os.environ.get("JAXKPSS_CACHE")
    if setting == "off":
        return None
    if setting:
        return Path(setting)
    import platformdirs  # only here, so that `make gpu` can do without it

    return platformdirs.user_cache_path("jaxkpss")


def private_folder(name: str) -> Path | None:
    """A folder within the cache whose files no other user can make, change or replace."""
    if (place := folder()) is None:
        return None
    try:
        for each in (place, place / name):
            each.mkdir(0o700, parents=True, exist_ok=True)
        place = (place / name).resolve()
        return place if not hasattr(os, "getuid") or _is_private(place) else None
    except OSError:
        return None


def _is_private(place: Path) -> bool:
    """From the root down. Whoever can write to a folder can replace what is in it."""
    for each in (*reversed(place.parents), place):
        status = each.stat()
        is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        keeps_owners_files = status.st_mode & stat.S_ISVTX and each != place  # as /tmp does
        if status.st_uid not in (0, os.getuid()) or (is_shared and not keeps_owners_files):
            return False
        if not status.st_mode & (stat.S_IXGRP | stat.S_IXOTH):  # no other user gets past it
            break
    return True


def _holds(encoded: Any, kind: str) -> bool:
    if isinstance(encoded, dict):
        return encoded.get("type") == kind or _holds(list(encoded.values()), kind)
    return isinstance(encoded, list) and any(_holds(each, kind) for each in encoded)


def remembered(
    settings: Any,
    compute: Callable[[], Any],
    kinds: Sequence[type[forms.Stored]] = (),
    unkept: Sequence[type[forms.Stored]] = (),
) -> Any:
    """What `compute` returns for these settings: plain values, arrays and objects of `kinds`.

    Nothing is kept if the settings hold an object of the `unkept` kinds.
    """
    place = folder()
    try:
        encoded = forms.encode(settings)
    except forms.NotStorableError:
        place = None
    if place is None or any(_holds(encoded, each.stored_form.type) for each in unkept):
        return compute()
    key = envelope.digest(encoded)
    path = place / f"{key[:32]}.json"
    with contextlib.suppress(Exception):
        content = envelope.read(path, "cache")[1]
        if content["key"] == key:
            return forms.decode(content["value"], kinds)
    value = compute()
    with contextlib.suppress(OSError, ValueError):
        envelope.write(path, "cache", {"key": key, "value": forms.encode(value)})
    return value
