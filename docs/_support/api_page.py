"""The API reference. On the site, each name that docs/reference/api.md lists gives way to its docstring.

An entry is a list item such as "- `solve`", or "- `Line`, with `at_means` and `scaled`". A class of the model shows
only the members that its entry names, since its others serve the solvers. Any other class shows all that it has.
"""

import dataclasses
import inspect
import re

from sphinx.util import logging
from sphinx.util.inspect import signature as signature_of, stringify_signature

import uline

LOG = logging.getLogger(__name__)
PAGE = "docs/reference/api"
ENTRY = re.compile(r"^- `(\w+)`(.*(?:\n  .*)*)$", re.MULTILINE)
SECTION = re.compile(r"^(.+)\n-{3,}$", re.MULTILINE)
SECTIONS = {"Parameters", "Attributes", "Returns", "Raises", "Warns", "See Also", "Notes", "References", "Examples"}


def fields(kind):
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for name in getattr(kind, "_fields", names) if not name.startswith("_")}


def described(docstring):
    """The names that head an entry under Parameters or Attributes."""
    _, *parts = SECTION.split(docstring)
    texts = [text for title, text in zip(parts[::2], parts[1::2], strict=True) if title in ("Parameters", "Attributes")]
    return {name for text in texts for entry in re.findall(r"^\S.*", text, re.MULTILINE) for name in entry.split(", ")}


def directive(entry):
    name, members = entry[1], re.findall(r"`(\w+)`", entry[2])
    thing = getattr(uline, name)
    if not inspect.isclass(thing):
        return f"```{{eval-rst}}\n.. autofunction:: uline.{name}\n```\n"
    if not thing.__module__.startswith("uline.model"):
        members = [member for member in vars(thing) if not member.startswith("_") and member not in fields(thing)]
    option = f"   :members: {', '.join(members)}\n" if members else ""
    return f"```{{eval-rst}}\n.. autoclass:: uline.{name}\n{option}```\n"


def expand(app, page, source):
    if page != PAGE:
        return
    listed = {name for name, _ in ENTRY.findall(source[0])}
    if missing := sorted(set(uline.__all__) - listed):
        LOG.warning("these public names are not listed: %s", ", ".join(missing), location=page)
    source[0] = ENTRY.sub(directive, source[0])


def check_docstring(app, what, name, thing, options, lines):
    docstring = "\n".join(lines)
    if not docstring.strip():
        LOG.warning("%s has no docstring", name, location=PAGE)
    elif unknown := sorted(set(SECTION.findall(docstring)) - SECTIONS):
        LOG.warning("%s has the unknown sections %s", name, ", ".join(unknown), location=PAGE)
    elif what in ("property", "attribute") and ":" in lines[0]:
        LOG.warning("the first line of %s has a colon, so its start would be taken for a type", name, location=PAGE)
    elif inspect.isclass(thing):
        parents = [inspect.getdoc(parent) for parent in thing.__mro__[1:] if parent.__name__ in uline.__all__]
        if left_out := sorted(fields(thing).difference(*map(described, [docstring, *parents]))):
            LOG.warning("the docstring of %s leaves out %s", name, ", ".join(left_out), location=PAGE)


def constructor(app, what, name, thing, options, signature, returned):
    """A class whose docstring has no Parameters is one that users receive, and never make.

    Any other shows the arguments of its `__init__`, since a `__new__` may only pass them on.
    """
    if not inspect.isclass(thing):
        return None
    if "Parameters" not in SECTION.findall(inspect.getdoc(thing)):
        return "", None
    if inspect.isfunction(thing.__init__):
        return stringify_signature(signature_of(thing.__init__, bound_method=True), show_annotation=False), None
    return None


def setup(app):
    app.connect("source-read", expand)
    app.connect("autodoc-process-docstring", check_docstring, priority=400)  # before Napoleon rewrites the sections
    app.connect("autodoc-process-signature", constructor)
