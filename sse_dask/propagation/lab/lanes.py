"""The one vector operation of the lab frame's kernel. ``methods/sse/lanes.py`` explains how such an intrinsic works."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from sse_dask.propagation.lab.blocks import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)

_intrinsic: Callable[[Callable[..., Any]], Callable[..., None]] = extending.intrinsic


@_intrinsic
def weighted_sum(_: Any, out: types.Array, weights: types.Array, offsets: types.Array, source: types.Array) -> Any:
    """Set out[:LANES] to Σ_n weights[n] · source[offsets[n]:][:LANES], for all n of the offsets."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> Any:
        out, weights, offsets, source = (
            context.make_array(kind)(context, builder, value) for kind, value in zip(signature.args, args)
        )
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
        with cgutils.for_range(builder, offsets.nitems) as loop:
            weight, offset = (builder.load(builder.gep(each.data, [loop.index])) for each in (weights, offsets))
            first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), weight, _INT(0))
            spread = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, LANES), None))
            row = builder.load(builder.bitcast(builder.gep(source.data, [offset]), _VECTOR.as_pointer()), align=8)
            builder.store(builder.call(multiply_add, [spread, row, builder.load(total)]), total)
        builder.store(builder.load(total), builder.bitcast(out.data, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(out, weights, offsets, source), codegen
