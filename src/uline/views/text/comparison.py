"""The carousel against zones, as a table."""

from uline.errors import visible
from uline.model import Separate
from uline.numerics.digits import plus_minus
from uline.numerics.distributions import ACCURACIES
from uline.studies.allocation.plan import spelt
from uline.studies.comparison import Comparison, StaffingOption, every_option, leaders_of, stock_and_lead_time
from uline.views.text.allocation import in_turn, optimality
from uline.views.text.common import MEANINGS, counted, paragraphs, table, unit_of

_LABELS = {
    "carousel": "carousel",
    "zones": "zones, wip 1 at every hand-over",
    "lean zones": "zones, stock only at each first machine",
}


def describe(found: Comparison) -> str:
    """A row for each staffing, the verdict, and who goes where."""
    options = every_option(found)
    line = options[0].line
    rows = [
        (
            _label(option),
            plus_minus(option.cycle_time, option.error),
            *stock_and_lead_time(option),
            *([] if option.meets_takt is None else ["yes" if option.meets_takt else "no"]),
        )
        for option in options
    ]
    headings = ("Staffing", "Cycle time", "Stock", "Lead time", *(["Meets takt"] if line.takt else []))
    accuracy = max((option.accuracy for option in options), key=ACCURACIES.index)
    name, unit = f"{visible(line.name)}: " if line.name else "", f"Times in{unit_of(line)}; " if line.unit else ""
    return paragraphs(
        f"{name}{counted(len(line), 'machine')}, {counted(line.workers, 'worker')}",
        table(headings, rows),
        f"{_verdict(options, accuracy)} ({unit}{MEANINGS[accuracy]}.)",
        "\n".join(filter(None, (_who_goes_where(found, option) for option in options))),
    )


def _label(option: StaffingOption) -> str:
    if option.name in _LABELS:
        return _LABELS[option.name]
    assert isinstance(option.line.staffing, Separate)
    return f"{option.name}, max_wip {option.line.staffing.max_wip}"


def _verdict(options: tuple[StaffingOption, ...], accuracy: str) -> str:
    leaders = [_label(option) for option in options if option.name in leaders_of(options)]
    if len(options) == 1:
        return "The crew allows no other staffing."
    if len(leaders) == 1:
        first, second = sorted(option.cycle_time for option in options)[:2]
        return f"Fastest, by {100 * (second / first - 1):.2g}%: {leaders[0]}."
    tie = "tie" if accuracy == "exact" else "cannot be told apart within the errors"
    who = "all three" if len(leaders) == len(options) == 3 else " and ".join(f'"{leader}"' for leader in leaders)
    return f"No winner: {who} {tie}."


def _who_goes_where(found: Comparison, option: StaffingOption) -> str | None:
    line = option.line
    is_personal = set(line.factors) != {1} or any(line.bars) or option.crew != tuple(range(1, line.workers + 1))
    if option.name == "carousel":
        return f"The carousel has {in_turn(option.crew)}, each walking behind the next." if is_personal else None
    if option.name == "lean zones":
        return None
    zones = tuple(tuple(machine + 1 for machine in zone) for zone in line.zones)
    who = f", for {in_turn(option.crew)}" if is_personal else ""
    sureness = "" if option is found.consecutive else " " + optimality(found.optimality, option.name == "zones")
    return f"The {option.name} are {spelt(zones)}{who}.{sureness}"
