"""False alarms of the evidence chart where its weights and its table have never been."""

import functools
import importlib

import numpy as np

import jaxkpss as jk
from benchmarks.evidence import relations, running, series
from benchmarks.evidence.compare import signals
from benchmarks.evidence.series import Random, Steps, arma, drawn, errors, normal
from benchmarks.tools import Report, cases, sized

PATHS = sized(1024, 4)


def _random_order(ar: int, ma: int) -> Steps:
    def model(random: Random) -> Steps:
        while True:
            taps = [
                list(random.normal(0, 0.35, size) / np.arange(1, size + 1)) for size in (ar, ma)
            ]
            if series.keeps(0.3, *taps):
                return arma(*taps)

    return drawn(model, 4)


def _regimes(random: Random, paths: int, length: int) -> np.ndarray:
    turns = random.random((paths, length)) < random.uniform(0.005, 0.05, (paths, 1))
    return normal(random, paths, length) * random.uniform(1, 4, (paths, 1)) ** (turns.cumsum(1) % 2)


def _volatile(random: Random, paths: int, length: int) -> np.ndarray:
    logs = arma([0.97], [])(random, paths, length) * random.uniform(0, 0.25, (paths, 1))
    return random.standard_t(5, (paths, length)) * np.exp(logs)


def _drifting(random: Random, paths: int, length: int) -> np.ndarray:
    steps = random.standard_normal((length, paths))
    ars = np.linspace(*random.uniform(-0.4, 0.6, (2, paths)), length)
    for t in range(1, length):
        steps[t] += ars[t] * steps[t - 1]
    return steps.T


def _skewed(random: Random, paths: int, length: int) -> np.ndarray:
    shape = random.uniform(0.5, 4, (paths, 1))
    return random.gamma(shape, size=(paths, length)) - shape


def _jumps(random: Random, paths: int, length: int) -> np.ndarray:
    rare = random.random((paths, length)) < random.uniform(0, 0.03, (paths, 1))
    return normal(random, paths, length) + 8 * rare * normal(random, paths, length)


def _flipped(name: str) -> Steps:
    """Stretches of daily log returns with random signs, which keeps their sizes in order."""

    @functools.cache
    def returns() -> np.ndarray:
        frame = importlib.import_module(f"arch.data.{name}").load()
        return np.diff(np.log(frame.get("Adj Close", frame.iloc[:, 0]).dropna().to_numpy()))

    def draw(random: Random, paths: int, length: int) -> np.ndarray:
        starts = random.integers(len(returns()) - length, size=(paths, 1))
        return returns()[starts + np.arange(length)] * random.choice([-1, 1], (paths, length))

    return draw


UNSEEN: dict[str, Steps] = {
    "random AR(5)": _random_order(5, 0),
    "random MA(4)": _random_order(0, 4),
    "random ARMA(2, 3)": _random_order(2, 3),
    "an AR coefficient that drifts": _drifting,
    "regimes of variance": _regimes,
    "stochastic volatility": _volatile,
    "skewed": _skewed,
    "rare jumps": _jumps,
    "S&P 500, signs flipped": _flipped("sp500"),
    "Nasdaq, signs flipped": _flipped("nasdaq"),
    "WTI oil, signs flipped": _flipped("wti"),
}
BEYOND: dict[str, Steps] = {
    "MA −0.9": arma([], [-0.9]),
    "ARMA 0.7, −0.9": arma([0.7], [-0.9]),
    "MA −0.4 at lag 2": arma([], [0, -0.4]),
}


def _rate(y: np.ndarray, chart: jk.EvidenceChart) -> str:
    return f"{np.mean(signals(y, chart) > 0):.3f}"


