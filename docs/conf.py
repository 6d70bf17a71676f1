"""Sphinx settings. The build runs the pages' examples, and writes only to its output folder."""

import os
from pathlib import Path

import sdcp_sm

project, release = "sdcp-sm", sdcp_sm.__version__
copyright = "the sdcp-sm developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
default_role = "literal"
myst_enable_extensions = ["dollarmath", "substitution"]
myst_substitutions = {"release": release}
myst_heading_anchors = 3
# Pages with code cells are run. The notebooks show their saved output, as one needs the network.
nb_execution_mode = "force"
nb_execution_excludepatterns = ["*.nblink"]
nb_custom_formats = {".nblink": ["nbformat.reads", {"as_version": 4}]}
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_merge_streams = True
nb_output_stderr = "error"
# The kernels inherit these: figures go into the page, and progress bars do not.
os.environ.update(MPLBACKEND="module://matplotlib_inline.backend_inline", TQDM_DISABLE="1")
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "inherited-members": "BaseException",
}
autodoc_typehints = "none"
napoleon_use_ivar = True


def _read_linked_notebook(app, docname, source):
    """Read the notebook whose path a `.nblink` file holds, as Sphinx sees only its own folder."""
    link = Path(app.env.doc2path(docname))
    if link.suffix == ".nblink":
        notebook = (link.parent / source[0].strip()).resolve()
        app.env.note_dependency(str(notebook))
        source[0] = notebook.read_text("utf-8")


def _keep_outputs_with_the_build(app):
    """myst-nb would write them beside the output folder, which may be in the source tree."""
    folder = Path(app.doctreedir) / "jupyter_execute"
    app.env.mystnb_config = app.env.mystnb_config.copy(output_folder=str(folder))


def _hide_internal_constructors(app, what, name, obj, options, signature, returns):
    """Results and contexts are made by the package, so their arguments are no public interface."""
    if what == "class" and name.endswith(("Result", "Results", "Context", "Prediction", "Search")):
        return "", None
    return None


def _mask_colons(app, what, name, obj, options, lines):
    """Napoleon would take the words before a colon for a property's type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", "\N{RATIO} ")


def _restore_colons(app, what, name, obj, options, lines):
    lines[:] = [line.replace("\N{RATIO}", ":") for line in lines]


def setup(app):
    """Connect the handlers."""
    app.connect("builder-inited", _keep_outputs_with_the_build, priority=600)
    app.connect("source-read", _read_linked_notebook)
    app.connect("autodoc-process-signature", _hide_internal_constructors)
    app.connect("autodoc-process-docstring", _mask_colons, priority=400)
    app.connect("autodoc-process-docstring", _restore_colons, priority=600)
