"""The site's configuration. Its sources are the repository's own pages: build it with .ci/docs."""

import sys
from pathlib import Path

import skdiffusion

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "skdiffusion"
author = copyright = "the skdiffusion developers"
release = skdiffusion.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "site_pages",
]
root_doc = "README"
include_patterns = ["*.md", "docs/**"]
exclude_patterns = [".*", "build", "docs/examples", "docs/site", "results"]
templates_path = [str(HERE / "templates")]
default_role = "py:obj"
smartquotes = False  # the docstrings quote values that are to be typed

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

autosummary_generate = ["docs/api/index.rst"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries = False

sphinx_gallery_conf = {
    "examples_dirs": "docs/examples",
    "gallery_dirs": "docs/gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": ("_repr_html_",),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "thumbnail_size": (560, 240),
}

html_theme = "furo"
html_title = f"skdiffusion {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_search_summary = False  # a page opened from the disk may not fetch the others
