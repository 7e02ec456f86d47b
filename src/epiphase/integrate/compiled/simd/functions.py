"""Elementary functions of `Lanes`. LLVM's own would call the C library once for each lane.

Each reduces its argument as Cody and Waite (1980) do and sums a Taylor series, to within a few
units in the last place.
"""

from __future__ import annotations

import math

from epiphase.integrate.compiled.simd.lanes import (
    Lanes,
    bits_and,
    bits_or,
    floor,
    from_exponent,
    inlined,
    into_exponent,
    maximum,
    minimum,
    nearest_integer,
    spread,
    where,
)

INFINITY, NAN = math.inf, math.nan
_LN2 = math.log(2)
#: Constants in parts so short that their products with the whole numbers in use are exact.
_LN2_HEAD, _LN2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_PI_HEAD, _PI_MIDDLE, _PI_TAIL = 3.141592502593994, 1.5099578831723193e-07, 1.0780605716316238e-14
#: A whole number added to this lands in the lowest bits of the sum.
_INTEGER_BITS = 2.0**52
#: All the bits of the fraction, and no others.
_FRACTION = 2.0**-1022 - 2.0**-1074

_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_ARTANH = tuple(2 / n for n in range(21, 0, -2))
_SINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(21, 0, -2))


@inlined
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    value = spread(coefficients[0])
    for i in range(1, len(coefficients)):
        value = value * x + coefficients[i]
    return value


@inlined
def _power_of_two(n: Lanes) -> Lanes:
    return into_exponent(n + (_INTEGER_BITS + 1023))


@inlined
def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """m in [1, 2) and n, with x = m 2**n."""
    n = bits_or(from_exponent(x), _INTEGER_BITS) - (_INTEGER_BITS + 1023)
    return bits_or(bits_and(x, _FRACTION), 1.0), n


@inlined
def exp(x: Lanes) -> Lanes:
    x = minimum(800.0, maximum(-800.0, x))
    n = nearest_integer(x * (1 / _LN2))
    r = x - n * _LN2_HEAD - n * _LN2_TAIL
    # Two factors, so that the result can overflow and underflow by itself.
    half = nearest_integer(0.5 * n)
    return (1.0 + r * _polynomial(r, _EXPONENTIAL)) * _power_of_two(half) * _power_of_two(n - half)


@inlined
def expm1(x: Lanes) -> Lanes:
    return where(abs(x) < _LN2 / 2, x * _polynomial(x, _EXPONENTIAL), exp(x) - 1.0)


@inlined
def log(x: Lanes) -> Lanes:
    tiny = x < 2.0**-1000
    m, n = _split(x * where(tiny, 2.0**100, 1.0))
    high = m > math.sqrt(2.0)
    m = where(high, 0.5 * m, m)
    n = n + where(high, 1.0, 0.0) - where(tiny, 100.0, 0.0)
    s = (m - 1.0) / (m + 1.0)
    value = n * _LN2_HEAD + (s * _polynomial(s * s, _ARTANH) + n * _LN2_TAIL)
    other = where(x == 0.0, -INFINITY, where(x < 0.0, NAN, x))
    return where((x > 0.0) & (x < INFINITY), value, other)


@inlined
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    return where(rounded == 1.0, x, log(rounded) * (x / (rounded - 1.0)))


@inlined
def log10(x: Lanes) -> Lanes:
    """Whole at a power of ten, as floor(log10(x)) needs."""
    value = log(x) * (1 / math.log(10))
    whole = nearest_integer(value)
    return where(abs(value - whole) <= 4e-16 * abs(whole), whole, value)


@inlined
def mod(a: Lanes, b: Lanes) -> Lanes:
    """The remainder with the sign of b. The quotient may have been rounded up to an integer."""
    remainder = a - b * floor(a / b)
    return where(remainder * b < 0.0, remainder + b, remainder)


@inlined
def _is_odd(n: Lanes) -> Lanes:
    return nearest_integer(0.5 * n) != 0.5 * n


@inlined
def _shifted_sine(x: Lanes, shift: float) -> Lanes:
    """sin(x + shift pi)"""
    n = nearest_integer(x * (1 / math.pi) + shift)
    turns = n - shift
    r = x - turns * _PI_HEAD - turns * _PI_MIDDLE - turns * _PI_TAIL
    value = r * _polynomial(r * r, _SINE)
    return where(_is_odd(n), -value, value)


@inlined
def sin(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0.0)


@inlined
def cos(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0.5)


@inlined
def tanh(x: Lanes) -> Lanes:
    excess = expm1(2.0 * minimum(40.0, x))
    return excess / (excess + 2.0)


@inlined
def power(base: Lanes, exponent: Lanes) -> Lanes:
    size = where((exponent == 0.0) | (abs(base) == 1.0), 1.0, exp(exponent * log(abs(base))))
    whole = nearest_integer(exponent) == exponent
    return where(base < 0.0, where(whole, where(_is_odd(exponent), -size, size), NAN), size)


@inlined
def finite(x: Lanes) -> Lanes:
    """0 in the place of an infinite slope, such as that of sqrt(I) where I is 0."""
    return where(abs(x) < INFINITY, x, 0.0)


@inlined
def rough_log(x: Lanes) -> Lanes:
    """The logarithm of a positive number to within 0.06, for choosing steps and thresholds."""
    m, n = _split(x)
    return (n + (m - 1.0)) * _LN2


@inlined
def rough_exp(x: Lanes) -> Lanes:
    """The inverse of `rough_log`, for |x| < 700."""
    y = x * (1 / _LN2)
    n = nearest_integer(y - 0.5)
    return (1.0 + (y - n)) * _power_of_two(n)
