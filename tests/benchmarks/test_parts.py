"""Every benchmark still runs, at a tiny size. So do the GPU's, as far as a CPU can take them."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.__main__ import PARTS
from benchmarks.gpu import compiling, peer
from benchmarks.gpu.cases import CASES, MAIN
from benchmarks.peers import CPeer
from jaxkpss.simulation import law
from tests.conftest import ROOT


@pytest.mark.slow
def test_every_part_makes_its_tables():
    command = [sys.executable, "-m", "tests.benchmarks.tiny", *PARTS, "gpu"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {line.split()[0] for line in done.stdout.splitlines()} == {*PARTS, "gpu"}


def test_the_check_of_the_cuda_peer_takes_right_minima_and_refuses_others():
    """The C peer reads the same tables, and so stands in for it."""
    minima = CPeer(MAIN, peer.KEY).simulate(300)

    def counts(values):
        return np.bincount(law.cells_of(values) - law.BINS, minlength=law.BINS)

    peer.check(MAIN, counts(minima))
    with pytest.raises(AssertionError):
        peer.check(MAIN, counts(1.01 * minima))


def test_the_gpu_cases_take_the_kernel_on_an_h100_and_never_on_a_t4():
    for name, case in CASES.items():
        forms = [compiling.chosen_for(case, card) for card in (compiling.H100, compiling.CARDS[0])]
        expected = ["Program" if name == "own chart" else "Fused", "Program"]
        assert [type(each.form).__name__ for each in forms] == expected


def test_launches_count_each_turn_of_nested_loops():
    program = """
%test (a: f32[]) -> pred[] {
  %c = pred[] fusion(%a)
}
%inner (a: f32[]) -> f32[] {
  %a = f32[] parameter(0)
  %b = f32[] fusion(%a)
  %c = f32[] copy(%b)
}
%outer (a: f32[]) -> f32[] {
  %w = (f32[]) while(%a), condition=%test, body=%inner
}
ENTRY %main (a: f32[]) -> f32[] {
  %z = f32[] fusion(%a)
  %w = (f32[]) while(%z), condition=%test, body=%outer
}"""
    assert compiling.launches(program, [3, 5]) == 1 + 4 + 3 * (6 + 5 * 2)
