"""`save` and `load`. `docs/formats.md` describes the files."""

import os
import zlib
from typing import Any

import jax
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.checks import InputError
from jaxkpss.design.design import Design
from jaxkpss.monitoring.stream import Stream
from jaxkpss.storage import codec, files


def _named(memory: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(memory)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def save(x: Design | Stream, path: str | os.PathLike[str]) -> None:
    """Store a design or a stream. A crash leaves the old file or the new one, never a mixture."""
    checks.instance("What is saved", x, Design | Stream, "a Design or a Stream")
    if isinstance(x, Design):
        files.write(path, "design", codec.fields(x))
        return
    memory = {name: np.array(leaf) for name, leaf in _named(x._memory).items()}
    content = {"shape": x._rule.shape, "memory": memory, "feed": x._feed}
    files.write(path, "stream", {"design": codec.fields(x.design), **codec.encode(content)})


def _stream(content: dict[str, Any]) -> Stream:
    stream = Stream(Design(**content["design"]), content["shape"])
    blank, stored = _named(stream._memory), content["memory"]
    if any(stored[name].shape != leaf.shape for name, leaf in blank.items()):
        raise ValueError("the state does not fit its design")
    leaves = [stored[name].astype(leaf.dtype) for name, leaf in blank.items()]
    stream._restore(jax.tree.unflatten(jax.tree.structure(stream._memory), leaves))
    stream._feed = content["feed"]
    return stream


def read(path: files.Location, *kinds: str) -> Any:
    kind, content = files.read(path, *kinds)
    try:
        decoded = codec.decode(content)
        return Design(**decoded) if kind == "design" else _stream(decoded)
    except (ValueError, KeyError, TypeError, AttributeError, zlib.error) as error:
        raise InputError(
            f"{path} is damaged ({error}); it was left as it is. Restore it from a copy."
        ) from None


def load(path: str | os.PathLike[str]) -> Any:
    """The `Design` or `Stream` in a file from `save`, `calibrate --output` or `watch --state`."""
    return read(path, "design", "stream")
