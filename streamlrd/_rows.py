"""Arithmetic on rows of eight numbers, which kernels do in vector registers.

numba unrolls so short a loop into scalar code, which is slow to compile and to run.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from streamlrd._jit import loop_for
from streamlrd._types import Floats

ROW = 8
_VECTOR = ir.VectorType(ir.DoubleType(), ROW)


def blend(target: Floats, kept: float, source: Floats, added: float) -> None:
    target[:] = kept * target + added * source


@intrinsic
def _blend_vectors(_context: Any, target: Any, _kept: Any, source: Any, _added: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places, terms = [], []
        for k in (0, 2):
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            places.append(builder.bitcast(data, _VECTOR.as_pointer()))
            factor = _VECTOR(ir.Undefined)
            for lane in range(ROW):
                factor = builder.insert_element(factor, args[k + 1], ir.IntType(32)(lane))
            terms.append(builder.fmul(factor, builder.load(places[-1], align=1)))
        builder.store(builder.fadd(*terms), places[0], align=1)
        return context.get_dummy_value()

    return numba.void(target, numba.float64, source, numba.float64), generate


@loop_for(blend)
def _blend(target: Any, kept: Any, source: Any, added: Any) -> None:
    _blend_vectors(target, kept, source, added)
