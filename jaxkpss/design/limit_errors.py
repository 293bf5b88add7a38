"""The Monte Carlo error that a simulated limit adds to a design's figures, by the delta method."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxkpss.design.design import Design
from jaxkpss.design.evaluate import Run, hardest_null
from jaxkpss.design.run_lengths import Evaluation
from jaxkpss.processes.draws import root_key
from jaxkpss.simulation import devices

FIGURES = ("rate", "delay", "carl", "median", "arl", "early")
REACH = 3  # standard errors of the limit, each way, over which a figure's slope is taken
PILOT_SHARE = 0.2  # of the limit's paths. Over 100 of so many then lie between the two limits
CORRELATION_PATHS = 20_000  # which give that of two tests' rejections to about 0.02


class LimitError(NamedTuple):
    design: Design
    changes: dict[str, float]  # of each figure, as the limit moves by one standard error
    seed: Any
    dtype: str | None

    @classmethod
    def of(cls, run: Run, paths: int, seed: Any, dtype: str | None) -> "LimitError":
        design, key = run.design, root_key(seed, "evaluation")
        paths = min(paths, math.ceil(PILOT_SHARE * design.paths))

        def at(errors: int) -> np.ndarray:
            limit = design.limit + design.chart.side.sign * errors * design.standard_error
            found = run._replace(trial=run.at(limit)).run(key, paths)
            return np.array([getattr(found, name) for name in FIGURES], float)

        changes = np.nan_to_num((at(REACH) - at(-REACH)) / (2 * REACH))
        return cls(design, dict(zip(FIGURES, changes.tolist(), strict=True)), seed, dtype)

    def added_to(self, found: Evaluation) -> Evaluation:
        errors = {f"{name}_se": change for name, change in self.changes.items() if change}
        totals: Any = {name: math.hypot(getattr(found, name), e) for name, e in errors.items()}
        return dataclasses.replace(found, **totals)

    def rejections(self) -> np.ndarray:
        """Under the null that set the limit, on paths that every design shares."""
        design = self.design
        null = hardest_null(design, design.law, self.dtype, self.seed)
        trial = Run.of(design, null, design.law, self.dtype).trial
        found = devices.batches(trial, root_key(self.seed, "pilot"), range(CORRELATION_PATHS))
        return np.concatenate([np.asarray(verdict.signal)[0] > 0 for verdict in found])


def covariance(one: LimitError | None, other: LimitError | None) -> float:
    """Of the errors that two limits from one seed put into their signal rates.

    A quantile's error is that of the share of paths beyond it (Bahadur's representation). So two
    limits from the same paths err together as far as their charts reject together.
    """
    if one is None or other is None:
        return 0.0
    product = one.changes["rate"] * other.changes["rate"]
    if one is other or not product:
        return product
    fewer, more = sorted([one.design.paths, other.design.paths])
    correlation = np.nan_to_num(np.corrcoef(one.rejections(), other.rejections())[0, 1])
    return float(product * correlation * math.sqrt(fewer / more))
