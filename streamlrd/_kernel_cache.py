"""numba's cache of compiled code, keyed on every source that a kernel can draw on.

numba itself looks only at a kernel's own file, so it would go on running old code after a change
to a helper or a constant in another one.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_SOURCES = ("_*.py", "accumulators/*.py", "inference/**/*.py", "estimators/*.py")


@cache
def source_digest() -> str:
    digest, package = hashlib.sha256(), Path(__file__).parent
    for pattern in _SOURCES:
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class KernelCache(FunctionCache):
    """The digest is in the files' names, so a save that is cut short cannot revive old code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stem = f"{function.__module__}.{function.__name__}"
        self._version = f"{self._stem}-{source_digest()}"
        python = self._impl.filename_base.rpartition(".")[2]
        self._cache_file = IndexDataCacheFile(
            self.cache_path, f"{self._version}.{python}", source_digest()
        )

    def is_filled(self) -> bool:
        return any(Path(self.cache_path).glob(f"{self._version}.*.nbc"))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """A full disk only means compiling again next time."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            for path in Path(self.cache_path).glob(f"{self._stem}-*"):
                if not path.name.startswith(self._version):
                    path.unlink()
            super().save_overload(sig, data)
