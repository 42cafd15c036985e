"""The cycle time as a fraction."""

from fractions import Fraction

from uline.errors import LimitError
from uline.model import Line


def fraction(line: Line) -> Fraction:
    """The cycle time, exactly."""
    raise LimitError("no rational chain is built for such a line")
