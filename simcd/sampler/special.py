"""Elementary functions, negative binomial terms and random numbers on vectors.

Each function is a Chebyshev interpolant that is accurate to float32 rounding.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import gammaln

from simcd.compute.jit import inlined
from simcd.sampler import simd
from simcd.sampler.simd import LANES, Vec

LN2 = float(np.log(2))


def _interpolate(
    function: Callable[[np.ndarray], np.ndarray], degree: int, low: float, high: float
) -> tuple[np.float32, ...]:
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(series.convert(kind=Polynomial).coef[::-1].astype(np.float32))


def _stirling_remainder(x: np.ndarray) -> np.ndarray:
    return gammaln(x) - (x - 0.5) * np.log(x) + x - 0.5 * np.log(2 * np.pi)


_EXP2 = _interpolate(np.exp2, 5, -0.5, 0.5)
_ATANH = _interpolate(lambda t: 2 * np.arctanh(np.sqrt(t)) / np.sqrt(t), 4, 0, 1 / 9)
_SINE = _interpolate(lambda t: np.sin(np.pi * np.sqrt(t)) / np.sqrt(t), 4, 0, 0.25)
_STIRLING = _interpolate(lambda t: _stirling_remainder(1 / t) / t, 6, 0, 1)


@inlined
def _horner(coefficients: tuple[np.float32, ...], x: Vec) -> Vec:
    value = simd.splat(coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@inlined
def _log1p_unit(x: Vec) -> Vec:
    """log(1 + x) on [0, 1], as 2 atanh(x / (2 + x))."""
    s = x / (x + 2.0)
    return s * _horner(_ATANH, s * s)


@inlined
def log(x: Vec) -> Vec:
    return simd.exponent(x) * LN2 + _log1p_unit(simd.mantissa(x) - 1.0)


@inlined
def log1p(x: Vec) -> Vec:
    """log(1 + x) for x >= 0."""
    total = x + 1.0
    fraction = simd.if_less(total, 2.0, x, simd.mantissa(total) - 1.0)
    return simd.exponent(total) * LN2 + _log1p_unit(fraction)


@inlined
def exp_minus_abs(x: Vec) -> Vec:
    # The floor keeps later products clear of subnormal numbers, which are very slow.
    power = simd.maximum(simd.absolute(x) * (-1 / LN2), -56.0)
    whole = simd.nearest(power)
    return simd.ldexp(_horner(_EXP2, power - whole), whole)


@inlined
def nb_terms(count: Vec, size: Vec, logit: Vec, tail: Vec) -> tuple[Vec, Vec, Vec]:
    """y psi - (y + r) softplus(psi), its slope in psi and minus its curvature.

    The first is summed as -y softplus(-psi) - r softplus(psi): two terms of one sign, so
    nothing cancels at a large count. ``tail`` is ``exp_minus_abs(logit)``, which hot loops compute
    in a pass of its own: one long chain of dependent instructions would leave the processor idle.
    """
    total = count + size
    far_side = simd.if_less(logit, 0.0, count, 0.0 - size)
    log_likelihood = far_side * logit - total * _log1p_unit(tail)
    larger = 1.0 / (tail + 1.0)
    smaller = total * tail * larger
    slope = simd.if_less(logit, 0.0, count - smaller, smaller - size)
    return log_likelihood, slope, smaller * larger


@inlined
def log_rising_ratio(count: Vec, size: Vec) -> Vec:
    """log Gamma(y + r) - log Gamma(r) - y log r, which stays small as r grows.

    Stirling's formula is applied from r + 1, where a polynomial gives its remainder.
    """
    extra = simd.maximum(count - 1.0, 0.0)
    low = 1.0 / (size + 1.0)
    high = 1.0 / (size + 1.0 + extra)
    remainder = high * _horner(_STIRLING, high) - low * _horner(_STIRLING, low)
    growth = (size + extra + 0.5) * log1p(extra * low)
    return growth + extra * (log1p(1.0 / simd.maximum(size, 1e-20)) - 1.0) + remainder


@inlined
def random_stream(key: int, block: int) -> tuple[np.ndarray, np.ndarray]:
    """SplitMix64 for one block of rows. It ignores the thread, so results do too."""
    counter = np.full(1, _mix(np.uint64(key) + _mix(np.uint64(block))), np.uint64)
    return counter, np.empty((1, LANES), np.float32)


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(stream: tuple[np.ndarray, np.ndarray]) -> Vec:
    """Uniform on the open interval (0, 1)."""
    counter, out = stream
    state = counter[0]
    for lane in range(0, LANES, 2):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = _mix(state)
        out[0, lane] = np.int32(bits >> np.uint64(41))
        out[0, lane + 1] = np.int32(bits & np.uint64(2**23 - 1))
    counter[0] = state
    return (simd.load(out, 0, 0) + 0.5) * 2.0**-23


@inlined
def normal(stream: tuple[np.ndarray, np.ndarray]) -> Vec:
    """Standard normal, by the Box-Muller transform."""
    radius = simd.sqrt(simd.maximum(log(uniform(stream)) * -2.0, 0.0))
    angle = uniform(stream) - 0.5
    return radius * angle * _horner(_SINE, angle * angle)
