"""Build the manual with ``sphinx-build -W docs docs/_build``."""

import pymc_md

project = "pymc-md"
release = pymc_md.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 4}
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "remove"
numpydoc_show_class_members = False
autodoc_typehints = "none"
