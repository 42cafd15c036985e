"""Opening a file as a sheet, whatever its name says that it is, and finding its table."""

from uline.errors import InputError
from uline.files.documents import read_bytes
from uline.files.sheets.delimited import read_delimited
from uline.files.sheets.grid import MAX_BYTES, Grid, quoted, rows_text, shortened
from uline.files.sheets.header import Header, find_header, guess_header, times_in_rows
from uline.files.sheets.logs import refuse_log
from uline.files.sheets.options import Options
from uline.files.sheets.reading import Reading, read_grid
from uline.model import checks
from uline.runtime.options import column_option, option
from uline.runtime.paths import PathLike

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_file(path: PathLike, sheet: str | int | None, encoding: str | None, options: Options) -> Reading:
    """The reading of a text file, or of the one sheet of a workbook that holds a table of times."""
    data = read_bytes(path, MAX_BYTES)
    with checks.at(str(path)):
        if data.startswith(_OLD_EXCEL):
            raise InputError("it is an old .xls workbook, or has a password. Save it as xlsx or CSV, without one.")
        if not data.startswith(_ZIP):
            if sheet is not None:
                raise InputError(f"it is a text file, which has only one sheet. Leave out {option('sheet')}.")
            grid = read_delimited(data, encoding)
            return read_grid(grid, _header(grid, options), options)
        from uline.files.sheets.workbook import read_workbook  # openpyxl takes a while to load

        grids = read_workbook(data, sheet)
        name = _only_table(grids, options)
        with checks.at(f"sheet {quoted(name)}"):
            return read_grid(grids[name], _header(grids[name], options), options)


def _only_table(grids: dict[str, Grid], options: Options) -> str:
    filled = [name for name, grid in grids.items() if grid.rows]
    if not filled:
        raise InputError("it is empty. Add a row of headings, and a row for each step.")
    tables = filled if len(filled) == 1 else [name for name in filled if find_header(grids[name], options.columns)]
    if len(tables) != 1:
        names = ", ".join(map(quoted, (tables or filled)[:20]))
        what = "each hold a table of times" if tables else "have no headings that are known"
        example = option("sheet", shortened((tables or filled)[0]))
        raise InputError(f"the sheets {names} {what}. Choose one with {example}.")
    return tables[0]


def _header(grid: Grid, options: Options) -> Header:
    if not grid.rows:
        raise InputError("it is empty. Add a row of headings, and a row for each step.")
    header = find_header(grid, options.columns) or guess_header(grid)
    if header is None:
        raise InputError(
            f"it has no rows of times (read as {grid.origin}). Below headings such as Name, Manual, Auto and Walk, "
            "give each step a row, and each time a cell of its own."
        )
    if not options.columns and header.merit({})[1] < 2 and (rows := times_in_rows(grid)):
        raise InputError(
            f"{rows_text(rows)} each hold one kind of time, so the steps seem to run across the columns. Give each "
            "step a row: in Excel, copy the table and use Paste Special with Transpose."
        )
    if not options.columns and not header.merit({})[1]:
        refuse_log(grid, header, {}, {})
        seen = ", ".join(str(column) for column in list(header.columns.values())[:8])
        where = f"{rows_text(header.rows)}: " if header.rows else ""
        example = column_option({"name": "A", "operation": "B", "processing": "C", "walk": "D"})
        raise InputError(
            f"{where}no heading names a time such as Manual, Auto or Walk (read as {grid.origin}: {seen}). With a row "
            f"for each step, name the columns: {example}. If the headings look garbled, give {option('encoding')}."
        )
    return header
