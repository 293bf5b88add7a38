"""Each case compiled for an H100: its machine code and its launches. Then for each other card."""

import math
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax

from benchmarks.gpu import compiling, figures, peer, toolkit
from benchmarks.gpu.cases import CASES, Case
from benchmarks.gpu.compiling import CARDS, H100, Card
from benchmarks.tools import Report, fresh
from jaxkpss.simulation.gpu import kernel

PATHS = 2**20  # of the call whose launches are counted
ON_EACH_CARD = ("null", "study", "own chart")


def cost(case: Case) -> dict[str, float]:
    chosen = compiling.chosen_for(case, H100)
    turns = [math.ceil(PATHS / chosen.width), math.ceil(case.chart.horizon / chosen.turn)]
    if not isinstance(chosen.form, kernel.Fused):
        return {"launches": compiling.launches(compiling.compiled(chosen, H100), turns)}
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, MOSAIC_GPU_DUMP_PTX="1", MOSAIC_GPU_DUMP_TO=folder),
    ):
        program = compiling.compiled(chosen, H100)
        [ptx] = Path(folder).glob("*.ptx")
        paths_a_thread = chosen.form.tiling().paths // kernel.THREADS
        code = toolkit.assemble(ptx, kernel.STRIDE * paths_a_thread)
    return {**code._asdict(), "launches": compiling.launches(program, turns)}


def _report_costs(report: Report) -> None:
    costs = {name: cost(case) for name, case in CASES.items()}
    figures.write(costs)
    columns = (*toolkit.Code._fields, "launches")
    rows = [[CASES[name].label, *(costs[name].get(key, "") for key in columns)] for name in costs]
    rows.insert(1, ["the null in `peer.cu`", *peer.code(), ""])
    title = f"compiled for an H100 by JAX {jax.__version__}"
    header = [title, "instructions an observation", "registers", "bytes spilled", "launches"]
    report.table("gpu-costs", header, rows)


def forms_compiled(card: Card) -> list[str]:
    forms = [compiling.chosen_for(CASES[name], card) for name in ON_EACH_CARD]
    for each in forms:
        compiling.compiled(each, card)
    return ["kernel" if isinstance(each.form, kernel.Fused) else "portable" for each in forms]


def _report_cards(report: Report) -> None:
    """Each in a process of its own, so that a compiler that ends one raises an error here."""
    rows = [[*card, *fresh(forms_compiled, card)] for card in CARDS]
    header = [f"compiled by JAX {jax.__version__} for", "compute capability"]
    report.table("gpu-cards", [*header, *(CASES[name].label for name in ON_EACH_CARD)], rows)


if __name__ == "__main__":
    for part in (_report_costs, _report_cards):
        part(Report("--docs" in sys.argv))
