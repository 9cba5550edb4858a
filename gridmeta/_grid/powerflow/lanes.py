"""A numba type that holds one number for each candidate of a tile, as one LLVM vector.

Arithmetic on it is vector arithmetic by construction; nothing is left to the auto-vectoriser, which gives
up on loops with indirect indices. LLVM splits the vector to fit the processor's registers.

Lanes have + - * / and abs, also with a float on either side. The comparisons < and > give a mask, which has
& | ~ and is used by `where` and `any_lane`. All of this works only inside compiled code, and checks no bounds.

An `@intrinsic` is called with its arguments' types, and returns a signature and a function that emits LLVM code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..._core.arrays import Float
from .jit import part

# Eight doubles fill a cache line. Fewer share the work on indices among fewer candidates; with more, a tile
# needs more memory and waits longer for its slowest lane.
WIDTH = 8

# For annotations in compiled code.
Lanes = Any
RowStarts = Any  # what `row_starts` returns

# The types, for LLVM and for numba

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _LanesType(types.Type):
    """A float for each lane."""


class _MaskType(types.Type):
    """A truth value for each lane."""


_lanes = _LanesType("lanes")
_mask = _MaskType("lane_mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))

# Arithmetic


def _broadcast(builder: Any, value: Any) -> Any:
    """Return a scalar in every lane, and a vector as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    in_first_lane = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    all_from_first_lane = ir.Constant(ir.VectorType(_INDEX, WIDTH), None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    """Emit a call of one of LLVM's own functions of vectors."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands)


def _define(function: Any, signatures: list[tuple[Any, ...]], result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba an operator for these types of operands. `emit` gets a builder and the operands as vectors."""

    def unary_typer(context: Any) -> Any:
        return lambda a: result if (a,) in signatures else None

    def binary_typer(context: Any) -> Any:
        return lambda a, b: result if (a, b) in signatures else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [_broadcast(builder, arg) for arg in args]
        return emit(builder, *operands)

    is_unary = len(signatures[0]) == 1
    type_callable(function)(unary_typer if is_unary else binary_typer)
    for signature in signatures:
        operand_classes = [type(kind) for kind in signature]
        lower_builtin(function, *operand_classes)(lower)


_ONE_NUMBER = [(_lanes,)]
_TWO_NUMBERS = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
_ONE_MASK = [(_mask,)]
_TWO_MASKS = [(_mask, _mask)]
_ALL_TRUE = ir.Constant(_FLAGS, [1] * WIDTH)
_FUSE = ("contract",)  # allows fused multiply-add, and nothing else of fast-math: NaN must survive

_define(operator.add, _TWO_NUMBERS, _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.iadd, _TWO_NUMBERS, _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.sub, _TWO_NUMBERS, _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.isub, _TWO_NUMBERS, _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, _TWO_NUMBERS, _lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, _TWO_NUMBERS, _lanes, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.neg, _ONE_NUMBER, _lanes, lambda builder, a: builder.fneg(a))
_define(abs, _ONE_NUMBER, _lanes, lambda builder, a: _call_llvm(builder, "fabs", a))
_define(operator.lt, _TWO_NUMBERS, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.gt, _TWO_NUMBERS, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.and_, _TWO_MASKS, _mask, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _TWO_MASKS, _mask, lambda builder, a, b: builder.or_(a, b))
_define(operator.invert, _ONE_MASK, _mask, lambda builder, a: builder.xor(a, _ALL_TRUE))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Return the same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0])

    return _lanes(types.float64), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Return each lane's square root."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "sqrt", args[0])

    return _lanes(_lanes), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, fused if the processor can. In a plain sum of products, LLVM chooses which to fuse."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, "fmuladd", *args)

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane, like `np.where`. Either choice may be a float."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags, if_true, if_false = args
        return builder.select(flags, _broadcast(builder, if_true), _broadcast(builder, if_false))

    chosen_type = _lanes if chosen == _lanes else types.float64
    otherwise_type = _lanes if otherwise == _lanes else types.float64
    return _lanes(_mask, chosen_type, otherwise_type), emit


@part
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Move each lane between two bounds, which may be floats. NaN stays."""
    return where(value < low, low, where(value > high, high, value))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Return whether a mask is true in some lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_mask), emit


@intrinsic
def short_loop(typing: Any) -> Any:
    """Keep LLVM from unrolling the loop that calls this. A sparse row has too few entries to pay for the set-up.

    It emits no instruction, but is marked as *convergent*, and such a call may not be copied into a remainder loop.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))

    return types.none(), emit


# Arrays with a column for each lane


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    """Return a pointer to an entry of a C-contiguous array, counted as if it were flat."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(data, [offset])


def _row_address(context: Any, builder: Any, array_type: Any, array: Any, row: Any) -> Any:
    """Return a pointer to a row of a (rows, WIDTH) array, as a vector."""
    first = _address(context, builder, array_type, array, builder.mul(row, row.type(WIDTH)))
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Return a row of a (rows, WIDTH) array; or, in every lane, an entry of a flat array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, index = args
        if array.ndim == 1:
            entry = builder.load(_address(context, builder, array, data, index))
            return _broadcast(builder, entry)
        return builder.load(_row_address(context, builder, array, data, index), align=8)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of a (rows, WIDTH) array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data, index, vector = args
        builder.store(vector, _row_address(context, builder, array, data, index), align=8)

    return types.none(array, types.intp, _lanes), emit


@part
def load_pair(array: Float, first: int, step: int) -> tuple[Lanes, Lanes]:
    """Load two rows that lie `step` apart, such as a real and an imaginary part."""
    return load(array, first), load(array, first + step)


@part
def add_to(array: Float, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


# Arrays with a row for each candidate


@intrinsic
def row_starts(typing: Any, rows: Any, first: Any, last: Any, row_length: Any) -> Any:
    """Return where rows[first], rows[first + 1] ... begin in a C array. Lanes beyond `last` repeat it."""
    result = types.UniTuple(types.intp, WIDTH)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, first_position, last_position, length = args
        starts = []
        for lane in range(WIDTH):
            position = builder.add(first_position, first_position.type(lane))
            is_before_last = builder.icmp_signed("<", position, last_position)
            position = builder.select(is_before_last, position, last_position)
            row = builder.load(_address(context, builder, rows, data, position))
            starts.append(builder.mul(row, length))
        return context.make_tuple(builder, result, starts)

    return result(rows, types.intp, types.intp, types.intp), emit


def _cells(context: Any, builder: Any, array_type: Any, array: Any, starts: Any, column: Any) -> list[Any]:
    """Return a pointer for each lane, to one column of its row."""
    offsets = [builder.add(builder.extract_value(starts, lane), column) for lane in range(WIDTH)]
    return [_address(context, builder, array_type, array, offset) for offset in offsets]


@intrinsic
def gather(typing: Any, array: Any, starts: Any, column: Any) -> Any:
    """Return one column of the rows that `row_starts` chose."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, offsets, index = args
        vector = ir.Constant(_VECTOR, None)
        for lane, cell in enumerate(_cells(context, builder, array, data, offsets, index)):
            vector = builder.insert_element(vector, builder.load(cell), _INDEX(lane))
        return vector

    return _lanes(array, starts, types.intp), emit


@intrinsic
def scatter(typing: Any, array: Any, starts: Any, column: Any, value: Any) -> Any:
    """Write one column of the rows that `row_starts` chose."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data, offsets, index, vector = args
        for lane, cell in enumerate(_cells(context, builder, array, data, offsets, index)):
            builder.store(builder.extract_element(vector, _INDEX(lane)), cell)

    return types.none(array, starts, types.intp, _lanes), emit
