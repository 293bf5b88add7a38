"""`detect` beside the usual whole-sample tests, each at the 5% level."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxkpss as jk
from benchmarks.evidence import pairs, relations
from benchmarks.evidence.series import NULLS, Random
from benchmarks.segment.compare import detected, rejected
from benchmarks.segment.histories import TUNED, bubble, changing
from benchmarks.tools import Report, cases, sized

PATHS = sized(200, 2)
LAGS = 4  # of the Zivot-Andrews test, which is too slow to choose them for each break


def _zivot_andrews(y: np.ndarray, degree: int) -> list[bool]:
    from arch.unitroot import ZivotAndrews

    return [ZivotAndrews(each, LAGS, ("c", "ct")[degree]).pvalue <= 0.05 for each in y]


# Whether each says "stationary". For the KPSS test, that is to not reject.
TESTS: dict[str, Callable[[np.ndarray, int], Any]] = {
    "ADF": lambda y, degree: jk.stattests.adf(y, degree).p_value <= 0.05,
    "DF-GLS": lambda y, degree: jk.stattests.dfgls(y, degree).p_value <= 0.05,
    "KPSS": lambda y, degree: jk.kpss(y, degree).p_value > 0.05,
    "Zivot-Andrews": _zivot_andrews,
}


def _unit_roots(report: Report, random: Random) -> None:
    kinds = TUNED | {
        "walk, ARMA 0.3, −0.8": changing(500, steps=NULLS["ARMA 0.3, −0.8"]),
        "ρ = 0.8, T = 100": changing(100, (1, 0.8)),
        "ρ = 0.97": changing(500, (1, 0.97)),
    }
    rows = []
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
        y, degree = kinds[label].draw(random, PATHS), int("trend" in label)
        with warnings.catch_warnings(action="ignore"):
            shares = [np.mean(test(y, degree)) for test in TESTS.values()]
        shares += [rejected(y), rejected(y, steps="mild")]
        rows.append([label, *map("{:.2f}".format, shares)])
    report.table("hindsight-rivals", ["history", *TESTS, "`detect`", "with mild steps"], rows)


def _bubbles(report: Report, random: Random) -> None:
    def rejects(y: np.ndarray) -> float:
        return float(np.mean(jk.statistic(y, test)[:, -1] > limit))

    test = jk.stattests.GSADF(500, lags=0)
    limit = jk.calibrate(test, paths=max(10 * PATHS, 400)).limit
    kinds = {name: TUNED[name] for name in ("walk", "walk, GARCH", "walk whose drift wanders")}
    for growth, lasting in ((0.05, 60), (0.05, 30), (0.02, 60)):
        kinds[f"bubble: {growth:.0%} for {lasting} steps"] = bubble(growth, lasting)
    rows = []
    for label, case in cases(kinds.items()):
        y = case.draw(random, PATHS)
        theirs = rejects(y)
        ours = np.mean([any(e.state == "explosive" for e in t.episodes) for t in detected(y)])
        rows.append([label, f"{theirs:.2f}", f"{ours:.2f}"])
    report.table("hindsight-bubbles", ["history", "GSADF", "`detect`"], rows)


def _leader_first(random: Random, paths: int, length: int, count: int) -> np.ndarray:
    return relations.following(random, paths, length, count)[:, ::-1]


def _pairs(report: Report, random: Random) -> None:
    forming = [case for case in pairs.FORMING if case[3] or case[1] == 1]
    forming.append(("y follows x, and x is named first", 1, _leader_first, 1))
    rows = []
    for assume, kinds in (("walk", forming), ("reverting", pairs.BREAKING)):
        for label, count, draw, _ in cases(kinds):
            data = draw(random, 2 * PATHS, pairs.LENGTH, count)
            rejects = (
                jk.stattests.engle_granger(data[:, 0], data[:, 1:], 0, pairs.LAGS).p_value <= 0.05
            )
            theirs = np.mean(rejects == (assume == "walk"))
            rows.append([label, count, f"{theirs:.2f}", f"{rejected(data, assume=assume):.2f}"])
    report.table("hindsight-pairs", ["case", "regressors", "Engle-Granger", "`detect`"], rows)


def run(report: Report) -> None:
    for seed, part in enumerate((_unit_roots, _bubbles, _pairs), 600):
        part(report, np.random.default_rng(seed))
