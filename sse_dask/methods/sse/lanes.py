"""Numba types that hold one single-precision number for each of 16 realizations, called lanes.

They are LLVM vectors, so the kernel is vectorized by construction, on whatever vector units the machine has, and
reads like scalar code. Numba's own vectorizer gives no such promise. The types exist only inside compiled code:

    type      in LLVM                  in memory
    REAL      <16 x float>             an axis of 16 float32
    COMPLEX   a pair of REAL           two such axes, the real part first
    BITS      <16 x i32>               an axis of 16 uint32

``load``, ``load_complex`` and ``store`` move them to and from arrays. Arithmetic mixes REAL, COMPLEX and plain
numbers, which all lanes share and which are rounded to single precision first.

How it works
------------
1. A *type* is a name by which Numba tells values apart, and its *data model* says which LLVM type holds them.
2. An *intrinsic* is a function that runs while Numba compiles a call to it. It gets the typing context, which is not
   used here, and the arguments' types. It returns the call's signature and a ``codegen`` function.
3. ``codegen(context, builder, signature, args)`` gets the arguments' LLVM values, appends instructions to llvmlite's
   ``builder``, and returns the result's LLVM value.
4. An *overload* tells Numba to use an intrinsic for an operator such as ``+``.

Most operations are written on *parts*: the list [real] or [real, imag] of a value's vectors. To add one, copy ``conj``.
Changing the order of the instructions changes the rounding, and so the bits of every result.

When a new Numba breaks it
--------------------------
Run tests/methods/sse/test_numba.py, whose first failure names the part that changed. ``numba.extending`` and
``llvmlite.ir`` are documented. These are not, and may change in any release:

    part                              used in        for
    context.cast                      several        converting a scalar from one Numba type to another
    context.make_array(...).data      _pointers      the address of an array's first element
    context.get_dummy_value           store          the result of an intrinsic that returns None
    cgutils.make_anonymous_struct     _packed        a COMPLEX from its two vectors
    cgutils.get_or_insert_function    _call          declaring one of LLVM's own functions
    models.PrimitiveModel             _VectorModel   holding an LLVM vector as if it were a scalar
    a complex64 as {real, imag}       _parts         taking a complex scalar apart

Numba implements its own complex numbers and arrays with the same parts, so numba/cpython/numbers.py and
numba/np/arrayobj.py show what has replaced one. ``function.inspect_llvm()`` shows what was generated, if the function
was compiled with an empty cache. After a repair, tests/methods/sse/test_kernel.py compares the kernel with plain NumPy.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import make_attribute_wrapper, models, overload, register_model

from sse_dask.methods.sse.layout import LANES

_BYTES_PER_NUMBER = 4
_CACHE_LINE = LANES * _BYTES_PER_NUMBER

Lanes = Any  # a REAL, COMPLEX or BITS value. It exists only in compiled code, so Python has no class for it
Parts = list[ir.Value]  # [real] or [real, imag]
Codegen = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
Lowering = tuple[Signature, Codegen]  # what an intrinsic returns

# Callers pass values and no typing context, so mypy must not hold them to the decorated function's signature.
intrinsic: Callable[[Callable[..., Lowering | None]], Callable[..., Lanes]] = extending.intrinsic


# The types and their data models

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT, LANES)


class _Vector(types.Type):
    def __init__(self, name: str, is_real: bool) -> None:
        super().__init__(name)
        self.is_real = is_real


class _Complex(types.Type):
    pass


REAL = _Vector("RealLanes", is_real=True)
BITS = _Vector("BitLanes", is_real=False)
COMPLEX = _Complex("ComplexLanes")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind.is_real else _INTS)


@register_model(_Complex)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: _Complex) -> None:
        super().__init__(manager, kind, [("real", REAL), ("imag", REAL)])


make_attribute_wrapper(_Complex, "real", "real")
make_attribute_wrapper(_Complex, "imag", "imag")


# From values to parts, and back


def _splat(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    """Return a vector with ``scalar`` in every lane. It is put into lane 0, and then every lane picks lane 0."""
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    in_first_lane = builder.insert_element(empty, scalar, _INT(0))
    all_zero = ir.Constant(_INTS, None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_zero)


def _parts(context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Parts:
    """Return the vectors of a REAL, of a COMPLEX, or of a scalar that all lanes share."""
    if kind == REAL:
        return [value]
    if kind == COMPLEX:
        return [builder.extract_value(value, i) for i in range(2)]
    if isinstance(kind, types.Complex):
        single = context.cast(builder, value, kind, types.complex64)
        return [_splat(builder, builder.extract_value(single, i)) for i in range(2)]
    return [_splat(builder, context.cast(builder, value, kind, types.float32))]


def _packed(builder: ir.IRBuilder, parts: Parts) -> ir.Value:
    """Return the LLVM value that has these parts."""
    if len(parts) == 1:
        return parts[0]
    return cgutils.make_anonymous_struct(builder, parts)


def _common_type(*kinds: types.Type) -> types.Type:
    """Return the type of a sum or product of values of these types."""
    if any(kind == COMPLEX or isinstance(kind, types.Complex) for kind in kinds):
        return COMPLEX
    return REAL


def _lowering(result: types.Type, build: Callable[..., Parts], *kinds: types.Type) -> Lowering:
    """Return the signature and code generator of an operation on operands of these ``kinds``.

    ``build(builder, *operands)`` maps the operands' parts to those of the result.
    """

    def codegen(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]) -> ir.Value:
        operands = [_parts(context, builder, kind, value) for kind, value in zip(kinds, args)]
        return _packed(builder, build(builder, *operands))

    return result(*kinds), codegen  # calling a Numba type makes the signature that returns it


# Arithmetic on parts


def _call(builder: ir.IRBuilder, name: str, *args: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions of float vectors, such as llvm.sqrt.v16f32."""
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, args)


