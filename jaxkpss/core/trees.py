"""Settings as pytrees: real parameters are leaves, and all else is static."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import Class, is_traced
from jaxkpss.core.types import Tree


def with_leaves(*names: str) -> Callable[[Class], Class]:
    """Makes a frozen dataclass a pytree, whose children are these fields."""

    def register(kind: Class) -> Class:
        others = [each.name for each in dataclasses.fields(kind) if each.name not in names]

        def flatten(settings: Any) -> tuple[list[Tree], tuple[Any, ...]]:
            fixed = tuple(getattr(settings, name) for name in others)
            return [getattr(settings, name) for name in names], fixed

        def unflatten(fixed: tuple[Any, ...], children: list[Tree]) -> Any:
            return unchecked(kind, **dict(zip([*names, *others], [*children, *fixed], strict=True)))

        jax.tree_util.register_pytree_node(kind, flatten, unflatten)
        return kind

    return register


def unchecked(kind: type, **fields: Any) -> Any:
    """An instance that skips its class's checks, as leaves may be gradients or placeholders."""
    settings: Any = object.__new__(kind)
    checks.set_fields(settings, **fields, _is_unchecked=True)
    return settings


def checked(value: Any) -> Any:
    """Whatever in it is `unchecked`, made again by its class."""
    if type(value) is tuple:
        return tuple(map(checked, value))
    if not getattr(value, "_is_unchecked", False):
        return value
    fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    return type(value)(**{name: checked(each) for name, each in fields.items()})


def are_equal(one: Tree, other: Tree) -> bool:
    """In their structure and in the values of their leaves. A tracer equals only itself."""

    def is_same(mine: Any, theirs: Any) -> bool:
        if mine is theirs or is_traced(mine, theirs):
            return mine is theirs
        return np.array_equal(mine, theirs, equal_nan=True)

    has_one_structure = len({jax.tree.structure(one), jax.tree.structure(other)}) == 1
    return has_one_structure and all(map(is_same, jax.tree.leaves(one), jax.tree.leaves(other)))
