"""`detect` beside the usual whole-sample tests, each at the 5% level."""

import warnings
from collections.abc import Callable

import numpy as np

from benchmarks.evidence import pairs, relations
from benchmarks.evidence.series import NULLS, Random, errors, normal
from benchmarks.segment.compare import detected, rejected
from benchmarks.segment.histories import TUNED, bubble, changing
from benchmarks.tools import Report, cases, sized

PATHS = sized(200, 2)
LAGS = 4  # of the Zivot-Andrews test, which is too slow to choose them for each break


def _unit_root_tests() -> dict[str, Callable[[np.ndarray, str], bool]]:
    """Whether each says "stationary". For the KPSS test, that is to not reject."""
    from arch import unitroot

    return {
        "ADF": lambda y, trend: unitroot.ADF(y, trend=trend).pvalue <= 0.05,
        "DF-GLS": lambda y, trend: unitroot.DFGLS(y, trend=trend).pvalue <= 0.05,
        "KPSS": lambda y, trend: unitroot.KPSS(y, trend=trend).pvalue > 0.05,
        "Zivot-Andrews": lambda y, trend: unitroot.ZivotAndrews(y, LAGS, trend).pvalue <= 0.05,
    }


def _unit_roots(report: Report, random: Random) -> None:
    kinds = TUNED | {
        "walk, ARMA 0.3, −0.8": changing(500, steps=NULLS["ARMA 0.3, −0.8"]),
        "ρ = 0.8, T = 100": changing(100, (1, 0.8)),
        "ρ = 0.97": changing(500, (1, 0.97)),
    }
    tests, rows = _unit_root_tests(), []
    for label in cases(
        (
            "walk",
            "walk, ARMA 0.3, −0.8",
            "walk under noise 10 times its steps",
            "twice integrated",
            "ρ = 0.8, T = 100",
            "ρ = 0.9, T = 200",
            "ρ = 0.97",
            "ρ = 0.8 and a trend",
            "ρ = 0.5, the level shifts by 5",
            "ρ = 0.5, the trend turns",
            "stop at 400",
            "ρ = 0.8 from 250",
        )
    ):
        y, trend = kinds[label].draw(random, PATHS), "ct" if "trend" in label else "c"
        with warnings.catch_warnings(action="ignore"):
            shares = [np.mean([test(each, trend) for each in y]) for test in tests.values()]
        shares += [rejected(y), rejected(y, steps="mild")]
        rows.append([label, *map("{:.2f}".format, shares)])
    report.table("hindsight-rivals", ["history", *tests, "`detect`", "with mild steps"], rows)


def sup_adf(y: np.ndarray) -> float:
    """The largest backward sup-ADF statistic, without lags (Phillips, Shi and Yu 2015)."""
    level, step = y[:-1] - y.mean(), np.diff(y)
    columns = [np.ones(len(step)), level, step, level * level, level * step, step * step]
    sums = np.cumsum(np.pad(columns, ((0, 0), (1, 0))), axis=1)
    first, last = np.triu_indices(len(y), int(0.01 * len(y) + 1.8 * np.sqrt(len(y))))
    n, x, d, xx, xd, dd = sums[:, last] - sums[:, first]
    xx, xd, dd = xx - x * x / n, xd - x * d / n, dd - d * d / n
    return float(np.max(xd / np.sqrt((xx * dd - xd * xd) / (n - 2))))


def _bubbles(report: Report, random: Random) -> None:
    limit = np.quantile([sup_adf(each) for each in errors(normal(random, 5 * PATHS, 500))], 0.95)
    kinds = {name: TUNED[name] for name in ("walk", "walk, GARCH", "walk whose drift wanders")}
    for growth, lasting in ((0.05, 60), (0.05, 30), (0.02, 60)):
        kinds[f"bubble: {growth:.0%} for {lasting} steps"] = bubble(growth, lasting)
    rows = []
    for label, case in cases(kinds.items()):
        y = case.draw(random, PATHS)
        theirs = np.mean([sup_adf(each) > limit for each in y])
        ours = np.mean([any(e.state == "explosive" for e in t.episodes) for t in detected(y)])
        rows.append([label, f"{theirs:.2f}", f"{ours:.2f}"])
    report.table("hindsight-bubbles", ["history", "backward sup-ADF", "`detect`"], rows)


def _leader_first(random: Random, paths: int, length: int, count: int) -> np.ndarray:
    return relations.following(random, paths, length, count)[:, ::-1]


def _pairs(report: Report, random: Random) -> None:
    forming = [case for case in pairs.FORMING if case[3] or case[1] == 1]
    forming.append(("y follows x, and x is named first", 1, _leader_first, 1))
    rows = []
    for assume, kinds in (("walk", forming), ("reverting", pairs.BREAKING)):
        for label, count, draw, _ in cases(kinds):
            data = draw(random, 2 * PATHS, pairs.LENGTH, count)
            rejects = pairs.engle_granger(data)[:, -1] < 0
            theirs = np.mean(rejects == (assume == "walk"))
            rows.append([label, count, f"{theirs:.2f}", f"{rejected(data, assume=assume):.2f}"])
    report.table("hindsight-pairs", ["case", "regressors", "Engle-Granger", "`detect`"], rows)


def run(report: Report) -> None:
    for seed, part in enumerate((_unit_roots, _bubbles, _pairs), 600):
        part(report, np.random.default_rng(seed))
