"""Estimate the long-memory parameter d (Hurst H = d + 1/2) of a stream as it arrives."""

from typing import Any

import lazy_loader

from streamlrd import _sources  # noqa: F401
from streamlrd.storage import moved  # noqa: F401

__version__ = "0.5.0"
# The names in __init__.pyi load on first use, so `--help` imports neither numba nor scipy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _unpickle(kind: Any, stored: Any) -> Any:
    """Pickles name only this, so that every other module is free to move."""
    from streamlrd.storage.opening import unpickled

    return unpickled(kind, stored)
