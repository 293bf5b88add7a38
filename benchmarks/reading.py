"""Reading a clean file of a million rows, beside a bare pass of Python's `csv` over it."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, race, sized

ROWS = sized(1_000_000, 2000)


def run(report: Report) -> None:
    values = np.random.default_rng(0).standard_normal(ROWS).cumsum().round(4).tolist()
    minutes = np.arange(ROWS).astype("datetime64[m]").astype("datetime64[s]").astype(str)
    tables = {
        "values alone": ("y", values),
        "times and values": ("time,y", map("{},{}".format, minutes, values)),
        "long, 100 series": (
            "time,sensor,y",
            (f"{minutes[k // 100]},s{k % 100},{value}" for k, value in enumerate(values)),
        ),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")

        def bare() -> None:
            with path.open(newline="") as file:
                list(csv.reader(file))

        for name, (header, lines) in tables.items():
            path.write_text("\n".join([header, *map(str, lines)]))
            ours, theirs = race(lambda: jk.read(path), bare, rounds=1)
            rows.append([name, f"{ours:.1f}", f"{ours / theirs:.1f}"])
    report.table("reading", ["table", "seconds", "over `csv.reader`"], rows)
