"""A stretch as one stationary process whose level, trend or slopes shift (Bai and Perron 2003).

Optimal partitioning proposes cuts for each form of the regression, at several penalties. Schwarz's
criterion then chooses among them. Rows count from the stretch's first, from 0.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxkpss.segment import criteria, model, partitioning
from jaxkpss.segment.partitioning import Squares
from jaxkpss.tsa.outliers import LONGEST_PATCH, Data
from jaxkpss.tsa.trend import polynomial

SHORTEST = LONGEST_PATCH + 1  # rows at one level; fewer are outliers
OF_DATE = 2  # a date counts as so many coefficients, since it is found to a row and not to √n rows
FEW_ROWS = 100  # a shorter stretch pays as much for a shift, since log n would be too little
# ω² / var Δy, from that of white noise to that of ρ = 0.95. Each gives the partitioning a penalty.
LONG_RUN_VARIANCES = np.geomspace(0.35, 400, 9)


class Form(NamedTuple):
    """Of the regression."""

    degree: int
    kind: str  # "level"; or "trend" or "slope", if that shifts together with the level

    def columns(self, data: Data, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those whose coefficients shift and the others, each as (columns, rows)."""
        x = data[:, 1:] - data[:, 1:].mean(axis=0)
        columns = np.vstack([polynomial(t, self.degree).T, x.T])
        shifting = {"level": [0], "trend": [0, 1], "slope": [0, *range(-len(x.T), 0)]}[self.kind]
        return columns[shifting], np.delete(columns, shifting, axis=0)


