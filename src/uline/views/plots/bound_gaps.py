"""How far each bound is from the cycle time, over the lines of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from uline.errors import InputError
from uline.views.plots import style
from uline.views.plots.style import BLUE, FAINT, INK, MUTED, SIZE, write
from uline.views.sweep_table import chosen, swept

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_GAP = "Gap: value / cycle time − 1 (%)"
_MOST_LEVELS = 12  # a variable with no more values than this gets a place on the axis for each
_USUAL_SHADES = {
    "lower": BLUE,
    "best_lower": "#2f93ba",
    "upper": style.STOP,
    "upper_independent": style.WAIT,
    "best_upper": style.TAKT,
    "usual_cycle_time": MUTED,
    "at_means": MUTED,
}
_MARKERS = "osD^vP"  # so that bounds can be told apart in grey
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread dots evenly, with no random numbers


def plot_bound_gaps(
    table: pandas.DataFrame, ax: Axes | None = None, *, bounds: Sequence[str] | None = None, against: str | None = None
) -> Axes:
    """The gaps of bounds and approximations over a sweep, in percent, with a dot for each line.

    Each bound has a row, with its median marked and a bar over the middle nine tenths of its gaps.
    With `against`, the gaps are drawn over that column instead.

    Parameters
    ----------
    table
        What `sweep` returns, its CSV file as ``pandas.read_csv`` reads it, or any part of these. Failed rows, and
        lines to which a bound does not apply, are left out.
    ax
        The Matplotlib axes to draw into. By default, those of a new figure.
    bounds
        Such as ``["lower", "upper", "at_means"]``, or the names of the sweep's `extra` functions. By default, all whose
        gaps are in the table; with `against`, without those that only ``"all_bounds"`` gives.
    against
        The column for the horizontal axis. If it is text or has a dozen values at most, the medians are marked too.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn into.

    Examples
    --------
    >>> import uline
    >>> from matplotlib.figure import Figure
    >>> table = uline.sweep([({"load": load}, uline.family(4, 2, load=load)) for load in (0.5, 1, 2)], jobs=1)
    >>> ax = uline.plot_bound_gaps(table, Figure().subplots(), bounds=["lower", "upper"], against="load")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['lower', 'upper']
    """
    table = swept(table)
    gaps = _gaps(table)
    if bounds is not None:
        gaps = {name: gaps[name] for name in chosen("bounds", bounds, list(gaps))}
    elif against is not None:
        gaps = {name: gap for name, gap in gaps.items() if f"{name}_gap" in table} or gaps
    spare = cycle(style.SERIES[1:])
    shades = {name: _USUAL_SHADES.get(name) or next(spare) for name in gaps}
    if not (gaps := {name: gap for name, gap in gaps.items() if len(gap)}):
        raise InputError("there is no gap to draw: no line of the table has one for these bounds.")
    if against is None:
        order = list(gaps) if bounds is not None else sorted(gaps, key=lambda name: -gaps[name].median())
        return _by_bound(style.axes(ax, 0.9 + 0.42 * len(gaps), 7), {name: gaps[name] for name in order}, shades)
    (against,) = chosen("against", [against], list(table.columns))
    return _over(style.axes(ax, 4, 7), table[against].dropna(), gaps, shades)


def _gaps(table: pandas.DataFrame) -> dict[str, pandas.Series]:
    """Each bound's gaps in percent, by its name without the side that "all_bounds" puts before it."""
    import pandas

    gaps: dict[str, pandas.Series] = {}
    for column in table.columns[table.columns.str.endswith("_gap")] if len(table.columns) else ():
        name = column.removesuffix("_gap").removeprefix("lower:").removeprefix("upper:")
        gap = 100 * pandas.to_numeric(table[column], errors="coerce").astype(float)
        gaps.setdefault(name, gap[np.isfinite(gap)])
    if not gaps:
        raise InputError('the table has no column of gaps. Sweep with the figure "bounds" or "all_bounds".')
    return gaps


def _dots(count: int) -> dict[str, Any]:
    """The more dots there are, the smaller and paler each is."""
    return {"s": float(np.clip(200 / count**0.5, 6, 24)), "alpha": float(np.clip(10 / count**0.5, 0.3, 0.8)), "lw": 0}


def _spread(count: int) -> np.ndarray:
    """Offsets from -0.5 to 0.5, the first of them 0."""
    return (0.5 + _GOLDEN * np.arange(count)) % 1 - 0.5


def _by_bound(ax: Axes, gaps: dict[str, pandas.Series], shades: dict[str, str]) -> Axes:
    for row, (name, gap) in enumerate(gaps.items()):
        ax.scatter(gap, row + 0.55 * _spread(len(gap)), color=shades[name], label=name, **_dots(len(gap)))
        low, median, high = gap.quantile([0.05, 0.5, 0.95])
        ax.plot([low, high], [row, row], color=INK, linewidth=1.2)
        ax.plot(median, row, "o", color="white", markeredgecolor=INK, markersize=6)
        text = f"{round(median, 1) + 0.0:+.1f}".replace("-", "−")
        write(ax, 1, row, text, (34, 0), xycoords=("axes fraction", "data"), ha="right")
    write(ax, 1, 1, "Median", (34, 5), xycoords="axes fraction", ha="right", color=MUTED)
    ax.axvline(0, color=INK, linewidth=0.8)
    style.name_rows(ax, [style.shortened(name, 14) for name in gaps])
    style.name_x(ax, _GAP)
    return ax


def _over(ax: Axes, variable: pandas.Series, gaps: dict[str, pandas.Series], shades: dict[str, str]) -> Axes:
    import pandas
    from matplotlib.lines import Line2D
    from pandas.api.types import is_bool_dtype, is_numeric_dtype

    is_number = is_numeric_dtype(variable) and not is_bool_dtype(variable)
    has_levels = not is_number or variable.nunique() <= _MOST_LEVELS
    places, handles, width = variable, [], 0.6 / len(gaps)
    if has_levels:
        codes, levels = variable.factorize(sort=is_number or variable.dtype == "category")
        places = pandas.Series(codes, variable.index)
        labels = [f"{level:.4g}" if is_number else style.shortened(str(level), 12) for level in levels]
        ax.set_xticks(range(len(labels)), labels, **style.literal(*labels))
    for turn, ((name, gap), marker) in enumerate(zip(gaps.items(), cycle(_MARKERS))):
        x, y = places.align(gap, join="inner")
        look: dict[str, Any] = {"color": shades[name], "marker": marker}
        if has_levels:
            medians, shift = y.groupby(x).median(), (turn - (len(gaps) - 1) / 2) * width
            ax.plot(medians.index + shift, medians, **look, mfc="white", mew=1.5, ms=7, lw=1.2 * is_number, zorder=3)
            x = x + shift + 0.7 * width * _spread(len(x)) * (len(x) > len(medians))
        ax.scatter(x, y, label=name, **look, **_dots(len(gap)))
        handles.append(Line2D([], [], **look, linestyle="", markersize=5))
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set_ylabel(_GAP, color=MUTED, fontsize=SIZE)
    style.name_x(ax, style.shortened(str(variable.name), 40))
    ax.grid(axis="x", visible=not has_levels)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    names = [style.shortened(name, 14) for name in gaps]
    style.legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0.2)
    return ax
