"""`LANES` members as one value inside a kernel, held in the processor's vector registers.

Arithmetic, comparisons, `abs`, `min`, `max` and `sqrt` act on each member, and plain numbers mix
in. Unlike a loop over members, this keeps stores in registers from one step to the next.
"""

import operator
from collections.abc import Callable
from math import sqrt
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hydroda.arrays import Floats
from hydroda.compiled import LANES, inlined

Lanes = Any  # it exists only in compiled code

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _Vector(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


_lanes, _flags = _Vector("lanes", _DOUBLES), _Vector("flags", _FLAGS)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(function: Any, operands: int, result: _Vector, emit: Callable[..., Any]) -> None:
    """Let `function` take lanes; `emit(builder, *vectors)` gives its instructions."""

    def typer(*kinds: Any) -> _Vector | None:
        numeric = all(kind == _lanes or isinstance(kind, types.Number) for kind in kinds)
        return result if numeric and _lanes in kinds and len(kinds) == operands else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widened(context, builder, *pair) for pair in pairs))

    fixed = (lambda a: typer(a)) if operands == 1 else (lambda a, b: typer(a, b))
    type_callable(function)(lambda context: fixed)
    lower_builtin(function, *[_Vector] * operands)(lower)
    if operands == 2:
        lower_builtin(function, _Vector, types.Number)(lower)
        lower_builtin(function, types.Number, _Vector)(lower)


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        full_name = f"llvm.{name}.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), [x])

    return emit


_FUSED = ("contract",)
_define(operator.add, 2, _lanes, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, 2, _lanes, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, 2, _lanes, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.truediv, 2, _lanes, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.neg, 1, _lanes, lambda builder, a: builder.fneg(a))
_define(operator.gt, 2, _flags, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_define(operator.eq, 2, _flags, lambda builder, a, b: builder.fcmp_ordered("==", a, b))
_define(operator.ne, 2, _flags, lambda builder, a, b: builder.fcmp_unordered("!=", a, b))
# As in Python, a NaN in the first place is kept.
_define(max, 2, _lanes, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_define(min, 2, _lanes, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_define(abs, 1, _lanes, _call("fabs"))
_define(sqrt, 1, _lanes, _call("sqrt"))


@intrinsic
def where(_: Any, flags: Any, then: Any, otherwise: Any) -> Any:
    """`then` for the members that are flagged, and `otherwise` for the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_widened(context, builder, *pair) for pair in pairs))

    return _lanes(_flags, then, otherwise), emit


@intrinsic
def any_of(_: Any, flags: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_flags), emit


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widened(context, builder, values[0], number)

    return _lanes(number), emit


@intrinsic
def _positions(_: Any) -> Any:
    return _lanes(), lambda *_: _DOUBLES([float(lane) for lane in range(LANES)])


@intrinsic
def _member(_: Any, lanes: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_lanes, types.intp), emit


def _address(context: Any, builder: Any, kind: Any, array: Any, *index: Any) -> Any:
    if (kind.dtype, kind.ndim, kind.layout) != (types.float64, 2, "C"):
        raise TypeError(f"lanes need a C-contiguous float64 matrix, not {kind}")
    view = context.make_array(kind)(context, builder, array)
    item = cgutils.get_item_pointer(context, builder, kind, view, index)
    return builder.bitcast(item, _DOUBLES.as_pointer())


@intrinsic
def get(_: Any, array: Any, row: Any, first: Any) -> Any:
    """`array[row, first : first + LANES]`, all of which must exist."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _lanes(array, types.intp, types.intp), emit


@intrinsic
def put(_: Any, array: Any, row: Any, first: Any, lanes: Any) -> Any:
    """The inverse of `get`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, array, *values[:3]), align=8)

    return types.void(array, types.intp, types.intp, _lanes), emit


@intrinsic
def prefetch(_: Any, array: Any, row: Any, first: Any) -> Any:
    """Start bringing a place that `put` will write into the cache. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, whole = cgutils.voidptr_t, cgutils.int32_t
        start = builder.bitcast(_address(context, builder, array, *values), pointer)
        kind = ir.FunctionType(ir.VoidType(), [pointer, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_writing, kept_near, as_data = whole(1), whole(3), whole(1)
        for offset in (*range(0, 8 * LANES, 64), 8 * LANES - 1):
            line = builder.gep(start, [whole(offset)])
            builder.call(function, [line, for_writing, kept_near, as_data])

    return types.void(array, types.intp, types.intp), emit


@inlined
def read(array: Floats, row: int, first: int) -> Lanes:
    """`get`, with the last column in the place of those beyond it: one column serves all."""
    left = array.shape[1] - first
    if left >= LANES:
        return get(array, row, first)
    lanes = repeated(array[row, -1])
    for lane in range(left - 1):
        lanes = where(_positions() == lane, array[row, first + lane], lanes)
    return lanes


@inlined
def write(array: Floats, row: int, first: int, lanes: Lanes) -> None:
    """`put`, for the members that have a column."""
    left = array.shape[1] - first
    if left >= LANES:
        put(array, row, first, lanes)
    else:
        for lane in range(LANES):  # a fixed count unrolls, and the lanes stay in registers
            if lane < left:
                array[row, first + lane] = _member(lanes, lane)
