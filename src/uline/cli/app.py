"""The list of commands, and how their errors become exit statuses."""

import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

import uline
from uline.cli.options import METHOD_NAMES
from uline.errors import InputError, LimitError, visible
from uline.runtime.options import spelt_as_flags
from uline.runtime.streams import guarded

# Each command's name, and its function in this package.
COMMANDS = {
    "solve": "solve.solve",
    "bounds": "bounds.bounds",
    "simulate": "solve.simulate",
    "transient": "transient.transient",
    "losses": "losses.losses",
    "sensitivity": "sensitivity.sensitivity",
    "allocate": "allocate.allocate",
    "compare": "allocate.compare",
    "stock": "stock.stock",
    "sweep": "sweep.sweep",
    "import": "importing.import_sheet",
    "report": "report.report",
    "export": "export.export",
    "example": "example.example",
}


class _Commands(TyperGroup):
    """Whatever is printed, help and usage errors too, passes the guards, and a refusal is a message and a status."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        with guarded(), spelt_as_flags():
            try:
                return super().main(*arguments, **options)
            except (InputError, LimitError, MemoryError, OSError) as error:  # the last, where the system denies us
                message = "there is not enough memory for this line." if isinstance(error, MemoryError) else error
                print(f"uline: {message}", file=sys.stderr)
                sys.exit(2 if isinstance(error, InputError) else 3)


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Start with: uline example --out cell.toml && uline solve cell.toml",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"uline {uline.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The true cycle time, waits and best staffing of a U-shaped production line.

    Exit status: 0 answered; 2 bad input, or an output that cannot be written; 3 beyond a limit, or --tol not reached;
    130 interrupted; 141 the reader of the output has gone.
    """


class _Command(TyperCommand):
    """Lists the methods in its help. That loads NumPy, which ``uline --help`` is spared."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A usage error quotes arguments as they are, and the guards let line breaks pass."""
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # its class is Click's or Typer's own, by the version
            if isinstance(message := getattr(error, "message", None), str):
                error.message = visible(message)  # type: ignore[attr-defined]
            raise

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for option in self.params:
            if isinstance(option, TyperOption) and option.help and METHOD_NAMES in option.help:
                from uline.solvers.selection import method_names

                option.help = option.help.replace(METHOD_NAMES, ", ".join(method_names()))
        super().format_help(ctx, formatter)


for _name, _place in COMMANDS.items():
    _module, _function = _place.split(".")
    app.command(_name, cls=_Command)(getattr(import_module(f"uline.cli.{_module}"), _function))
