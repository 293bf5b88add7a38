"""The rows of a table in memory, as the samples of a feed."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxkpss.core.checks import InputError
from jaxkpss.io import frames, samples as sampling
from jaxkpss.io.samples import Cells, Choices, Sample


def listed(names: Any) -> Sequence[Hashable]:
    return names if isinstance(names, list | tuple) else () if names is None else [names]


def _columns(table: Any) -> tuple[list[Any], list[np.ndarray]]:
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        keys = dict.fromkeys(key for row in table for key in row)
        table = {key: [row.get(key) for row in table] for key in keys}
    if not frames.is_table(table):
        raise InputError(
            "A fleet takes a data frame, a mapping of columns or a list of dicts, not a "
            f"{type(table).__name__}."
        )
    if isinstance(table, Mapping):
        if not table:
            return [], []
        table = {name: each if np.ndim(each) else [each] for name, each in table.items()}
    if hasattr(table, "iloc") and (table.index.dtype.kind not in "iu" or any(table.index.names)):
        table = table.reset_index(allow_duplicates=True)
    names, arrays, _ = frames.columns_of(table)
    return [name if isinstance(name, str | int) else str(name) for name in names], arrays


def samples(table: Any, choices: Choices, regressors: int) -> list[Sample]:
    names, arrays = _columns(table)
    if not arrays or not len(arrays[0]):
        return []
    kinds = [frames.kind_of(each) for each in arrays]
    taken = (choices.time, *choices.columns, *choices.on)
    free = [pair for pair in zip(names, kinds, strict=True) if pair[0] not in taken]
    keys = [name for name, _ in free if str(name).lower() in sampling.KEYS]
    keys = keys or [name for name, kind in free if kind == "text"]
    if choices.by is None and len(keys) == 1:
        choices = choices._replace(by=keys[0])
    roles, cells = sampling.named(names, kinds, choices, regressors, counts=False), Cells(choices)
    rows = enumerate(zip(*arrays, strict=True), 1)
    return [sample for row, each in rows for sample in cells.samples(each, roles, row)]
