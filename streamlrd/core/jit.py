"""The two decorators for compiled code, and named fields over a stream's state.

Kernels are plain loops, because array expressions and slice assignment each add seconds to their
compilation. For the same reason a counter passed to a helper starts as `Int(0)`: a literal would
have the helper compiled twice. Indices are cast to unsigned (`U`) where numba's check for negative
ones would keep a loop from being vectorised.
"""

import os
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

_IS_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
U = cast(Callable[[int], int], int if _IS_DISABLED else np.uint64)
Int = cast(Callable[[int], int], np.int64)
F = TypeVar("F", bound=Callable[..., Any])
ANY_ORDER = {"reassoc", "contract"}  # As `fastmath`: sums may be reordered, and products fused.
NEW_HELPERS: list[tuple[Any, dict[str, Any]]] = []  # Those that numba has not been told of.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: F) -> F:
    """Called from Python. It is compiled at its first call, cached, and runs without the GIL."""
    if _IS_DISABLED:
        return np.errstate(all="ignore")(function)  # Compiled code does not warn either.

    @cache
    def dispatcher() -> Any:
        from streamlrd.core.compiling import compiled

        return compiled(function)

    call: Any = wraps(function)(lambda *arguments: dispatcher()(*arguments))
    call.dispatcher = dispatcher
    return cast(F, call)


def helper(
    function: Any = None, *, fastmath: set[str] | bool = False, inlined: bool = False
) -> Any:
    """Called from kernels, and an ordinary function elsewhere. `fastmath` is numba's."""
    if function is None:
        return partial(helper, fastmath=fastmath, inlined=inlined)
    NEW_HELPERS.append((function, {"fastmath": fastmath, "forceinline": inlined}))
    return function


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
