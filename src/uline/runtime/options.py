"""How a message names an option: as an argument in Python, and as a flag on the command line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_as_flags: ContextVar[bool] = ContextVar("options_as_flags", default=False)


@contextmanager
def spelt_as_flags(flags: bool = True) -> Iterator[None]:
    """Within this block, messages are for a user of the command line; or with False, for a user of Python."""
    token = _as_flags.set(flags)
    try:
        yield
    finally:
        _as_flags.reset(token)


def option(name: str, value: str | float | None = None) -> str:
    """Such as ``unit="min"`` or ``--unit min``. Without a value, ``walk_cv=`` or ``--walk-cv``."""
    if value is True:  # a switch
        return option(name) + ("" if _as_flags.get() else "True")
    if not _as_flags.get():
        return f"{name}=" if value is None else f"{name}={_written(value, quoted=True)}"
    flag = "--" + name.replace("_", "-")
    return flag if value is None else f"{flag} {_written(value, quoted=not str(value).replace('-', '').isalnum())}"


def column_option(columns: Mapping[str, str] | None = None) -> str:
    """Such as ``columns={"walk": "E"}`` or ``--column walk=E``: the roles of a sheet's columns."""
    columns = columns or {}
    if _as_flags.get():
        return " ".join(f"--column {role}={column}" for role, column in columns.items()) or "--column"
    pairs = ", ".join(f'"{role}": "{column}"' for role, column in columns.items())
    return f"columns={{{pairs}}}" if columns else "columns="


def _written(value: str | float, quoted: bool) -> str:
    if not isinstance(value, str):
        return f"{value:g}"
    return f'"{value}"' if quoted else value
