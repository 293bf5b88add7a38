"""Lines in a spectrum: cycles that stand out from the frequencies around them."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxkpss.tsa.trend import polynomial

FEWEST = 30  # observations, for a periodogram with some 10 ordinates beside a line
LEVEL = 0.0005  # the probability of a false line
PROMINENCE = 10  # of a line over the lower frequencies beside it, which a smooth rise never has

COSINES = 64  # coefficients from which a slow cycle is judged
SLOW_CYCLES = np.arange(1.875, 12.1, 0.125)  # in the whole series
HARMONICS = 3  # of a slow cycle
# Twice the log likelihood ratio that a slow cycle needs, and what each further harmonic adds. They
# are set by simulation, so that under 1% of series without a season are given one.
ANY_PERIOD, USUAL_PERIOD, EACH_FURTHER = 31.0, 16.0, 8.0


def _median(values: np.ndarray) -> float:
    """np.median would take most of the time of a large panel's search."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2 + 1e-12


def _heights(power: np.ndarray, first: int) -> tuple[np.ndarray, float]:
    """Each ordinate from `first` on over the median of its band, and the height of a line."""
    bands = np.array_split(power[first:], min(6, max(1, len(power) // 80)))
    heights = [band / _median(band) for band in bands]
    # A stationary series' differences rise steeply through the first band. Its levels do not.
    half = len(bands[0]) // 2
    if _median(bands[0][half:]) > 2.5 * _median(bands[0][:half]):
        frequencies = np.pi * (first + np.arange(len(bands[0]))) / len(power)
        levels = bands[0] / np.sin(frequencies / 2) ** 2
        heights[0] = np.minimum(heights[0], levels / _median(levels))
    # The median of m ordinates is itself noisy, which fattens the exponential tail of the heights.
    m = 0.7 * len(bands[0]) / 2
    least = m * (((len(power) - first) / LEVEL) ** (1 / m) - 1)
    return np.concatenate([np.zeros(first), *heights]) * math.log(2), least


def line(differences: np.ndarray, fewest_cycles: int = 3) -> float | None:
    """The period of a line in the periodogram of these differences, which have no mean."""
    power = (
        abs(np.fft.rfft(differences, 2 * len(differences))) ** 2
    )  # two ordinates for each further cycle
    height, least = _heights(power, 2 * fewest_cycles)
    # Smooth differences rise toward the low frequencies, and that is no line.
    lines = [
        at
        for at in np.flatnonzero(height > least)
        if power[at] == power[at - 2 : at + 3].max()
        and power[at] > PROMINENCE * _median(power[max(at - 28, 1) : at - 3])
    ]
    highest = max(height[lines], default=0)
    return next((2 * len(differences) / at for at in lines if height[at] > highest / 2), None)


def _cosine_transform(rows: np.ndarray) -> np.ndarray:
    from scipy.fft import dct

    return np.asarray(dct(rows, norm="ortho")[..., 1 : 1 + COSINES])


def _backgrounds(j: np.ndarray) -> Float[np.ndarray, "backgrounds cosines"]:
    """The variance of the j-th cosine coefficient, in series that have no cycle."""
    return np.array(
        [
            *(1 / (j**2 + c**2) for c in (0, 4, 8, 16, 32, 1e3)),  # from a walk to white noise
            *(1 + c**2 / j**2 for c in (4, 8, 16, 32)),  # a local level
            *(1 + c**4 / j**4 for c in (6, 12, 24)),  # noise around a trend that bends
            *(1 / (j**2 + c**2) ** 2 for c in (0, 6, 16)),  # twice integrated, or nearly
            *(1 / j**2 + c**2 / j**4 for c in (4, 12)),  # a walk whose drift wanders
        ]
    )


@functools.lru_cache(maxsize=8)
def _templates(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Each background's deviations; and in their units, orthonormal pairs of rows.

    Those are (backgrounds, cycles, pairs, 2, cosines): a curved trend, and then each harmonic.
    """
    t = (np.arange(length) + 0.5) / length
    angles = 2 * np.pi * SLOW_CYCLES[:, None, None] * np.arange(1, HARMONICS + 1)[:, None] * t
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(angles), -1, length)
    trend = np.broadcast_to(polynomial(length, 2).T[1:], (len(angles), 2, length))
    shapes = _cosine_transform(np.hstack([trend, waves]))
    deviations = np.sqrt(_backgrounds(np.arange(1.0, shapes.shape[-1] + 1)))
    bases = np.linalg.qr((shapes / deviations[:, None, None]).swapaxes(2, 3))[0].swapaxes(2, 3)
    return deviations, bases.reshape(*bases.shape[:2], -1, 2, bases.shape[-1]).astype(
        np.float32, "C"
    )


def slow_cycle(levels: np.ndarray, usual: Sequence[float] = ()) -> float | None:
    """The length of a cycle that the series holds 2 to 12 times.

    So low a frequency has too few neighbours for a median. But the first cosine coefficients are
    about independent (Müller and Watson 2008), so a likelihood ratio can set a few harmonics
    against the likeliest background. A `usual` period needs less, since it was not searched for.
    """
    deviations, bases = _templates(min(len(levels), 4 * COSINES))
    trend = polynomial(len(levels), 2).T
    scaled = _cosine_transform(levels - np.linalg.solve(trend @ trend.T, trend @ levels) @ trend)
    scaled = scaled / deviations
    norms = np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-150
    rows = bases.reshape(len(bases), -1, bases.shape[-1])
    loads = (rows @ (scaled / norms).astype(np.float32)[..., None]).reshape(bases.shape[:-1])
    left = np.maximum(1 - np.cumsum(loads[..., 0] ** 2 + loads[..., 1] ** 2, axis=-1), 1e-5)

    # Each background's variance, as a geometric mean, with none, one, ... of the harmonics.
    sizes = (norms * np.exp(np.log(deviations).mean(axis=1, keepdims=True))) ** 2
    variances = np.min(sizes[..., None] * left, axis=0)
    ratios = scaled.shape[1] * np.log(variances[:, :1] / variances[:, 1:])
    needed = np.full(len(SLOW_CYCLES), ANY_PERIOD)
    for period in usual:
        needed[abs(SLOW_CYCLES - len(levels) / period) < 0.07] = USUAL_PERIOD
    margins = np.max(ratios - EACH_FURTHER * np.arange(HARMONICS), axis=1) - needed
    return float(len(levels) / SLOW_CYCLES[np.argmax(margins)]) if margins.max() > 0 else None
