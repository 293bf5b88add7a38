"""The versions of the stored formats, and the steps that bring older content up to date.

A step takes the JSON content of one version and gives that of the next. It uses nothing of the
library but arrays, so that later changes to the library cannot alter what it does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxkpss.storage import forms

Content = dict[str, Any]

_RENAMED_IN_STREAM_2 = {"minimum": "extreme", "clock": "totals", "core": "chart"}


def _stream_1_to_2(content: Content) -> Content:
    """Version 2 keeps the largest rounding, not the largest value, and `recent` without a scale."""
    memory = {}
    for name, values in forms.decode(content["memory"]).items():
        head, dot, rest = name.partition(".")
        memory[_RENAMED_IN_STREAM_2.get(head, head) + dot + rest] = values
    unit = np.where(memory["scale"] > 0, memory["scale"], 1)
    drift = memory["t"] * (content["design"]["chart"]["degree"] > 1) / 256
    memory["rounding"] = 2.0**-52 * (1 + drift) * (memory.pop("largest") * unit)
    if "recent" in memory:
        memory["recent"] = memory["recent"] / unit
    return {**content, "memory": forms.encode(memory)}


STEPS: dict[str, tuple[Callable[[Content], Content], ...]] = {
    "design": (),
    "stream": (_stream_1_to_2,),
    "checkpoint": (),
    "cache": (),
}
VERSIONS = {kind: 1 + len(steps) for kind, steps in STEPS.items()}


def migrate(kind: str, version: int, content: Content) -> Content:
    for step in STEPS[kind][version - 1 :]:
        content = step(content)
    return content
