"""The settings with which `make docs` builds the site."""

import sys
from pathlib import Path

import flowopt

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "flowopt"
release = flowopt.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxcontrib.katex",
    "plain_text",
    "public_names",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # they would turn x'' into a quotation mark, and --step into a dash

# The extension ships KaTeX's script but not its fonts. MathML needs none, so nothing is fetched.
katex_options = 'output: "mathml",'
katex_css_path = "katex-math.css"

default_role = "literal"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException, Enum, Sequence, list, str, tuple",  # all but these bases
}
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # one entry may describe several
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"flowopt {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
copybutton_exclude = ".linenos, .gp, .go"
