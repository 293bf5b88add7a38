"""`output/gpu.json`: each case's costs and timings."""

import json

from benchmarks.tools import OUTPUT

FILE = OUTPUT / "gpu.json"

Figures = dict[str, dict[str, float]]


def read() -> Figures:
    return json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}


def write(figures: Figures) -> None:
    OUTPUT.mkdir(parents=True, exist_ok=True)
    FILE.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
