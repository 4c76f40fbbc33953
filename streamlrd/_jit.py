"""How hot loops run: compiled, cached and without the GIL, or interpreted while a job is small.

Kernels are written as plain loops, because array expressions and slice assignment each add
seconds to their compilation. For the same reason a counter passed to a helper starts as `Int(0)`:
a literal would have the helper compiled twice. Indices are cast to unsigned (`U`) where numba's
check for negative ones would keep a loop from being vectorised.
"""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from streamlrd._helper_compiler import HelperCompiler
from streamlrd._kernel_cache import KernelCache

U = np.uint64
Int = cast(Callable[[int], int], np.int64)
F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_FUSED, _REORDERED = {"contract"}, {"reassoc", "contract"}
_PATIENCE = 1.5  # Seconds of interpreting, after which compiling would have been quicker.
_SMALL = 50_000  # Elements in the largest argument.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Kernel(Generic[P, R]):
    """A compiled function. Hot callers use `run`, which saves a call.

    `unchecked` also skips numba's look at the types, which must be those of its first call.
    """

    def __init__(self, function: Callable[P, R], patient: bool, **options: Any) -> None:
        self._options = _OPTIONS | options
        self.unchecked: Callable[P, R] = self._bind
        self.source, self.is_patient, self._patience = function, patient, _PATIENCE * patient
        self.run: Callable[P, R] = self._start
        self._compiled: Any = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.run(*args, **kwargs)

    def compiled(self) -> Any:
        if self._compiled is None:
            self._compiled = numba.njit(**self._options)(self.source)
            with suppress(RuntimeError):  # No writable folder: compile in each process instead.
                self._compiled._cache = cache = KernelCache(self.source)
                self._patience *= not cache.is_filled()
        return self._compiled

    def interpreted(self, *args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return self.source(*args, **kwargs)

    def _bind(self, *args: P.args, **kwargs: P.kwargs) -> R:
        self.unchecked = compiled = self.compiled()
        if compiled is not self.source:  # As it is under NUMBA_DISABLE_JIT.
            self.unchecked = compiled.compile(tuple(map(numba.typeof, args)))
        return self.unchecked(*args, **kwargs)

    def _start(self, *args: P.args, **kwargs: P.kwargs) -> R:
        compiled = self.compiled()
        if self._patience <= 0 or max(getattr(arg, "size", 0) for arg in args) > _SMALL:
            self.run = compiled
            return self.run(*args, **kwargs)
        started = time.perf_counter()
        try:
            return self.interpreted(*args, **kwargs)
        finally:
            self._patience -= time.perf_counter() - started


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Compiled when it is first called."""
    return Kernel(function, patient=False)


def lean_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Half the cost to call. It cannot create arrays, except `on_stack`."""
    return Kernel(function, patient=False, _nrt=False)


def patient_kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Interpreted until that has cost as much as compiling. Both must give the same bits.

    So it avoids `**`, takes `log`, `exp` and `sqrt` from here, and reorders only exact sums.
    """
    return Kernel(function, patient=True)


def _compile_as(called: Any, body: F, fastmath: set[str]) -> F:
    # A helper cannot create arrays, so there is no reference counting to pay for.
    options: dict[str, Any] = _OPTIONS | {
        "fastmath": fastmath or False,
        "_nrt": False,
        "no_cpython_wrapper": True,
    }
    options["pipeline_class"] = HelperCompiler
    overload(called, jit_options=options, strict=False)(lambda *_: body)
    return body


def helper(function: F) -> F:
    """Callable from kernels, with strict arithmetic."""
    return _compile_as(function, function, set())


def fusing_helper(function: F) -> F:
    """A product and a sum may be rounded once."""
    return _compile_as(function, function, _FUSED)


def summing_helper(function: F) -> F:
    """Sums may be reordered, which lets them be vectorised."""
    return _compile_as(function, function, _REORDERED)


def loop_for(twin: Callable[..., Any], *, summing: bool = False) -> Callable[[F], F]:
    """The loop that kernels compile in place of a NumPy function."""
    return lambda loop: _compile_as(twin, loop, _REORDERED if summing else set())


def _total(function: Callable[[float], float], ufunc: np.ufunc) -> Callable[[float], float]:
    """The C library's function, which gives an infinity or NaN where Python would raise."""

    def total(x: float) -> float:
        try:
            return np.float64(function(x))
        except (ValueError, OverflowError):
            return cast(float, ufunc(x))

    overload(total, inline="never")(lambda x: lambda x: function(x))
    return total


log, exp, sqrt = _total(math.log, np.log), _total(math.exp, np.exp), _total(math.sqrt, np.sqrt)


def float_fields(*names: str, **shapes: int | tuple[int, ...]) -> Any:
    """A record of named float64 numbers and arrays, to lay over part of a float64 array."""
    arrays = [(name, np.float64, shape) for name, shape in shapes.items()]
    return np.dtype((np.record, [(name, np.float64) for name in names] + arrays))


def size_of(fields: Any) -> int:
    return int(fields.itemsize) // 8


def record_at(fields: Any, array: np.ndarray, start: int) -> Any:
    """The named view of array[..., start:], in kernels and in NumPy alike. Nothing is copied."""
    records = array[..., start : start + size_of(fields)].view(fields)
    return records[0] if array.ndim == 1 else records[..., 0]


@intrinsic
def _point_at(_context: Any, fields: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[1]).data
        pointer = builder.gep(data, [args[2]])
        return builder.bitcast(pointer, context.get_value_type(signature.return_type))

    return fields.dtype(fields, array, numba.intp), generate


@loop_for(record_at)
def _record_at(fields: Any, array: Any, start: int) -> Any:
    return _point_at(fields, array, start)


def on_stack(count: int, dtype: Any) -> np.ndarray:
    """A small array that, in a kernel, lasts until the function that asked for it returns."""
    return np.empty(count, dtype)


@type_callable(on_stack)
def _type_on_stack(_context: Any) -> Any:
    return lambda count, dtype: numba.types.Array(dtype.dtype, 1, "C")


@lower_builtin(on_stack, numba.intp, numba.types.Any)
def _on_stack(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.return_type
    element, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
    room = builder.alloca(element, args[0])
    room.align, size = 32, context.get_constant(numba.intp, context.get_abi_sizeof(element))
    context.populate_array(
        array, data=room, shape=[args[0]], strides=[size], itemsize=size, meminfo=None
    )
    return array._getvalue()
