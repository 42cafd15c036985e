"""What the plots share: colours, axes, and text that is never taken for mathematics and may be Japanese."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

from uline.errors import InputError, visible
from uline.evaluation import Result
from uline.model import Line, checks
from uline.numerics.digits import supported
from uline.studies.review import NEGLIGIBLE_WAIT
from uline.views.text.common import label, never_nought

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

INK, MUTED, FAINT = "#1c2733", "#5d6b7a", "#dde3e9"
BLUE, WAIT, STOP, TAKT = "#1f6394", "#e8890c", "#8c3d06", "#c62828"
SERIES = (BLUE, "#1b8a6b", "#7c4fa5", "#8a6420", "#c2488a", "#2f93ba", "#667a1f", "#3d3f8f", "#0f5c5c", "#8f2d4f")
DASHES = ("-", (0, (5, 1.5)), (0, (1.5, 1.2)))  # so that lines can be told apart in grey
CLEAR = {"color": "white", "alpha": 0.9, "pad": 0.4, "lw": 0}  # behind text that may lie on a line
SIZE = 9.0  # of text, in points

_JAPANESE = re.compile(r"Noto Sans (CJK )?JP|Hiragino Sans|Yu Gothic|Meiryo|MS Gothic|IPA(ex|P)?Gothic|Source Han Sans")
_JAPANESE_FILES = re.compile(r"NotoSans(CJK(jp)?|JP)-Regular|ipa(ex)?g\.|YuGothR|meiryo\.", re.IGNORECASE)


def machine_ranks(line: Line, colour_order: Sequence[str]) -> list[int]:
    """For each machine, its turn to get a colour: first those that are named, and then the others in their order."""
    turns = {name: turn for turn, name in enumerate(dict.fromkeys([*colour_order, *line.names]))}
    return [turns[name] for name in line.names]


def machine_colours(line: Line, colour_order: Sequence[str]) -> list[str]:
    """Each machine's colour, which it has in every plot."""
    return [SERIES[turn % len(SERIES)] for turn in machine_ranks(line, colour_order)]


def solved(result: Result) -> Result:
    """The argument of a plot, checked."""
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, not {checks.shown(result)}. Call uline.solve on the line first.")
    return result


def axes(ax: Axes | None, height: float, width: float = 9.0) -> Axes:
    """The given axes, or those of a new figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize=SIZE, length=3)
    ax.tick_params(axis="y", length=0)
    ax.set_axisbelow(True)
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes."""
    box = ax.get_window_extent()
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def literal(*texts: str) -> dict[str, Any]:
    """The properties of text that holds a user's words."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    if any(map(_is_wide, "".join(texts))) and (font := _japanese_font()):
        from matplotlib import rcParams

        properties["fontfamily"] = [*rcParams["font.family"], font]
    return properties


@cache
def _japanese_font() -> str | None:
    from matplotlib import font_manager

    def known() -> str | None:
        return min((font.name for font in fonts.ttflist if _JAPANESE.fullmatch(font.name)), default=None)

    fonts = font_manager.fontManager
    if not known():  # Matplotlib does not notice fonts that were installed after its first run
        for path in filter(_JAPANESE_FILES.search, font_manager.findSystemFonts()):
            with suppress(OSError, RuntimeError):
                fonts.addfont(path)
    return known()


def write(ax: Axes, x: float, y: float, text: str, shift: tuple[float, float] = (0, 0), **style: Any) -> Text:
    """One line of text, centred by default, and `shift` points away from (x, y)."""
    style = {"ha": "center", "va": "center_baseline", "fontsize": SIZE, "color": INK, **literal(text), **style}
    return ax.annotate(text, (x, y), xytext=shift, textcoords="offset points", annotation_clip=False, **style)


def name_rows(ax: Axes, labels: Sequence[str], size: float = SIZE) -> None:
    """Label rows 0, 1, ... from the top."""
    ax.set_yticks(range(len(labels)), labels, color=INK, fontsize=size, **literal(*labels))
    ax.set_ylim(len(labels) - 0.4, -0.6)


def name_x(ax: Axes, text: str, line: Line | None = None) -> None:
    """Label the horizontal axis, with the line's unit, and rule the plot along it."""
    text += f" ({shortened(line.unit, 12)})" if line and line.unit else ""
    ax.set_xlabel(text, color=MUTED, fontsize=SIZE, **literal(text))
    ax.grid(axis="x", color=FAINT, linewidth=0.6)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **placing: Any) -> None:
    """A key without a frame."""
    key = ax.legend(handles, [""] * len(labels), frameon=False, fontsize=SIZE, labelcolor=INK, **placing)
    for text, words in zip(key.get_texts(), labels, strict=True):
        text.set(text=words, **literal(words))


def _is_wide(char: str) -> bool:
    return unicodedata.east_asian_width(char) in "WFH"


def ems(text: str) -> float:
    """About how wide a text is, in units of its size. The page leaves the font to the browser, so none is measured."""
    return sum(1.0 if _is_wide(char) else 0.72 if char.isupper() or char in "mw" else 0.56 for char in text)


def shortened(text: str, most: float) -> str:
    """A text on one line, cut to about `most` ems."""
    text = " ".join(visible(text[:200], but="\t\n").split())
    if ems(text) <= most:
        return text
    while text and ems(text) > most - 1:
        text = text[:-1]
    return text.rstrip() + "…"


def numbered(line: Line, place: int, most: float = 14) -> str:
    """A machine's number and name."""
    count = line.machines[place].count
    return f"{place + 1}  {shortened(label(line, place), most)}" + (f" (×{count})" if count > 1 else "")


def figure(value: float, error: float = 0.0, digits: int = 3) -> str:
    """A number for a meeting: to three digits or whole, and to fewer where its error allows no more."""
    digits = max(digits, len(f"{abs(value):.0f}")) if abs(value) < 1e9 else digits
    text = supported(value, max(error, abs(value) * 1e-13, 1e-300), digits)
    is_round = abs(float(text) - value) <= 1e-9 * abs(value) and "." in text and "e" not in text
    return text.rstrip("0").rstrip(".") if is_round else text


def small_figure(value: float, scale: float, error: float = 0.0) -> str:
    """A part of a time of size `scale`, such as a wait, to one digit more than `figure` gives that time."""
    if abs(value) < NEGLIGIBLE_WAIT * scale:
        return "0"
    text = figure(value, max(error, scale / 5000), 2 if abs(value) < scale / 10 else 3)
    return never_nought(text, value, error, NEGLIGIBLE_WAIT * scale)


def takt_label(line: Line) -> str:
    """What to call the cycle time that meets the takt time."""
    return "Takt × yield" if line.good_share < 1 else "Takt"
