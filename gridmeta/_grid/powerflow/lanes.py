"""A numba type that holds one number for each candidate of a tile, as one LLVM vector.

Arithmetic on it is vector arithmetic by construction; nothing is left to the auto-vectoriser, which gives
up on loops with indirect indices. LLVM splits the vector to fit the processor's registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _Lanes(types.Type):
    pass


class _Mask(types.Type):
    pass


_lanes, _mask = _Lanes("lanes"), _Mask("lane_mask")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _spread(builder: Any, value: Any) -> Any:
    """Return a scalar in every lane, and a vector as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


def _define(function: Any, signatures: list[tuple[Any, ...]], result: Any, emit: Callable[..., Any]) -> None:
    def typer_of_one(context: Any) -> Any:
        return lambda a: result if (a,) in signatures else None

    def typer_of_two(context: Any) -> Any:
        return lambda a, b: result if (a, b) in signatures else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_spread(builder, arg) for arg in args))

    type_callable(function)(typer_of_one if len(signatures[0]) == 1 else typer_of_two)
    for signature in signatures:
        lower_builtin(function, *(type(kind) for kind in signature))(lower)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value]
    )


_PAIRS = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
_FUSE = ("contract",)  # allows fused multiply-add, and nothing else of fast-math: NaN must survive
for _function in (operator.add, operator.iadd):
    _define(_function, _PAIRS, _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
for _function in (operator.sub, operator.isub):
    _define(_function, _PAIRS, _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, _PAIRS, _lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, _PAIRS, _lanes, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.neg, [(_lanes,)], _lanes, lambda builder, a: builder.fneg(a))
_define(abs, [(_lanes,)], _lanes, lambda builder, a: _llvm(builder, "fabs", a))
_define(operator.lt, _PAIRS, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.gt, _PAIRS, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.and_, [(_mask, _mask)], _mask, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, [(_mask, _mask)], _mask, lambda builder, a, b: builder.or_(a, b))
_define(
    operator.invert, [(_mask,)], _mask, lambda builder, a: builder.xor(a, ir.Constant(_FLAGS, [1] * WIDTH))
)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    first = _address(context, builder, kind, array, builder.mul(row, row.type(WIDTH)))
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _lanes(types.float64), lambda context, builder, signature, args: _spread(builder, args[0])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a (rows, WIDTH) array; or, in every lane, an entry of a flat array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if array.ndim == 1:
            return _spread(builder, builder.load(_address(context, builder, array, *args)))
        return builder.load(_row(context, builder, array, *args), align=8)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row(context, builder, array, *args[:2]), align=8)

    return types.none(array, types.intp, _lanes), emit


@intrinsic
def row_starts(typing: Any, rows: Any, first: Any, last: Any, row_length: Any) -> Any:
    """Where rows[first], rows[first + 1] ... begin in a C array. Lanes beyond `last` repeat it."""
    result = types.UniTuple(types.intp, WIDTH)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = []
        for lane in range(WIDTH):
            position = builder.add(args[1], args[1].type(lane))
            position = builder.select(builder.icmp_signed("<", position, args[2]), position, args[2])
            starts.append(
                builder.mul(builder.load(_address(context, builder, rows, args[0], position)), args[3])
            )
        return context.make_tuple(builder, result, starts)

    return result(rows, types.intp, types.intp, types.intp), emit


def _cells(context: Any, builder: Any, kind: Any, array: Any, starts: Any, column: Any) -> list[Any]:
    offsets = [builder.add(builder.extract_value(starts, lane), column) for lane in range(WIDTH)]
    return [_address(context, builder, kind, array, offset) for offset in offsets]


@intrinsic
def gather(typing: Any, array: Any, starts: Any, column: Any) -> Any:
    """One column of the rows that `row_starts` chose."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane, cell in enumerate(_cells(context, builder, array, *args)):
            vector = builder.insert_element(vector, builder.load(cell), _INDEX(lane))
        return vector

    return _lanes(array, starts, types.intp), emit


@intrinsic
def scatter(typing: Any, array: Any, starts: Any, column: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for lane, cell in enumerate(_cells(context, builder, array, *args[:3])):
            builder.store(builder.extract_element(args[3], _INDEX(lane)), cell)

    return types.none(array, starts, types.intp, _lanes), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], _spread(builder, args[1]), _spread(builder, args[2]))

    return _lanes(_mask, *(_lanes if kind == _lanes else types.float64 for kind in (chosen, otherwise))), emit


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_mask), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _lanes(_lanes), lambda context, builder, signature, args: _llvm(builder, "sqrt", args[0])
