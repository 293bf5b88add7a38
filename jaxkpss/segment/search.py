"""Where to look for the cuts: first at a few, and then more finely where a change is likely.

These constants trade time for nearness to `reference.py`. They are no part of the model.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool
from scipy.ndimage import maximum_filter

from jaxkpss.segment import model
from jaxkpss.segment.likelihood import Scores
from jaxkpss.segment.partitions import Cells, Partitions, Scorer, even_cells, sum_over_partitions
from jaxkpss.segment.regression import Cuts
from jaxkpss.tsa.volatility import MEDIAN_SIZE, median

FIRST_CELLS = 8  # for a first look, after which most series need no more
FEWEST_CELLS, MOST_CELLS = 16, 64  # in a second look, whose cost is in their square
WIDEST_CELL = 125  # times, as far as those numbers allow
REFINEMENTS = 6  # halvings, which take the widest cell to two times
NARROW, FINE = 16, 5  # times in a cell
WORTH_HALVING, WORTH_HALVING_IF_NARROW = 0.2, 0.45  # a cell's probability
BESIDE = 1.7  # times that, within the cell's own width of it
SHIFT_WINDOW = 6  # values on each side of a level shift
HIGH_SHIFT = 3.5  # deviations of the difference of their means, which chance seldom reaches


def abrupt_cells(outlyingness: np.ndarray, standardised: np.ndarray) -> Cells:
    """The cuts whose likelihood is too sharp for an even grid: at large differences and shifts."""
    cuts, weights = model.cuts_at_large_differences(outlyingness)
    return Cells.joined(Cells(cuts, cuts + 1, weights), *map(_at_level_shifts, standardised))


def _at_level_shifts(differences: np.ndarray) -> Cells:
    """Where the mean of a few values is furthest from that of the few before: a moving sum test.

    In noise, that finds a shift whose own difference is hidden.
    """
    length = len(differences)
    triangle = SHIFT_WINDOW - abs(np.arange(1 - SHIFT_WINDOW, SHIFT_WINDOW))
    heights = abs(np.convolve(differences, triangle)[SHIFT_WINDOW - 1 :][:length])
    is_high = heights > HIGH_SHIFT * median(heights) / MEDIAN_SIZE
    is_peak = heights == maximum_filter(heights, model.SHORTEST)
    cuts = model.largest(1 + np.flatnonzero(is_high & is_peak), heights)
    return Cells(cuts, cuts + 1, np.full(len(cuts), SHIFT_WINDOW * model.CHANGES / length))


def halved(cells: Cells, which: Bool[np.ndarray, " cells"]) -> tuple[Cells, np.ndarray]:
    """The new cells, and the one that each comes from."""
    lower = cells._replace(high=np.where(which, cells.middle, cells.high))
    upper = cells._replace(low=cells.middle).take(which)
    children = Cells(*map(np.concatenate, zip(lower, upper, strict=True)))
    parents = np.r_[np.arange(len(which)), np.flatnonzero(which)]
    shares = (children.high - children.low) / (cells.high - cells.low)[parents]
    order = np.argsort(children.middle, kind="stable")
    return children._replace(prior=children.prior * shares).take(order), parents[order]


def first_look(scorer: Scorer, abrupt: Cells, length: int, null: Sequence[int]) -> Partitions:
    cells = Cells.joined(even_cells(length, FIRST_CELLS), abrupt)
    return sum_over_partitions(scorer, cells, length, null)[0]


def _worth_halving(found: Partitions, walks: Sequence[int]) -> Bool[np.ndarray, " cells"]:
    """The cells of likely changes, and their neighbours, where a sharp change may really lie.

    A change from one walk to another needs no date.
    """
    changes = np.minimum(found.changes, 1 - found.both_wander(walks))
    low, high, _ = found.cells
    widths = high - low
    distances = np.maximum(low[:, None] - found.cells.middle, found.cells.middle - high[:, None])
    beside = (distances < widths[:, None]) @ changes
    own_least = np.where(widths > NARROW, WORTH_HALVING, WORTH_HALVING_IF_NARROW)
    is_likely = (changes > own_least) & (widths > 1)
    return np.asarray(is_likely | (beside > BESIDE * own_least) & (widths > FINE))


def _near_those_that_matter(
    found: Partitions, parents: np.ndarray
) -> Bool[np.ndarray, "cuts cuts"]:
    """Among the segments between the children of its cells. The whole series is always one."""
    parents = np.r_[0, 1 + parents, len(found.matters) - 1]
    wanted = maximum_filter(found.matters[np.ix_(parents, parents)], 3)
    wanted[0, -1] = True
    return np.asarray(wanted)


def _remembering(scorer: Scorer) -> Scorer:
    """Many segments of one round are those of the last, and are not scored again."""
    places: dict[tuple[int, int], int] = {}
    known: list[Scores] = []

    def remembering(cuts: Cuts, first: Cuts, last: Cuts) -> Scores:
        spans = list(zip(cuts[first].tolist(), cuts[last].tolist(), strict=True))
        if new := [each for each in dict.fromkeys(spans) if each not in places]:
            places.update(zip(new, itertools.count(len(places))))
            used, ends = np.unique(new, return_inverse=True)
            known.append(scorer(used, *ends.reshape(-1, 2).T))
        return np.concatenate(known, axis=-1)[..., [places[each] for each in spans]]

    return remembering


def refined(
    scorer: Scorer, abrupt: Cells, length: int, null: Sequence[int], walks: Sequence[int]
) -> Partitions:
    scorer = _remembering(scorer)
    count = int(np.clip(length // WIDEST_CELL, FEWEST_CELLS, MOST_CELLS))
    cells = Cells.joined(even_cells(length, count), abrupt)
    [found] = sum_over_partitions(scorer, cells, length, null)
    for _ in range(REFINEMENTS):
        if not (to_halve := _worth_halving(found, walks)).any():
            break
        cells, parents = halved(cells, to_halve)
        wanted = _near_those_that_matter(found, parents)
        [found] = sum_over_partitions(scorer, cells, length, null, wanted)
    return found
