"""The ranked slopes as a table."""

from uline.numerics.digits import supported
from uline.studies.sensitivity import Sensitivity
from uline.views.text.common import beside, how_found, label, paragraphs, table, title, unit_of, with_error
from uline.views.text.words import time_named

_NEGLIGIBLE = 5e-4
_WHOLE_CAUSES = (
    "These rates are for small savings. Start with `uline losses`, which says what breakdowns, tool changes,\n"
    "changeovers and scrap each cost as a whole."
)
_VISIBLE_TIE = 0.01  # readings often tie by chance, and a slope's sides then differ by less than a reader cares for


def describe(found: Sensitivity) -> str:
    """The times that matter, the most rewarding first."""
    line = found.line
    one = f"1{unit_of(line)}" if line.unit else "one unit"
    shown = [time for time in found.ranking if max(time.slope, time.slope_if_longer or 0) >= _NEGLIGIBLE]

    def slope(value: float) -> str:
        return supported(value, max(found.slope_error, 1.001e-3))

    sides = (time.slope_if_longer - time.slope for time in found.ranking if time.slope_if_longer is not None)
    shows_sides = max(sides, default=0) >= _VISIBLE_TIE
    shows_gains = not line.is_constant and any(time.gain is not None for time in found.ranking)
    headings, rows = ["Machine", "Time", "Mean", f"Gain for {one} saved"], []
    headings += [f"Loss for {one} added"] * shows_sides + ["Gain if it never varied"] * shows_gains
    for time in shown:
        row = [
            label(line, time.machine),
            time_named(line, time),
            f"{time.mean:.4g}",
            slope(time.slope),
        ]
        if shows_sides:
            row.append(slope(time.slope if time.slope_if_longer is None else time.slope_if_longer))
        if time.gain is not None and shows_gains:
            row.append(beside(time.gain, found.cycle_time / 10, time.gain_error or 0))
        rows.append(row)
    rest = len(found.ranking) - len(shown)
    return paragraphs(
        title(line),
        f"Cycle time {with_error(found.cycle_time, found.error, found.accuracy)}{unit_of(line)}",
        _WHOLE_CAUSES if line.rules or line.good_share < 1 or any(each.failures for each in line.machines) else None,
        table(headings, rows, left=2),
        "Some times tie, so the slopes are one-sided: a saving pays only if it shortens all that tie."
        if shows_sides
        else None,
        f"Saving on the other times ({rest}) gains next to nothing." if rest else None,
        how_found(found.accuracy, found.method),
    )
