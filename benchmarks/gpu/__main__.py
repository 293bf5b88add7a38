"""`python -m benchmarks.gpu [--time] [--docs]`, as `make gpu` runs it. Writes `output/gpu.json`."""

import argparse
import json

import jax

from benchmarks.gpu import costs, peer, timings
from benchmarks.gpu.cases import CASES
from benchmarks.tools import ROOT, Report

FIGURES = ROOT / "output/gpu.json"

Figures = dict[str, dict[str, float]]


def _write(figures: Figures) -> None:
    FIGURES.parent.mkdir(exist_ok=True)
    FIGURES.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")


def _report_costs(report: Report, figures: Figures) -> None:
    rows = [[CASES[name].label, *found.values()] for name, found in figures.items()]
    rows.insert(1, ["the null in `peer.cu`", *peer.code(), ""])
    title = f"compiled for an H100 by JAX {jax.__version__}"
    header = [title, "instructions an observation", "registers", "bytes spilled", "launches"]
    report.table("gpu-costs", header, rows)


def _report_timings(report: Report, figures: Figures) -> None:
    rows = []
    for name, each in figures.items():
        ratios = f"{each['ns'] / each['peer_ns']:.2f}", f"{each['portable_ns'] / each['ns']:.1f}"
        rows.append([CASES[name].label, f"{each['ns']:.4f}", *ratios])
    title = f"{jax.devices()[0].device_kind}, JAX {jax.__version__}"
    header = [title, "ns an observation", "over the peer's null", "portable form / kernel"]
    report.table("gpu-timings", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time", action="store_true", help="add timings on a GPU to the costs")
    parser.add_argument("--docs", action="store_true", help="rewrite the tables in docs/")
    arguments = parser.parse_args()
    report = Report(arguments.docs)
    if arguments.time:
        figures = json.loads(FIGURES.read_text("utf-8"))
        for name, times in timings.of_each():
            figures[name] |= times
            _write(figures)
        _report_timings(report, figures)
    else:
        figures = costs.of_all()
        _write(figures)
        _report_costs(report, figures)


if __name__ == "__main__":
    main()
