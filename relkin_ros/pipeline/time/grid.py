"""Stamps in whole nanoseconds. A double holds Unix time only to 0.2 microseconds."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction
from functools import cache

NANO = 10**9


def nanoseconds(stamp: float, rate: float | None = None) -> int:
    """The end of an epoch at `rate` exactly, and any other stamp by its shortest decimals."""
    if rate:
        epoch = round(stamp * rate)
        if abs(stamp - epoch / rate) <= 2 * math.ulp(stamp):
            return round(epoch * _period(rate))
    return round(Decimal(repr(float(stamp))).scaleb(9))


def as_text(stamp: float, rate: float | None = None) -> str:
    """In seconds, to the nanosecond, without trailing zeros."""
    count = nanoseconds(stamp, rate)
    whole, part = divmod(abs(count), NANO)
    return f"{'-' * (count < 0)}{whole}.{f'{part:09d}'.rstrip('0') or '0'}"


@cache
def _period(rate: float) -> Fraction:
    """In nanoseconds, for the rate that was meant: neither 29.97 nor 1/3 is a double."""
    simple = Fraction(rate).limit_denominator(10**6)
    return NANO / (simple if float(simple) == rate else Fraction(repr(float(rate))))
