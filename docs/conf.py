"""Sphinx settings. The build needs no network."""

import skspike

project = "skspike"
release = skspike.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"

myst_enable_extensions = ["colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with shapes
autosummary_ignore_module_all = False
autosummary_imported_members = True
napoleon_google_docstring = False
# Listed like parameters, because the usual style drops the underscore of fitted attributes.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"skspike {release}"
html_show_copyright = False


def skip_foreign_members(app, what, name, member, skip, options):
    """Leave out what classes inherit from other libraries, which have manuals of their own."""
    owner = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return skip or not owner.startswith("skspike")


def setup(app):
    app.connect("autodoc-skip-member", skip_foreign_members)
