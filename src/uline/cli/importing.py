"""``uline import``."""

from pathlib import Path
from typing import Annotated

from uline.cli.options import to_read, to_write
from uline.cli.output import caution, note, print_file, say
from uline.cli.source import Source, reads_lines
from uline.errors import InputError
from uline.files.sheets import is_sheet
from uline.runtime.writing import check_target, write_text


@reads_lines
def import_sheet(
    file: Annotated[Path, to_read("A CSV, TSV or xlsx sheet.", "SHEET")],
    source: Source,
    out: Annotated[Path | None, to_write("The line file to write. Without it, standard output.")] = None,
) -> None:
    """A commented line file from a standard work sheet."""
    from uline.api import save

    if file.suffix.lower() in (".toml", ".json"):
        raise InputError(f"{file} is a line file already. Give a CSV, TSV or xlsx sheet.")
    if out is None:
        reading = source.read(file)
        print_file(reading.line_file(file.name))
        for message in reading.cautions:  # which are in its comments too
            note(message)
        return
    check_target(out, [file])
    if is_sheet(out):
        raise InputError(f"{out} would be read back as a sheet. End its name with .toml or .json.")
    reading = source.read(file)
    caution(reading.cautions)
    if out.suffix.lower() == ".json":  # which has no comments
        save(reading.line, out)
    else:
        write_text(out, reading.line_file(file.name))
    say(f"Wrote {out}")
