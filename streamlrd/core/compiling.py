"""All that needs numba, which is slow to import, and so is loaded at the first call of a kernel.

The cache is the one place that goes beyond numba's documented API. numba looks only at a kernel's
own file, so it would go on running old code after a change to a helper or a constant in another.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import intrinsic, overload, register_jitable

from streamlrd._sources import DIGEST_AT_IMPORT, source_digest
from streamlrd.core.jit import NEW_HELPERS, record_at

# A helper creates no arrays, so it needs no reference counts, which would make it ten times slower.
# `register_jitable` documents this option.
_HELPER_OPTIONS = {"error_model": "numpy", "_nrt": False}
_REGISTERING = Lock()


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
        with suppress(OSError):  # Saving reads the index too, so a damaged one would stay for good.
            self.flush()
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


def compiled(function: Callable[..., Any]) -> Any:
    with _REGISTERING:
        while NEW_HELPERS:
            own, options = NEW_HELPERS.pop()
            register_jitable(**_HELPER_OPTIONS, **options)(own)
    return attach_cache(numba.njit(function, nogil=True, error_model="numpy"))


@intrinsic
def _point_at(_context: Any, fields: Any, array: Any, start: Any) -> Any:
    """The address of array[start], as a record. `view` would make kernels three times slower."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[1]).data
        pointer = builder.gep(data, [args[2]])
        return builder.bitcast(pointer, context.get_value_type(signature.return_type))

    return fields.dtype(fields, array, numba.intp), generate


@overload(record_at, jit_options=_HELPER_OPTIONS, strict=False)
def _record_at(fields: Any, array: Any, start: Any) -> Any:
    return lambda fields, array, start: _point_at(fields, array, start)
