"""The simulations that `make gpu` compiles and times."""

from typing import NamedTuple

import numpy as np

import jaxkpss as jk
from benchmarks.loop import CUSUM, NOISE
from jaxkpss.simulation import experiment

MAIN = jk.Chart(500, 25)


class Case(NamedTuple):
    label: str
    chart: jk.Chart | jk.CustomChart = MAIN
    scenario: jk.Scenario = jk.Scenario()
    limit_count: int = 0  # with limits, it counts run lengths
    law: str = "finite"

    def experiment(self) -> experiment.Experiment:
        trial = experiment.of_law(self.law, self.chart, self.scenario, np.float32)
        limits = np.geomspace(1e-6, 1e-5, self.limit_count)
        return trial.until_signals(limits) if self.limit_count else trial


def _kink(t: np.ndarray) -> np.ndarray:
    return 0.25 * np.maximum(t - 100, 0)


_STUDY = jk.Scenario(jk.ARMA([0.3], [-0.8]), jk.Stop(100), _kink)
_LARGEST = jk.Scenario(jk.ARMA([0.3, 0.1, 0.1, 0.1], [-0.8], jk.StudentT(5)), jk.Reset(100), _kink)

CASES = {
    "null": Case("the null"),
    "study": Case("ARMA steps, `Stop` and a trend, at 2 limits", MAIN, _STUDY, 2),
    "student": Case(
        "Student steps and `Revert`", MAIN, jk.Scenario(jk.StudentT(5), jk.Revert(100, 0.8))
    ),
    "garch": Case("GARCH steps", MAIN, jk.Scenario(jk.GARCH(alpha=0.1, beta=0.8))),
    "limit": Case("the limit process", law="limit"),
    "laplace": Case("Laplace kernel, degree 0", jk.Chart(500, 25, 0, "laplace")),
    "flat": Case("flat kernel, degree 2", jk.Chart(500, 25, 2, "flat")),
    "cubic": Case("degree 3", jk.Chart(500, 25, 3)),
    "limits": Case("24 limits", limit_count=24),
    "largest": Case(
        "degree 3, `sum_from`, Student ARMA(4, 1), `Reset` and a trend, at 24 limits",
        jk.Chart(500, 25, 3, sum_from=10),
        _LARGEST,
        24,
    ),
    "own chart": Case("a CUSUM as a `CustomChart`", CUSUM, jk.Scenario(change=NOISE)),
}
