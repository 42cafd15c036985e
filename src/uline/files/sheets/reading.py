"""From the cells of a sheet to a line, with an account of how they were read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from textwrap import wrap

from uline.errors import visible
from uline.files.line_file import line_to_toml
from uline.files.sheets import mix, pace, products, title
from uline.files.sheets.columns import assign_roles, chosen_columns
from uline.files.sheets.derived import check_derived
from uline.files.sheets.doubts import add_doubts
from uline.files.sheets.figures import check_headcount
from uline.files.sheets.grid import Grid, place, rows_text
from uline.files.sheets.header import Header
from uline.files.sheets.logs import refuse_log
from uline.files.sheets.machines import Passes, machines_of
from uline.files.sheets.options import Options
from uline.files.sheets.roles import TIMES, Holds, holds
from uline.files.sheets.stations import group_steps, matched, staffing_of
from uline.files.sheets.steps import WorkStep
from uline.files.sheets.table import Table
from uline.files.sheets.tags import Tags
from uline.files.sheets.times import Notation
from uline.model import Law, Line, Machine
from uline.model.line import MOST_MACHINES, check_length
from uline.model.machine import PIECE_TIMES
from uline.runtime.options import option
from uline.runtime.paths import PathLike

_CONSTANT = (
    "The sheet gives no variability, so every time is a constant. Real times vary, and the line is then slower: add "
    "sd, cv or min and max columns or stopwatch readings, or give {}, {} and {}."
)
_BEST = "Sheets often hold the best repeatable time and not the mean. If this one does, the real line is slower."
_KEY = (
    "processing: the machine runs by itself.     operation: handwork up to the machine's start.",
    "after: handwork once the machine runs.      walk: to the worker's next machine.",
    'A number is a constant. A time that varies is written like { dist = "lognormal", mean = 5, cv = 0.3 }.',
)


@dataclass(frozen=True)
class Reading:
    """A line, and how it was read from a sheet."""

    line: Line
    facts: tuple[str, ...]  # the kind of file, the role of each column, the rows that were left out
    sources: tuple[str, ...]  # for each machine, its rows
    notes: tuple[str, ...]  # every assumption that was made
    cautions: tuple[str, ...] = ()  # what the sheet says and the line leaves out. They belong beside any answer

    def account(self, path: PathLike) -> list[str]:
        """How the sheet was read, as lines of plain text, without the cautions."""
        unit = f", times in {self.line.unit}" if self.line.unit else ""
        machines = [
            f"  {name} ({source.partition(':')[0]}): " + "; ".join(_in_brief(machine))
            for name, source, machine in zip(self.line.names, self.sources, self.line.machines, strict=True)
        ]
        stations = f"{len(self.line)} station{'s' * (len(self.line) > 1)}"
        facts = [f"  {fact}" for fact in self.facts]
        rows = [f"Read {path} as {stations}{unit}:", *facts, *machines, *(f"Note: {note}" for note in self.notes)]
        return list(map(visible, rows))

    def line_file(self, sheet_name: str) -> str:
        """The text of the line file, with this reading in its comments."""
        said = [*(f"Caution: {caution}" for caution in self.cautions), *self.notes]
        notes = [row for note in said for row in wrap(note, 110, subsequent_indent="  ")]
        top = [f"Imported from {sheet_name}:", *(f"  {fact}" for fact in self.facts), " ", *notes, " ", *_KEY]
        return line_to_toml(self.line, top, self.sources)


def _in_brief(machine: Machine) -> Iterator[str]:
    def listed(part: object, times: Sequence[str], optional: Sequence[str]) -> str:
        laws: dict[str, Law | None] = {time: getattr(part, time) for time in times}
        return ", ".join(
            f"{time} {law.mean:.6g}" + ("" if law.is_constant else f" (sd {law.sd:.3g})")
            for time, law in laws.items()
            if law is not None and (law.mean or time not in optional)
        )

    yield listed(machine, (*TIMES, "changeover"), ("after", "changeover"))
    yield from (f"for {product}: {listed(times, PIECE_TIMES, ())}" for product, times in machine.products.items())
    yield from (f"every {work.every}: {listed(work, PIECE_TIMES, PIECE_TIMES)}" for work in machine.periodic)
    if machine.failures:
        yield f"MTBF {machine.failures.mtbf:.6g}, MTTR {machine.failures.repair.mean:.6g}"
    if machine.scrap:
        yield f"scrap {100 * machine.scrap:.6g}%"
    if not machine.holds:
        yield "a bench"


def read_grid(grid: Grid, header: Header, options: Options) -> Reading:
    """Read the table below `header`."""
    table = _table(grid, header, options)
    takts = pace.stated_takts(table) if options.takt is None else []
    table.settle_unit(options.unit, title.unit_of(grid, table.around), takts[0][1].unit if takts else None)
    steps = products.steps_by_product(table)
    table.remark_on_cells()

    names = list(steps) if len(steps) > 1 else mix.products_alike(table)
    demand = mix.demand_by_product(table, names) if names else None
    order = mix.read_mix(table, names, demand) if names else None
    made = [name for name in steps if not (name and order) or name in order.products]
    by_product = {name: group_steps(table, steps[name]) for name in made}
    stations = matched(by_product)
    line = Line(
        machines_of(table, stations, options.cv, order is not None),
        staffing_of(table, [_steps_at(passes) for passes in stations]),
        name=title.name_of(grid, [row for row in table.around if row < min(header.rows, default=0)]),
        unit=table.unit,
        mix=order,
        **pace.read_pace(table, takts, options.takt, [demand] if demand else pace.stated_demands(table))._asdict(),
    )

    for name, route in by_product.items():
        check_derived(table, name, route, line.shift)
    add_doubts(table, by_product, order is not None)
    notes = table.all_notes + _on_variability([step for passes in stations for step in _steps_at(passes)], options)
    facts = _facts(table) + [f"takt time {line.takt:g} from {place(*entry[:2])}" for entry, _ in takts[:1]]
    sources = tuple(_source(_steps_at(passes)) for passes in stations)
    return Reading(line, tuple(facts), sources, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(table.cautions)))


def _table(grid: Grid, header: Header, options: Options) -> Table:
    """The table with the roles of its columns, its rows of steps and their products."""
    chosen = chosen_columns(header, options.columns)
    tags = Tags(grid)
    product = products.product_column(grid, header, chosen, tags)
    named_above = products.labels_above(grid, header, product, tags)
    refuse_log(grid, header, chosen, named_above)
    notes = list(grid.notes)
    table = Table(grid, header, assign_roles(grid, header, chosen, product, notes), notes)
    table.sort_rows()
    if table.roles.keys().isdisjoint({"machine", "kind", "cycle", "product"}) and len(table.rows) > 2 * MOST_MACHINES:
        check_length(len(table.rows))  # before the work of reading them
    check_headcount(table)
    products.sort_by_product(table, named_above)
    cells = (cell for _, _, cell in table.cells(table.timed))
    table.notation = Notation(options.decimal) if options.decimal else Notation.of(cells, grid.delimiter)
    table.spread_row_units()
    return table


def _steps_at(passes: Passes) -> list[WorkStep]:
    return [step for station in passes.values() for step in station.steps]


def _source(steps: list[WorkStep]) -> str:
    names = "; ".join(dict.fromkeys(step.name for step in steps if step.name))
    return f"{rows_text(row for step in steps for row in step.rows)}: {names}".removesuffix(": ")


def _on_variability(steps: list[WorkStep], options: Options) -> list[str]:
    notes = [
        f"With --{time}-cv, {time} times are gamma times with cv {cv:g}, where the sheet gives no spread of its own."
        for time, cv in options.cv.items()
        if cv and time != "after"
    ]
    fixed = [
        time
        for time in ("processing", "operation", "walk")
        if time not in options.cv and any(step.has(time) and time not in step.stated for step in steps)
    ]
    if not notes and all(law.is_constant for step in steps for law in step.times.values()):
        notes.append(_CONSTANT.format(option("processing_cv"), option("operation_cv"), option("walk_cv")))
    elif fixed:
        hints = ", ".join(f"--{time}-cv" for time in fixed)
        notes.append(f"Where the sheet gives no spread, times are constants ({', '.join(fixed)}). See {hints}.")
    return [*notes, _BEST]


def _facts(table: Table) -> list[str]:
    header = table.header
    facts = [table.grid.origin, f"headings in {rows_text(header.rows)}" if header.rows else "no headings"]
    facts.append(f"steps in {rows_text(table.rows)}")
    facts += [f"totals in {rows_text(table.totals)}"] * bool(table.totals)
    facts += [f"no step in {rows_text(table.skipped)}"] * bool(table.skipped)
    used = {role: columns for role, columns in table.roles.items() if role != "ignore"}
    for role, columns in sorted(used.items(), key=lambda item: item[1][0].index):
        listed = f"{columns[0]} to {columns[-1]}" if len(columns) > 2 else " and ".join(map(str, columns))
        derived = " (derived, so only checked)" if holds(role) is Holds.DERIVED else ""
        facts.append(f"{role.replace('_', ' ')} from {listed}{derived}")
    if unused := [str(c) for c in sorted(table.unused + table.roles.get("ignore", []), key=lambda c: c.index)]:
        facts.append("not used: " + ", ".join(unused[:8]) + (f" and {len(unused) - 8} more" if unused[8:] else ""))
    return facts
