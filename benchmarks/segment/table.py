"""`python -m benchmarks.segment.table [WORD]` makes the shipped table of p-values and of power.

For each setting and length, a few paths of every null show which are the hardest, and many more of
those give their points. Each point is raised by a standard error and a half, so the table errs on
the safe side. With a WORD, only the settings whose names have it are made again.
"""

import itertools
import multiprocessing
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.evidence import relations, series
from benchmarks.evidence.series import Random
from benchmarks.segment import nulls
from benchmarks.tools import ship
from jaxkpss.core.threads import cores
from jaxkpss.segment.history import Sample, histories
from jaxkpss.segment.model import Prior
from jaxkpss.segment.p_values import Setting
from jaxkpss.storage.tables import shipped

LENGTHS = {10: 0.4, 30: 0.5, 100: 1, 500: 1, 2000: 0.6}  # with their shares of the paths
LEVELS = np.array([0.9, 0.5, 0.2, 0.1, 0.05, 0.02])
PILOT, PATHS, HARDEST = 40, 1200, 3
SPEEDS = (15, 25, 40, 65, 110, 200)  # T (1 − ρ), for series that revert throughout
FOUND = 0.8


class Cell(NamedTuple):
    """Several settings that share a row of the table. The paths are divided among them."""

    settings: tuple[Setting, ...]
    length: int

    @property
    def share(self) -> float:
        """Settings that are seldom used get fewer paths, and so a wider margin."""
        first = self.settings[0]
        is_default = first.prior == Prior() and first.regressors < 2
        is_mild_alone = first.prior == Prior(mild=True) and not first.regressors
        return LENGTHS[self.length] * (1 if is_default or is_mild_alone else 0.3)

    def cases(self) -> dict[tuple[str, Setting], nulls.Draw]:
        prior, assume_reverting, count = self.settings[0]
        draws = nulls.walks(self.length, count > 0, prior.mild)
        if assume_reverting:
            draws = nulls.reverting(self.length, count)
        return {(name, each): draw for name, draw in draws.items() for each in self.settings}


def log_odds(data: np.ndarray, setting: Setting) -> np.ndarray:
    t = np.arange(data.shape[-1])
    found = histories([Sample(each.T, t) for each in data], setting)
    return np.array([each.posterior.log_odds for each in found])


def _safe_points(odds: np.ndarray) -> np.ndarray:
    safe = LEVELS - 1.5 * np.sqrt(LEVELS * (1 - LEVELS) / len(odds))
    return np.quantile(odds, 1 - np.maximum(safe, LEVELS / 3))


def points(cell: Cell, random: Random) -> np.ndarray:
    """By successive halving: the harder a null has looked, the more paths it gets."""
    cases = cell.cases()
    found = {case: np.empty(0) for case in cases}
    most = PATHS * cell.share
    hardest = list(cases)
    for count, paths in ((len(cases), PILOT * cell.share), (8, most / 8), (HARDEST, most)):
        hardest = hardest[:count]
        for case in hardest:
            setting = case[1]
            data = cases[case](random, max(round(paths), 5), cell.length, setting.regressors)
            found[case] = np.r_[found[case], log_odds(data, setting)]
        hardest.sort(key=lambda case: -np.sort(found[case])[-len(found[case]) // 4 :].mean())
    print(
        f"{cell.settings[0].name}, T = {cell.length}: {[name for name, _ in hardest]}", flush=True
    )
    worst = np.max([_safe_points(found[case]) for case in hardest], axis=0)
    return worst + 0.001 * np.arange(len(LEVELS))  # strictly rising


def reach(cell: Cell, random: Random) -> np.ndarray:
    """The log odds that four in five series get to, at each speed and above."""
    setting, n = cell.settings[len(cell.settings) // 2], cell.length
    paths = max(20, round(100 * cell.share))
    found = []
    for speed in SPEEDS:
        stretch = (1, max(0, 1 - speed / n))
        data = series.errors(series.normal(random, paths, n), stretch)[:, None]
        if setting.regressors:
            data = relations.related(stretch)(random, paths, n, setting.regressors)
        found.append(np.quantile(log_odds(data, setting), 1 - FOUND))
    return np.minimum.accumulate(found[::-1])[::-1]


def _made(cell: Cell) -> dict[str, list[float]]:
    setting = cell.settings[0]
    random = np.random.default_rng([zlib.crc32(setting.name.encode()), cell.length])
    parts = {"points": points} | ({} if setting.assume_reverting else {"reach": reach})
    return {name: part(cell, random).round(3).tolist() for name, part in parts.items()}


def _cells(word: str) -> list[Cell]:
    by_name: dict[str, list[Setting]] = {}
    for count, degree, mild in itertools.product((0, 1, 3), (None, 0, 1, 2), (False, True)):
        for assume_reverting in (False,) if mild else (False, True):
            setting = Setting(Prior(degree, mild), assume_reverting, count)
            by_name.setdefault(setting.name, []).append(setting)
    wanted = [tuple(each) for name, each in by_name.items() if word in name]
    return [Cell(settings, length) for settings in wanted for length in LENGTHS]


def main(word: str = "") -> None:
    cells, content = (
        _cells(word),
        shipped("jaxkpss.segment", "table") if word else {"points": {}, "reach": {}},
    )
    with ProcessPoolExecutor(cores(), mp_context=multiprocessing.get_context("spawn")) as pool:
        for cell, made in zip(cells, pool.map(_made, cells), strict=True):
            for part, values in made.items():
                content[part].setdefault(cell.settings[0].name, {})[str(cell.length)] = values
    ship(
        "jaxkpss.segment",
        "table",
        content | {"levels": LEVELS.tolist(), "speeds": SPEEDS},
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
