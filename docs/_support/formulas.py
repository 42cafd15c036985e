"""Formulas become MathML while the site is built, so that reading them needs no script and no network."""

import re

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

LOG = logging.getLogger(__name__)
CONVERTER = LatexToMathML(fancy_error=False)


def take_punctuation(app, tree, page):
    """A browser would break the line between a formula and its comma, so the comma moves into the formula's box."""
    for node in list(tree.findall(nodes.math)):
        text = node.next_node(descend=False, siblings=True)
        if isinstance(text, nodes.Text) and (marks := re.match(r"[.,:;)]+", text)):
            node["punctuation"] = marks[0]
            node.parent[node.parent.index(node) + 1] = nodes.Text(text[marks.end() :])


def write(translator, node):
    is_block = isinstance(node, nodes.math_block)
    latex = node.astext().strip("`")  # GitHub also takes $`...`$
    try:
        mathml = CONVERTER.convert_with_local_state(latex, displaystyle=is_block)
    except LatexError as error:
        LOG.warning("bad formula %r: %s", latex, error, location=node)
    else:
        tag = "div" if is_block else "span"
        translator.body.append(f'<{tag} class="formula">{mathml}{node.get("punctuation", "")}</{tag}>')
    raise nodes.SkipNode


def setup(app):
    app.connect("doctree-resolved", take_punctuation)
    app.add_html_math_renderer("mathml", inline_renderers=(write, None), block_renderers=(write, None))
