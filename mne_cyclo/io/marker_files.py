"""BrainVision's files of markers as tables of events, with their positions in seconds."""

import re
from pathlib import Path

import mne
import pandas as pd

from .text import read_lines
from .text_tables import as_numbers

_HEADINGS = ["onset", "description"]
#: The first two lines of the markers that BrainVision Analyzer exports as text.
_EXPORT_HEADER = re.compile(
    r"Sampling rate: *(\d+(?:[.,]\d+)?) *Hz.*\nType\W+Description\W+Position", re.IGNORECASE
)
#: That header lies within so many bytes.
_HEADER_BYTES = 512


def read_marker_table(path: Path) -> tuple[list[str], pd.DataFrame] | None:
    """Return markers as `read_text_table` returns a table, or None for another kind of file.

    They are named as in MNE, by their type and their description with a slash between.
    """
    if not path.is_file():
        return None
    if path.suffix == ".vmrk":
        return _HEADINGS, _read_vmrk(path)
    with path.open("rb") as file:  # Without its zeros, UTF-16 reads as ASCII.
        header = _EXPORT_HEADER.search(
            file.read(_HEADER_BYTES).replace(b"\0", b"").decode("latin-1")
        )
    if header is None:
        return None
    return _HEADINGS, _read_export(path, float(header[1].replace(",", ".")))


def _read_vmrk(path: Path) -> pd.DataFrame:
    header = path.with_suffix(".vhdr")
    if not header.is_file():
        raise FileNotFoundError(
            f"{path} counts in samples, and needs {header.name} beside it for the sampling rate."
        )
    try:
        markers = mne.read_annotations(path)
    except Exception as error:  # MNE's parser fails in many ways.
        raise ValueError(f"{path} cannot be read as BrainVision markers: {error}") from error
    return pd.DataFrame(
        {0: map(str, markers.onset), 1: map(str, markers.description)}, dtype=object
    )


def _read_export(path: Path, sfreq: float) -> pd.DataFrame:
    """Read lines of a type, a description, a position from 1, a length and a channel."""
    rows = {}
    for number, line in list(read_lines(path).items())[2:]:
        cells = [cell.strip() for cell in re.split(r"[,\t]", line)]
        if len(cells) < 5:
            raise ValueError(f"Line {number} of {path} lacks some of a marker's five fields.")
        rows[number] = (cells[-3], f"{cells[0]}/{','.join(cells[1:-3])}")
    table = pd.DataFrame(list(rows.values()), list(rows), [0, 1], dtype=object)
    seconds = (as_numbers(table)[0] - 1) / sfreq
    table[0] = seconds.map(str).where(seconds.notna(), table[0])
    return table
