"""The product of a complex row and a matrix, as vector operations. ``methods/sse/lanes.py`` explains such intrinsics.

A matrix is held as *tiles* (columns / TILE, rows, TILE), so that the sums for one tile stay in registers.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature

TILE = 8  # complex numbers

_SIZE = 2 * TILE
_VECTOR = ir.VectorType(ir.DoubleType(), _SIZE)
_INT = ir.IntType(32)

_intrinsic: Callable[[Callable[..., Any]], Callable[..., None]] = extending.intrinsic


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, _SIZE), lanes))


@_intrinsic
def add_product(_: Any, z: types.Array, rows: int, tiles: types.Array, out: types.Array, columns: int) -> Any:
    """Add z[:rows] times a matrix to the first ``columns`` of ``out``, rounded up to whole tiles."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> Any:
        z, tiles, out = (context.make_array(signature.args[i])(context, builder, args[i]) for i in (0, 2, 3))
        rows, columns, height = args[1], args[4], builder.extract_value(tiles.shape, 1)
        matrix, results = (builder.bitcast(each.data, _VECTOR.as_pointer()) for each in (tiles, out))
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{_SIZE}f64")
        totals = [cgutils.alloca_once(builder, _VECTOR) for _ in range(2)]  # with Re z and with Im z

        with cgutils.for_range(
            builder, builder.sdiv(builder.add(columns, rows.type(TILE - 1)), rows.type(TILE))
        ) as tile:
            result = builder.gep(results, [tile.index])
            builder.store(builder.load(result, align=8), totals[0])
            builder.store(ir.Constant(_VECTOR, None), totals[1])
            with cgutils.for_range(builder, rows) as row:
                entries = builder.load(
                    builder.gep(matrix, [builder.add(builder.mul(tile.index, height), row.index)]), align=8
                )
                for part, total in enumerate(totals):
                    factor = builder.load(builder.gep(z.data, [row.index, _INT(part)]))
                    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), factor, _INT(0))
                    spread = _shuffled(builder, first, [0] * _SIZE)
                    builder.store(builder.call(multiply_add, [spread, entries, builder.load(total)]), total)
            swapped = _shuffled(builder, builder.load(totals[1]), [lane ^ 1 for lane in range(_SIZE)])
            signs = ir.Constant(_VECTOR, [-1.0, 1.0] * TILE)  # with the swap, they multiply by i
            builder.store(builder.call(multiply_add, [signs, swapped, builder.load(totals[0])]), result, align=8)
        return context.get_dummy_value()

    return types.none(z, types.intp, tiles, out, types.intp), codegen
