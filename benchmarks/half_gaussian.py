"""The program behind `jaxkpss/charts/half_gaussian.py`: `python -m benchmarks.half_gaussian`."""

import numpy as np
from scipy.linalg import hankel


def fit(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Rates and weights with φ(z) ≈ Re Σ weight · exp(rate · z), by a matrix pencil on [0, 16]."""
    z = np.linspace(0, 16, 321)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    signal = np.linalg.svd(hankel(density[:161], density[160:]))[0][:, : 2 * terms]
    rates = np.log(np.linalg.eigvals(np.linalg.pinv(signal[:-1]) @ signal[1:])) / z[1]
    rates = np.array(sorted(rates[rates.imag > 0], key=np.imag))
    waves = np.exp(np.outer(z, rates))
    weights = np.linalg.lstsq(np.hstack([waves.real, -waves.imag]), density)[0]
    return rates, weights[:terms] + 1j * weights[terms:]


if __name__ == "__main__":
    print("TERMS = {")
    for count in (4, 6):
        print(f"    {count}: (")
        for rate, weight in zip(*fit(count), strict=True):
            print(f"        ({complex(rate)}, {complex(weight)}),")
        print("    ),\n", end="")
    print("}")
