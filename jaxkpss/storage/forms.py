"""Values as plain JSON, and back. A class names what it stores, and nothing stored is ever run."""

import base64
import functools
import math
import zlib
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.core.text import quoted

MAX_ARRAY_BYTES = 2**32
_DTYPES = ("<f8", "<i4", "<i8", "<u4", "|b1")


class NotStorableError(InputError):
    """The value holds code of the user's."""


class UnknownFormError(InputError):
    """An intact file holds something that this release does not have."""


class Form(NamedTuple):
    """What a class is called in a file, and the names of its parts there. Neither may change.

    A name may be added if older files mean its default. Any other change needs a migration.
    """

    type: str
    names: tuple[str, ...]


class Stored:
    """A class with a stored form. By default each part is the attribute, and argument, so named."""

    stored_form: ClassVar[Form]

    def stored_parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.stored_form.names}

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> Self:
        return cls(**parts)


def refuse_code() -> NotStorableError:
    return NotStorableError(
        "A kernel, step function or trend of your own cannot be stored, because files hold no "
        "code. Use the built-in ones, or make it again in each run."
    )


def _array(values: np.ndarray) -> dict[str, Any]:
    if values.dtype.str not in _DTYPES:  # a narrower type, which a wider one holds exactly
        values = values.astype("<i8" if values.dtype.kind in "iu" else "<f8")
    data = base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()
    return {"type": "array", "dtype": values.dtype.str, "shape": list(values.shape), "data": data}


class _Identity(NamedTuple):
    """Keys a cache by an object's identity, and keeps the object so that its id stays its own."""

    record: Stored

    def __hash__(self) -> int:
        return id(self.record)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.record is other.record


@functools.lru_cache(maxsize=32)  # a watcher stores the same frozen design after every line
def _encoded_parts(key: _Identity) -> dict[str, Any]:
    return encode(key.record.stored_parts())


def parts(record: Stored) -> dict[str, Any]:
    """The encoded parts, without the type."""
    return dict(_encoded_parts(_Identity(record)))


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if "stored_form" in vars(type(value)):  # not inherited: a user's subclass may behave otherwise
        return {"type": value.stored_form.type, **parts(value)}
    if isinstance(value, list | tuple):
        return [encode(each) for each in value]
    if isinstance(value, dict):
        return {name: encode(each) for name, each in value.items()}
    if hasattr(value, "__array_namespace__"):  # NumPy's or JAX's
        return _array(np.asarray(value))
    raise refuse_code()


def assemble(kind: type[Stored], found: dict[str, Any]) -> Any:
    """An object from its decoded parts."""
    if unknown := sorted(found.keys() - set(kind.stored_form.names)):
        raise UnknownFormError(f"a {kind.stored_form.type} with the setting {quoted(unknown[0])}")
    return kind.from_stored_parts(found)


def decode(value: Any, kinds: Iterable[type[Stored]] = (), role: str = "value") -> Any:
    """The value that was encoded. Only arrays and the given `kinds` of object are made."""
    if isinstance(value, list):
        return tuple(decode(each, kinds, role) for each in value)
    if not isinstance(value, dict):
        return value
    named = value.get("type")
    kind = next((each for each in kinds if each.stored_form.type == named), None)
    if kind is None and named not in (None, "array"):
        raise UnknownFormError(f"a {role} of the type {quoted(named)}")
    found = {
        name: decode(each, kinds, "chart" if name == "chart" else "value")
        for name, each in value.items()
        if name != "type"
    }
    if kind is not None:
        return assemble(kind, found)
    if named is None:
        return found
    size = 8 * math.prod(found["shape"])
    if found["dtype"] not in _DTYPES or size > MAX_ARRAY_BYTES:
        raise ValueError("unknown array")
    data = zlib.decompressobj().decompress(base64.b64decode(found["data"]), size + 1)
    return np.frombuffer(data, found["dtype"]).reshape(found["shape"]).copy()
