"""A sweep's table as a LaTeX tabular."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING
from fractions import Fraction
from numbers import Real
from typing import TYPE_CHECKING, Any

from uline.errors import InputError, visible
from uline.model import checks
from uline.numerics.digits import supported
from uline.views.sweep_table import chosen, swept
from uline.views.text.common import rounded_out

if TYPE_CHECKING:
    import pandas

Row = Mapping[str, Any]  # None for a missing value

_BLIND_DIGITS = 3  # of a value whose error is not in the table
_TYPED_DIGITS = 7  # a column of no longer numbers was typed, or is exact
_EXACT = 1e-11  # a relative error that is all rounding
_MISSING = "--"
_FAILURE_COLUMN = r">{\raggedright\arraybackslash}p{0.3\linewidth}"
_TIMES = re.compile(r"cycle_time_sd|good_cycle_time|lead_time|(mean_wait|mean_idle)_\d+")
_RATIOS = re.compile(
    r"variance_rate|stock|pieces_per_shift|(takt|demand)_probability|(wait_probability|utilisation|repair_share)_\d+"
)
_BOUNDS = re.compile(r"(best_)?(lower|upper)")
_FIRST_ANSWERS = ("method", "accuracy", "cycle_time", "error")  # a sweep's inputs stand before these
_SYMBOLS = {
    "<": "<", ">": ">", "|": "|", "±": r"\pm", "×": r"\times", "−": "-", "≤": r"\le", "≥": r"\ge", "≈": r"\approx",
    "∞": r"\infty", "∂": r"\partial", "√": r"\surd",
}  # fmt: skip
_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: f"${command}$" for char, command in _SYMBOLS.items()},
    **{char: "{" + char + "}" for char in "[*`"},  # \\ would take [ or * for an argument, and !` is a ligature
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # those with a command of their own


def to_latex(
    table: pandas.DataFrame,
    *,
    columns: Sequence[str] | None = None,
    headings: Mapping[str, str] | None = None,
    digits: int = 12,
) -> str:
    r"""A sweep's table for a paper, with each value rounded to its own error.

    A value ends at the first digit that its error touches. That of ``cycle_time`` is in ``error``, that of any column
    ``x`` in ``x_error``, and that of a gap follows from both. An error is rounded up, and takes in the rounding of its
    value. A value whose error is not in the table gets three digits at most, so ask the sweep for the figure
    ``"errors"``. Whole numbers and short decimals stay as they are, and the sweep's inputs keep seven digits. A
    missing value is a dash.

    Parameters
    ----------
    table
        What `sweep` returns, its CSV file as ``pandas.read_csv`` reads it, or any part of these.
    columns
        Those to show, in this order. The errors are still read from the whole table. By default all are shown, but
        ``failure`` only if some row failed.
    headings
        LaTeX by column name, which is used as it is. Other headings are the names, escaped like all text.
    digits
        The most significant digits of any rounded value.

    Returns
    -------
    str
        A ``tabular``. It needs the packages booktabs and array.

    Examples
    --------
    >>> import uline
    >>> table = uline.sweep([({"m": phases}, uline.family(4, phases)) for phases in (1, 3)], jobs=1)
    >>> print(uline.to_latex(table, columns=["m", "cycle_time", "lower_gap"], headings={"cycle_time": "$c$"}, digits=5))
    \begin{tabular}{rrr}
    \toprule
    m & $c$ & lower\_gap \\
    \midrule
    $1$ & $8.4176$ & $-0.094$ \\
    $3$ & $6.8132$ & $-0.074$ \\
    \bottomrule
    \end{tabular}
    """
    table, most = swept(table), checks.whole("digits", digits, 1, 15)
    known = list(table.columns)
    if columns is None:
        columns = [name for name in known if name != "failure" or table[name].notna().any()]
    if not (columns := chosen("columns", columns, known)):
        raise InputError("there is no column to show.")
    if not isinstance(headings := {} if headings is None else headings, Mapping):
        raise InputError(f'headings must map columns to LaTeX, as in {{"error": "$e$"}}, not {checks.shown(headings)}.')
    titles = dict(zip(chosen("headings", list(headings), known), map(str, headings.values()), strict=True))

    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    inputs = known[: next((place for place, name in enumerate(known) if name in _FIRST_ANSWERS), 0)]
    kinds, cells = zip(*(_column(name, rows, most, name in inputs) for name in columns), strict=True)
    head = " & ".join(titles.get(name, _escaped(name)) for name in columns) + r" \\"
    body = [" & ".join(row) + r" \\" for row in zip(*cells, strict=True)]
    opening = rf"\begin{{tabular}}{{{''.join(kinds)}}}"
    return "\n".join([opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def _column(name: str, rows: Sequence[Row], most: int, is_input: bool) -> tuple[str, list[str]]:
    """How a column is aligned, and its cells."""
    values = [row[name] for row in rows]
    if is_input and not _is_figure(name, rows):
        rows = [{name: _as_typed(value)} for value in values]
        values = [row[name] for row in rows]
    is_typed = all(_is_short(value) for value in values if _is_number(value))
    numbers = [_rounded(name, row, most, is_typed) if _is_number(row[name]) else None for row in rows]
    tails = [_tail(number) for number in numbers if number]
    longest = "" if any("e" in number for number in numbers if number) else max(tails, key=len, default="")
    cells = [
        _mathematics(number, longest) if number else _MISSING if value is None else _escaped(str(value))
        for number, value in zip(numbers, values, strict=True)
    ]
    is_text = any(value is not None and not _is_number(value) for value in values)
    return _FAILURE_COLUMN if name == "failure" else "l" if is_text else "r", cells


def _is_figure(name: str, rows: Sequence[Row]) -> bool:
    """Whether a column is known as an answer, wherever it has been moved."""
    is_named = bool(_TIMES.fullmatch(name) or _RATIOS.fullmatch(name) or _BOUNDS.match(name))
    return is_named or name.endswith(("_gap", "_error")) or any(_own_error(name, row) is not None for row in rows)


def _as_typed(value: Any) -> Any:
    """An input has no error. A computed one, as from `linspace`, keeps as many digits as a typed one may have."""
    return float(f"{value:.{_TYPED_DIGITS}g}") if _is_number(value) and not float(value).is_integer() else value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | Fraction)


def _is_short(value: float) -> bool:
    """Whether it is whole or a short decimal, but for a float's rounding."""
    return float(value).is_integer() or math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-14)


