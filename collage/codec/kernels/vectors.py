"""A type for kernels that holds 32 float32 numbers, called its lanes, in the processor's registers.

`load` reads a vector from an array, and `store` writes it. The operators +, - and * and `abs` work
lane by lane, and the right operand may be one float32. `total` adds the lanes in a fixed order.

numba would run such short loops one number at a time, and cannot add a sum's terms in parallel
without `fastmath`, which leaves their order to the processor. So this file gives LLVM the vector
instructions directly. Its users need not know how.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

Vector = Any  # exists only inside kernels

_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(_INDEX, LANES)
_ALL_BUT_SIGN = 0x7FFFFFFF


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_VECTOR = _VectorType()


def _is_row(array: Any) -> bool:
    is_flat = isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"
    return is_flat and array.dtype == types.float32


def _address(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """Return a pointer to the first lanes of an array, whose length is checked like any index."""
    fields = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        last_lane = context.get_constant(types.intp, LANES - 1)
        cgutils.do_boundscheck(context, builder, last_lane, fields.nitems)
    return builder.bitcast(fields.data, _FLOATS.as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Return a vector of the given lanes of another."""
    indexes = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, indexes)


def _load(_: Any, row: Any) -> Any:
    """Return the first 32 numbers of a contiguous float32 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, row, arguments[0]), align=4)

    return (_VECTOR(row), generate) if _is_row(row) else None


def _store(_: Any, row: Any, vector: Any) -> Any:
    """Write a vector over the first 32 numbers of a contiguous float32 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _address(context, builder, row, arguments[0]), align=4)
        return context.get_dummy_value()

    return (types.none(row, _VECTOR), generate) if _is_row(row) else None


def _total(_: Any, vector: Any) -> Any:
    """Add the upper half of the lanes to the lower half, until one number is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        half = LANES // 2
        while half:
            lower = _pick(builder, sums, list(range(half)))
            upper = _pick(builder, sums, list(range(half, 2 * half)))
            sums = builder.fadd(lower, upper)
            half //= 2
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_VECTOR), generate


load: Callable[..., Vector] = intrinsic(_load)
store: Callable[..., None] = intrinsic(_store)
total: Callable[..., Any] = intrinsic(_total)


@type_callable(abs)
def _abs_typer(_: Any) -> Any:
    return lambda vector: _VECTOR if vector == _VECTOR else None


@lower_builtin(abs, _VECTOR)
def _abs(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bits = builder.bitcast(arguments[0], _BITS)
    mask = ir.Constant(_BITS, [_ALL_BUT_SIGN] * LANES)
    return builder.bitcast(builder.and_(bits, mask), _FLOATS)


def _define(operation: Callable[..., Any], in_place: Callable[..., Any], instruction: str) -> None:
    """Make an operator work on a vector, with another vector or a float32 on its right."""

    def typer(_: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            return _VECTOR if left == _VECTOR and right in (_VECTOR, types.float32) else None

        return result_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if signature.args[1] == types.float32:
            in_first_lane = builder.insert_element(left, right, _INDEX(0))
            right = _pick(builder, in_first_lane, [0] * LANES)
        return getattr(builder, instruction)(left, right)

    for function in (operation, in_place):
        type_callable(function)(typer)
        lower_builtin(function, _VECTOR, _VECTOR)(generate)
        lower_builtin(function, _VECTOR, types.float32)(generate)


_define(operator.add, operator.iadd, "fadd")
_define(operator.sub, operator.isub, "fsub")
_define(operator.mul, operator.imul, "fmul")
