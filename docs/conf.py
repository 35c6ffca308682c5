"""Builds the manual: sphinx-build -W docs site."""

from docutils import nodes
from latex2mathml.converter import convert

import stsmc

project, release, copyright = "stsmc", stsmc.__version__, "the stsmc contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
templates_path = ["site_parts"]
exclude_patterns = ["site_parts"]

default_role = "py:obj"
suppress_warnings = ["ref.python"]  # a name such as "params" belongs to many classes
autodoc_mock_imports = ["sktime"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme, html_title = "furo", f"stsmc {release}"
html_static_path, html_css_files = ["site_parts/manual.css"], ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False


def render_math(writer, node):
    """Write an equation as MathML, which browsers draw without a script or a network."""
    block = isinstance(node, nodes.math_block)
    text = convert(node.astext(), display="block" if block else "inline")
    writer.body.append(f'<div class="math">{text}</div>' if block else text)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (render_math, None), (render_math, None))
