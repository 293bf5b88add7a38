"""Has a series a unit root, or is it stationary? Steland's KPSS control chart and more, in JAX.

Only the names in `__all__` are public. They load on first use, so the command line starts at once.
"""

import lazy_loader

from jaxkpss.core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
