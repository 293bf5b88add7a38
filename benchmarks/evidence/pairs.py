"""Relations: the evidence chart's targets on fresh series, beside the Engle-Granger test."""

import itertools
import warnings
from typing import Any

import numpy as np

import jaxkpss as jk
from benchmarks.evidence import relations, running, series
from benchmarks.evidence.relations import Related, related
from benchmarks.evidence.series import NULLS, Random
from benchmarks.tools import Report, cases, sized

PATHS, LENGTH = sized(1024, 4), 500
LAGS, FIRST = 4, 50  # of the Engle-Granger test, and the first time at which it is run

# The label, the regressors, how the series are drawn, and the time of the change, 0 for none.
FORMING: list[tuple[str, int, Related, int]] = [
    *(
        (f"unrelated: {name}", count, related(**settings), 0)
        for count in (1, 3)
        for name, settings in {
            "Gaussian": {},
            "correlated 0.7": {"tie": 0.7},
            "correlated 0.7, GARCH": {"tie": 0.7, "steps": series.garch, "own": series.garch},
            "correlated 0.7, ARMA 0.3, 0.8": {"tie": 0.7, "steps": NULLS["ARMA 0.3, 0.8"]},
            "correlated 0.7, ARMA 0.3, −0.8": {"tie": 0.7, "steps": NULLS["ARMA 0.3, −0.8"]},
        }.items()
    ),
    *((f"ρ = {rho} throughout", 1, related((1, rho)), 1) for rho in (0.8, 0.9, 0.95)),
    ("ρ = 0.8 throughout, correlated 0.7", 1, related((1, 0.8), tie=0.7), 1),
    ("ρ = 0.8 throughout", 3, related((1, 0.8)), 1),
    ("ρ = 0 from 250", 1, related((250, 0)), 250),
    ("ρ = 0.8 from 250", 1, related((250, 0.8)), 250),
]
BREAKING: list[tuple[str, int, Related, int]] = [
    ("ρ = 0.8 that never breaks", 1, related((1, 0.8)), 0),
    ("ρ = 0.8 that breaks at 250", 1, related((1, 0.8), (250, 1)), 250),
    ("the same, correlated 0.7", 1, related((1, 0.8), (250, 1), tie=0.7), 250),
    ("ρ = 0.8 that breaks at 250", 3, related((1, 0.8), (250, 1)), 250),
]


def engle_granger(data: np.ndarray) -> np.ndarray:
    """At each time from FIRST, its statistic less its 5% point: (paths, time), negative rejects."""
    from statsmodels.tsa.adfvalues import mackinnoncrit

    paths, width, length = data.shape
    levels = np.concatenate([data, np.ones((paths, 1, length))], axis=1)
    steps, found = np.diff(levels, prepend=0), np.full((paths, length), np.inf)
    plain, lagged = np.zeros((paths, width + 1, width + 1)), 0
    for t in range(length):
        plain += levels[:, :, t, None] * levels[:, None, :, t]
        if t > LAGS:  # the level before, the lagged steps, and the step
            row = np.stack(
                [levels[..., t - 1], *(steps[..., t - j] for j in [*range(1, LAGS + 1), 0])], 1
            )
            lagged = lagged + row[:, :, :, None, None] * row[:, None, None]
        if t + 1 >= FIRST:
            fit = np.linalg.solve(plain[:, 1:, 1:], plain[:, 1:, :1])[..., 0]
            weights = np.column_stack([np.ones(paths), -fit])
            gram = np.einsum("paib,pi->pab", np.einsum("paibj,pj->paib", lagged, weights), weights)
            inverse = np.linalg.inv(gram[:, :-1, :-1])
            slopes = np.einsum("pab,pb->pa", inverse, gram[:, :-1, -1])
            variance = (gram[:, -1, -1] - np.sum(slopes * gram[:, :-1, -1], 1)) / (t - 2 * LAGS - 1)
            statistic = slopes[:, 0] / np.sqrt(variance * inverse[:, 0, 0])
            found[:, t] = statistic - mackinnoncrit(width, "c", t)[1]
    return found


