"""A simulated law, kept as counts in narrow logarithmic bins.

A bin is the exponent and the first 12 mantissa bits of a float32. It is at most 2^-12 = 0.025%
wide, in the tails as in the middle, and that bounds the error of any quantile. Counts are exact
integers, so laws merge in any order to the same result.
"""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.checks import InputError

SHIFT = 11


def _edge(bins: np.ndarray) -> np.ndarray:
    return (bins.astype(np.int32) << SHIFT).view(np.float32).astype(np.float64)


def _plain(values: np.ndarray) -> Any:
    return values if np.ndim(values) else float(values)


@dataclass(frozen=True, eq=False)
class Law:
    """The simulated law of a chart's minimum over time. Its size does not grow with the paths."""

    _bins: np.ndarray = field(repr=False)
    _counts: np.ndarray = field(repr=False)

    @functools.cached_property
    def paths(self) -> int:
        """The number of simulated paths."""
        return int(self._counts.sum())

    @functools.cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        above = np.cumsum(self._counts)
        edges = np.stack([_edge(self._bins), _edge(self._bins + 1)], axis=1).ravel()
        return edges, np.stack([above - self._counts, above], axis=1).ravel() / self.paths

    def cdf(self, c: Any) -> Any:
        """The probability of a minimum of at most c: the signal rate at the limit c."""
        return _plain(np.interp(c, *self._knots))

    def quantile(self, q: Any) -> Any:
        """The largest c with `cdf(c)` ≤ q."""
        q = np.asarray(q, np.float64)
        if not np.all((q >= 0) & (q <= 1)):
            raise InputError(f"q must be from 0 to 1, not {q}.")
        edges, levels = self._knots
        upper = np.minimum(np.searchsorted(levels, q, side="right"), len(levels) - 1)
        share = (q - levels[upper - 1]) / (levels[upper] - levels[upper - 1])
        return _plain(edges[upper - 1] + share * (edges[upper] - edges[upper - 1]))

    def standard_error(self, q: Any) -> Any:
        """The Monte Carlo standard error of `quantile(q)`, from the spacing of its neighbours."""
        q = np.asarray(q, np.float64)
        spread = np.sqrt(q * (1 - q) / self.paths)
        low, high = np.maximum(q - 4 * spread, 0), np.minimum(q + 4 * spread, 1)
        slope = (self.quantile(high) - self.quantile(low)) / np.maximum(high - low, 1e-300)
        return _plain(spread * slope)

    def merge(self, other: "Law") -> "Law":
        """The law of both sets of paths. They must come from different seeds."""
        checks.instance("other", other, Law, "a Law")
        return Tally(self, other).law()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Law)
            and np.array_equal(self._bins, other._bins)
            and np.array_equal(self._counts, other._counts)
        )

    def __hash__(self) -> int:
        return hash(self._counts.tobytes())

    def __repr__(self) -> str:
        return f"Law(paths={self.paths:,}, 5% point={self.quantile(0.05):.4g})"


class Tally:
    """A law while it is being counted."""

    def __init__(self, *laws: Law) -> None:
        self._counts = np.zeros(2 ** (31 - SHIFT), np.int64)
        self._low, self._high = len(self._counts), 0  # most of the bins are never touched
        for law in laws:
            self._count(law._bins, law._counts)

    def _count(self, bins: np.ndarray, counts: np.ndarray | int) -> None:
        np.add.at(self._counts, bins, counts)
        self._low, self._high = min(self._low, int(bins.min())), max(self._high, int(bins.max()))

    def add(self, values: np.ndarray) -> None:
        single = np.clip(values, 1e-37, 1e37).astype(np.float32)
        self._count(single.view(np.int32) >> SHIFT, 1)

    def law(self) -> Law:
        bins = self._low + np.flatnonzero(self._counts[self._low : self._high + 1] > 0)
        return Law(bins.astype(np.int32), self._counts[bins])
