"""Series with regressors, in plain NumPy. Arrays are (paths, 1 + regressors, time), y first."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from benchmarks.evidence import series
from benchmarks.evidence.series import NULLS, Random, Steps, arma, errors, normal

Related = Callable[[Random, int, int, int], np.ndarray]  # of the paths, the length, the regressors

SLOPE = 2.0
# Every kind of errors counts: weights that are fitted without one make it signal far too often.
_COUNTED = {
    *NULLS, "x: AR −0.5", "x: AR 0.6", "x: MA −0.8", "correlated 0.7, GARCH", "y follows slowly",
    "correlated 0.7, x drifts", "correlated 0.7, smooth x", "x leads by 0.2", "x leads by 2",
    "x leads by 0.3, MA −0.4", "spread falls to a third, ρ = 0", "ARMA 0.3, 0.8, ρ = 0",
}  # fmt: skip


def related(
    *stretches: tuple[int, float],
    steps: Steps = normal,
    own: Steps = normal,
    tie: float = 0,
    lead: float = 0,
    drifts: tuple[float, float] = (0, 0),
) -> Related:
    """y = SLOPE · Σx + errors, which walk or revert as in `errors`. x takes its `own` steps.

    The errors' steps have the correlation `tie` with the regressors' sum, and `lead` times its last
    step added. `drifts` are those of the errors' steps and of the regressors.
    """

    def draw(random: Random, paths: int, length: int, count: int) -> np.ndarray:
        x = own(random, paths * count, length).reshape(paths, count, length)
        common = x.sum(axis=1) / np.sqrt(count) / x.std()
        u = np.sqrt(1 - tie**2) * steps(random, paths, length) + tie * common
        u = u + lead * np.roll(common, 1, axis=1) + drifts[0]
        x = (x + drifts[1]).cumsum(axis=2)
        return np.concatenate([(SLOPE * x.sum(axis=1) + errors(u, *stretches))[:, None], x], axis=1)

    return draw


def following(random: Random, paths: int, length: int, count: int) -> np.ndarray:
    """Like a slow sensor: y closes a fifth of its gap to smooth regressors at each step."""
    x = arma([0.9], [])(random, paths * count, length).reshape(paths, count, -1).cumsum(axis=2)
    pulled = 0.2 * SLOPE * x.sum(axis=1) + 0.5 * normal(random, paths, length)
    return np.concatenate([lfilter([0, 1], [1, -0.8], pulled)[:, None], x], axis=1)


def mutual(random: Random, paths: int, length: int, count: int) -> np.ndarray:
    """The series and its one regressor each close a tenth of their gap at each step."""
    data = normal(random, 2 * paths, length).reshape(paths, 2, length)
    for t in range(1, length):
        gap = data[:, 0, t - 1] - SLOPE * data[:, 1, t - 1]
        data[:, :, t] += data[:, :, t - 1] + 0.1 * gap[:, None] * [-1, 1 / SLOPE]
    return data


def every_null(null: str, length: int) -> dict[str, Related]:
    """Each kind of steps in the errors, then each in the regressors, then ties between the two."""
    ties = {
        "correlated 0.7": {"tie": 0.7},
        "correlated 0.7, GARCH": {"tie": 0.7, "steps": series.garch, "own": series.garch},
        "correlated 0.7, smooth x": {"tie": 0.7, "own": arma([0.8], [])},
        "correlated 0.7, x drifts": {"tie": 0.7, "drifts": (0, 0.5)},
        "x leads by 0.2": {"lead": 0.2},
        "x leads by 2": {"lead": 2},
        "x leads by 0.3, MA −0.4": {"lead": 0.3, "steps": NULLS["MA −0.4"]},
    }
    # As in `series.null_cases`. A kink in a relation's errors breaks it.
    left_out = (
        {"a kink", "70% of steps are 0"}
        if null != "walk"
        else {"MA −0.8"}
        if length < 500
        else set()
    )
    kinds = {name: {"steps": steps} for name, steps in NULLS.items() if name not in left_out}
    kinds |= {
        f"x: {name}": {"own": steps} for name, steps in NULLS.items() if steps is not normal
    } | ties
    if null == "walk":
        kinds["both drift"] = {"drifts": (0.5, 0.5)}
        return {name: related(**settings) for name, settings in kinds.items()}
    return {"y follows slowly": following} | {
        f"{name}, ρ = {rho}": related((1, rho), **settings)
        for rho in (0, 0.95)
        for name, settings in kinds.items()
    }


def null_cases(null: str, length: int, count: int) -> dict[str, Steps]:
    """Those of `every_null` on which the level is set."""
    return {
        name: lambda *size, draw=draw: draw(*size, count)
        for name, draw in every_null(null, length).items()
        if name.removesuffix(", ρ = 0.95") in _COUNTED
    }
