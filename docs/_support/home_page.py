"""The README is the site's home page. It gets the navigation here, so that it stays plain Markdown."""

import shutil
from pathlib import Path


def add_navigation(app, page, source):
    if page == app.config.root_doc:
        for caption, pages in app.config.navigation.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def move_notebook_outputs(app):
    """MyST-NB would unpack them beside the site, which is in the root of the repository."""
    app.env.mystnb_config = app.env.mystnb_config.copy(output_folder=str(Path(app.doctreedir, "notebook_outputs")))


def write_index(app, failure):
    if failure is None:
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_config_value("navigation", {}, "env")
    app.connect("source-read", add_navigation)
    app.connect("builder-inited", move_notebook_outputs, priority=900)
    app.connect("build-finished", write_index)
