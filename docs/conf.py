"""Sphinx settings. Build with ``make docs``."""

import pysal_aniso

project = "pysal_aniso"
author = copyright = "The pysal_aniso developers"
release = pysal_aniso.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
napoleon_custom_sections = [("Attributes", "params_style")]  # several names a line
napoleon_use_rtype = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
