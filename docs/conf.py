"""Sphinx settings. Build with ``make docs``."""

import shutil
from pathlib import Path

import pysal_aniso

# Sphinx reads nothing outside its own folder.
_DOCS = Path(__file__).parent
shutil.rmtree(_DOCS / "notebooks", ignore_errors=True)
shutil.copytree(_DOCS.parent / "notebooks", _DOCS / "notebooks")

project = html_title = "pysal_aniso"
author = copyright = "The pysal_aniso developers"
release = pysal_aniso.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the tests run them
napoleon_custom_sections = [("Attributes", "params_style")]  # several names a line
napoleon_use_rtype = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
