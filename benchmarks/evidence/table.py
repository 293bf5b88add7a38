"""`python -m benchmarks.evidence.table [PART]` makes the shipped table of limits and of power.

For each horizon, a few paths of every null show which are the hardest, and many more of those give
their points. Each point is raised by two standard errors, so the table errs on the safe side.
"""

import sys

import numpy as np

from benchmarks.evidence import running, series
from jaxkpss.charts.evidence import weights

# Long horizons, and the degrees other than 1, get a share of the paths, and so a wider margin.
HORIZONS = {20: 1, 40: 1, 100: 1, 200: 1, 500: 1, 2000: 0.5, 8000: 0.0625}
LEVELS = np.array([0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01])
PATHS, HARDEST = 6144, 3
SPEEDS = (12, 17, 24, 34, 48, 68, 96, 136, 200)  # T (1 − ρ), for series that revert throughout
FOUND = 0.8
PARTS = [*weights.NULLS, "reach"]


def _largest(y: np.ndarray, null: str, degree: int) -> np.ndarray:
    both = np.stack([weights.weights(steps, np.array([y.shape[1]])) for steps in weights.STEPS])
    return running.run(y, both, null, degree)[0]


def _points(largest: np.ndarray) -> np.ndarray:
    safe = np.maximum(LEVELS - 2 * np.sqrt(LEVELS * (1 - LEVELS) / len(largest)), LEVELS / 8)
    return np.quantile(largest, 1 - safe, axis=0).T


def limits(null: str, degree: int, n: int, random: np.random.Generator) -> np.ndarray:
    """(steps, levels)."""
    cases = series.null_cases(null, n)
    share = HORIZONS[n] * (1 if degree == 1 else 0.5)
    pilot = max(64, round((512 if null == "walk" else 256) * share))
    found = {name: _largest(draw(random, pilot, n), null, degree) for name, draw in cases.items()}
    counted = [list(cases), [name for name in cases if not series.cancels(name)]]
    hardest: set[str] = set()
    for _ in range(2):  # a null that looked mild by chance comes up once the others are settled
        for k, names in enumerate(counted):
            tails = {
                name: np.sort(found[name][:, k])[-len(found[name]) // 10 :].mean() for name in names
            }
            for name in set(sorted(names, key=tails.get)[-HARDEST:]) - hardest:
                more = _largest(cases[name](random, round(PATHS * share), n), null, degree)
                found[name] = np.concatenate([found[name], more])
                hardest.add(name)
    return np.array(
        [
            np.max([_points(found[name])[k] for name in hardest.intersection(names)], axis=0)
            for k, names in enumerate(counted)
        ]
    )


def reach(degree: int, n: int, random: np.random.Generator) -> np.ndarray:
    """(steps, speeds): the evidence that four in five series get to, at each speed and above."""
    paths = max(64, round(512 * HORIZONS[n]))
    rhos = (max(0, 1 - speed / n) for speed in SPEEDS)
    ys = (series.errors(series.normal(random, paths, n), (1, rho)) for rho in rhos)
    points = [np.quantile(_largest(y, "walk", degree), 1 - FOUND, axis=0) for y in ys]
    return np.minimum.accumulate(points[::-1])[::-1].T


def main(parts: list[str]) -> None:
    table = dict(weights.shipped("table"))
    table |= {"horizons": list(HORIZONS), "levels": LEVELS.tolist(), "speeds": SPEEDS}
    for part in parts:
        random = np.random.default_rng([2, PARTS.index(part)])
        rows = [
            [
                reach(p, n, random) if part == "reach" else limits(part, p, n, random)
                for n in HORIZONS
            ]
            for p in range(3)
        ]
        values = np.array(rows, float).round(3)  # (degrees, horizons, steps, points)
        table[part] = {steps: values[:, :, k].tolist() for k, steps in enumerate(weights.STEPS)}
        print(f"Simulated {part}.", flush=True)
    running.ship("table", table)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
