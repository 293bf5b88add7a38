"""`python -m benchmarks.evidence.table [PART …]` makes the shipped tables of limits.

For each horizon, a few paths of every null show which are the hardest, and many more of those give
their points. Each point is raised by two standard errors, so the table errs on the safe side.
"""

import sys
from typing import Any

import numpy as np

from benchmarks.evidence import relations, running, series
from benchmarks.tools import ship
from jaxkpss.charts.evidence import weights
from jaxkpss.charts.evidence.table import RELATED_SLOPE
from jaxkpss.storage.tables import shipped

# Long horizons, and the degrees other than 1, get a share of the paths, and so a wider margin.
HORIZONS = {20: 1, 40: 1, 100: 1, 200: 1, 500: 1, 2000: 0.5, 8000: 0.0625}
LEVELS = np.array([0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01])
PATHS, HARDEST = 6144, 3
PARTS = list(weights.NULLS)
# With regressors a step costs far more, so these get fewer horizons and a share of the paths.
COUNTS = {1: 0.5, 3: 0.25, 5: 0.125}
RELATED = {40: 1, 100: 1, 200: 1, 500: 1, 2000: 0.25}


def _largest(y: np.ndarray, null: str, degree: int) -> np.ndarray:
    horizon, count = np.array([y.shape[-1]]), y.shape[1] - 1 if y.ndim > 2 else 0
    both = np.stack([weights.weights(steps, horizon, count) for steps in weights.STEPS])
    return running.run(y, both, null, degree)[0]


def _share(count: int, n: int) -> float:
    return COUNTS[count] * RELATED[n] if count else HORIZONS[n]


def _points(largest: np.ndarray) -> np.ndarray:
    safe = np.maximum(LEVELS - 2 * np.sqrt(LEVELS * (1 - LEVELS) / len(largest)), LEVELS / 8)
    return np.quantile(largest, 1 - safe, axis=0).T


def limits(null: str, degree: int, count: int, n: int, random: np.random.Generator) -> np.ndarray:
    """(steps, levels)."""
    cases = relations.null_cases(null, n, count) if count else series.null_cases(null, n)
    share = _share(count, n) * (1 if degree == (0 if count else 1) else 0.5)
    pilot = max(64, round((512 if null == "walk" or count else 256) * share))
    found = {name: _largest(draw(random, pilot, n), null, degree) for name, draw in cases.items()}
    counted = [list(cases), [name for name in cases if not series.cancels(name)]]
    hardest: set[str] = set()
    for _ in range(2):  # a null that looked mild by chance comes up once the others are settled
        for k, names in enumerate(counted):
            tails = {
                name: np.sort(found[name][:, k])[-len(found[name]) // 10 :].mean() for name in names
            }
            for name in set(sorted(names, key=tails.get)[-HARDEST:]) - hardest:
                more = _largest(
                    cases[name](random, max(256 * bool(count), round(PATHS * share)), n),
                    null,
                    degree,
                )
                found[name] = np.concatenate([found[name], more])
                hardest.add(name)
    return np.array(
        [
            np.max([_points(found[name])[k] for name in hardest.intersection(names)], axis=0)
            for k, names in enumerate(counted)
        ]
    )


def _capped(points: np.ndarray) -> np.ndarray:
    """With few paths the last points are single extremes, so the tail's bound takes over at 5%."""
    bound = points[..., 4:5] + np.maximum(np.log(LEVELS[4] / LEVELS), 0) / RELATED_SLOPE
    return np.minimum(points, bound).round(3)


def _made(table: dict[str, Any], parts: list[str], count: int) -> dict[str, Any]:
    horizons = list(RELATED if count else HORIZONS)
    table = table | {"horizons": horizons, "levels": LEVELS.tolist()}
    for part in parts:
        random = np.random.default_rng([2 + count, PARTS.index(part)])
        rows = [[limits(part, p, count, n, random) for n in horizons] for p in range(3)]
        values = np.array(rows, float).round(3)  # (degrees, horizons, steps, points)
        values = _capped(values) if count else values
        table[part] = {steps: values[:, :, k].tolist() for k, steps in enumerate(weights.STEPS)}
        print(f"Simulated {part} with {count} regressors.", flush=True)
    return table


def main(parts: list[str]) -> None:
    if "relations" in parts:
        ship(running.PACKAGE, "relations", {count: _made({}, PARTS, count) for count in COUNTS})
    if plain := [part for part in parts if part != "relations"]:
        ship(running.PACKAGE, "table", _made(shipped(running.PACKAGE, "table"), plain, 0))


if __name__ == "__main__":
    main(sys.argv[1:] or [*PARTS, "relations"])
