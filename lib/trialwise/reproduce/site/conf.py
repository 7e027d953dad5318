"""Sphinx's configuration. The pages must work from a folder, with no server and no network."""

from trialwise import __version__

project = html_title = "trialwise"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "trialwise.reproduce.site._extension"]

# Markdown is read as GitHub and Jupyter read it, except that HTML in it stays text.
myst_enable_extensions = ["amsmath", "dollarmath", "strikethrough"]
myst_disable_syntax = ["html_block", "html_inline", "myst_block_break", "myst_line_comment"]
myst_dmath_double_inline = True
myst_dmath_allow_labels = False
myst_heading_anchors = 6
smartquotes = False
suppress_warnings = ["myst.header", "myst.strikethrough", "misc.highlighting_failure"]
suppress_warnings += ["ref.python"]  # the types in our docstrings are partly prose, such as "table"

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"  # the default has no tables

default_role = "code"
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_google_docstring = False
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["trialwise.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # browsers do not let a page in a folder read another
