"""Filling in the page's template."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from uline.errors import visible
from uline.views.page import advice
from uline.views.page.case import Case
from uline.views.page.change import change
from uline.views.text import words
from uline.views.text.common import percent


def render(cases: Sequence[Case]) -> str:
    """The page for one line, or for two as before and after."""
    from uline.views.page.drawings import draw  # Matplotlib takes a while to load

    environment = Environment(
        loader=PackageLoader("uline.views.page", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    last = cases[-1]
    headline, verdict = change(*cases) if len(cases) == 2 else (last.headline, last.verdict)
    tiles = [{tile.label: tile for tile in case.tiles} for case in cases]
    parts = list(zip(["Before", "After"] if len(cases) == 2 else [""], cases, draw(cases), strict=True))
    page = environment.get_template("page.html").render(
        title=" → ".join(dict.fromkeys(case.name for case in cases)),
        headline=headline,
        explanation=last.explanation,
        verdict=verdict,
        parts=parts,
        tiles=tiles,
        labels=list(dict.fromkeys(label for found in reversed(tiles) for label in found)),
        percent=percent,
        advice=advice,
        words=words,
        largest_loss=max(map(advice.largest_loss, cases)),
    )
    return visible(page, but="\n")
