"""The discrete Laplace distribution, sampled exactly.

Noise that is made with floating-point arithmetic leaks through its low bits. This is the method of
Canonne, Kamath and Steinke (2020), which needs only uniform whole numbers. OpenDP has it too, but
would add 275 MB to a bus's image.
"""

from fractions import Fraction
from random import Random


def laplace(scale: Fraction, source: Random) -> int:
    """A whole number z, with a probability in proportion to exp(−|z| / scale)."""
    while True:
        size = _geometric(scale.numerator, source) // scale.denominator
        sign = source.choice((1, -1))
        if size or sign > 0:  # Or else 0 would count twice.
            return sign * size


def _geometric(scale: int, source: Random) -> int:
    """A whole number n from 0, with a probability in proportion to exp(−n / scale)."""
    remainder, quotient = source.randrange(scale), 0
    while not _coin(remainder, scale, source):
        remainder = source.randrange(scale)
    while _coin(1, 1, source):
        quotient += 1
    return quotient * scale + remainder


def _coin(numerator: int, denominator: int, source: Random) -> bool:
    """True with the probability exp(−x), for a fraction x from 0 to 1.

    The first k trials all succeed with the probability xᵏ / k!, so an even run sums the series.
    """
    trial = 1
    while source.randrange(denominator * trial) < numerator:
        trial += 1
    return trial % 2 == 1