def _add(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    total = [builder.fadd(x, y) for x, y in zip(a, b)]
    if len(a) > len(b):
        total.append(a[1])
    elif len(b) > len(a):
        total.append(b[1])
    return total


def _subtract(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, [builder.fneg(y) for y in b])


def _multiply(builder: ir.IRBuilder, a: Parts, b: Parts, plus: Sequence[ir.Value] = ()) -> Parts:
    """Return a·b + plus. The products of missing imaginary parts are left out."""

    def add_product(total: ir.Value | None, x: ir.Value, y: ir.Value) -> ir.Value:
        if total is None:
            return builder.fmul(x, y)
        return _call(builder, "fmuladd", x, y, total)

    a_is_complex, b_is_complex = len(a) == 2, len(b) == 2
    real = plus[0] if plus else None
    imag = plus[1] if len(plus) == 2 else None
    real = add_product(real, a[0], b[0])
    if b_is_complex:
        imag = add_product(imag, a[0], b[1])
    if a_is_complex:
        imag = add_product(imag, a[1], b[0])
    if a_is_complex and b_is_complex:
        real = add_product(real, builder.fneg(a[1]), b[1])
    return [real] if imag is None else [real, imag]


def _divide(builder: ir.IRBuilder, a: Parts, b: Parts) -> Parts:
    (divisor,) = b  # the kernel never divides by a complex number
    return [builder.fdiv(x, divisor) for x in a]


# Operators


def _bit_lowering(instruction: Callable[..., ir.Value], right_kind: types.Type) -> Lowering:
    """Return the signature and code generator of an instruction on BITS (left) and BITS or an integer (right)."""

    def codegen(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]) -> ir.Value:
        left, right = args
        if right_kind != BITS:
            right = _splat(builder, context.cast(builder, right, right_kind, types.uint32))
        return instruction(builder, left, right)

    return BITS(BITS, right_kind), codegen


