"""Simulated results kept on disk. Whatever goes wrong here costs time and nothing else."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import platformdirs

from jaxkpss import __version__
from jaxkpss.simulation.simulate import GENERATOR
from jaxkpss.storage import codec, files


def folder() -> Path | None:
    """JAXKPSS_CACHE names another folder, or turns the cache off with the word "off"."""
    setting = os.environ.get("JAXKPSS_CACHE")
    if setting == "off":
        return None
    return Path(setting) if setting else platformdirs.user_cache_path("jaxkpss")


def remembered(settings: Any, compute: Callable[[], Any]) -> Any:
    """What `compute` returns for these settings. It must be a value that `codec` gives back."""
    place = folder()
    try:
        origin = [__version__, GENERATOR, jax.default_backend()]
        key = files.digest([origin, codec.encode(settings)])
    except codec.NotStorableError:
        place = None
    if place is None:
        return compute()
    path = place / f"{key[:32]}.json"
    with contextlib.suppress(Exception):
        content = files.read(path, "cache")[1]
        if content["key"] == key:
            return codec.decode(content["value"])
    value = compute()
    with contextlib.suppress(OSError, ValueError):
        files.write(path, "cache", {"key": key, "value": codec.encode(value)})
    return value
