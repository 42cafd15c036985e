"""Formulas become MathML while the site is built, so that reading them needs no script and no network."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

LOG = logging.getLogger(__name__)
CONVERTER = LatexToMathML(fancy_error=False)


def write(translator, node):
    is_block = isinstance(node, nodes.math_block)
    latex = node.astext().strip("`")  # GitHub also takes $`...`$
    try:
        mathml = CONVERTER.convert_with_local_state(latex, displaystyle=is_block)
    except LatexError as error:
        LOG.warning("bad formula %r: %s", latex, error, location=node)
    else:
        translator.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", inline_renderers=(write, None), block_renderers=(write, None))
