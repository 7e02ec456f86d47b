"""A numba type for one number from each of several runs, held in vector registers.

Arithmetic on `Lanes` is LLVM's vector arithmetic, so code written as if for one run is vectorised
on any processor. Comparisons give a `Mask`, and `where` takes the place of `if`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

#: Enough independent work to hide the latency of a small system's short chains of operations.
WIDTH = 16

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _LanesType(types.Type):
    held_as = VECTOR


class _MaskType(types.Type):
    held_as = _FLAGS


class _RowsType(types.Type):
    held_as = VECTOR.as_pointer()


for _type in (_LanesType, _MaskType, _RowsType):
    register_model(_type)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.held_as))

LANES, MASK, ROWS = _LanesType("Lanes"), _MaskType("Mask"), _RowsType("Rows")
INDICES, NUMBERS = types.CPointer(types.int32), types.CPointer(types.float64)

Lanes = Annotated[Any, LANES]
Mask = Annotated[Any, MASK]
#: The address of consecutive `Lanes`. `rows[i]` is one of them, and `rows[i, lane]` one number.
Rows = Annotated[Any, ROWS]
Indices = Annotated[Any, INDICES]
Numbers = Annotated[Any, NUMBERS]

#: For functions that only compiled code calls. They allocate nothing and raise nothing.
_INTERNAL: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled = njit(**_INTERNAL)
inlined = njit(forceinline=True, **_INTERNAL)
#: An intrinsic is defined with numba's typing context as its first argument, but called without.
intrinsic: Callable[..., Any] = extending.intrinsic

Emit = Callable[..., Any]


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if not isinstance(kind, types.Number):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lowering(emit: Emit) -> Emit:
    """`emit(builder, *operands)`, with each plain number spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return lower


def _define(operation: Any, result: Any, lower: Emit, *forms: tuple[Any, ...]) -> None:
    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        given = [kind for kind in (a, b, c) if kind is not None]
        fits = (len(form) == len(given) and all(map(isinstance, given, form)) for form in forms)
        return result if any(fits) else None

    stubs: Any = {
        1: lambda a: typer(a),
        2: lambda a, b: typer(a, b),
        3: lambda a, b, c: typer(a, b, c),
    }
    type_callable(operation)(lambda context: stubs[len(forms[0])])
    for form in forms:
        lower_builtin(operation, *form)(lower)


def _llvm(name: str) -> Emit:
    def emit(builder: Any, *operands: Any) -> Any:
        signature = ir.FunctionType(VECTOR, [VECTOR] * len(operands))
        function = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{WIDTH}f64"
        )
        return builder.call(function, operands)

    return emit


def _arithmetic(name: str) -> Emit:
    # Fusing a product with a sum is the only liberty: NaN and infinity keep their meaning.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Emit:
    name = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, name)(sign, a, b)


_PAIRS = ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType))
for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _operation in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operation, LANES, _lowering(_arithmetic(_instruction)), *_PAIRS)
for _name, _sign in dict(lt="<", le="<=", gt=">", ge=">=", eq="==", ne="!=").items():  # noqa: C408
    _define(getattr(operator, _name), MASK, _lowering(_comparison(_sign)), *_PAIRS)
for _operation in (operator.and_, operator.iand):
    _define(_operation, MASK, _lowering(ir.IRBuilder.and_), (_MaskType, _MaskType))
for _operation in (operator.or_, operator.ior):
    _define(_operation, MASK, _lowering(ir.IRBuilder.or_), (_MaskType, _MaskType))
_define(operator.invert, MASK, _lowering(ir.IRBuilder.not_), (_MaskType,))
_define(operator.neg, LANES, _lowering(ir.IRBuilder.fneg), (_LanesType,))
_define(abs, LANES, _lowering(_llvm("fabs")), (_LanesType,))


def _row(builder: Any, rows: Any, index: Any) -> Any:
    wide = index if index.type.width == 64 else builder.sext(index, ir.IntType(64))
    return builder.gep(rows, [wide], inbounds=True)


def _entry(builder: Any, rows: Any, position: Any) -> Any:
    row, lane = cgutils.unpack_tuple(builder, position)
    numbers = builder.bitcast(_row(builder, rows, row), ir.DoubleType().as_pointer())
    return builder.gep(numbers, [lane], inbounds=True)


def _get_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_row(builder, *values), align=8)


def _set_row(context: Any, builder: Any, signature: Any, values: Any) -> None:
    value = _spread(context, builder, values[2], signature.args[2])
    builder.store(value, _row(builder, *values[:2]), align=8)


def _get_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_entry(builder, *values))


def _set_entry(context: Any, builder: Any, signature: Any, values: Any) -> None:
    number = context.cast(builder, values[2], signature.args[2], types.float64)
    builder.store(number, _entry(builder, *values[:2]))


def _get_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


def _later_rows(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _row(builder, *values)


_ROW, _ENTRY = (_RowsType, types.Integer), (_RowsType, types.BaseTuple)
_define(operator.getitem, LANES, _get_row, _ROW)
_define(operator.getitem, types.float64, _get_entry, _ENTRY)
_define(operator.getitem, types.float64, _get_lane, (_LanesType, types.Integer))
_define(operator.getitem, types.boolean, _get_lane, (_MaskType, types.Integer))
_define(operator.setitem, types.none, _set_row, (*_ROW, _LanesType), (*_ROW, types.Number))
_define(operator.setitem, types.none, _set_entry, (*_ENTRY, types.Number))
_define(operator.add, ROWS, _later_rows, _ROW)


def _unary(emit: Emit, result: Any = LANES) -> Any:
    return intrinsic(lambda typing, x: (result(x), _lowering(emit)))


def _binary(emit: Emit) -> Any:
    return intrinsic(lambda typing, a, b: (LANES(a, b), _lowering(emit)))


def _packed(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


def _shift(direction: str) -> Emit:
    def emit(builder: Any, x: Any) -> Any:
        moved = getattr(builder, direction)(builder.bitcast(x, _BITS), _BITS([52] * WIDTH))
        return builder.bitcast(moved, VECTOR)

    return emit


def _bitwise(name: str) -> Emit:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = getattr(builder, name)(builder.bitcast(a, _BITS), builder.bitcast(b, _BITS))
        return builder.bitcast(bits, VECTOR)

    return emit


spread = _unary(lambda builder, x: x)
sqrt = _unary(_llvm("sqrt"))
floor = _unary(_llvm("floor"))
nearest_integer = _unary(_llvm("rint"))
#: The second operand, if either is NaN.
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
#: An integer with a bit for each lane, and so true if any lane is.
any_lane = _unary(_packed, types.int64)
#: A float's bits moved by the width of its fraction, and two floats' bits combined.
into_exponent, from_exponent = _unary(_shift("shl")), _unary(_shift("lshr"))
bits_and, bits_or = _binary(_bitwise("and_")), _binary(_bitwise("or_"))


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    return LANES(mask, a, b), _lowering(ir.IRBuilder.select)


@intrinsic
def with_lane(typing: Any, lanes: Any, lane: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.fcmp_ordered(
            "==", _spread(context, builder, values[1], lane), VECTOR(list(map(float, range(WIDTH))))
        )
        return builder.select(chosen, _spread(context, builder, values[2], value), values[0])

    return LANES(lanes, lane, value), lower


@intrinsic
def as_numbers(typing: Any, indices: Any) -> Any:
    """The same memory, read as floats."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType().as_pointer())

    return NUMBERS(INDICES), lower


@intrinsic
def first_lane(typing: Any, bits: Any) -> Any:
    """The lowest lane in a result of `any_lane`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), lower
