"""How hot loops are compiled: cached, without the GIL, and with NaN left meaningful.

Kernels are written as plain loops, because array expressions and slice assignment each add
seconds to the first run's compilation. For the same reason a counter passed to another kernel
starts as `Int(0)`: a literal would have that kernel compiled twice. Indices are cast to
unsigned (`U`) where numba's check for negative ones would keep a loop from being vectorised.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

U = np.uint64
Int = cast(Callable[[int], int], np.int64)
F = TypeVar("F", bound=Callable[..., Any])


def _compiler(*, fastmath: set[str], allocates: bool, inner: bool) -> Callable[[F], F]:
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath or False,
        "_nrt": allocates,  # Without allocation there is no reference counting to pay for.
        "no_cpython_wrapper": inner,
        "no_cfunc_wrapper": True,
    }

    def decorate(function: F) -> F:
        try:
            return cast(F, numba.njit(cache=not inner, **options)(function))
        except RuntimeError:  # No writable cache folder: compile in each process instead.
            return cast(F, numba.njit(**options)(function))

    return decorate


# Strict arithmetic: the result does not depend on how a loop is split or vectorised.
kernel = _compiler(fastmath=set(), allocates=True, inner=False)
# Sums may be reordered, which lets them be vectorised.
summing_kernel = _compiler(fastmath={"reassoc", "contract"}, allocates=True, inner=False)
# Helpers can be called from kernels only, and can neither create nor return arrays.
helper = _compiler(fastmath=set(), allocates=False, inner=True)
fusing_helper = _compiler(fastmath={"contract"}, allocates=False, inner=True)
summing_helper = _compiler(fastmath={"reassoc", "contract"}, allocates=False, inner=True)


def inlined(function: F) -> F:
    """The body of one kernel's loop. Compiled as a helper, it would be optimised twice."""
    return cast(F, numba.njit(inline="always")(function))
