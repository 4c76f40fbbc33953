"""Estimate the long-memory parameter d (Hurst H = d + 1/2) of a stream as it arrives."""

import lazy_loader

from streamlrd import _moved, _sources  # noqa: F401

__version__ = "0.4.0"
# The names in __init__.pyi load on first use, so `--help` imports neither numba nor scipy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
