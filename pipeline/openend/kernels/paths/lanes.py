"""Lanes: eight float64 values that a kernel treats as one number, in vector registers.

Lanes take +, -, * and /, and each lane rounds exactly as a scalar would. LLVM splits the vector
to suit whatever CPU it has. Nothing here checks an index, and arrays must be contiguous.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PLACE = ir.IntType(32)


class _LanesType(types.Type):
    """numba's type for lanes."""


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    """Tells numba that lanes are one of LLVM's vectors."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _instruction(define: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function for kernels from one that returns its signature and what writes its code."""
    return cast(Any, intrinsic(define))


def _shuffled(builder: Any, left: Any, right: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_PLACE, WIDTH)(places))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@_instruction
def spaced(_: Any, first: Any, step: Any) -> Any:
    """Return first + i step in lane i."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, step = (_everywhere(builder, value) for value in arguments)
        return builder.fadd(first, builder.fmul(step, _VECTOR(list(map(float, range(WIDTH))))))

    return _LANES(types.float64, types.float64), write


@_instruction
def filled(_: Any, value: Any) -> Any:
    """Return a value in every lane."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _everywhere(builder, arguments[0])

    return _LANES(types.float64), write


def _everywhere(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _PLACE(0))
    return _shuffled(builder, first, first, [0] * WIDTH)


@_instruction
def store_row(_: Any, array: Any, row: Any, values: Any) -> Any:
    """Put lanes in a row of an array that is WIDTH columns wide."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, row, values = arguments
        start = builder.mul(row, row.type(WIDTH))
        builder.store(values, _address(context, builder, array, target, start), align=8)

    return types.void(array, types.int64, _LANES), write


@_instruction
def loaded(_: Any, array: Any, start: Any) -> Any:
    """Return array[start + i] in lane i."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _LANES(array, types.int64), write


@_instruction
def largest(_: Any, values: Any) -> Any:
    """Return the largest value in any lane."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best = arguments[0]
        for side in (4, 2, 1):
            other = _shuffled(builder, best, best, [i ^ side for i in range(WIDTH)])
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, _PLACE(0))

    return types.float64(_LANES), write


@_instruction
def columns(_: Any, array: Any, start: Any, stride: Any) -> Any:
    """Return WIDTH lanes, of which number c holds array[start + i stride + c] in lane i."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start, stride = arguments
        rows = []
        for row in range(WIDTH):
            index = builder.add(start, builder.mul(stride, stride.type(row)))
            rows.append(builder.load(_address(context, builder, array, source, index), align=8))
        # Transpose, by swapping the two off-diagonal squares of side 1, then 2, then 4.
        for side in (1, 2, 4):
            upper = [i + WIDTH - side if i & side else i for i in range(WIDTH)]
            lower = [place + side for place in upper]
            for row in (row for row in range(WIDTH) if not row & side):
                pair = rows[row], rows[row + side]
                rows[row] = _shuffled(builder, *pair, upper)
                rows[row + side] = _shuffled(builder, *pair, lower)
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_LANES, WIDTH)(array, types.int64, types.int64), write


def _chooser(comparison: str) -> Callable[..., Any]:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments)

    return _instruction(lambda _, left, right: (_LANES(_LANES, _LANES), write))


# In each lane, the left value if it is less, or greater, and otherwise the right one.
lesser, greater = _chooser("<"), _chooser(">")


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    @type_callable(symbol)
    def result_type(_: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(symbol, _LanesType, _LanesType)
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
