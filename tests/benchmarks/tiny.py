"""`python -m tests.benchmarks.tiny PART …` runs benchmarks at a tiny size, and names their tables.

It has a process of its own, because the benchmarks fix their sizes as they are imported.
"""

import importlib
import os
import sys
from unittest import mock

os.environ["JAXKPSS_TINY_BENCHMARKS"] = "1"

from benchmarks.gpu import timings
from benchmarks.tools import Report

# The paths that the library takes by default.
FEW = {
    "jaxkpss.design.calibrate.default_paths": lambda alpha: 400,
    "jaxkpss.design.null_laws.GROWTH": 1,
    "jaxkpss.design.tune.JUDGING_PATHS": 100,
    "jaxkpss.design.traits._paths": lambda chart: 16,
    "jaxkpss.design.fitted.MOST_AT_FIRST": 256,
    "jaxkpss.simulation.ranking.paths_for": lambda chart, paths=None: 400,
}


class Named(Report):
    def __init__(self, part):
        self.part = part

    def table(self, name, header, rows):
        assert rows and all(1 < len(row) <= len(header) for row in rows), name
        print(self.part, name, flush=True)


if __name__ == "__main__":
    for name, value in FEW.items():
        mock.patch(name, value).start()
    for part in sys.argv[1:]:
        if part == "gpu":
            timings.run(Named(part), peer=lambda paths: None)
        else:
            importlib.import_module(f"benchmarks.{part}").run(Named(part))
