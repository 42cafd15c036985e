"""Checks of single values, with messages that name the key and the remedy."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

from uline.errors import InputError
from uline.numerics.rational import as_float

SMALLEST, LARGEST = 1e-30, 1e30  # of any number but 0, so that no moment or rate leaves the range of a float


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InputError` raised in this block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def shown(value: Any) -> str:
    """A value as a message quotes it: short, and spelt as in a file."""
    if isinstance(value, int) and abs(value) > LARGEST:
        return "a number of over 30 digits"
    text = str(value).lower() if isinstance(value, bool) else str(value) if isinstance(value, Real) else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def number(key: str, value: Any, *, signed: bool = False) -> float:
    """A finite number, not negative unless `signed`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        hint = " Write it without quotes or a unit." if isinstance(value, str) else ""
        raise InputError(f"{key} must be a number, not {shown(value)}.{hint}")
    amount: Any = value
    if isinstance(amount, float) and not math.isfinite(amount):
        raise InputError(f"{key} must be a finite number, not {shown(value)}.")
    if amount < 0 and not signed:
        raise InputError(f"{key} is {shown(value)}, but cannot be negative. Give 0 or more.")
    if amount != 0 and not SMALLEST <= abs(amount) <= LARGEST:
        raise InputError(f"{key} is {shown(value)}, outside {SMALLEST:g} to {LARGEST:g}. Use another unit.")
    return as_float(amount)


def positive(key: str, value: Any) -> float:
    """A finite number above 0."""
    amount = number(key, value, signed=True)
    if amount <= 0:
        raise InputError(f"{key} is {shown(value)}, but must be above 0.")
    return amount


def whole(key: str, value: Any, least: int, most: float) -> int:
    """A whole number within limits."""
    amount = number(key, value, signed=True)
    if not amount.is_integer() or not least <= amount <= most:
        raise InputError(f"{key} must be a whole number from {least} to {most:,.0f}, not {shown(value)}.")
    return int(amount)


def flag(key: str, value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {shown(value)}.")
    return value


def is_list(value: Any) -> bool:
    """Whether a value is a list, a tuple, an array or the like."""
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def listed(key: str, value: Any) -> tuple[Any, ...]:
    """A list with something in it."""
    if not is_list(value):
        raise InputError(f"{key} must be a list, not {shown(value)}.")
    if not (items := tuple(value)):
        raise InputError(f"{key} is empty. Give at least one entry.")
    return items


def text(key: str, value: Any) -> str | None:
    """Text that can be printed and stored, or None."""
    if value is not None and not isinstance(value, str):
        raise InputError(f"{key} must be text, not {shown(value)}. Put it in quotes.")
    if value and any(
        (ord(c) < 32 and c not in "\t\n") or 127 <= ord(c) < 160 or 0xD800 <= ord(c) < 0xE000 for c in value
    ):
        raise InputError(f"{key} {shown(value)} holds a control character. Remove it.")
    return value or None


def settle(frozen: Any, **values: Any) -> None:
    """Store checked values on a frozen dataclass while it is being made."""
    vars(frozen).update(values)
