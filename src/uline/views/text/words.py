"""What the terminal and the page both say, so that they say it in the same words."""

import re
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR

from uline.errors import visible
from uline.evaluation import Result
from uline.evaluation.stops import LongStops, long_stops
from uline.files.sheets.times import SECONDS, unit_named
from uline.model import Line
from uline.numerics.digits import supported
from uline.studies.losses import Loss, Losses
from uline.studies.sensitivity import RankedTime, has_after
from uline.views.text.common import label, never_nought, rounded_out, unit_of

USUAL = "Usual calculation"
TIMES = {"processing": "machine time", "operation": "manual work", "walk": "walk"}
MACHINE_HEADINGS = ("Visits with a wait", "95% wait up to", "Stands finished", "Running")
NEGLIGIBLE_LOSS = 5e-4  # of the time for a good piece

_CAUSES = {
    "breakdowns": "breakdowns",
    "changeovers": "changeovers",
    "mix": "uneven work between products",
    "scrap": "scrap",
    "variability": "variability",
    "walking": "walking",
}
_MOST_NAMED = 2  # kinds of periodic work
_MOST_STOPS = 4  # machines whose long stops get a sentence


def seconds_in(unit: str | None) -> float | None:
    """The length of a unit, if it is a known one."""
    return SECONDS.get(unit_named(unit or "") or "")


def hour_in(line: Line) -> float | None:
    """An hour in the line's unit, if that is a known one."""
    seconds = seconds_in(line.unit)
    return seconds and 3600 / seconds


def per_labour_hour(result: Result) -> tuple[float, float] | None:
    """The good pieces for each hour of each worker, and the error of that. None unless the unit is a known one."""
    if (hour := hour_in(result.line)) is None:
        return None
    pieces = hour / (result.line.workers * result.good_cycle_time)
    return pieces, pieces * result.error / result.cycle_time


def time_named(line: Line, time: RankedTime) -> str:
    """Such as "machine time"."""
    return "later work and walk" if has_after(line, time) else TIMES[time.time]


def cause_named(line: Line, loss: Loss) -> str:
    """Such as "breakdowns". Periodic work goes by the names that the line gives it."""
    if loss.cause != "periodic":
        return _CAUSES[loss.cause]
    names = dict.fromkeys(work.name and work.name.lower() for machine in line.machines for work in machine.periodic)
    if None in names or len(names) > _MOST_NAMED:
        return "tool changes and other periodic work"
    return " and ".join("tool changes" if name == "tool change" else visible(str(name)) for name in names)


def is_felt(found: Losses, loss: Loss) -> bool:
    """Whether a loss is known to be more than next to nothing."""
    return loss.time > max(loss.error, NEGLIGIBLE_LOSS * found.cycle_time / found.line.good_share)


def lost_time(found: Losses, loss: Loss) -> str:
    """The time that a cause takes from each good piece, without a unit."""
    return _lost(loss.time, loss.error, NEGLIGIBLE_LOSS * found.cycle_time / found.line.good_share)


def lost_pieces(found: Losses, loss: Loss) -> str | None:
    """The good pieces that a cause takes from a shift. None without a shift."""
    if loss.pieces_per_shift is None or loss.pieces_error is None or found.line.shift is None:
        return None
    made = found.line.shift * found.line.good_share / found.cycle_time
    return _lost(loss.pieces_per_shift, loss.pieces_error, NEGLIGIBLE_LOSS * made)


def _lost(amount: float, error: float, negligible: float) -> str:
    if abs(amount) + error < negligible:
        return "0"
    if abs(amount) <= error:
        return f"< {rounded_out(amount + error, ROUND_CEILING)}" if amount + error > 0 else "0"
    return supported(amount, max(error, negligible / 2), 3 if abs(amount) < 1000 else 12)


def listed_losses(found: Losses) -> Iterator[tuple[str, bool, Loss]]:
    """Each row of the table of losses: its name, whether it is one machine's part of the cause above, and the loss."""
    for loss in found.ranking:
        name = cause_named(found.line, loss)
        name = name[0].upper() + name[1:]
        if len(loss.by_machine) == 1:
            yield f"{name} at {label(found.line, loss.by_machine[0].machine or 0)}", False, loss
        else:
            yield name, False, loss
            yield from ((f"at {label(found.line, part.machine or 0)}", True, part) for part in loss.by_machine)


def largest_loss(found: Losses) -> str:
    """A sentence that names it, and the machine at which it costs most."""
    if not (felt := [loss for loss in found.ranking if is_felt(found, loss)]):
        return "No loss is felt: machine times and manual work set the pace."
    line, first, unit = found.line, felt[0], unit_of(found.line)
    pieces = lost_pieces(found, first)
    cost = f"{lost_time(found, first)}{unit} a piece" + (f", or {pieces} pieces a shift" if pieces else "")
    said = f"The largest loss is {cause_named(line, first)}: {cost}."
    parts = [part for part in first.by_machine if is_felt(found, part)]
    if len(first.by_machine) == 1:
        said += f" It is all at {label(line, first.by_machine[0].machine or 0)}."
    elif parts:
        said += f" Start at {label(line, parts[0].machine or 0)}, where {lost_time(found, parts[0])}{unit} can be won."
    elif first.by_machine:
        said += " Mending one machine alone wins next to nothing, since another then sets the pace."
    if rivals := [loss for loss in felt[1:] if first.time - loss.time <= first.error + loss.error]:
        said += (
            f" As far as can be told, as much is lost to {' and to '.join(cause_named(line, one) for one in rivals)}."
        )
    return said


LOSSES_OVERLAP = "Each figure is what the line gains without that cause alone. Causes overlap, so they do not add up."


def longest_stops(result: Result) -> dict[int, LongStops]:
    """By the machine's place, the few long stops that cost most."""
    return dict(sorted(long_stops(result).items(), key=lambda entry: -entry[1].per_visit)[:_MOST_STOPS])


def stops_at(result: Result, place: int, stops: LongStops) -> str:
    """Such as "At Lathe, 1 visit in 650 meets a stop of over 26 s. Such stops make 0.92 s of its mean wait"."""
    unit = unit_of(result.line)
    if stops.chance > 3 * stops.chance_error:
        visits = 1 / stops.chance
        often = f"1 visit in {supported(visits, visits * max(stops.chance_error / stops.chance, 1e-9), 2)}"
    else:
        often = f"at most 1 visit in {rounded_out(1 / min(stops.chance + stops.chance_error, 1), ROUND_FLOOR)}"
    part = never_nought(supported(stops.per_visit, stops.error, 2), stops.per_visit, stops.error, 0)
    return (
        f"At {label(result.line, place)}, {often} meets a stop of over {stops.threshold:g}{unit}. "
        f"Such stops make {part}{unit} of its mean wait."
    )


def bottleneck(result: Result) -> str:
    """What sets the usual calculation, with each machine's process. It is a list of phrases that end in their names."""
    names = "|".join(map(re.escape, sorted(result.line.names, key=len, reverse=True)))
    phrase_ends = rf"(^|, | and | after | at )({names})(?=$|, | and )"
    return re.sub(phrase_ends, lambda found: found[1] + label(result.line, found[2]), result.bottleneck)
