"""A quick part of `benchmarks/sweep.py`, and the inputs that XLA's marked loop could not take."""

import numpy as np
import pytest

from benchmarks import sweep

RNG = np.random.default_rng(0)
QUICK = [
    sweep.command(RNG, "simulate", "kpss", 300_000),
    sweep.command(RNG, "monitor", "evidence", 5000),
    sweep.Case(["-m", "jaxkpss", "simulate", "--horizon=41000", "--kernel=biweight", "--paths=20"]),
]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: " ".join(case.arguments[2:5]))
def test_large_cases_end_in_a_result(case):
    assert sweep.ending(case) == "result"


def test_an_abort_is_told_from_a_refusal():
    assert sweep.ending(sweep.Case(["-c", "import os; os.abort()"])).startswith("exit -6")
    assert sweep.ending(sweep.command(RNG, "simulate", "kpss", 2_000_001)) == "refusal"