def _check(random: Random) -> None:
    from statsmodels.tsa.stattools import coint

    data = related((1, 0.9))(random, 1, 200, 3)
    with warnings.catch_warnings(action="ignore"):
        statistic, _, points = coint(data[0, 0], data[0, 1:].T, maxlag=LAGS, autolag=None)
    np.testing.assert_allclose(engle_granger(data)[0, -1], statistic - points[1], rtol=1e-6)


def _cell(signals: np.ndarray, at: int) -> str:
    delays = signals[signals >= max(at, 1)] - at
    rate = len(delays) / len(signals)
    return f"{rate:.2f} ({delays.mean():.0f})" if at and len(delays) >= 20 else f"{rate:.3f}"


def _first(hits: np.ndarray) -> np.ndarray:
    return np.where(hits.any(axis=1), hits.argmax(axis=1) + 1, 0)


def _signals(data: np.ndarray, assume: str = "walk") -> np.ndarray:
    chart = jk.EvidenceChart(LENGTH, direction="both", assume=assume, regressors=len(data[0]) - 1)
    found = jk.monitor(data[:, 0], chart, x=data[:, 1:])
    return np.array([each.signal or 0 for each in found.values()])


def _beside(report: Report, random: Random) -> None:
    _check(random)
    lowest = {k: engle_granger(related()(random, 2 * PATHS, LENGTH, k)).min(axis=1) for k in (1, 3)}
    rows = []
    for label, count, draw, at in cases(FORMING):
        data = draw(random, PATHS, LENGTH, count)
        test, limit = engle_granger(data), np.quantile(lowest[count], 0.05)
        cells = [_cell(_first(test < bound), at) for bound in (0, limit)]
        once = f"{np.mean(test[:, -1] < 0):.{2 if at else 3}f}"
        rows.append([label, count, once, *cells, _cell(_signals(data), at)])
    for label, count, draw, at in cases(BREAKING):
        data = draw(random, PATHS, LENGTH, count)
        lost = engle_granger(data) >= 0
        each = _cell(_first(lost & (np.arange(LENGTH) >= 249)), at)
        once = f"{lost[:, -1].mean():.{2 if at else 3}f}"
        rows.append([label, count, once, each, "", _cell(_signals(data, assume="reverting"), at)])
    header = ["case", "regressors", "test at the end", "at each step", "at each step, 5% in all"]
    report.table("pairs-power", [*header, "evidence chart"], rows)


def _levels(report: Report, random: Random) -> None:
    """A few paths of each null pick the three worst, and fresh ones measure those."""
    rows = []
    settings = [(500, 1, 0), (100, 1, 0), (8000, 1, 0), (300, 1, 1), (100, 2, 2), (100, 4, 0)]
    for (length, count, degree), null in cases(itertools.product(settings, ("walk", "reverting"))):
        chart = jk.EvidenceChart(length, degree, direction="both", assume=null, regressors=count)
        nulls = dict(cases(relations.every_null(null, length).items()))
        if length > LENGTH:
            nulls = {name: nulls[name] for name in relations.null_cases(null, length, count)}

        def largest(name: str, paths: int, chart: Any = chart, nulls: Any = nulls) -> np.ndarray:
            data = nulls[name](random, paths, chart.horizon, chart.regressors)
            return running.run_bank(data, chart.recursion_at(np.inf, np.float32))[0][:, 0]

        pilot, paths = (64, PATHS // 4) if length > LENGTH else (128, PATHS)
        tails = {name: np.sort(largest(name, pilot))[-pilot // 8 :].mean() for name in nulls}
        worst = {name: largest(name, paths) for name in sorted(tails, key=tails.get)[-3:]}
        rates = {name: np.mean(each >= chart.tail().limit(0.05)) for name, each in worst.items()}
        name = max(rates, key=rates.get)
        rows += [[f"{length:,}", count, degree]] * (null == "walk")
        rows[-1].append(f"{rates[name]:.3f} ({name})")
    report.table("pairs-levels", ["T", "regressors", "degree", "unrelated", "related"], rows)


def run(report: Report) -> None:
    for seed, part in ((300, _beside), (302, _levels)):
        part(report, np.random.default_rng(seed))
