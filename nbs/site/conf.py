"""Sphinx's settings. `build.py` prepares the sources and runs it."""

project = html_title = "brand_nb"
# The site carries its own MathJax, so formulas need no network.
extensions = ["myst_nb", "sphinx-mathjax-offline"]
nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath", "colon_fence"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
add_module_names = smartquotes = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # it fetches pages, which a browser refuses for local files


def fold_sidebar(app, page, template, context, doctree):
    """List the pages of the open folder only. Listing all on each page doubles the build's time."""
    toctree = context["toctree"]
    context["toctree"] = lambda **options: toctree(**options | {"collapse": True})


def setup(app):
    app.connect("html-page-context", fold_sidebar, priority=400)  # before the theme reads it
