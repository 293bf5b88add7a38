"""A simulated law, kept as counts in narrow logarithmic bins.

A bin is the exponent and the first 12 mantissa bits of a float32. It is at most 2^-12 = 0.025%
wide, in the tails as in the middle, and that bounds the error of any quantile. Counts are exact
integers, so laws merge in any order to the same result. The bin of −x is −1 less that of x.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from jaxtyping import Int

from jaxkpss.core import checks
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.checks import InputError
from jaxkpss.core.types import Array, Floats, Key
from jaxkpss.simulation.origin import Origin
from jaxkpss.storage.forms import Form, Stored

DROPPED_BITS = 11  # of a float32's mantissa
BINS = 2 ** (31 - DROPPED_BITS)  # on each side of zero
CELLS = 2 * BINS  # the bins, numbered from the lowest of all
LARGEST = 1e37  # values beyond it, and paths without a score, are counted at it
ATOM = 4  # times its neighbours' counts; a density, even one with a pole, is smoother than that


def check_limit(limit: float) -> None:
    if not abs(limit) < 0.99 * LARGEST:
        raise InputError(
            f"No limit can be set: under the null the scores are NaN, or beyond ±{LARGEST:g}. "
            "Check the chart's step, or let it score their logarithm."
        )


def cells_of(values: Floats) -> Int[Array, "..."]:
    """The cell of each value, in NumPy or on a device."""
    xp = array_namespace(values)
    single = xp.clip(values, -LARGEST, LARGEST).astype(np.float32)
    bins = abs(single).view(np.int32) >> DROPPED_BITS
    return BINS + xp.where(single < 0, ~bins, bins)


def lower_edge(bins: np.ndarray) -> np.ndarray:
    return np.sign(bins) * (abs(bins).astype(np.int32) << DROPPED_BITS).view(np.float32).astype(
        np.float64
    )


def _number_or_array(values: np.ndarray) -> float | np.ndarray:
    return values if np.ndim(values) else float(values)


@dataclass(frozen=True, eq=False)
class Law(Stored):
    """The simulated law of a chart's minimum over time, or of its maximum if it signals high.

    `simulate` makes one. Its size does not grow with the paths: it holds counts in bins that are
    0.025% wide. Values beyond ±1e37, and paths on which no score was defined, lie at that end.

    Attributes:
        bins, counts: the numbers of the bins that hold a path, and how many each holds.
        origin, seeds: what was simulated, and from which keys, where that is known. `merge` checks
            them.
        crowded: bins that look like one value of the statistic, and were seen to hold many.

    Example:
        >>> law = jk.simulate(jk.Chart(100), paths=2000)
        >>> round(law.cdf(law.quantile(0.05)), 6), law.paths
        (0.05, 2000)
    """

    bins: np.ndarray = field(repr=False)
    counts: np.ndarray = field(repr=False)
    origin: Origin | None = None
    seeds: frozenset[bytes] = frozenset()
    crowded: tuple[int, ...] = ()

    stored_form = Form("Law", ("gaps", "counts"))

    def stored_parts(self) -> dict[str, Any]:
        return {"gaps": np.diff(self.bins, prepend=np.int32(0)), "counts": self.counts}

    @classmethod
    def from_stored_parts(cls, parts: dict[str, Any]) -> "Law":
        return cls(np.cumsum(parts["gaps"], dtype=np.int32), parts["counts"])

    @classmethod
    def of(cls, values: np.ndarray) -> "Law":
        cells, counts = np.unique(cells_of(values), return_counts=True)
        return cls((cells - BINS).astype(np.int32), counts)

    @functools.cached_property
    def _negated(self) -> "Law":
        return Law(~self.bins[::-1], self.counts[::-1], crowded=tuple(~k for k in self.crowded))

    def signed(self, sign: int) -> "Law":
        """The law of sign · X. With a `Side`'s sign, signals lie in its lower tail."""
        return self if sign > 0 else self._negated

    @functools.cached_property
    def paths(self) -> int:
        """The number of simulated paths."""
        return int(self.counts.sum())

    @property
    def unscored(self) -> float:
        """The share of the paths that never had a score, or whose extreme is beyond ±1e37."""
        ends = cells_of(np.array([-LARGEST, LARGEST])) - BINS
        return float(self.counts[np.isin(self.bins, ends)].sum() / self.paths)

    def _beside(self, counts: np.ndarray) -> np.ndarray:
        """Those of the bin below each, and of the one above it."""
        touches = np.diff(self.bins) == 1
        return np.array([np.r_[0, counts[:-1] * touches], np.r_[counts[1:] * touches, 0]])

    @functools.cached_property
    def _tails(self) -> np.ndarray:
        """The paths in each bin and beyond it, toward the nearer end."""
        cumulative = np.cumsum(self.counts)
        return np.asarray(np.minimum(cumulative, self.paths - cumulative + self.counts))

    @functools.cached_property
    def atoms(self) -> np.ndarray:
        """Whether each bin stands out, as a value of a score that counts something does."""
        is_heavy = (self.counts > 20) & (self.counts > self._tails / 50)
        return np.asarray(is_heavy & (self.counts > ATOM * self._beside(self.counts).max(axis=0)))

    def check_resolved(self, values: Any) -> None:
        """Refuses values at which the bins cost more than the Monte Carlo error.

        Within a bin, a straight cdf is off by up to an eighth of the change of count to the next.
        """
        beside = self._beside(np.where(self.atoms, 0, self.counts))
        error = abs(self.counts - beside).max(axis=0) / 8
        is_coarse = ~self.atoms & (error > np.sqrt(self._tails)) | np.isin(self.bins, self.crowded)
        # An atom's quantile lies just before its bin.
        near = np.ravel(values)[:, None] * [1, 1 + 2.0**-20, 1 - 2.0**-20]
        if (asked := np.isin(cells_of(near) - BINS, self.bins[is_coarse]).any(axis=1)).any():
            raise InputError(
                f"Near {np.ravel(values)[asked][0]:.6g} the statistic varies too little for a law, "
                "which resolves 0.025% of a value. Take that constant off it, as in T (ρ − 1)."
            )

    @functools.cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        """The bins' edges, and the cdf at each. It is linear between them."""
        cumulative, atoms = np.cumsum(self.counts), self.atoms
        edges = np.stack([lower_edge(self.bins), lower_edge(self.bins + 1)], axis=1)
        # To interpolate would understate the cdf at an atom, so that comes just before its bin.
        low = edges[atoms, :1]
        edges[atoms] = low - np.maximum(abs(low) * 2.0**-22, 1e-36) * [[2, 1]]
        edges = np.minimum.accumulate(edges.ravel()[::-1])[::-1]
        return edges, np.stack([cumulative - self.counts, cumulative], axis=1).ravel() / self.paths

    @overload
    def cdf(self, c: float) -> float: ...
    @overload
    def cdf(self, c: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def cdf(self, c: Any) -> float | np.ndarray:
        """The probability of at most c: if the chart signals low, its signal rate at that limit.

        Args:
            c: a number, or an array of them.

        Returns:
            A probability for each.

        Raises:
            InputError: if the statistic is too nearly constant there for the bins.
        """
        self.check_resolved(c)
        return self.rough_cdf(c)

    def rough_cdf(self, c: Any) -> Any:
        """Without that check."""
        return _number_or_array(np.interp(c, *self._knots))

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def quantile(self, q: Any) -> float | np.ndarray:
        """The largest c with `cdf(c)` ≤ q.

        Args:
            q: a probability, or an array of them.

        Returns:
            A value for each.

        Raises:
            InputError: if q is not from 0 to 1, or so near either that no path lies beyond it. At
                0 and 1 themselves it gives the ends of the sample. Or as for `cdf`.
        """
        return self.inverse_cdf(self._reachable(q))

    def reaches(self, q: Any) -> Any:
        """Whether a path lies beyond that quantile."""
        return np.minimum(q, 1 - q) * self.paths >= 1 - 1e-9

    def _reachable(self, q: Any) -> np.ndarray:
        q = np.asarray(q, np.float64)
        if not np.all((q >= 0) & (q <= 1)):
            raise InputError(f"q must be from 0 to 1, not {q}.")
        if (beyond := q[~self.reaches(q) & (q % 1 > 0)]).size:
            raise InputError(
                f"q={beyond[0]:.10g} lies beyond all of these {self.paths:,} paths. Simulate "
                f"{20 / min(beyond[0], 1 - beyond[0]):,.0f}, so that 20 lie beyond it."
            )
        self.check_resolved(self.inverse_cdf(q[q % 1 > 0]))
        return q

    def inverse_cdf(self, q: Any) -> Any:
        edges, levels = self._knots
        upper = np.minimum(np.searchsorted(levels, q, side="right"), len(levels) - 1)
        share = (q - levels[upper - 1]) / (levels[upper] - levels[upper - 1])
        return _number_or_array(edges[upper - 1] + share * (edges[upper] - edges[upper - 1]))

    @overload
    def standard_error(self, q: float) -> float: ...
    @overload
    def standard_error(self, q: Sequence[float] | np.ndarray) -> np.ndarray: ...
    def standard_error(self, q: Any) -> float | np.ndarray:
        """The Monte Carlo standard error of `quantile(q)`, from the spacing of its neighbours.

        Args:
            q: a probability, or an array of them.

        Returns:
            An error for each; infinite at 0 and 1, of which no sample says anything.

        Raises:
            InputError: as for `quantile`.
        """
        q = self._reachable(q)
        spread = np.sqrt(q * (1 - q) / self.paths)
        low = np.maximum(q - 4 * spread, 0)
        high = np.minimum(q + 4 * spread, 1)
        slope = (self.inverse_cdf(high) - self.inverse_cdf(low)) / np.maximum(high - low, 1e-300)
        return _number_or_array(np.where(q % 1 > 0, spread * slope, np.inf))

    def merge(self, other: "Law") -> "Law":
        """Pool two simulations.

        Args:
            other: a law of the same chart and scenario, from another seed. Functions of your own
                count as the same if they give the same values on a few fixed inputs.

        Returns:
            The law of both sets of paths.

        Raises:
            InputError: if `other` is of something else, or holds the same paths. A law from a file
                does not know its chart or seed.
        """
        checks.instance("other", other, Law, "a Law")
        if self.origin and other.origin and (why := self.origin.difference(other.origin)):
            raise InputError(f"These laws cannot be pooled. {why}")
        if self.seeds & other.seeds or (self == other and not (self.seeds and other.seeds)):
            raise InputError("These laws hold the same paths. Simulate with another seed.")
        pooled = Tally(self, other).law()
        origin = self.origin or other.origin
        crowded = self.crowded + other.crowded
        return replace(pooled, origin=origin, seeds=self.seeds | other.seeds, crowded=crowded)

    def with_origin(self, chart: Any, scenario: Any, kind: str, key: Key) -> "Law":
        """The same, knowing where it came from."""
        origin = Origin.of(chart, scenario, kind)
        return replace(self, origin=origin, seeds=frozenset([key.tobytes()]))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Law)
            and np.array_equal(self.bins, other.bins)
            and np.array_equal(self.counts, other.counts)
        )

    def __hash__(self) -> int:
        return hash(self.counts.tobytes())

    def __repr__(self) -> str:
        unscored = f", {self.unscored:.2%} without a score" if self.unscored else ""
        return f"Law(paths={self.paths:,}, 5% point={self.inverse_cdf(0.05):.4g}{unscored})"


class Tally:
    """A law while it is being counted."""

    def __init__(self, *laws: Law) -> None:
        self.counts = np.zeros(CELLS, np.int64)
        self._low = CELLS  # the range that is in use; most of the cells are never touched
        self._high = 0
        for law in laws:
            self.count(law.bins + BINS, law.counts)

    def count(self, cells: Array, counts: np.ndarray | int) -> None:
        np.add.at(self.counts, cells, counts)
        self._low = min(self._low, int(cells.min()))
        self._high = max(self._high, int(cells.max()))

    def at(self, value: float) -> int:
        """The paths in the bin of this value."""
        return int(self.counts[cells_of(np.array(value))])

    def add(self, values: Floats) -> None:
        self.count(cells_of(values), 1)

    def law(self) -> Law:
        bins = self._low + np.flatnonzero(self.counts[self._low : self._high + 1] > 0)
        return Law((bins - BINS).astype(np.int32), self.counts[bins])
