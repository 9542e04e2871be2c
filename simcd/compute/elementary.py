"""exp and log of one float32, in forms that a compiler turns into vector instructions.

The system's are calls, which it cannot: its exp takes twelve times as long. These are right to
about one part in a million.
"""

import numpy as np

from simcd.compute.jit import inlined

F = np.float32
LN2 = F(np.log(2))
_ROOT_HALF_BITS = 0x3F3504F3  # of the float32 nearest to sqrt(1/2)


@inlined
def exp(x: F) -> F:
    """The argument is held within 40 of zero, so that products stay finite and normal."""
    x = min(max(x, F(-40)), F(40))
    power = np.floor(x / LN2 + F(0.5))
    r = x - power * LN2
    series = F(1 / 24) + r * (F(1 / 120) + r * F(1 / 720))
    series = F(1) + r * (F(1) + r * (F(1 / 2) + r * (F(1 / 6) + r * series)))
    return series * np.int32((np.int32(power) + 127) << 23).view(F)


@inlined
def log1p(x: F) -> F:
    """log(1 + x), for x above -1."""
    return _log(max(F(1) + x, F(1e-7)), x)


@inlined
def log(x: F) -> F:
    return _log(x, x - F(1))


@inlined
def _log(x: F, less_one: F) -> F:
    """x = 2^power (1 + f), and log(1 + f) = 2 atanh(f / (2 + f))."""
    bits = F(x).view(np.int32)
    power = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    f = less_one if power == 0 else np.int32(bits - (power << 23)).view(F) - F(1)
    s = f / (F(2) + f)
    t = s * s
    return F(power) * LN2 + s * (F(2) + t * (F(2 / 3) + t * (F(2 / 5) + t * F(2 / 7))))
