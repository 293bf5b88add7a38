"""Charts, scenarios, laws and arrays as plain JSON values, and back. Nothing stored is ever run."""

import base64
import dataclasses
import functools
import math
import zlib
from typing import Any

import jax
import numpy as np

from jaxkpss.charts.kpss import kernels
from jaxkpss.charts.kpss.chart import Chart, WindowChart
from jaxkpss.core.checks import InputError
from jaxkpss.processes.bootstrap import Bootstrap
from jaxkpss.processes.changes import Reset, Revert, Stop
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import ARCH, ARMA, GARCH, Normal, StudentT
from jaxkpss.simulation.law import Law
from jaxkpss.simulation.ranks import Ranks
from jaxkpss.storage.files import MAX_BYTES

# What a user may spell out on the command line, and with the rest, what a file may hold. The
# classes' names and their fields' names are part of the stored format.
MODELS: tuple[type, ...] = (Scenario, Normal, StudentT, ARMA, ARCH, GARCH, Stop, Reset, Revert)
_RECORDS = {kind.__name__: kind for kind in (*MODELS, Chart, WindowChart, Bootstrap, Ranks)}
_DTYPES = ("<f8", "<i4", "<i8", "|b1")


class NotStorableError(InputError):
    """The value holds a function of the user's."""


def _array(values: np.ndarray) -> dict[str, Any]:
    values = values.astype(values.dtype.newbyteorder("<"))
    data = base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()
    return {"type": "array", "dtype": values.dtype.str, "shape": list(values.shape), "data": data}


@functools.lru_cache(maxsize=16)  # a watcher stores the same laws after every line
def _law(law: Law) -> dict[str, Any]:
    gaps = np.diff(law._bins, prepend=np.int32(0))
    return {"type": "Law", "gaps": _array(gaps), "counts": _array(law._counts)}


def fields(record: Any) -> dict[str, Any]:
    return {field.name: encode(getattr(record, field.name)) for field in dataclasses.fields(record)}


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [encode(each) for each in value]
    if isinstance(value, dict):
        return {name: encode(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | jax.Array):
        return _array(np.asarray(value))
    if isinstance(value, Law):
        return _law(value)
    if isinstance(value, kernels.Kernel) and value.function is kernels.notched:
        return {"type": "notched", "params": [float(each) for each in value.params]}
    if type(value) in _RECORDS.values():
        return {"type": type(value).__name__, **fields(value)}
    raise NotStorableError(
        "A kernel, step function or trend of your own cannot be stored, because files hold no "
        "code. Use the built-in ones, or make it again in each run."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(each) for each in value)
    if not isinstance(value, dict):
        return value
    parts = {name: decode(each) for name, each in value.items()}
    kind = parts.pop("type", None)
    if kind is None:
        return parts
    if kind == "array":
        size = 8 * math.prod(parts["shape"])
        if parts["dtype"] not in _DTYPES or size > 4 * MAX_BYTES:
            raise ValueError("unknown array")
        data = zlib.decompressobj().decompress(base64.b64decode(parts["data"]), size + 1)
        return np.frombuffer(data, parts["dtype"]).reshape(parts["shape"]).copy()
    if kind == "Law":
        return Law(np.cumsum(parts["gaps"], dtype=np.int32), parts["counts"])
    if kind == "notched":
        return kernels.Kernel.notched(*parts["params"])
    return _RECORDS[kind](**parts)
