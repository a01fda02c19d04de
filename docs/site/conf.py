"""Sphinx's settings. ``make docs`` builds from the checkout's root, where the pages' links hold."""

import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

import sleepjax

sys.path.insert(0, str(Path(__file__).parent))

project = "sleepjax"
release = sleepjax.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "experiments/**", "notebooks/*"]
exclude_patterns = [".*", "**/.*", "build", "runs", "docs/site"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "site_pages",
    "site_reference",
    "site_signatures",
]

lexers["csv"] = TextLexer()
smartquotes = False  # It would turn --out into a dash.
myst_heading_anchors = 6
nb_execution_mode = "off"
nb_merge_streams = True

autosummary_generate = False
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_inherit_docstrings = False
add_module_names = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style"), ("Inherited fields", "params_style")]

html_theme = "furo"
html_title = f"sleepjax {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
copybutton_exclude = ".linenos, .gp, .go"