def _define_operator(
    *operations: Callable[..., object],
    on_numbers: Callable[..., Parts] | None = None,
    on_bits: Callable[..., ir.Value] | None = None,
) -> None:
    """Teach Numba these operations for lanes. Below, None tells it that the operands' types are not supported."""

    @intrinsic
    def apply(_: TypingContext, a: types.Type, b: types.Type) -> Lowering | None:
        if a == BITS and on_bits is not None:
            return _bit_lowering(on_bits, b)
        if a != BITS and on_numbers is not None:
            return _lowering(_common_type(a, b), on_numbers, a, b)
        return None

    def implementation_for(a: types.Type, b: types.Type) -> Callable[[Lanes, Lanes], Lanes] | None:
        if isinstance(a, _Vector | _Complex) or isinstance(b, _Vector | _Complex):
            return lambda a, b: apply(a, b)
        return None

    for operation in operations:
        # A strict overload would want the lambda to repeat the annotations of ``implementation_for``.
        overload(operation, jit_options={"forceinline": True}, strict=False)(implementation_for)


_define_operator(operator.add, operator.iadd, on_numbers=_add, on_bits=ir.IRBuilder.add)
_define_operator(operator.sub, operator.isub, on_numbers=_subtract, on_bits=ir.IRBuilder.sub)
_define_operator(operator.mul, operator.imul, on_numbers=_multiply)
_define_operator(operator.truediv, on_numbers=_divide)
_define_operator(operator.xor, operator.ixor, on_bits=ir.IRBuilder.xor)
_define_operator(operator.and_, on_bits=ir.IRBuilder.and_)
_define_operator(operator.or_, on_bits=ir.IRBuilder.or_)
_define_operator(operator.lshift, on_bits=ir.IRBuilder.shl)
_define_operator(operator.rshift, on_bits=ir.IRBuilder.lshr)  # fills with zeros, as for unsigned integers


# Functions


@intrinsic
def fma(_: TypingContext, a: types.Type, b: types.Type, c: types.Type) -> Lowering:
    """Return a·b + c, without rounding the product where the processor can."""
    return _lowering(_common_type(a, b, c), _multiply, a, b, c)


@intrinsic
def spread(_: TypingContext, scalar: types.Type) -> Lowering:
    """Return the same number in every lane."""
    return _lowering(_common_type(scalar), lambda builder, parts: parts, scalar)


@intrinsic
def join(_: TypingContext, real: types.Type, imag: types.Type) -> Lowering:
    """Return the complex lanes real + i·imag."""
    return _lowering(COMPLEX, lambda builder, a, b: [*a, *b], real, imag)


@intrinsic
def conj(_: TypingContext, z: types.Type) -> Lowering:
    def build(builder: ir.IRBuilder, parts: Parts) -> Parts:
        real, imag = parts
        return [real, builder.fneg(imag)]

    return _lowering(COMPLEX, build, z)


@intrinsic
def times_i(_: TypingContext, z: types.Type) -> Lowering:
    def build(builder: ir.IRBuilder, parts: Parts) -> Parts:
        real, imag = parts
        return [builder.fneg(imag), real]

    return _lowering(COMPLEX, build, z)


@intrinsic
def sqrt(_: TypingContext, x: types.Type) -> Lowering:
    return _lowering(REAL, lambda builder, parts: [_call(builder, "sqrt", *parts)], x)


@intrinsic
def clip(_: TypingContext, x: types.Type, low: types.Type, high: types.Type) -> Lowering:
    """Return x limited to the bounds. NaN stays NaN, since an ordered comparison with it is false."""

    def build(builder: ir.IRBuilder, value: Parts, lowest: Parts, highest: Parts) -> Parts:
        is_below = builder.fcmp_ordered("<", value[0], lowest[0])
        raised = builder.select(is_below, lowest[0], value[0])
        is_above = builder.fcmp_ordered(">", raised, highest[0])
        return [builder.select(is_above, highest[0], raised)]

    return _lowering(REAL, build, x, low, high)