def _unseen(report: Report, random: Random) -> None:
    rows = []
    for name, steps in cases((UNSEEN | BEYOND).items()):
        walks = [_rate(errors(steps(random, PATHS, n)), jk.EvidenceChart(n)) for n in (100, 500)]
        walks.append(_rate(errors(steps(random, PATHS // 2, 2000)), jk.EvidenceChart(2000)))
        back = jk.EvidenceChart(500, direction="to-walk")
        reverting = [_rate(errors(steps(random, PATHS, 500), (1, r)), back) for r in (0.5, 0.9)]
        rows.append([f"**{name}**" if name in BEYOND else name, *walks, *reverting])
    header = ["steps", "walk, T = 100", "500", "2,000", "ρ = 0.5, T = 500", "ρ = 0.9"]
    report.table("evidence-unseen", header, rows)


def _settings(report: Report, random: Random) -> None:
    rows = []
    for degree, period in cases(((0, None), (2, None), (1, 4), (1, 12), (1, 52), (2, 12))):
        season = 3 * np.sin(2 * np.pi * np.arange(500) / period) if period else 0
        chart = functools.partial(jk.EvidenceChart, 500, degree, period=period)
        panels = [
            (errors(normal(random, PATHS, 500)), chart()),
            (errors(series.NULLS["ARMA 0.3, −0.8"](random, PATHS, 500)), chart()),
            (errors(normal(random, PATHS, 500), (1, 0.5)), chart(direction="to-walk")),
            (errors(normal(random, PATHS, 500), (1, 0.95)), chart(direction="to-walk")),
            (errors(normal(random, PATHS // 4, 500), (250, 0.5)), chart()),
        ]
        rows.append([degree, period or "", *(_rate(y + season, each) for y, each in panels)])
    header = ["degree", "period", "Gaussian walk", "ARMA 0.3, −0.8", "ρ = 0.5", "ρ = 0.95"]
    report.table("evidence-settings", [*header, "power: ρ = 0.5 from 250"], rows)


def _tail(report: Report, random: Random) -> None:
    """How often the p-value is at most each level, as a share of that level."""
    levels, rows = np.array([0.01, 1e-3, 1e-4]), []
    for null, name, n, horizons, paths in cases(
        (
            ("walk", "ARMA 0.3, −0.8", 100, 1, 2**17),
            ("walk", "spread triples", 100, 1, 2**17),
            ("walk", "steps turn MA −0.4", 500, 1, 2**16),
            ("walk", "MA −0.25 at lag 2", 500, 1, 2**16),
            ("walk", "random ARMA(3, 2)", 500, 1, 2**15),
            ("reverting", "spread falls to a third, ρ = 0.95", 100, 1, 2**17),
            ("reverting", "GARCH, ρ = 0.95", 500, 1, 2**16),
            ("walk", "Gaussian", 32_000, 1, 2**9),
            ("walk", "ARMA 0.3, −0.8", 40, 2, 2**13),
            ("walk", "ARMA 0.3, −0.8", 100, 2, 2**13),
            ("walk", "ARMA 0.3, −0.8", 200, 10, 2**13),
            ("reverting", "GARCH, ρ = 0.95", 200, 10, 2**13),
            ("walk", "a pair: spread falls to a third", 200, 1, 2**16),
            ("walk", "a pair: GARCH", 500, 1, 2**16),
            ("walk", "a pair: random ARMA(3, 2)", 2000, 1, 2**13),
            ("reverting", "a pair: GARCH, ρ = 0.95", 200, 1, 2**16),
            ("walk", "a pair: Gaussian", 200, 10, 2**12),
        )
    ):
        paired = int(name.startswith("a pair: "))
        nulls = relations.null_cases(null, n, 1) if paired else series.null_cases(null, n)
        y = nulls[name.removeprefix("a pair: ")](random, sized(paths, 4), n * horizons)
        chart = jk.EvidenceChart(n, direction="both", assume=null, regressors=paired)
        largest = running.run_bank(y, chart.recursion_at(np.inf, np.float32))[0][:, 0]
        tail = chart.tail()
        cells = [
            f"{np.mean(largest >= tail.limit(level / horizons)) / level:.2f}"
            if level * paths > 5
            else ""
            for level in (0.05, *levels)
        ]
        rows.append([name, f"{n:,}" + f" × {horizons}" * (horizons > 1), f"{paths:,}", *cells])
    report.table(
        "evidence-tail", ["series", "T", "paths", "0.05", *map("{:g}".format, levels)], rows
    )


def run(report: Report) -> None:
    for seed, part in ((200, _unseen), (201, _settings), (203, _tail)):
        part(report, np.random.default_rng(seed))
