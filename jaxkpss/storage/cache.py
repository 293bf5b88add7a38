"""Simulated results kept on disk. Whatever goes wrong here costs time and nothing else."""

import contextlib
import os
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
    if place is None or any(_holds(encoded, each._form.type) for each in unkept):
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
