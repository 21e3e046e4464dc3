"""exp and log from additions, multiplications and divisions alone.

The C library and NumPy choose their code by CPU, and their last bits differ. These versions give
the same bits everywhere and are accurate to a few units in the last place.
"""

import math

from openend.kernels.jit import kernel

LOG_2 = 0.6931471805599453
# log(2) in two parts; small multiples of the first are exact.
_LOG_2_HIGH = 0.693145751953125
_LOG_2_LOW = 1.4286068203094173e-06
_EXP_TERMS = tuple(1 / math.factorial(i) for i in range(13, -1, -1))
_LOG_TERMS = tuple(1 / i for i in range(23, 0, -2))


@kernel
def exp(x: float) -> float:
    """Return e^x, with the same bits on every CPU."""
    if x < -746.0:
        return 0.0
    if x > 710.0:
        return math.inf
    power = math.floor(x / LOG_2 + 0.5)
    rest = (x - power * _LOG_2_HIGH) - power * _LOG_2_LOW
    total = 0.0
    for term in _EXP_TERMS:
        total = total * rest + term
    return math.ldexp(total, power)


@kernel
def log(x: float) -> float:
    """Return log(x) for a positive, finite x."""
    mantissa, power = math.frexp(x)
    if mantissa < 0.7071067811865476:
        mantissa *= 2.0
        power -= 1
    z = (mantissa - 1.0) / (mantissa + 1.0)
    total = 0.0
    for term in _LOG_TERMS:
        total = total * (z * z) + term
    return power * _LOG_2_HIGH + (2.0 * z * total + power * _LOG_2_LOW)
