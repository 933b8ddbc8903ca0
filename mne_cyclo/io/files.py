"""Writing files so that none is left half written, and none is overwritten unasked."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

#: How the name of a folder begins whose files are not yet whole.
STAGING = ".writing-"


def source_files(inst: object) -> list[Path]:
    """Give the files that hold a Raw's data. Anything else has none."""
    return [Path(name) for name in getattr(inst, "filenames", ()) if name is not None]


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot, or must not, be written."""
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
            f"{path} exists. Choose another name, or pass --overwrite (overwrite=True in Python)."
        )


@contextmanager
def staged(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a path to write to. What is written there and beside it then moves into place."""
    inputs = list(inputs)
    check_target(path, overwrite, inputs)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=STAGING) as folder:
        yield Path(folder, path.name)
        # The named file comes last: once it is there, the files that it refers to are too.
        written = sorted(Path(folder).iterdir(), key=lambda file: file.name == path.name)
        for file in written:
            check_target(path.with_name(file.name), overwrite, inputs)
        for file in written:
            file.replace(path.with_name(file.name))


def write_table(path: Path, table: "DataFrame", overwrite: bool, decimals: int = 4) -> None:
    """Write a table with tabs. A text that a spreadsheet would run as a formula gets a quote."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell

    with staged(path, overwrite) as temporary:
        cells = table.apply(lambda c: c if c.dtype.kind in "biuf" else c.map(as_text))
        cells.to_csv(temporary, sep="\t", float_format=f"%.{decimals}f", na_rep="n/a", index=False)
