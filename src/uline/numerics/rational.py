"""Rational numbers: a float as the decimal that was written, and a fraction that prints however long it is."""

from decimal import Decimal
from fractions import Fraction
from typing import SupportsFloat

_PLAIN_BITS = 2000  # some 600 digits. Python can be set to refuse longer integers as text, and by default does at 4,300


class _NearestFloat(float):
    """The float for a fraction that no decimal gives, such as 1/3. Only `decimal` sees the difference."""

    fraction: Fraction


def as_float(number: SupportsFloat) -> float:
    """A float from which `decimal` gets a `Fraction` back."""
    if isinstance(number, _NearestFloat):
        return number
    plain = float(number) + 0.0  # never -0.0
    if not isinstance(number, Fraction) or decimal(plain) == number:
        return plain
    nearest = _NearestFloat(plain)
    nearest.fraction = number
    return nearest


def decimal(number: float) -> Fraction:
    """The shortest decimal that gives this float, so that 0.1 is 1/10; or the fraction that it was made from."""
    return number.fraction if isinstance(number, _NearestFloat) else Fraction(repr(float(number)))


class _LongFraction(Fraction):
    """It is written through `Decimal`, which has no limit on digits."""

    __slots__ = ()

    def __str__(self) -> str:
        return f"{Decimal(self.numerator)}/{Decimal(self.denominator)}".removesuffix("/1")

    def __repr__(self) -> str:
        return f"Fraction({Decimal(self.numerator)}, {Decimal(self.denominator)})"

    def __format__(self, spec: str) -> str:
        return super().__format__(spec) if spec else str(self)


def printable(fraction: Fraction) -> Fraction:
    """The same number, for which `str` and `repr` work at any length."""
    bits = max(fraction.numerator.bit_length(), fraction.denominator.bit_length())
    return fraction if bits <= _PLAIN_BITS else _LongFraction(fraction)
