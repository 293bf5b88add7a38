"""The versions of the stored formats, and the steps that bring older content up to date.

A step takes the JSON content of one version and gives that of the next. It uses nothing of the
library but arrays, so that later changes to the library cannot alter what it does.
"""

import datetime
import decimal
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


def _stamp(time: float | str) -> list[Any]:
    if not isinstance(time, str):
        return [round(decimal.Decimal(repr(time)).scaleb(9)), None, time]
    moment, micro = datetime.datetime.fromisoformat(time), datetime.timedelta(microseconds=1)
    local = (moment.replace(tzinfo=None) - datetime.datetime(1970, 1, 1)) // micro
    return [1000 * (local - (moment.utcoffset() or 0 * micro) // micro), 1000 * local, time]


def _stream_2_to_3(content: Content) -> Content:
    """Version 3 keeps the place of `watch` as a fleet does, with the times that were seen."""
    if not (old := content["feed"]):
        return content
    times, count = (
        list(map(_stamp, old["times"])),
        old["before"] + forms.decode(content["memory"]["t"]),
    )
    runs = [[point, point, 0] for point, *_ in times]
    if times:
        times[-1][2] = old["label"]
    if times and count > len(times):  # the earlier ones were not kept, and count as seen
        runs[0][0] = -(10**40)
    track = {
        "before": old["before"],
        "runs": runs,
        "times": times,
        "values": [] if old["value"] is None else [old["value"]],
        "warned": {"blind": True} if old.get("only_rounding") else {},
    }
    event = {"series": "value", "time": old["label"], "event": "signal"}
    feed = {
        "rules": {"log": old["log"], "restart": False, "skip": False},
        "series": [{"track": track}],
        "clock": times[-1] if times else None,
        "place": {"news": [{**event, "message": text} for text in old["news"]]},
    }
    return {**content, "feed": feed}


STEPS: dict[str, tuple[Callable[[Content], Content], ...]] = {
    "design": (),
    "stream": (_stream_1_to_2, _stream_2_to_3),
    "fleet": (),
    "checkpoint": (),
    "cache": (),
}
VERSIONS = {kind: 1 + len(steps) for kind, steps in STEPS.items()}


def migrate(kind: str, version: int, content: Content) -> Content:
    for step in STEPS[kind][version - 1 :]:
        content = step(content)
    return content
