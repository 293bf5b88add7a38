"""The commands keep their compiled programs between runs, in JAX's own cache.

Whoever can write to that cache can run code as the user, so its folder must be private. Programs
take the data as arguments, and so hold none of them.
"""

import os
import warnings

MOST_BYTES = 2**28  # beyond which the programs that were used longest ago are deleted


def keep_between_runs() -> None:
    """To be called before JAX is imported. A cache that the user has set up is left to them."""
    from jaxkpss.storage import cache

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if (folder := cache.private_folder("programs")) is None:
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = str(MOST_BYTES)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # A full disk or a damaged entry costs only the time to compile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
