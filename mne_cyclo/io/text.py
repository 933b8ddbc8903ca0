"""Text files as users save them: the one place where bytes become text and lines."""

import io
import json
from pathlib import Path
from typing import Any

import pandas as pd

#: For a file without a byte-order mark, the first that fits. Any bytes fit the last, so nothing is
#: left to a statistical guess, which goes wrong on small files.
_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
#: The most cells of a table that is split, about 0.5 GB of pointers.
_MAX_CELLS = 2**26


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    from bs4 import UnicodeDammit  # Its import is slow, and most commands read no text.

    text = UnicodeDammit(path.read_bytes(), user_encodings=_ENCODINGS).unicode_markup
    return io.StringIO(text, newline=None).read()


def read_lines(path: Path) -> dict[int, str]:
    """Return the lines of a table that are not empty, by their numbers from 1."""
    text = read_text(path)
    if "\0" in text:
        raise ValueError(f"{path.name} is not text. Save it as plain text in UTF-8.")
    numbered = enumerate(text.split("\n"), 1)
    return {number: line for number, line in numbered if line.strip().strip(' \t,;"')}


def split_cells(lines: dict[int, str], separator: str, path: Path) -> pd.DataFrame:
    """Return the cells as text, by the numbers of their lines. A short line is filled with NaN.

    A space as the separator stands for any white space.
    """
    rows = [
        line.replace("\t", " ").strip() if separator == " " else line for line in lines.values()
    ]
    width = 1 + max(
        row.count(separator) if separator in "\t,;" else len(row.split()) for row in rows
    )
    if width * len(rows) > _MAX_CELLS:
        raise ValueError(f"{path.name} has over {_MAX_CELLS} cells. Keep only the table in it.")
    cells = pd.read_csv(
        io.StringIO("\n".join(rows)),
        sep=separator,
        names=range(width),
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        engine="python",
        on_bad_lines="skip",
    )
    if len(cells) != len(rows):
        raise ValueError(
            f"{path.name} has a stray quotation mark, or a cell of several lines. Mend it."
        )
    return cells.set_axis(list(lines)).map(str.strip, na_action="ignore")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON sidecar."""
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON ({error}). Correct it.") from error
    if not isinstance(content, dict):
        raise ValueError(f"{path} must hold a JSON object. Correct it.")
    return content
