"""The small table as which a result shows in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

from uline.errors import visible


def html_table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table in which every cell stays text."""

    def row(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    head = f'<p class="tex2jax_ignore mathjax_ignore">{escape(caption)}</p>'
    return visible(f'{head}<table class="tex2jax_ignore mathjax_ignore">{row(headings, "th")}{body}</table>')
