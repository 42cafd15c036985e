"""Whether a program prints what a page shows, up to what may differ on another processor or with other libraries.

Lines and words must be the same. The widths of spaces and of a table's rules are free, since they follow the digits.
A line that is only `...` stands for any number of lines, and `...` at the end of a line for the rest of it.

Roundoff can make a solver stop one step sooner, and a new NumPy can give a seed other draws. So numbers agree thus:

    62.706 ± 0.005   The values within the sum of their errors, since each is that near the truth. The errors within
                     a factor of 10: a step more gains about one digit.
    6.6e-06          Nearly always an error or a tolerance, so within that factor too.
    415              A count, or an exact time: the same.
    7.21             Within 2 in its last place, since uline prints a figure down to the digit that its error touches.
                     That may be one place more or less, and the longer must then round to the shorter.
    0.79503415351    A float in full: to 1e-7 of itself, the loosest default tolerance of a deterministic method.
    30.8%            On a line that says "simulated", within one point. Its 95% error is about half of that.
"""

import difflib
import math
import re
from functools import cache
from typing import NamedTuple

ELLIPSIS = "..."
_ERROR_FACTOR = 10
_ROUNDOFF = 1e-12  # errors below this are all alike
_LAST_PLACES = 2
_FULL_FLOAT = 1e-7
_SIMULATED_POINTS = 1.0

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_TOKEN = re.compile(rf"(?P<value>{_NUMBER})(?: ± (?P<error>{_NUMBER})|(?P<percent>%))?|[^\W\d]\w*|\S")


class Figure(NamedTuple):
    value: float
    places: int  # after the point
    has_exponent: bool
    error: float | None
    is_percent: bool


def _tokens(line: str) -> list[str | Figure]:
    found = []
    for token in _TOKEN.finditer(re.sub("─+", "─", line)):
        if written := token["value"]:
            places, error = len(written.partition(".")[2]), token["error"] and float(token["error"])
            found.append(Figure(float(written), places, "e-" in written, error, bool(token["percent"])))
        else:
            found.append(token[0])
    return found


def _errors_agree(one: float, other: float) -> bool:
    least, greatest = sorted((abs(one), abs(other)))
    return greatest <= _ROUNDOFF or (one * other > 0 and greatest <= _ERROR_FACTOR * least)


def _figures_agree(shown: Figure, printed: Figure, is_simulated: bool) -> bool:
    if (shown.error is None, shown.is_percent) != (printed.error is None, printed.is_percent):
        return False
    distance = abs(shown.value - printed.value) * (1 - 1e-9)  # less the roundoff of this subtraction
    if shown.error is not None:
        return distance <= shown.error + printed.error and _errors_agree(shown.error, printed.error)
    if shown.has_exponent or printed.has_exponent:
        return _errors_agree(shown.value, printed.value)
    if shown.is_percent and is_simulated:
        return distance <= _SIMULATED_POINTS
    short, long = sorted((shown, printed), key=lambda figure: figure.places)
    if long.places == 0:
        return distance == 0
    allowance = _LAST_PLACES * 10.0**-long.places
    if long.places == short.places + 1 and short.value != 0:  # a table writes 0 without its places
        allowance += 10.0**-short.places / 2
    return distance <= allowance or math.isclose(shown.value, printed.value, rel_tol=_FULL_FLOAT)


def lines_agree(shown: str, printed: str) -> bool:
    expected, found = _tokens(shown.rstrip().removesuffix(ELLIPSIS)), _tokens(printed)
    if shown.rstrip().endswith(ELLIPSIS):
        found = found[: len(expected)]
    return len(expected) == len(found) and all(
        _figures_agree(one, other, "simulated" in shown) if type(one) is type(other) is Figure else one == other
        for one, other in zip(expected, found, strict=True)
    )


def agrees(shown: str, printed: str) -> bool:
    expected, found = shown.strip("\n").splitlines(), printed.strip("\n").splitlines()

    @cache
    def agree_from(row: int, place: int) -> bool:
        if row == len(expected):
            return place == len(found)
        if expected[row].strip() == ELLIPSIS:
            return any(agree_from(row + 1, later) for later in range(place, len(found) + 1))
        return place < len(found) and lines_agree(expected[row], found[place]) and agree_from(row + 1, place + 1)

    return agree_from(0, 0)


def difference(shown: str, printed: str) -> str:
    """For a failure's message. Lines that agree are not marked, even if their last digits differ."""
    expected = shown.splitlines()
    comparable = [line for line in expected if line.strip() != ELLIPSIS]
    found = [next((one for one in comparable if lines_agree(one, line)), line) for line in printed.splitlines()]
    return "\n".join(difflib.unified_diff(expected, found, "shown", "printed", lineterm=""))
