"""Rational numbers: a float as the decimal that was written, and a fraction that prints however long it is."""

from decimal import Decimal
from fractions import Fraction

_PLAIN_BITS = 2000  # some 600 digits. Python can be set to refuse longer integers as text, and by default does at 4,300


def decimal(number: float) -> Fraction:
    """The shortest decimal that gives this float. So 0.1 is 1/10."""
    return Fraction(repr(float(number)))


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