def _finite(row: Row, name: str) -> float | None:
    value = row.get(name)
    return float(value) if value is not None and _is_number(value) and math.isfinite(value) else None


def _own_error(name: str, row: Row) -> float | None:
    """The error that the table states for a value."""
    if name == "cycle_time":
        return _finite(row, "error") and abs(row["error"])
    same = (f"{side}{name}_error" for side in ("", "lower:", "upper:"))  # all_bounds repeats the survey's bounds
    return next((abs(error) for key in same if (error := _finite(row, key)) is not None), None)


def _rounded(name: str, row: Row, most: int, is_typed: bool) -> str:
    """A cell's number, as Python would read it."""
    value = float(row[name])
    if not math.isfinite(value):
        return str(value)
    if (error := _own_error(name, row)) is not None:
        # The zeros that end an exact value say nothing, but those of a rounded one do.
        is_exact = _is_short(value) and error <= _EXACT * abs(value)
        return supported(value, 0 if is_exact else error or math.ulp(value), most)
    if name == "error" or name.endswith("_error"):
        owner = "cycle_time" if name == "error" else name.removesuffix("_error")
        if name == "error" or owner in row:
            return _covering(owner, row, value, most)
    cycle_time, error = _finite(row, "cycle_time"), _own_error("cycle_time", row) or 0.0
    relative = error / cycle_time if cycle_time else 0.0
    if name.endswith("_gap"):
        return _gap(name, row, relative, most)
    floor = error if _TIMES.fullmatch(name) else relative * max(value, 1) if _RATIOS.fullmatch(name) else 0.0
    if is_typed and floor <= _EXACT * abs(value):
        return str(int(row[name])) if value.is_integer() and abs(value) < 1e15 else supported(value, 0)
    whole_digits = len(f"{abs(value):.0f}") if abs(value) < 1e9 else 0
    return supported(value, floor or math.ulp(value), max(min(most, _BLIND_DIGITS), whole_digits)) if value else "0"


def _covering(owner: str, row: Row, error: float, most: int) -> str:
    """An error that covers the value as it is printed."""
    if error >= 0 and (value := _finite(row, owner)) is not None:
        error += abs(float(_rounded(owner, row, most, False)) - value)
        error *= error > math.ulp(value) / 2
    return rounded_out(error, ROUND_CEILING)


def _gap(name: str, row: Row, relative: float, most: int) -> str:
    """g = v / c - 1, so δg = δv / c + (1 + g) δc / c. Unless both errors are known, it has three decimals at most."""
    gap, cycle_time = float(row[name]), _finite(row, "cycle_time")
    own, error = _own_error(name.removesuffix("_gap"), row), abs(1 + gap) * relative
    if own is None or not cycle_time or _own_error("cycle_time", row) is None:
        return supported(gap, max(error, 1.001 * 10.0**-_BLIND_DIGITS), most)
    return supported(gap, max(error + own / cycle_time, 1.001 * 10.0**-most), most)


def _tail(number: str) -> str:
    """The point and what follows it."""
    return "".join(number.partition(".")[1:])


def _mathematics(number: str, longest_tail: str) -> str:
    """A number in math mode, padded so that the points of a column stand one above the other."""
    mantissa, _, exponent = number.partition("e")
    if exponent:
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    padding = re.sub(r"\d", "0", longest_tail[len(_tail(number)) :])
    return "$" + number.replace("inf", r"\infty") + (rf"\phantom{{{padding}}}" if padding else "") + "$"


def _escaped(text: str) -> str:
    """Text that LaTeX prints as it stands, on one line."""
    spaced = visible(unicodedata.normalize("NFC", text), but="\t\n\r")
    escaped = "".join(_greek(char) if char in _GREEK else _ESCAPES.get(char, char) for char in " ".join(spaced.split()))
    return re.sub(r"-(?=-)", "-{}", escaped)  # or --tol would begin with a dash


def _greek(letter: str) -> str:
    word = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{word.capitalize() if letter.isupper() else word}$"
