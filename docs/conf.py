"""Sphinx settings."""

import sdcp_sm

project, release = "sdcp-sm", sdcp_sm.__version__
copyright = "the sdcp-sm developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "inherited-members": "BaseException",
}
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False


def _hide_internal_constructors(app, what, name, obj, options, signature, returns):
    """Results and contexts are made by the package, so their arguments are no public interface."""
    if what == "class" and name.endswith(("Result", "Results", "Context")):
        return "", None
    return None


def setup(app):
    """Connect the handler."""
    app.connect("autodoc-process-signature", _hide_internal_constructors)
