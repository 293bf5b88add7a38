"""The cards for which JAX is known to compile the kernel.

This must be known beforehand: on others the compiler may end the process, which nothing can catch.
`make gpu` compiles for each of these, and for each of the others what runs there.
"""

from typing import Any

import jax

# Compute capabilities, from each release of JAX that was tried, up to the next.
COMPILES = {
    (0, 10, 2): {"9.0", "10.0", "12.0"},
    (0, 11, 2): {"8.0", "8.9", "9.0", "10.0", "12.0"},
}


def compiles_kernel(device: Any) -> bool:
    """A later release counts as the newest one that was tried."""
    tried = max((each for each in COMPILES if each <= jax.__version_info__), default=None)
    return tried is not None and getattr(device, "compute_capability", None) in COMPILES[tried]
