"""The shipped response surfaces, checked against direct simulation, and that of the paper's chart.

`python -m benchmarks.surfaces [TEST]` makes the shipped ones again, all in about half an hour.
"""

import itertools
import math
import multiprocessing
import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import jaxkpss as jk
from benchmarks.tools import Report, cases, ship, sized
from jaxkpss.core.threads import cores
from jaxkpss.design.quantile_curves import LEVELS
from jaxkpss.stattests import ADF, DFGLS, GSADF, EngleGranger, surfaces
from jaxkpss.storage.tables import shipped

PATHS = {0: 500_000, "aic": 150_000, 1: 40_000}  # by the lags; GSADF alone has 1
# The sizes of each surface, and its order.
RANGES = {
    1: [((20, 24, 30, 38, 49), 1), ((50, 70, 100, 150, 250, 400, 600), 2)],
    0: [((20, 26, 35, 50, 80, 160, 500), 3)],
    "aic": [((20, 23, 28, 36, 49), 2), ((50, 63, 85, 120, 180, 300, 700), 2)],
}
SHIPPED_LEVELS = [level for level in LEVELS if 0.001 <= level <= 0.999]


class Setting(NamedTuple):
    test: str
    degree: int
    lags: int | str
    regressors: int

    def chart(self, length: int) -> jk.Statistic:
        if self.test == "GSADF":
            return GSADF(length, self.lags)
        if self.regressors:
            return EngleGranger(length, self.regressors, self.degree, self.lags)
        return {"ADF": ADF, "DF-GLS": DFGLS}[self.test](length, self.degree, self.lags)


TESTS = [("ADF", 0), ("DF-GLS", 0), *(("Engle-Granger", count) for count in range(1, 6))]
SETTINGS = [
    Setting(test, degree, lags, regressors)
    for (test, regressors), lags, degree in itertools.product(TESTS, (0, "aic"), (0, 1))
]
OF_BUBBLES = Setting("GSADF", 0, 1, 0)  # which tells `detect` whether to bootstrap


def _coefficients(setting: Setting) -> dict[int, list[list[float]]]:
    found, name = {}, surfaces.name(*setting)
    for sizes, order in RANGES[setting.lags]:
        with warnings.catch_warnings(action="ignore"):
            seed, paths = zlib.crc32(name.encode()), PATHS[setting.lags]
            surface = jk.response_surface(setting.chart, sizes, paths=paths, seed=seed, order=order)
        fits = [
            fit for a, fit in zip(surface.alphas, surface.fits, strict=True) if a in SHIPPED_LEVELS
        ]
        found[sizes[0]] = [[float(f"{c:.6g}") for c in fit.coefficients] for fit in fits]
    print(name, flush=True)
    return found


def main(word: str = "") -> None:
    settings = [each for each in (*SETTINGS, OF_BUBBLES) if word in each.test]
    coefficients = shipped("jaxkpss.stattests", "surfaces")["coefficients"] if word else {}
    with ProcessPoolExecutor(cores(), mp_context=multiprocessing.get_context("spawn")) as pool:
        made = zip(settings, pool.map(_coefficients, settings), strict=True)
        coefficients |= {surfaces.name(*setting): each for setting, each in made}
    ship("jaxkpss.stattests", "surfaces", {"levels": SHIPPED_LEVELS, "coefficients": coefficients})


def errors(setting: Setting, length: int, paths: int) -> tuple[float, float]:
    """The largest error of the p-value at fresh paths' quantiles: of all, and from 0.03 to 0.07."""
    law, levels = jk.simulate(setting.chart(length), paths=paths, seed=1), np.arange(1, 100) / 100
    found = abs(
        surfaces.law(surfaces.name(*setting), length).p_value(law.quantile(levels)) - levels
    )
    return float(found.max()), float(found[2:7].max())


def _accuracy(report: Report) -> None:
    """At lengths that were not fitted. Engle-Granger has one regressor and five."""
    rows, lengths = [], cases([25, 44, 56, 101, 500, 2000])
    for test, lags in cases(itertools.product(("ADF", "DF-GLS", "Engle-Granger"), (0, "aic"))):
        own = [
            s for s in SETTINGS if (s.test, s.lags) == (test, lags) and s.regressors in (0, 1, 5)
        ]
        worst = (
            np.max(
                [errors(s, n, sized(min(200_000, 10**8 // n), 1000)) for s in cases(own)], axis=0
            )
            for n in lengths
        )
        rows.append([test, lags, *("{:.3f}, {:.3f}".format(*each) for each in worst)])
    report.table("surface-errors", ["test", "lags", *(f"T = {n:,}" for n in lengths)], rows)


def _papers_chart(report: Report) -> None:
    sizes = sized([100, 130, 170, 250, 400, 700, 2000], [100, 110, 120])
    surface = jk.response_surface(jk.Chart, sizes, paths=sized(4 * 10**6, 10**4), order=sized(2, 1))
    rows = []
    for row in (row for row in surface.table() if row["alpha"] in (0.01, 0.025, 0.05, 0.1)):
        names = [name for name in row if f"{name}_se" in row]
        digits = [max(0, 1 - math.floor(math.log10(1e6 * row[f"{n}_se"]))) for n in names]
        cells = [
            f"{1e6 * row[n]:.{d}f} ± {1e6 * row[n + '_se']:.{d}f}"
            for n, d in zip(names, digits, strict=True)
        ]
        rows.append([row["alpha"], *cells, f"{row['lack_of_fit_p']:.2f}"])
    header = ["α", *["β∞", "β₁", "β₂"][: surface.order + 1], "lack of fit, p"]
    report.table("chart-surface", header, rows)


def run(report: Report) -> None:
    _papers_chart(report)
    _accuracy(report)


if __name__ == "__main__":
    main(*sys.argv[1:])
