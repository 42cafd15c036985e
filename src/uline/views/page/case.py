"""What the page says of one line, in words and figures."""

from dataclasses import dataclass
from typing import NamedTuple

from uline.errors import visible
from uline.evaluation import Result
from uline.model import Line
from uline.studies.review import Review
from uline.views.plots.style import figure, small_figure
from uline.views.text import words
from uline.views.text.common import (
    beyond_the_usual,
    counted,
    how_found,
    is_known,
    label,
    more_digits,
    percent,
    quantile,
    title,
    unit_of,
    with_error,
)

_WELL_BALANCED = 0.05  # by which the longest tour may exceed the mean one


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Case:
    """A reviewed line, the name of its file, and the notes on how that was read. `cautions` stand by the answer."""

    review: Review
    source: str | None = None
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def result(self) -> Result:
        """How the line runs."""
        return self.review.result

    @property
    def line(self) -> Line:
        """The line."""
        return self.result.line

    @property
    def name(self) -> str:
        """The line's name, or else its file's."""
        return self.line.name or self.source or "Production line"

    @property
    def staffing(self) -> str:
        """Such as "8 machines, 1 worker"."""
        return title(self.line).removeprefix(f"{visible(self.line.name)}: " if self.line.name else "")

    @property
    def unit(self) -> str:
        """The unit, after a space at which no line breaks, or nothing."""
        return unit_of(self.line).replace(" ", "\u00a0", 1)

    def time(self, value: float, error: float = 0.0, digits: int = 3) -> str:
        """A time with its unit."""
        return figure(value, error, digits) + self.unit

    def part(self, value: float, error: float = 0.0) -> str:
        """A part of the cycle time, without a unit."""
        return small_figure(value, self.result.cycle_time, error)

    @property
    def cycle_time(self) -> str:
        """The cycle time, with enough digits to tell it from the takt time."""
        return self.time(self.result.cycle_time, self.result.error, self._digits)

    @property
    def good_cycle_time(self) -> str:
        """The same for good products."""
        return self.time(self.result.good_cycle_time, self.result.good_cycle_time_error, self._digits)

    @property
    def good(self) -> str:
        """The word "good" and a space, if there is scrap."""
        return "good " * (self.result.good_share < 1)

    @property
    def _digits(self) -> int:
        close = self.line.takt is not None and abs(self.line.takt / self.result.good_cycle_time - 1) < 0.01
        return 4 if close or self.line.is_constant else 3

    @property
    def verdict(self) -> str:
        """The takt time is "met" or "missed". "close" where the error leaves it open, "none" without one."""
        if self.line.takt is None:
            return "none"
        margin = self.line.takt - self.result.good_cycle_time
        if abs(margin) < self.result.good_cycle_time_error and self.result.accuracy != "exact":
            return "close"
        return "met" if margin >= 0 else "missed"

    @property
    def against_takt(self) -> str:
        """A clause on the takt time, or nothing."""
        if self.line.takt is None:
            return ""
        takt, margin = self.time(self.line.takt, digits=4), abs(self.line.takt - self.result.good_cycle_time)
        amount = self.time(margin, self.result.good_cycle_time_error, 2)
        return {
            "met": f"meets the takt time of {takt} with {amount if margin else 'nothing'} to spare",
            "missed": f"misses the takt time of {takt} by {amount}",
            "close": f"is too close to the takt time of {takt} to call",
        }[self.verdict]

    def pieces_in(self, span: float) -> str:
        """The mean number of good pieces in a span of time."""
        pieces = span / self.result.good_cycle_time
        return figure(pieces, pieces * self.result.error / self.result.cycle_time)

    @property
    def outputs(self) -> dict[str, str]:
        """The pieces in an "hour" and in a "shift", as far as they are known."""
        spans = {"hour": words.hour_in(self.line), "shift": self.line.shift}
        return {name: self.pieces_in(span) for name, span in spans.items() if span}

    @property
    def cost(self) -> float:
        """What variability adds to the cycle time."""
        return max(self.result.cycle_time - self.result.usual_cycle_time, 0.0)

    @property
    def headline(self) -> str:
        """The answer."""
        takt = f", and {self.against_takt}" if self.against_takt else ""
        return f"The line makes a {self.good}product every {self.good_cycle_time}{takt}."

    @property
    def explanation(self) -> str:
        """The output, and what variability costs."""
        result = self.result
        made = [f"{count} {'an' if span == 'hour' else 'a'} {span}" for span, count in self.outputs.items()]
        output = f"That is {', or '.join(made).replace(' a', f' {self.good}pieces a', 1)}. " if made else ""
        if self.good:
            output += f"A piece comes every {self.cycle_time}, and {100 * (1 - result.good_share):.3g}% are scrap. "
        if self.line.is_constant:
            return (
                f"{output}The pace is set by {words.bottleneck(result)}. All times were taken as constants: "
                "real ones vary, which can only slow the line."
            )
        usual = f"the usual calculation, at mean times, gives {self.time(result.usual_cycle_time, digits=self._digits)}"
        costs = beyond_the_usual(self.line, "cost").capitalize()
        if (cost := self.part(self.cost, result.error)) == "0" or self.cost <= result.error:
            return f"{output}{costs} next to nothing here: {usual}, set by {words.bottleneck(result)}."
        share = percent(self.cost / result.usual_cycle_time, result.error / result.cycle_time)
        return f"{output}{costs} {cost}{self.unit} a product ({share}): {usual}, set by {words.bottleneck(result)}."

    @property
    def tiles(self) -> list[Tile]:
        """The headline figures that apply."""
        result, line = self.result, self.line
        rough = result.error / result.cycle_time
        takt = f"takt {self.time(line.takt, digits=4)}" if line.takt else ""
        tiles = [Tile("Cycle time", self.cycle_time, f"good: {self.good_cycle_time}" if self.good else takt)]
        for span, count in self.outputs.items():
            needed = f"{result.demand} needed" if span == "shift" and result.demand is not None else ""
            tiles.append(Tile(f"Pieces per {span}", count, needed or "good ones" * bool(self.good)))
        if result.demand_probability is not None and result.shift_output is not None:
            tiles.append(Tile("Shifts that meet demand", _chance(result.demand_probability, result.shift_output.error)))
        elif result.takt_probability is not None:
            tiles.append(Tile("Products within takt", self._within_takt))
        if labour := words.per_labour_hour(result):
            tiles.append(Tile("Pieces per labour hour", figure(*labour), counted(line.workers, "worker")))
        idle = sum(worker.idle_share for worker in result.workers) / line.workers
        whose = "the worker's" if line.workers == 1 else "the workers'"
        return [*tiles, Tile("Waiting", percent(idle, rough), f"of {whose} time")]

    @property
    def _within_takt(self) -> str:
        return _chance(self.result.takt_probability or 0.0, self.result.takt_probability_error or 0.0)

    @property
    def where_waiting(self) -> str:
        """Where the longest wait is, and for what."""
        worst = max(self.result.machines, key=lambda machine: machine.mean_wait)
        if (wait := self.part(worst.mean_wait, worst.wait_error)) == "0":
            return "Nobody waits to speak of: handwork and walking set the pace."
        causes = worst.wait_for or {}
        what = {"machine": "the machine", "piece": "a piece", "worker": "another worker", "place": "a free place"}
        cause = f", mostly for {what[max(causes, key=causes.__getitem__)]}" if causes and self.line.workers > 1 else ""
        return f"The longest wait is at {label(self.line, worst.name)}: {wait}{self.unit} a visit on average{cause}."

    @property
    def balance(self) -> str:
        """How evenly the work is shared among zones, or nothing where there is only one."""
        if len(self.line.zones) == 1:
            return ""
        works = [worker.lap * (1 - worker.idle_share) for worker in self.result.workers]
        most, mean = max(works), sum(works) / len(works)
        if most <= (1 + _WELL_BALANCED) * mean:
            return f"The work is shared evenly, at {self.time(mean)} for each worker on average."
        return (
            f"Worker {works.index(most) + 1} has the most work: {self.time(most)}, against {self.time(mean)} on "
            "average. Other zones may share it better."
        )

    @property
    def stops(self) -> list[str]:
        """A sentence for each machine with long stops."""
        return [words.stops_at(self.result, *entry) for entry in words.longest_stops(self.result).items()]

    @property
    def shifts(self) -> str:
        """How a shift's output varies. The line must have a shift."""
        result, output = self.result, self.result.shift_output
        assert output is not None
        if not is_known(output):
            return "How the output varies from shift to shift could not be worked out closely enough."
        low, high = (f"{pieces:.0f}" for pieces in output.ppf([0.05, 0.95]))
        said = f"9 shifts in 10 make {low if low == high else f'{low} to {high}'} {self.good}pieces."
        if result.demand_probability is None:
            return said
        share = _chance(result.demand_probability, output.error).replace(">", "Over").replace("<", "Under")
        return f"{share} of shifts make the {result.demand} needed. {said}"

    @property
    def has_repairs(self) -> bool:
        """Whether any machine is ever in repair."""
        return any(machine.repair_share for machine in self.result.machines)

    @property
    def machines(self) -> list[tuple[str, ...]]:
        """A row of figures for each machine."""
        result = self.result
        return [
            (
                label(self.line, machine.name),
                self.part(machine.mean_wait, machine.wait_error),
                _chance(machine.wait_probability, wait.error) if is_known(wait) else "?",
                quantile(wait, 0.95, self.part),
                self.part(machine.mean_idle, result.error),
                _chance(machine.utilisation, 0),
                *[percent(machine.repair_share)] * self.has_repairs,
            )
            for machine, wait in zip(result.machines, result.waits, strict=True)
        ]

    @property
    def notes(self) -> list[str]:
        """How good the answer is, and what else a reader should know."""
        result = self.result
        cycle_time = with_error(result.cycle_time, result.error, result.accuracy) + self.unit
        notes = [f"Cycle time: {cycle_time}. {how_found(result.accuracy, result.method)}"]
        if advice := more_digits(result.cycle_time, result.error):
            notes[0] += f" {advice}"
        if result.demand_probability is not None and result.shift_output is not None:
            how = "exact" if result.shift_output.accuracy == "exact" else "simulated"
            notes.append(
                f"{self._within_takt} of {self.good}products come within the takt time. "
                f"The share of shifts that meet demand is {how}."
            )
        if (by_product := result.pieces_per_shift_by_product) and len(by_product) > 1:
            rough = result.error / result.cycle_time
            made = ", ".join(f"{figure(pieces, rough * pieces)} of {name}" for name, pieces in by_product.items())
            notes.append(f"A shift makes {made}.")
        if result.lead_time is not None and result.stock is not None:
            lead_time = self.time(result.lead_time, result.lead_time_error or 0.0)
            notes.append(f"A piece takes {lead_time} through the line, which holds {result.stock:.1f} on average.")
        return [*notes, *result.notes, *self.review.notes, *self.remarks]


def _chance(share: float, error: float) -> str:
    """A share in whole percent, which is 0 or 100 only where that is certain."""
    if share > 0.995 and (error or share < 1 - 1e-12):
        return "> 99%"
    return "< 1%" if share < 0.005 and (error or share > 1e-9) else f"{share:.0%}"
