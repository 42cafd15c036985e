"""The manual as a site: `make docs`.

Sphinx reads from the root of the repository, so a link between the README, the pages, the notebooks and the examples
is the same on the site as in a clone. `_support/` has the extensions.
"""

import sys
from pathlib import Path

import uline

sys.path.insert(0, str(Path(__file__).with_name("_support")))

# The side bar. A page or a notebook that is not listed here fails the build.
navigation = {
    "Learn": ["docs/tutorial", "notebooks/tour"],
    "Plan a cell": [
        f"docs/guides/{page}" for page in ("sheets", "shop-floor", "improving", "staffing", "stock", "report")
    ],
    "Do research": [
        *(f"docs/guides/{page}" for page in ("laws", "output-process", "sweeps", "embedded-chain", "export")),
        "notebooks/new_bound",
    ],
    "Look up": [
        *(f"docs/reference/{page}" for page in ("line-file", "commands", "python", "api", "limits")),
        "docs/glossary",
    ],
    "Understand": [
        *(f"docs/methods/{page}" for page in ("model", "choosing", "constant", "discrete", "chain", "lowrank", "ctmc")),
        *(f"docs/methods/{page}" for page in ("exact", "simulation", "breakdowns", "bounds")),
    ],
    "See the evidence": [
        "docs/benchmarks",
        *(f"docs/studies/{page}" for page in ("calibration", "classical", "tightness", "conjectures")),
    ],
    "The studies' notebooks": [f"notebooks/{page}" for page in ("classical", "tightness", "conjectures")],
    "Contribute": ["docs/architecture"],
}

project = "uline"
release = uline.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "api_page", "formulas", "home_page"]

root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "site"]
smartquotes_action = "D"  # dashes alone: a quoted word in a docstring is a string, and keeps its straight quotes
highlight_language = "none"

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = False  # as on GitHub
myst_heading_anchors = 4
nb_merge_streams = True
nb_execution_mode = "off"  # the notebooks hold their outputs, and `make test-long` runs them

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False  # they name private modules
napoleon_preprocess_types = True  # so that the type under Returns is a link
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"uline {release}"
html_static_path = ["_support/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_use_index = False