class Shift(NamedTuple):
    row: int  # the first after it
    earliest: int
    latest: int
    probability: float  # against the same model without it
    kind: str
    form: Form

    def moved(self, first: int, block: int = 1) -> "Shift":
        """From blocks of rows that begin at the `first`, to rows."""
        row, earliest, latest = (first + block * each for each in self[:3])
        return self._replace(row=row, earliest=earliest - block // 2, latest=latest + block // 2)


class Shifted(NamedTuple):
    form: Form
    shifts: list[Shift]
    level: np.ndarray  # the fitted values
    criterion: float
    gain: float  # of that over the best model without a shift


def fitted(
    y: np.ndarray,
    shifting: np.ndarray,
    common: np.ndarray,
    cuts: Sequence[int],
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares; and the part of it that the `common` columns make.

    By the theorem of Frisch and Waugh, those are fitted to what each segment's own fit leaves.
    """
    starts, rows = np.array([0, *cuts]), np.vstack([y, common])
    lengths = np.diff(starts, append=len(y))

    def less_projection(values: np.ndarray, on: np.ndarray) -> np.ndarray:
        sizes = np.add.reduceat(weights * on * on, starts) + criteria.TINY
        loads = np.add.reduceat(values * (weights * on), starts, axis=-1) / sizes
        return np.asarray(values - np.repeat(loads, lengths, axis=-1) * on)

    left = np.vstack([shifting, rows])
    for _ in shifting:
        left = less_projection(left[1:], left[0])
    gram = (left * weights) @ left.T
    coefficients = np.linalg.solve(gram[1:, 1:] + criteria.TINY * np.eye(len(common)), gram[1:, 0])
    return y - left[0] + coefficients @ left[1:], coefficients @ common


class _Regression:
    """One form, on one stretch."""

    def __init__(self, data: Data, weights: np.ndarray, form: Form) -> None:
        self.y, self.weights, self.form = data[:, 0], weights, form
        self.dx = np.diff(data.T[1:])
        self.shifting, self.common = form.columns(data, np.arange(len(data)))
        self.shortest = SHORTEST if form.kind == "level" and data.shape[1] == 1 else model.SHORTEST
        self.of_cut = (OF_DATE + len(self.shifting)) * math.log(max(len(data), FEW_ROWS))

    def fit(self, cuts: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        return fitted(self.y, self.shifting, self.common, cuts, self.weights)

    def errors(self, cuts: Sequence[int]) -> np.ndarray:
        return np.asarray(self.y - self.fit(cuts)[0])

    def penalty(self, cuts: Sequence[int]) -> float:
        coefficients = len(self.shifting) + len(self.common)
        return coefficients * math.log(len(self.y)) + len(cuts) * self.of_cut

    def quick_criterion(self, cuts: Sequence[int]) -> float:
        return criteria.heavy_tailed(self.errors(cuts), self.dx, self.weights) + self.penalty(cuts)

    def criterion(self, cuts: Sequence[int], mas: np.ndarray) -> float:
        return criteria.stationary(self.errors(cuts), self.dx, self.weights, mas) + self.penalty(
            cuts
        )

    def squares(self, cuts: Sequence[int]) -> Squares:
        """With the common coefficients as they are at these cuts."""
        return Squares(self.shifting, self.y - self.fit(cuts)[1], self.weights)

    def proposal(self, among: np.ndarray) -> tuple[int, ...]:
        """The common coefficients come from the fit with an even grid of cuts."""
        grid = np.arange(1, count := min(6, len(self.y) // model.SHORTEST)) * len(self.y) // count
        penalties = self.of_cut * LONG_RUN_VARIANCES
        found = partitioning.optimal(self.squares(grid.tolist()), among, penalties, self.shortest)
        # Its dates are rough yet, so it may go on if it comes near to paying.
        costs = {cuts: self.quick_criterion(cuts) for cuts in sorted(found | {()})}
        costs[()] += self.of_cut / 2
        return min(costs, key=costs.__getitem__)

    def long_run_variance(self, cuts: Sequence[int]) -> float:
        return criteria.long_run_variance(self.errors(cuts), self.dx, self.weights)

    def dated(self, cuts: Sequence[int]) -> list[partitioning.Dated]:
        edges, variance = [0, *cuts, len(self.y)], self.long_run_variance(cuts)
        return partitioning.dated(self.squares(cuts), edges, variance, self.shortest)

    def gains(self, cuts: Sequence[int]) -> np.ndarray:
        """What the criterion loses without each cut."""
        without = [self.quick_criterion([each for each in cuts if each != cut]) for cut in cuts]
        return np.subtract(without, self.quick_criterion(cuts))

    def pruned(self, cuts: Sequence[int]) -> list[int]:
        """Dated, and without those that do not pay, the weakest first."""
        while cuts:
            cuts = [each.row for each in self.dated(cuts)]
            if (gains := self.gains(cuts)).min() > 0:
                break
            del cuts[gains.argmin()]
        return list(cuts)

    def kinds(self, cuts: Sequence[int]) -> list[str]:
        """A shift is of the level, unless its two segments clearly differ in more."""
        level, common = self.fit(cuts)
        edges, found, piecewise = [0, *cuts, len(self.y)], [], level - common
        least = math.log(len(self.y)) * self.long_run_variance(cuts) * (len(self.shifting) - 1)
        for (start, cut), stop in zip(itertools.pairwise(edges), edges[2:], strict=False):
            own, weights = piecewise[start:stop], self.weights[start:stop]
            one, others = np.split(self.shifting[:, start:stop], [1])
            missed = own - fitted(own, one, others, [cut - start], weights)[0]
            found.append(self.form.kind if weights @ missed**2 > least else "level")
        return found


def _forms(degree: int | None, has_regressors: bool) -> list[Form]:
    kinds = ["level", "trend", *["slope"] * has_regressors]
    forms = itertools.product((0, 1) if degree is None else [degree], kinds)
    return [Form(*each) for each in forms if each != (0, "trend")]


def _without_shifts(data: Data, weights: np.ndarray, degree: int | None, mas: np.ndarray) -> float:
    """The criterion of one stationary process."""
    forms = (each for each in _forms(degree, False) if each.kind == "level")
    return min(_Regression(data, weights, each).criterion([], mas) for each in forms)


def best(data: Data, weights: np.ndarray, degree: int | None, mas: np.ndarray) -> Shifted | None:
    """None if no shift pays. The `weights` are one over the differences' local variance."""
    if len(data) < model.SHORTEST:
        return None
    forms = [_Regression(data, weights, each) for each in _forms(degree, data.shape[1] > 1)]
    among = partitioning.candidates(forms[0].errors([]), weights, SHORTEST)
    proposals = [(each, cuts) for each in forms if (cuts := each.pruned(each.proposal(among)))]
    if not proposals:
        return None
    criteria_of = [each.criterion(cuts, mas) for each, cuts in proposals]
    without = _without_shifts(data, weights, degree, mas)
    if (gain := without - min(criteria_of)) <= 0:
        return None
    own, cuts = proposals[int(np.argmin(criteria_of))]
    probabilities = expit(np.minimum(own.gains(cuts), gain) / 2).tolist()
    shifts = [
        Shift(*date, probability, kind, own.form)
        for date, probability, kind in zip(
            own.dated(cuts), probabilities, own.kinds(cuts), strict=True
        )
    ]
    return Shifted(own.form, shifts, own.fit(cuts)[0], min(criteria_of), gain)


def criterion(data: Data, weights: np.ndarray, degree: int | None, mas: np.ndarray) -> float:
    """Of the best stationary process, with or without shifts."""
    found = best(data, weights, degree, mas)
    return found.criterion if found else _without_shifts(data, weights, degree, mas)
