"""What the terminal views share."""

import io
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from rich import box
from rich.console import Console
from rich.table import Table

from uline.errors import visible
from uline.model import Line, Separate
from uline.numerics.digits import plus_minus, supported
from uline.numerics.distributions import Distribution
from uline.runtime.options import option

_ENOUGH = 1e-9  # a relative error
_NEXT_STEP = 5.0  # times less error: by simulation, a dozen times the work
MEANINGS = {
    "exact": "exact",
    "bounded": "error proven",
    "estimated": "error estimated by refinement",
    "statistical": "95% confidence",
}
_PROMISES = {
    "exact": "The cycle time is exact.",
    "bounded": "The cycle time's error is proven.",
    "estimated": "The cycle time's error is estimated by refinement.",
    "statistical": "The cycle time's error is for 95% confidence.",
}


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """A table whose first `left` columns are text, and whose others are figures. No cell is ever cut short."""
    grid = Table(
        box=box.SIMPLE_HEAD if any(headings) else None, show_header=any(headings), show_edge=False, pad_edge=False
    )
    for place, heading in enumerate(headings):
        grid.add_column(visible(heading), justify="left" if place < left else "right")
    for row in rows:
        grid.add_row(*(visible(str(cell)) for cell in row))
    sheet = io.StringIO()
    Console(
        file=sheet, width=10_000, markup=False, emoji=False, highlight=False, color_system=None, force_jupyter=False
    ).print(grid)
    return "\n".join(row.rstrip() for row in sheet.getvalue().splitlines())


def paragraphs(*blocks: str | None) -> str:
    """The blocks that have something to say, a blank line apart."""
    return "\n\n".join(filter(None, blocks))


def counted(number: int, noun: str) -> str:
    """Such as "1 machine" or "8 machines"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def title(line: Line) -> str:
    """Such as "Gear cell: 8 machines, 2 workers in a carousel"."""
    staffing = counted(line.workers, "worker")
    if line.workers > 1:
        zones = "synchronised zones" if line.is_synchronised else "separate zones"
        staffing += f" in {zones if isinstance(line.staffing, Separate) else 'a carousel'}"
    return f"{visible(line.name) + ': ' if line.name else ''}{counted(len(line), 'machine')}, {staffing}"


def label(line: Line, machine: str | int) -> str:
    """A machine's name, with its process where it has one: "Turn (L-21)"."""
    place = line.position(machine)
    name, process = line.names[place], line.machines[place].process
    if not process or process == name:
        return visible(name)
    return visible(f"{process} ({name})" if line.machines[place].name else process)


def joined(words: Iterable[str], word: str = "and") -> str:
    """Such as "a, b and c"."""
    items = list(words)
    return f" {word} ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def beyond_the_usual(line: Line, verb: str) -> str:
    """What the usual calculation leaves out on this line, and a verb: such as "variability and breakdowns add"."""
    never_failing = replace(line, machines=[replace(machine, failures=None) for machine in line.machines])
    laws = (law for times in never_failing.piece_times for time in times for law in time.laws)
    has = {
        "uneven work": bool(line.rules),
        "variability": not all(law.is_constant for law in laws),
        "breakdowns": any(machine.failures for machine in line.machines),
    }
    causes = [cause for cause in has if has[cause]]
    return f"{joined(causes)} {verb}{'' if len(causes) > 1 or has['breakdowns'] else 's'}"


def unit_of(line: Line) -> str:
    """The unit with a space before it, or nothing."""
    return f" {visible(line.unit)}" if line.unit else ""


def with_error(value: float, error: float, accuracy: str) -> str:
    """Such as "22.66 ± 0.03", or "22.5" where it is exact."""
    return supported(value, 0) if accuracy == "exact" else plus_minus(value, error)


def how_found(accuracy: str, method: str) -> str:
    """For the end of an answer: what the error of its cycle time means, and the method."""
    return f"Found by the method {method}. {_PROMISES[accuracy]}"


def more_digits(value: float, error: float) -> str | None:
    """How to ask for a smaller error, or None if no reader would want one."""
    if error <= _ENOUGH * value:
        return None
    return f"For more digits, use {option('tol', float(f'{error / value / _NEXT_STEP:.0e}'))} or less."


def beside(value: float, scale: float, error: float = 0.0) -> str:
    """A time to the fourth digit of `scale`, so that a column lines up, or to fewer if its error allows no more."""
    finest = 10.0 ** (math.floor(math.log10(scale)) - 3) * 1.001
    return never_nought(supported(value, max(error, finest)), value, error, finest)


def never_nought(text: str, value: float, error: float, finest: float) -> str:
    """A figure's text, unless only its error has rounded it to 0. It is then shown as what it lies below."""
    return f"< {rounded_out(value + error, ROUND_CEILING)}" if text == "0" and value >= finest else text


def rounded_out(value: float, rounding: str) -> str:
    """An end of a range, to two digits."""
    return supported(float(Context(prec=2, rounding=rounding).create_decimal(f"{value:.12g}")), 0)


def is_known(distribution: Distribution) -> bool:
    """Whether its probabilities are good enough to be shown at all."""
    return distribution.error < 0.25


def quantile(distribution: Distribution, chance: float, written: Callable[[float, float], str]) -> str:
    """A quantile, `written` with its error; or the range in which it lies, where that error would leave no digit.

    The range is between the quantiles of the least and the greatest chance that the distribution's error allows. It is
    unknown if the greatest is over 99%, since the quantile may then lie in a jam that the distribution does not show.
    """
    if chance + distribution.error > 0.99:
        return "?"
    low, value, high = distribution.ppf([chance - distribution.error, chance, chance + distribution.error]).tolist()
    if high - low > value / 2 and written(high, 0.0) != "0":
        return f"{rounded_out(low, ROUND_FLOOR)} to {rounded_out(high, ROUND_CEILING)}"
    return written(value, high - low)


def percent(share: float, error: float = 0.0, signed: bool = False) -> str:
    """A share in percent: to one decimal, or to none if its error is above that."""
    digits = 0 if error >= 0.01 else 1
    return f"{round(100 * share, digits) + 0.0:{'+' if signed else ''}.{digits}f}%"
