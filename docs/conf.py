"""Sphinx's settings. The pages are plain Markdown, so the site's menu is made from index.md's links."""

import re

from tapdata.version import __version__

project, release = "tapdata", __version__
extensions = ["myst_parser"]
myst_heading_anchors = 4
nitpicky = True
smartquotes = False  # It would turn --flag into a dash.
highlight_language = "text"
html_theme = "furo"
html_title = f"tapdata {__version__}"
html_static_path = ["style"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = False
html_show_search_summary = False  # A browser cannot fetch the summaries from a folder.


def add_menu(app, name, source):
    if name != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"^(?:\||-) \[.*?\]\(([\w/-]+)\.md\)", section, re.MULTILINE))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```\n"


def setup(app):
    app.connect("source-read", add_menu)
