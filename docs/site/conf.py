"""Sphinx's settings. `make docs` gathers the pages (gather.py) and builds them with these."""

import gmstats

project = "gmstats"
author = "The gmstats developers"
copyright = author
release = gmstats.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.mathjax"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"

autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"gmstats {release}"
html_show_sourcelink = False
