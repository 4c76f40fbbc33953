"""numba's cache of compiled code, keyed on every source that a kernel can draw on.

This is the one place that goes beyond numba's documented API. numba looks only at a kernel's own
file, so it would go on running old code after a change to a helper or a constant in another one.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from streamlrd._sources import DIGEST_AT_IMPORT, source_digest


class KernelCache(FunctionCache):
    """The digest is in the files' names, so a save that is cut short cannot revive old code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stem = f"{function.__module__}.{function.__name__}"
        self._version = f"{self._stem}-{DIGEST_AT_IMPORT}"
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file = IndexDataCacheFile(
            self.cache_path, f"{self._version}.{python}", DIGEST_AT_IMPORT
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """A full disk only means compiling again next time."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            # Modules load lazily, so after an upgrade this code may be a mix of two releases.
            if source_digest() != DIGEST_AT_IMPORT:
                return
            for path in Path(self.cache_path).glob(f"{self._stem}-*"):
                if not path.name.startswith(self._version):
                    path.unlink()
            super().save_overload(sig, data)


def attach_cache(dispatcher: Any) -> Any:
    with suppress(RuntimeError):  # No writable folder: compile in each process instead.
        dispatcher._cache = KernelCache(dispatcher.py_func)
    return dispatcher
