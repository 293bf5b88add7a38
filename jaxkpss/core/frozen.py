"""A user's function as it is now, with the values of the globals and free variables that it reads.

JAX knows a function by its identity, and traces it once. So in a loop over a global, every turn
would get the first one's value. Two frozen functions are equal only if all that they read is.
"""

import functools
import sys
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np

_LIBRARIES = {*sys.stdlib_module_names, "jax", "jaxlib", "jaxkpss", "numpy", "scipy", "optax"}
_IMMUTABLE: Any = (type(None), int, float, complex, str, bytes, range, np.generic, np.dtype)

Copies = dict[int, Any]  # of the functions so far, by their ids, since one may call itself


class _Same:
    """A key by identity. It keeps its object, so that the id stays that object's."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


def _is_library_code(value: Any) -> bool:
    is_module = isinstance(value, types.ModuleType)
    home = value.__name__ if is_module else getattr(value, "__module__", None)
    is_code = is_module or (callable(value) and hasattr(value, "__name__"))
    return is_code and str(home).partition(".")[0] in _LIBRARIES


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _names(each)


def _of_function(function: types.FunctionType, copies: Copies) -> tuple[Any, Hashable]:
    if id(function) in copies:
        return copies[id(function)], function.__code__
    code, scope, cells = function.__code__, dict(function.__globals__), function.__closure__ or ()
    own_cells = tuple(types.CellType() for _ in cells)
    copy = copies[id(function)] = types.FunctionType(code, scope, None, None, own_cells)

    read = {name: scope[name] for name in _names(code) if name in scope}
    bound = {k: cell.cell_contents for k, cell in enumerate(cells) if cell != types.CellType()}
    parts = (read, bound, function.__defaults__, function.__kwdefaults__)
    (read, bound, copy.__defaults__, copy.__kwdefaults__), key = _copy_and_key(parts, copies)
    scope.update(read)
    for k, value in bound.items():
        own_cells[k].cell_contents = value
    return copy, (code, key)


def _copy_and_key(value: Any, copies: Copies) -> tuple[Any, Hashable]:
    """An object of any other kind is not copied, and its key equals no other."""
    if isinstance(value, _IMMUTABLE):
        return value, (type(value).__name__, value)
    if isinstance(value, np.ndarray):
        return value.copy(), (value.dtype, value.shape, value.tobytes())
    if isinstance(value, jax.Array | Frozen) or _is_library_code(value):
        return value, _Same(value)
    if isinstance(value, types.FunctionType):
        return _of_function(value, copies)
    if isinstance(value, functools.partial):
        parts = value.func, value.args, value.keywords
        (function, arguments, keywords), key = _copy_and_key(parts, copies)
        return functools.partial(function, *arguments, **keywords), key
    if type(value) is dict:
        values, key = _copy_and_key(list(value.values()), copies)
        return dict(zip(value, values, strict=True)), (tuple(value), key)
    if type(value) in (tuple, list):
        pairs = [_copy_and_key(each, copies) for each in value]
        return type(value)(each for each, _ in pairs), tuple(key for _, key in pairs)
    return value, object()


class Frozen:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._copy, self._key = _copy_and_key(function, {})
        self.__wrapped__, self.__name__ = function, getattr(function, "__name__", "function")

    def __call__(self, *arguments: Any) -> Any:
        return self._copy(*arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self.__name__)

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (self.__wrapped__,)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)


def frozen(function: Any) -> Any:
    is_settled = function is None or isinstance(function, Frozen) or _is_library_code(function)
    return function if is_settled else Frozen(function)
