"""NumPy's standard normals, bit for bit, in one loop that keeps its state in registers.

Words come from PCG64 (O'Neill 2014): a 128-bit linear congruential step, whose two halves are
combined and rotated. Normals come from the ziggurat of Marsaglia and Tsang (2000), with 256 layers.
A word's low 8 bits choose the layer, the next its sign, and the next 52 a point along it. Under
1.5% of points lie in the wedge at a layer's end, or in the tail, and use up further words.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from openend.kernels.jit import inline, kernel

MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
TAIL_START = 3.6541528853610088
WIDTHS, CORES, HEIGHTS = np.loadtxt(Path(__file__).with_suffix(".csv"), delimiter=",").T.copy()
# Indexed by layer and sign together, which spares a branch that no processor can predict.
_SIGNED_WIDTHS = np.concatenate([WIDTHS, -WIDTHS])
_CORES = np.tile(CORES.astype(np.int64), 2)

Words = tuple[int, int]  # The high and the low half of a 128-bit number.


def _define_step(_: Any, state: Any, increment: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)

        def half(pair: Any, index: int) -> Any:
            return builder.zext(builder.extract_value(pair, index), wide)

        # The old high half enters last. It then waits for one product and one sum at each step,
        # where a plain 128-bit product would make it wait for three sums.
        addend = builder.or_(builder.shl(half(arguments[1], 0), wide(64)), half(arguments[1], 1))
        most = builder.add(builder.mul(half(arguments[0], 1), wide(MULTIPLIER)), addend)
        rest = builder.mul(builder.extract_value(arguments[0], 0), word(MULTIPLIER % 2**64))
        high = builder.add(builder.trunc(builder.lshr(most, wide(64)), word), rest)
        low = builder.trunc(most, word)
        mixed, turn = builder.xor(high, low), builder.lshr(high, word(58))
        back = builder.and_(builder.neg(turn), word(63))
        output = builder.or_(builder.lshr(mixed, turn), builder.shl(mixed, back))
        halves = context.make_tuple(builder, state, [high, low])
        return context.make_tuple(builder, signature.return_type, [halves, output])

    return types.Tuple([state, types.int64])(state, increment), generate


# Returns the next state, and its output word as a signed integer. numba has no 128-bit type.
_step: Callable[[Words, Words], tuple[Words, int]] = cast(Any, intrinsic(_define_step))


@inline
def _uniform(state: Words, increment: Words) -> tuple[Words, float]:
    state, word = _step(state, increment)
    return state, ((word >> 11) & (2**53 - 1)) * 2.0**-53


@inline
def _tail(state: Words, increment: Words) -> tuple[Words, float]:
    """Draw beyond TAIL_START by Marsaglia's (1964) rejection from two exponentials."""
    while True:
        state, u = _uniform(state, increment)
        state, v = _uniform(state, increment)
        excess, bar = -(1 / TAIL_START) * math.log1p(-u), -math.log1p(-v)
        if bar + bar > excess * excess:
            return state, TAIL_START + excess


@inline
def _under_curve(layer: int, x: float, u: float) -> bool:
    """Tell whether the point at the share u of a wedge's height lies under exp(-x^2 / 2).

    The curve is exp(d) times the wedge's floor, for a d between 0 and 0.73. Partial sums of that
    series settle nearly every case, with a margin far above their rounding.
    """
    floor, edge = HEIGHTS[layer], WIDTHS[layer] * 2.0**52
    height, d = (HEIGHTS[layer - 1] - floor) * u + floor, 0.5 * (edge * edge - x * x)
    below = floor * (1 + d * (1 + 0.5 * d))
    if abs(height - below) > floor * (0.25 * d * d * d + 1e-9):
        return height < below
    return height < math.exp(-0.5 * x * x)


@kernel
def draw(words: np.ndarray, out: np.ndarray, start: float | None) -> None:
    """Fill out with the next normals or, given a start, with their running sums from it.

    `words` holds the halves of PCG64's state and then of its increment, and is advanced.
    numba compiles the two uses apart, so that neither loop tests which it is.
    """
    state, increment = (words[0], words[1]), (words[2], words[3])
    i, size, one = np.uint64(0), np.uint64(out.size), np.uint64(1)
    word, point, x = 0, 0, 0.0
    total = 0.0 if start is None else start
    while True:
        # The common case has a loop of its own. It calls nothing, so nothing leaves its register.
        while i < size:
            state, word = _step(state, increment)
            index, point = np.uint64(word & 511), (word >> 9) & (2**52 - 1)
            x = point * _SIGNED_WIDTHS[index]
            if point >= _CORES[index]:
                break
            total = x if start is None else total + x
            out[i] = total
            i += one
        if i == size:
            break
        if word & 255:
            state, u = _uniform(state, increment)
            if not _under_curve(word & 255, x, u):
                continue
        else:
            state, x = _tail(state, increment)
            x = -x if point & 256 else x
        total = x if start is None else total + x
        out[i] = total
        i += one
    words[0], words[1] = state
