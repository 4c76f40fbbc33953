"""How hot loops are compiled: cached, without the GIL, and with NaN left meaningful."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Strict arithmetic: the result does not depend on how a loop is split or vectorised."""
    return _compile(function)


def summing_kernel(function: F) -> F:
    """Sums may be reordered, which lets them be vectorised."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inline_kernel(function: F) -> F:
    """Merged into its callers, so that constant arguments unroll its loops."""
    return _compile(function, forceinline=True)
