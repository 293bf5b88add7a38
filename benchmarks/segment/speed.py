"""`detect` beside the Dickey-Fuller and Engle-Granger tests, and its memory."""

import itertools
import warnings

import numpy as np

import jaxkpss as jk
from benchmarks.evidence.series import errors, normal
from benchmarks.tools import Report, fresh, peak_megabytes, race, sized

LENGTH = 2000


def _panel(count: int, changed: float) -> np.ndarray:
    """Walks, of which this share reverts in its middle third."""
    steps = normal(np.random.default_rng(0), sized(count, 2), LENGTH)
    split = round(len(steps) * changed)
    return np.vstack([errors(steps[:split], (700, 0.5), (1400, 1)), errors(steps[split:])])


def _peak(count: int) -> float:
    jk.detect(_panel(count, 0))
    return peak_megabytes()


def _prices() -> np.ndarray:
    """100 series of 1,000. Twenty are tied to twenty others."""
    steps = normal(np.random.default_rng(0), 100, 1000)
    return np.vstack([errors(steps[:80]), errors(steps[:20]) + errors(steps[80:], (1, 0.8))])[
        : sized(100, 3)
    ]


def _peak_of_pairs() -> float:
    jk.detect(_prices(), pairs=True)
    return peak_megabytes()


def _pairs() -> list[str]:
    from statsmodels.tsa.stattools import coint

    y = _prices()
    some = list(itertools.combinations(y, 2))[::33]  # they stand for the rest, which take as long
    peer, ours = race(
        lambda: [coint(*pair) for pair in some], lambda: jk.detect(y, pairs=True), rounds=1
    )
    label = f"`coint` on each / `detect`, 4,950 pairs of 1,000 ({fresh(_peak_of_pairs):.0f} MB)"
    return [label, f"{33 * peer / ours:.1f}", "≥ 4, toward 8"]


def run(report: Report) -> None:
    from statsmodels.tsa.stattools import adfuller

    rows = []
    for (label, changed), target in zip(
        (("walks", 0), ("all with two changes", 1)), (5, 1), strict=True
    ):
        y = _panel(1000, changed)
        with warnings.catch_warnings(action="ignore"):
            # Every twenty-fifth series stands for the rest, since each takes as long.
            peer, ours = race(
                lambda y=y: [adfuller(row, regression="ct") for row in y[::25]],
                lambda y=y: jk.detect(y),
                rounds=1,
            )
        rows.append(
            [
                f"`adfuller` on each / `detect`, 1,000 × 2,000, {label}",
                f"{25 * peer / ours:.1f}",
                f"≥ {target}, toward {2 * target}",
            ]
        )
    rows.append(_pairs())
    small, middle, large = (fresh(_peak, count) for count in (500, 1000, 2000))
    label = f"memory added from 1,000 to 2,000 series / from 500 to 1,000 ({large:.0f} MB at 2,000)"
    rows.append([label, f"{(large - middle) / max(middle - small, 1):.1f}", "2 is linear"])

    short, long = (
        errors(normal(np.random.default_rng(0), sized(16, 1), n), (n // 2, 0.5))
        for n in (10**4, 10**5)
    )
    times = race(lambda: jk.detect(long), lambda: jk.detect(short), rounds=1)
    rows.append(["16 series of 100,000 / of 10,000", f"{np.divide(*times):.1f}", "10 is linear"])
    report.table("detect-speed", ["measure", "ratio", "target"], rows)
