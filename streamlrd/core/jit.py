"""The two decorators for compiled code, and named fields over a stream's state.

Kernels are plain loops, because array expressions and slice assignment each add seconds to their
compilation. For the same reason a counter passed to a helper starts as `Int(0)`: a literal would
have the helper compiled twice. Indices are cast to unsigned (`U`) where numba's check for negative
ones would keep a loop from being vectorised.
"""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import intrinsic, overload, register_jitable

from streamlrd._sources import DIGEST_AT_IMPORT, source_digest

# numba's cache of compiled code, keyed on every source that a kernel can draw on.
#
# This is the one place that goes beyond numba's documented API. numba looks only at a kernel's own
# file, so it would go on running old code after a change to a helper or a constant in another one.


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


U = cast(Callable[[int], int], int if numba.config.DISABLE_JIT else np.uint64)
Int = cast(Callable[[int], int], np.int64)
F = TypeVar("F", bound=Callable[..., Any])
# A helper creates no arrays, so it needs no reference counts, which would make it ten times slower.
# `register_jitable` documents this option.
_HELPER_OPTIONS = {"error_model": "numpy", "_nrt": False}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: F) -> F:
    """Called from Python. It is compiled at its first call, cached, and runs without the GIL."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # Compiled code does not warn either.
    return cast(F, attach_cache(numba.njit(function, nogil=True, error_model="numpy")))


def helper(
    function: Any = None, *, fastmath: set[str] | bool = False, inlined: bool = False
) -> Any:
    """Called from kernels, and an ordinary function elsewhere. `fastmath` is numba's."""
    if function is None:
        return partial(helper, fastmath=fastmath, inlined=inlined)
    return register_jitable(**_HELPER_OPTIONS, fastmath=fastmath, forceinline=inlined)(function)


class Fields(np.void):  # type: ignore[misc]
    """As `numpy.record`, whose fields take ten times as long to read."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (IndexError, ValueError):
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def float_fields(*names: str, **shapes: int | tuple[int, ...]) -> Any:
    """A record of named float64 numbers and arrays, to lay over part of a float64 array."""
    arrays = [(name, np.float64, shape) for name, shape in shapes.items()]
    return np.dtype((Fields, [(name, np.float64) for name in names] + arrays))


def size_of(fields: Any) -> int:
    return int(fields.itemsize) // 8


def record_at(fields: Any, array: np.ndarray, start: int) -> Any:
    """The named view of array[..., start:], in kernels and in NumPy alike. Nothing is copied."""
    records = array[..., start : start + size_of(fields)].view(fields)
    return records[0] if array.ndim == 1 else records[..., 0]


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
