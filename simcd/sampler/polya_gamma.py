"""Polya-Gamma draws that keep clear of the regions where `polyagamma` 2.0 is wrong.

Its default method is biased for non-integer shapes between 1 and 4, refuses shapes up to 1e-4,
turns to a normal approximation above 50, and overflows at large tilts.
"""

import numpy as np
from polyagamma import random_polyagamma

LARGE_TILT = 20.0
LARGE_SHAPE = 8.0
SMALL_SHAPE = 2e-4


def polya_gamma(shape: np.ndarray, tilt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw PG(shape, tilt) for two arrays of one shape."""
    tilt = np.abs(tilt)
    draws = np.zeros(shape.shape)

    def add(method: str, part: np.ndarray, where: np.ndarray) -> None:
        if where.any():
            draws[where] += random_polyagamma(
                part[where], tilt[where], method=method, random_state=rng
            )

    # Shapes add, so a small one is split into a whole number and a fraction below 1.
    usual = tilt < LARGE_TILT
    whole = np.floor(shape)
    small = usual & (shape < LARGE_SHAPE)
    fraction = shape - whole
    add("saddle", shape, usual & ~small)
    add("devroye", whole, small & (whole > 0))
    add("alternate", fraction, small & (fraction > SMALL_SHAPE))

    # The law is inverse Gaussian up to exp(-tilt). With the exact mean, that also serves for
    # vanishing shapes, whose draws are negligible.
    part = np.where(small, fraction, shape)
    rest = (~usual | (small & (fraction <= SMALL_SHAPE))) & (part > 1e-12)
    h = part[rest]
    z = np.maximum(tilt[rest], 1e-6)
    draws[rest] += rng.wald(h * np.tanh(z / 2) / (2 * z), h**2 / 4)
    return draws