@intrinsic
def lane_sum(_: TypingContext, x: types.Type) -> Lowering:
    """Return the sum over the lanes as a plain float32, always added in the same order."""

    def build(builder: ir.IRBuilder, parts: Parts) -> Parts:
        total = builder.extract_element(parts[0], _INT(0))
        for lane in range(1, LANES):
            total = builder.fadd(total, builder.extract_element(parts[0], _INT(lane)))
        return [total]

    return _lowering(types.float32, build, x)


@intrinsic
def reinterpret(_: TypingContext, x: types.Type) -> Lowering:
    """Reinterpret REAL as BITS, or BITS as REAL, without changing any bit."""
    if x == REAL:
        return BITS(x), lambda context, builder, signature, args: builder.bitcast(args[0], _INTS)
    return REAL(x), lambda context, builder, signature, args: builder.bitcast(args[0], _FLOATS)


@intrinsic
def signed(_: TypingContext, bits: types.Type) -> Lowering:
    """Read BITS as signed integers, and return their values as REAL."""
    return REAL(bits), lambda context, builder, signature, args: builder.sitofp(args[0], _FLOATS)


# Memory. An index counts values of the type that is moved, through the flattened array. Bounds are not checked.


def zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros of shape (*shape, LANES) that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * LANES
    memory = np.zeros(size + LANES, np.float32)
    bytes_to_next_line = (-memory.ctypes.data) % _CACHE_LINE
    start = bytes_to_next_line // _BYTES_PER_NUMBER
    return memory[start : start + size].reshape(*shape, LANES)


def _pointers(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value], width: int
) -> list[ir.Value]:
    """Return the addresses of the ``width`` vectors of one entry, for a call that begins with (array, index)."""
    array_kind, index_kind = signature.args[:2]
    array, index = args[:2]
    if array_kind.layout != "C" or array_kind.dtype not in (types.float32, types.uint32):
        raise TypeError(f"lanes need a contiguous array of float32 or uint32, not {array_kind}")
    array_struct = context.make_array(array_kind)
    data = array_struct(context, builder, array).data
    vector = _FLOATS if array_kind.dtype == types.float32 else _INTS
    vectors = builder.bitcast(data, vector.as_pointer())
    index = context.cast(builder, index, index_kind, types.intp)
    first = builder.mul(index, ir.Constant(index.type, width))
    # gep is LLVM's pointer arithmetic: &vectors[first + i].
    return [builder.gep(vectors, [builder.add(first, ir.Constant(index.type, i))]) for i in range(width)]


def _load_codegen(width: int) -> Codegen:
    def codegen(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Sequence[ir.Value]) -> ir.Value:
        pointers = _pointers(context, builder, call, args, width)
        # Without ``align``, LLVM would assume a whole vector's alignment, and crash on an ordinary NumPy array.
        return _packed(builder, [builder.load(pointer, align=_BYTES_PER_NUMBER) for pointer in pointers])

    return codegen


@intrinsic
def load(_: TypingContext, array: types.Array, index: types.Type) -> Lowering:
    """Load a REAL from an array of float32, or BITS from one of uint32."""
    result = REAL if array.dtype == types.float32 else BITS
    return result(array, index), _load_codegen(width=1)


@intrinsic
def load_complex(_: TypingContext, array: types.Array, index: types.Type) -> Lowering:
    return COMPLEX(array, index), _load_codegen(width=2)


@intrinsic
def store(_: TypingContext, array: types.Array, index: types.Type, value: types.Type) -> Lowering:
    def codegen(context: BaseContext, builder: ir.IRBuilder, call: Signature, args: Sequence[ir.Value]) -> ir.Value:
        parts = [args[2]] if value == BITS else _parts(context, builder, value, args[2])
        for part, pointer in zip(parts, _pointers(context, builder, call, args, len(parts))):
            builder.store(part, pointer, align=_BYTES_PER_NUMBER)
        return context.get_dummy_value()

    return types.none(array, index, value), codegen
