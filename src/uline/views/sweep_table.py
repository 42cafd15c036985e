"""What the views of a sweep's table share: its check, and its cells as they were before a CSV file held them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from uline.errors import InputError
from uline.files.sweeps.table import as_written
from uline.model import checks
from uline.model.tables import advice

if TYPE_CHECKING:
    import pandas


def swept(table: pandas.DataFrame) -> pandas.DataFrame:
    """A plain copy of a view's argument. Labels of rows, as `groupby` leaves them, become its first columns."""
    import pandas

    if not isinstance(table, pandas.DataFrame):
        raise InputError(
            f"expected a DataFrame, not a {type(table).__name__}. Get one from uline.sweep or pandas.read_csv."
        )
    if any(table.index.names) or not pandas.api.types.is_numeric_dtype(table.index):
        repeated = any(name in table.columns for name in table.index.names)
        names = [name or " " * level for level, name in enumerate(table.index.names)]
        table = table.reset_index(names=names, drop=repeated)
    table = table.set_axis([_heading(label) for label in table.columns], axis="columns").reset_index(drop=True)
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"the table has two columns named {checks.shown(twice)}. Rename one.")
    texts = table.select_dtypes(exclude=["number", "bool", "category"])
    for name in texts:
        table[name] = texts[name].astype(object).map(_unquoted)
    return table


def chosen(key: str, names: Iterable[str], known: list[str]) -> list[str]:
    """The argument `key`, which lists some of the `known` names."""
    if not checks.is_list(names):
        raise InputError(f"{key} must be a list, not {checks.shown(names)}.")
    listed = list(map(str, names))
    for name in listed:
        if name not in known:
            raise InputError(f"{key}: the table has no {checks.shown(name)}. {advice(name, known)}")
    return listed


def _heading(label: Any) -> str:
    return " ".join(filter(None, map(str, label))) if isinstance(label, tuple) else _unquoted(str(label))


def _unquoted(cell: Any) -> Any:
    """Without the apostrophe that keeps a spreadsheet from taking the text for a number or a formula."""
    return cell[1:] if isinstance(cell, str) and cell and as_written(cell[1:]) == cell else cell
