"""Settings of the manual. Build it with ``python dev.py docs``."""

import warnings

from sphinx.application import Sphinx
from sphinx_gallery.sorting import ExplicitOrder

import mne_cyclo

project = "mne-cyclo"
author = "The mne-cyclo developers"
release = mne_cyclo.__version__
copyright = author
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.bibtex",
]
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "author_year"
bibtex_footbibliography_header = ""
myst_enable_extensions = ["dollarmath"]
templates_path = ["templates"]
exclude_patterns = ["templates"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": []}
html_sidebars = {"**": ["contents"]}
html_title = project
html_show_sourcelink = False

#: The order of the tutorials in the gallery.
_TUTORIALS = (
    "scanner_file.py",
    "clean_eeg.py",
    "cardiac_field.py",
    "neurofeedback.py",
    "compare_methods.py",
    "heart_and_brain.py",
    "inside_cse.py",
    "pipelines.py",
    "whole_study.py",
    "correct_a_beat.py",
    "study_to_results.py",
    "fmri_glm.py",
    "foetal_ecg.py",
    "heart_sounds.py",
    "classify_murmurs.py",
    "line_enhancer.py",
    "convolutive.py",
    "two_stethoscopes.py",
    "tracked_period.py",
)


def reset_log_and_warnings(gallery_conf: dict, filename: str | None) -> None:
    """Restore MNE's usual log level before each tutorial, and turn warnings into errors."""
    import mne

    mne.set_log_level("info")
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("error", FutureWarning)
    warnings.filterwarnings("error", module="mne_cyclo|__main__")
    warnings.filterwarnings("ignore", ".*non-interactive")


sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(list(_TUTORIALS)),
    "reset_modules": ("matplotlib", reset_log_and_warnings),
    "capture_repr": ("_repr_html_",),
    "ignore_repr_types": r"matplotlib|mne\.|sklearn",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
# These settings hold a function, which Sphinx cannot store between builds.
suppress_warnings = ["config.cache"]


def cite_inline_in_summaries(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """Turn footnote citations into author-year ones in the tables of api.rst.

    Those tables show only the first sentence of a docstring, so a footnote would have no target.
    """
    if app.env.docname == "api":
        lines[:] = [line.replace(":footcite:", ":cite:") for line in lines]


def setup(app: Sphinx) -> None:
    """Register the hook above with Sphinx."""
    app.connect("autodoc-process-docstring", cite_inline_in_summaries)
