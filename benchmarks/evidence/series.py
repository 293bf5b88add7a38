"""Steps and changes for the evidence chart, in plain NumPy. Arrays are (paths, time)."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Random = np.random.Generator
Steps = Callable[[Random, int, int], np.ndarray]

BURN = 150


def normal(random: Random, paths: int, length: int) -> np.ndarray:
    return random.standard_normal((paths, length))


def arma(ar: list[float], ma: list[float], noise: Steps = normal) -> Steps:
    def draw(random: Random, paths: int, length: int) -> np.ndarray:
        return lfilter([1, *ma], [1, *np.negative(ar)], noise(random, paths, BURN + length))[
            :, BURN:
        ]

    return draw


def drawn(model: Callable[[Random], Steps], each: int = 8) -> Steps:
    """Every few paths have a model of their own."""

    def draw(random: Random, paths: int, length: int) -> np.ndarray:
        groups = [model(random)(random, each, length) for _ in range(0, paths, each)]
        return np.concatenate(groups)[:paths]

    return draw


def garch(random: Random, paths: int, length: int) -> np.ndarray:
    steps, variance = random.standard_normal((BURN + length, paths)), np.ones(paths)
    for row in steps:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return steps[BURN:].T


def halfway(change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Steps:
    """Gaussian steps u, changed as a function of them and of the time since the middle."""
    return lambda random, paths, length: change(
        normal(random, paths, length), np.arange(length) - length // 2
    )


def _arma_2_1(random: Random) -> Steps:
    first, second, ma = random.uniform([-0.6, -0.4, -0.5], [0.6, 0.4, 0.6])
    return arma([first * (1 - second), second], [ma])


def keeps(share: float, ar: list[float], ma: list[float]) -> bool:
    """Whether the steps are stationary, and keep this share of their variance in the long run."""
    response = lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, 200)[0])
    return abs(response[-20:]).max() < 1e-4 and response.sum() ** 2 > share * response @ response


def _arma_3_2(random: Random) -> Steps:
    while True:
        ar, ma = (list(random.uniform(-0.4, 0.4, random.integers(most))) for most in (4, 3))
        if keeps(0.4, ar, ma):
            return arma(ar, ma)


def _ticks(random: Random, paths: int, length: int) -> np.ndarray:
    return np.diff(normal(random, paths, length).cumsum(axis=1).round(), prepend=0)


def _sticky(random: Random, paths: int, length: int) -> np.ndarray:
    return normal(random, paths, length) * (random.random((paths, length)) < 0.3)


MILD: dict[str, Steps] = {
    "Gaussian": normal,
    "MA −0.4": arma([], [-0.4]),
    "ARMA 0.3, 0.8": arma([0.3], [0.8]),
    "AR 0.3": arma([0.3], []),
    "AR −0.5": arma([-0.5], []),
    "AR 0.6": arma([0.6], []),
    "AR(2) 0.5, −0.3": arma([0.5, -0.3], []),
    "random ARMA(2, 1)": drawn(_arma_2_1, 2),
    "random ARMA(3, 2)": drawn(_arma_3_2),
    "MA −0.25 at lag 2": arma([], [0, -0.25]),
    "Student t(3)": lambda random, paths, length: random.standard_t(3, (paths, length)),
    "GARCH": garch,
    "spread triples": halfway(lambda u, t: u * np.where(t < 0, 1, 3)),
    "spread falls to a third": halfway(lambda u, t: u / np.where(t < 0, 1, 3)),
    "a spike of 12": halfway(lambda u, t: u + 12 * (t == 0) - 12 * (t == 1)),
    "a jump of 12": halfway(lambda u, t: u + 12 * (t == 0)),
    "steps turn MA −0.4": halfway(lambda u, t: u - 0.4 * np.roll(u, 1, axis=1) * (t >= 0)),
    "whole ticks": _ticks,
    "a kink": halfway(lambda u, t: u + 0.25 * (t >= 0)),
    "70% of steps are 0": _sticky,
}
CANCELLING: dict[str, Steps] = {
    "MA −0.68": arma([], [-0.68]),
    "MA −0.8": arma([], [-0.8]),
    "ARMA 0.3, −0.8": arma([0.3], [-0.8]),
}
NULLS = MILD | CANCELLING


def null_cases(null: str, length: int) -> dict[str, Steps]:
    """The series, not the steps, on which the level is set. Mild nulls are those not `cancels`."""

    def series(steps: Steps, *stretches: tuple[int, float]) -> Steps:
        return lambda *size: errors(steps(*size), *stretches)

    if null == "walk":
        # A short series cannot tell these steps from white noise, which matters more.
        left_out = {"MA −0.8"} if length < 500 else set()
        return {name: series(steps) for name, steps in NULLS.items() if name not in left_out}
    # With ρ < 1, steps that are mostly 0 make smooth decays, and a kink moves the level for good,
    # which a long enough series rightly shows.
    left_out = {"70% of steps are 0", *["a kink"] * (length > 2000)}
    return {
        f"{name}, ρ = {rho}": series(steps, (1, rho))
        for rho in (0, 0.8, 0.95)
        for name, steps in NULLS.items()
        if name not in left_out
    }


def cancels(name: str) -> bool:
    return name in CANCELLING


def errors(steps: np.ndarray, *stretches: tuple[int, float]) -> np.ndarray:
    """A walk that, from each (time, ρ) on, reverts to where it then stands. ρ = 1 walks again."""
    y = steps.cumsum(axis=1)
    for at, rho in stretches:
        level = y[:, at - 2 : at - 1] if at > 1 else 0
        y[:, at - 1 :] = level + lfilter([1], [1, -rho], steps[:, at - 1 :])
    return y
