"""``uline example``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from uline.cli.options import to_write
from uline.cli.output import print_file
from uline.errors import InputError
from uline.files.examples import example_path, example_paths
from uline.runtime.writing import replacing


def example(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="Which example.")] = "gear_cell",
    out: Annotated[Path | None, to_write("Write it to this new file.")] = None,
    list_all: Annotated[bool, typer.Option("--list", help="Name the examples.")] = False,
) -> None:
    """An example line file to start from."""
    if list_all:
        print("\n".join(path.name for path in example_paths()))
    elif out is None:
        print_file(example_path(name).read_text(encoding="utf-8"))
    elif os.path.isfile(out):
        raise InputError(f"{out} already exists, and may be your own line. Choose another name, or remove it.")
    else:
        with replacing(out) as scratch:
            scratch.write_bytes(example_path(name).read_bytes())
