"""What the simulation's loop does for a user's own recursion, for GARCH, and for early signals."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxkpss as jk
from benchmarks import peers
from benchmarks.contenders import Case, Work, ours, ratio
from benchmarks.tools import Report, sized

HORIZON, ALLOWANCE = 500, 0.5
PATHS = sized(2**18, 1000)
NOISE = jk.Stop(at=1)
RUN_LENGTH = sized(10_000, 200)  # in control


def _page_step(_: None, total: Any, t: Any, y: Any) -> tuple[Any, Any]:
    total = jnp.maximum(total, 0) + y - ALLOWANCE
    return total, total


# Page's (1954) chart for a rise in the mean.
CUSUM = jk.CustomChart(HORIZON, lambda _: 0.0, _page_step, start=1, signals="high", name="cusum")


def _over_numba() -> float:
    """The two laws must agree, to four standard errors of their shares below our median."""
    median = jk.simulate(CUSUM, NOISE, paths=PATHS).quantile(0.5)
    share = np.mean(peers.numba_cusum(PATHS, HORIZON, ALLOWANCE) < median)
    np.testing.assert_allclose(share, 0.5, atol=4 * np.sqrt(0.5 / PATHS))
    return ratio(
        Work(lambda: peers.numba_cusum(PATHS, HORIZON, ALLOWANCE), 1),
        Work(lambda: jk.simulate(CUSUM, NOISE, paths=PATHS), 1),
    )


def _garch_over_null() -> float:
    """A step of the burn-in is drawn but not charted, so paths this long leave it aside."""
    long = sized(Case(20_000, 1000), Case(HORIZON, 25))
    return ratio(ours(long, None, jk.GARCH(alpha=0.1, beta=0.8)), ours(long))


def _shifted_over_in_control() -> float:
    design = jk.calibrate(CUSUM, arl=RUN_LENGTH, null=NOISE, paths=sized(4000, 400))
    shifted = jk.Scenario(change=NOISE, trend=np.ones_like)

    def evaluation(scenario: Any) -> Work:
        return Work(lambda: jk.evaluate(design, scenario, paths=sized(10_000, 100)), 1)

    return ratio(evaluation(shifted), evaluation(NOISE))


def run(report: Report) -> None:
    rows = [
        ["Numba / ours, a CUSUM as a `CustomChart`, in float64", _over_numba(), "≥ 1.5, toward 3"],
        ["GARCH steps / plain null, T = 20,000", _garch_over_null(), "≤ 1.4, toward 1.1"],
        [
            f"`evaluate` of that CUSUM: after a shift of 1 / in control, ARL {RUN_LENGTH:,}",
            _shifted_over_in_control(),
            "≤ 0.05, toward 0.01",
        ],
    ]
    rows = [[label, f"{found:.3g}", target] for label, found, target in rows]
    report.table("loop", ["time", "ratio", "target"], rows)
