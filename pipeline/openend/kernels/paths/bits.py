"""int.bit_length for kernels, which numba lacks. It is one instruction of the processor."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _define(_: Any, number: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], ir.IntType(1)(0))
        return builder.sub(zeros.type(64), zeros)

    return types.int64(types.int64), write


bit_length: Callable[[int], int] = cast(Any, intrinsic(_define))
