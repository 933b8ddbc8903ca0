"""Checking a command's output files before its work starts."""

from argparse import Namespace
from pathlib import Path

from ..io.files import check_typed_target

FIGURE_EXTENSIONS = (".png", ".pdf", ".svg", ".jpg")
REPORT_EXTENSIONS = (".html", ".htm")
TABLE_EXTENSIONS = (".tsv",)


def check_output(path: Path | None, extensions: tuple[str, ...], args: Namespace) -> None:
    """Raise an error if an output has the wrong extension or cannot be written. None is skipped."""
    if path is not None:
        check_typed_target(path, extensions, args.overwrite, [args.file])
