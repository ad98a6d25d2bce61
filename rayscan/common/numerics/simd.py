"""A number type for kernels that holds several floats, and computes on all of them at once.

Code that is written for one float then solves `LANES` problems, in the processor's vector
instructions. Packs support + − × ÷, with each other and with floats.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numba.extending import type_callable as typed

LANES = 16

Pack = Any
"""In annotations: `LANES` floats."""
Packs = Any
"""In annotations: an array of packs."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")

    def can_convert_from(self, typing_context: Any, other: Any) -> Any:
        return typing_context.can_convert(other, types.float64)


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack_type: Any) -> None:
        super().__init__(manager, pack_type, _VECTOR)


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _INDICES(None))


@lower_cast(types.Float, _PackType)
def _float_as_pack(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _broadcast(builder, value)


def _define(function: Callable[..., Any], instruction: str) -> None:
    @typed(function)
    def result_type(context: Any) -> Any:
        return lambda left, right: _PACK if _PACK in (left, right) else None

    @lower_builtin(function, _PackType, _PackType)
    @lower_builtin(function, _PackType, types.Float)
    @lower_builtin(function, types.Float, _PackType)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [context.cast(builder, value, kind, _PACK) for value, kind in pairs]
        # These flags let the compiler drop products with a matrix's zeros.
        return getattr(builder, instruction)(*operands, flags=("contract", "nsz", "nnan"))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@intrinsic(prefer_literal=True)
def pack_array(typing_context: Any, rows: Any, columns: Any) -> Any:
    """An uninitialised array of packs, on the stack. Its shape must be known when compiling."""
    array_type = types.Array(_PACK, 2, "C")
    shape = [rows.literal_value, columns.literal_value]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = context.get_abi_sizeof(_VECTOR)
        array = context.make_array(array_type)(context, builder)
        context.populate_array(
            array,
            data=cgutils.alloca_once(builder, _VECTOR, size=shape[0] * shape[1]),
            shape=[cgutils.intp_t(length) for length in shape],
            strides=[cgutils.intp_t(size * shape[1]), cgutils.intp_t(size)],
            itemsize=cgutils.intp_t(size),
            meminfo=None,
        )
        return array._getvalue()

    return array_type(rows, columns), emit


@intrinsic
def one_except(typing_context: Any, index: Any, value: Any) -> Any:
    """A pack of ones, with `value` in lane `index`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        here = builder.icmp_signed("==", _broadcast(builder, values[0]), _INDICES([*range(LANES)]))
        return builder.select(here, _broadcast(builder, values[1]), _VECTOR([1.0] * LANES))

    return _PACK(types.int32, types.float64), emit


@intrinsic
def lane(typing_context: Any, pack: Any, index: Any) -> Any:
    """The float in lane `index` of a pack."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_PACK, types.int32), emit
