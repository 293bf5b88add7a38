"""Plain NumPy versions of the maths, which share no code with the package."""

import numpy as np

KERNELS = {
    "gaussian": lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi),
    "epanechnikov": lambda z: 0.75 * np.maximum(1 - z**2, 0),
    "triangular": lambda z: np.maximum(1 - abs(z), 0),
    "biweight": lambda z: 15 / 16 * np.maximum(1 - z**2, 0) ** 2,
    "laplace": lambda z: np.exp(-abs(z)) / 2,
    "flat": np.ones_like,
}


def detrend(y, degree):
    """Residuals of a QR fit along the last axis."""
    q = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, y.shape[-1]), degree))[0]
    y = y - y[..., :1]
    return y - (y @ q) @ q.T


def refit(y, times, bandwidth, degree=1, kernel="gaussian", sum_from=1, fixed=False):
    """U_t at the given times, along the last axis."""
    weight = KERNELS.get(kernel, kernel)
    if fixed:
        newest = np.zeros_like(y)
        for t in range(degree + 2, max(times) + 1):
            newest[..., t - 1] = detrend(y[..., :t], degree)[..., -1]
    values = []
    for t in times:
        e = newest[..., :t] if fixed else detrend(y[..., :t], degree)
        terms = np.cumsum(e, axis=-1) ** 2 * weight((np.arange(1, t + 1) - t) / bandwidth)
        top, bottom = terms[..., sum_from - 1 :], e[..., sum_from - 1 :] ** 2
        values.append(top.sum(axis=-1) / t**2 / bottom.sum(axis=-1))
    return np.stack(values, axis=-1)


def breitung(y, degree):
    e = detrend(y, degree)
    return (np.cumsum(e, axis=-1) ** 2).sum(axis=-1) / y.shape[-1] ** 2 / (e**2).sum(axis=-1)


def walks(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).cumsum(axis=-1)


def binomial_error(rate, *counts):
    """The standard error of a difference of independent rates from these numbers of paths."""
    return np.sqrt(rate * (1 - rate) * sum(1 / count for count in counts))
