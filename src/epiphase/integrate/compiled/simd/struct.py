"""Records that compiled code receives as one address, with fields declared as in a class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from epiphase.base.arrays import Integers
from epiphase.integrate.compiled.simd.lanes import INDICES, LANES, ROWS, VECTOR, intrinsic

#: The address of a generated function, which `call` calls.
Routine = Annotated[Any, types.int64]
_WORD = ir.IntType(64)


class Struct(types.Type):
    """A table with one word for each field: a number, or an address.

    A `Lanes` field is the vector at its address, and is the only kind that can be assigned.
    """

    def __init__(self, declaration: type) -> None:
        super().__init__(declaration.__name__)
        plain = {int: types.int64, bool: types.int64, float: types.float64}
        hints = get_type_hints(declaration, include_extras=True)
        self.kinds = {name: plain.get(hint) or get_args(hint)[1] for name, hint in hints.items()}

    def table(self, values: Mapping[str, Any]) -> Integers:
        """Arrays are passed by address, so the caller must keep them alive."""
        words = np.empty(len(self.kinds), np.int64)
        for position, (name, kind) in enumerate(self.kinds.items()):
            value = values[name]
            if kind == types.float64:
                words.view(np.float64)[position] = value
            elif isinstance(value, np.ndarray):
                dtype = np.int32 if kind == INDICES else np.float64
                assert value.flags.c_contiguous and value.dtype == dtype, name
                words[position] = value.ctypes.data
            else:
                words[position] = value
        return words


register_model(Struct)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer())
)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Struct

    def generic_resolve(self, struct: Struct, name: str) -> Any:  # type: ignore[override]
        return struct.kinds.get(name)


def _word(builder: Any, struct: Struct, table: Any, name: str, held_as: Any) -> Any:
    address = builder.gep(table, [_WORD(list(struct.kinds).index(name))])
    word = builder.load(builder.bitcast(address, held_as.as_pointer()))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


@lower_getattr_generic(Struct)
def _get(context: Any, builder: Any, struct: Struct, table: Any, name: str) -> Any:
    if struct.kinds[name] == LANES:
        return builder.load(_word(builder, struct, table, name, VECTOR.as_pointer()), align=8)
    return _word(builder, struct, table, name, context.get_value_type(struct.kinds[name]))


@lower_setattr_generic(Struct)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    address = _word(builder, signature.args[0], values[0], name, VECTOR.as_pointer())
    builder.store(values[1], address, align=8)


#: Every `Routine` takes the slots, its plan, and the rows to write to.
ROUTINE = types.void(ROWS, INDICES, ROWS)


@intrinsic
def indices_at(typing: Any, address: Any) -> Any:
    """The `Indices` at an address that is given as an integer."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(INDICES))

    return INDICES(types.int64), lower


@intrinsic
def hand_over(typing: Any, address: Any, struct: Any) -> Any:
    """Call the function at an address, whose only argument is the `Struct`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [values[1].type])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.void(address, struct), lower


@intrinsic
def call(typing: Any, routine: Any, slots: Any, plan: Any, results: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values[1:]])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.void(routine, ROWS, INDICES, ROWS), lower
