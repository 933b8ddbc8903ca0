"""Atomic writing: no file is left half written, or is replaced without ``overwrite``."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

#: The prefix of the temporary folder in which files are written before they are moved into place.
STAGING_PREFIX = ".writing-"
#: A spreadsheet evaluates a cell that begins with one of these.
_FORMULA_PREFIXES = ("=", "+", "-", "@")


def source_files(inst: object) -> list[Path]:
    """Return the files that a Raw was read from. For any other object the list is empty."""
    return [Path(name) for name in getattr(inst, "filenames", ()) if name is not None]


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Raise an error if ``path`` cannot be written, exists already, or is one of the ``inputs``."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is read-only. Choose another.")
    if not path.exists():
        return
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if any(source.exists() and path.samefile(source) for source in inputs):
        raise FileExistsError(f"{path} is the input, which is never overwritten. Name another.")
    if not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )


def check_typed_target(
    path: Path, extensions: tuple[str, ...], overwrite: bool, inputs: Iterable[Path]
) -> None:
    """Raise an error if ``path`` has none of the ``extensions``, or as ``check_target`` does."""
    if path.suffix not in extensions:
        raise ValueError(f"Cannot write {path.name}: it must end in {', '.join(extensions)}.")
    check_target(path, overwrite, inputs)


@contextmanager
def staged(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path, and move the file to ``path`` if the block raises no error.

    Files that are written beside the temporary path, such as BrainVision's ``.eeg``, move too.
    """
    inputs = list(inputs)
    check_target(path, overwrite, inputs)
    # tempfile makes a private folder, whose permissions Windows would give the files for good.
    folder = path.with_name(STAGING_PREFIX + uuid.uuid4().hex[:8])
    folder.mkdir()
    try:
        yield folder / path.name
        # The named file moves last, so that its presence shows that the others are complete.
        written = sorted(folder.iterdir(), key=lambda file: file.name == path.name)
        for file in written:
            check_target(path.with_name(file.name), overwrite, inputs)
        for file in written:
            file.replace(path.with_name(file.name))
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def copy_file(path: Path, target: Path) -> None:
    """Copy a file, unless the target is there and was written after the file's last change."""
    if target.exists() and target.stat().st_mtime_ns >= path.stat().st_mtime_ns:
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with staged(target, overwrite=True, inputs=[path]) as temporary:
        shutil.copyfile(path, temporary)


def write_table(path: Path, table: "DataFrame", overwrite: bool, decimals: int = 4) -> None:
    """Write a tab-separated table. Text that a spreadsheet would take for a formula is escaped."""
    escaped = table.apply(
        lambda column: column if column.dtype.kind in "biuf" else column.map(_escape_formula)
    )
    with staged(path, overwrite) as temporary:
        escaped.to_csv(
            temporary, sep="\t", float_format=f"%.{decimals}f", na_rep="n/a", index=False
        )


def _escape_formula(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_PREFIXES) else cell
