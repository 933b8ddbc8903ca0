"""Reading a saved table of beats or volumes again, after a user may have edited it.

The form of such a table is known, so nothing is guessed: each row counts, or is an error.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..containers import HEARTBEAT
from .beats import read_beats
from .text import read_lines, split_cells
from .text_tables import MISSING, as_numbers
from .volumes import read_volumes

#: The ``trial_type`` of the rows in each kind of table.
_ROW_NAMES = {"beats": HEARTBEAT, "volumes": "volume"}
_ONSET_HEADING = re.compile(r'(?:^|[\t;,])\s*"?onset"?\s*(?:$|[\t;,])', re.IGNORECASE)


def read_timing(path: Path, kind: str) -> pd.DataFrame:
    """Return the rows of a table of ``"beats"`` or ``"volumes"``, in the order of time.

    The columns are ``onset``, ``quality`` and ``sample``, which may be NaN, and any others of the
    file as text. The index holds the numbers of the lines. A table of another form is read as
    ``--beats`` and ``--volumes`` read it, and its rows are numbered from 1.
    """
    cells = _cells(path)
    names = cells.get("trial_type", pd.Series(dtype=object)).str.lower()
    names = names[~names.isin(MISSING)]
    is_other = names != _ROW_NAMES[kind]
    if "onset" not in cells or (len(names) and is_other.all()):
        return _read_other_form(path, kind)
    if is_other.any():
        line = is_other.idxmax()
        raise ValueError(
            f"Line {line} of {path.name} has the trial_type {names[line]!r}. Delete the row, or "
            f"call it {_ROW_NAMES[kind]!r} if it is to count."
        )
    if len(cells) < 2:
        raise ValueError(
            f"{path.name} has fewer than two rows. Fill it in, or delete it to have the {kind} "
            "found."
        )
    text = cells.reindex(columns=["onset", "quality", "sample"], fill_value="").astype(object)
    numbers = as_numbers(text)
    numbers["quality"] = numbers["quality"].mask(text["quality"].str.lower().isin(MISSING), 1.0)
    for name, is_valid, meaning in (
        ("onset", np.isfinite(numbers["onset"]), "time in seconds"),
        ("quality", numbers["quality"].between(0, 1), "number from 0 to 1"),
    ):
        if not is_valid.all():
            line = is_valid.idxmin()
            raise ValueError(
                f"Line {line} of {path.name} has the {name} {text[name][line][:40]!r}, which is no "
                f"{meaning}. Correct or delete that line."
            )
    return cells.assign(**numbers).sort_values("onset", kind="stable").drop_duplicates("onset")


def _cells(path: Path) -> pd.DataFrame:
    """Return the text below the line that has the heading ``onset``, or nothing without one."""
    lines = read_lines(path)
    first = next((n for n, line in lines.items() if _ONSET_HEADING.search(line)), None)
    if first is None:
        return pd.DataFrame()
    # The header tells the separator, since an added row may have none.
    separator = next((sign for sign in "\t;," if sign in lines[first]), "\t")
    below = {number: line for number, line in lines.items() if number >= first}
    cells = split_cells(below, separator, path).fillna("")
    header, rows = cells.iloc[0].str.lower(), cells.iloc[1:]
    is_long = rows.loc[:, header == ""].ne("").any(axis=1)
    if separator == "," and is_long.any():
        raise ValueError(
            f"Line {is_long.idxmax()} of {path.name} has more cells than the header. Write its "
            "numbers with a decimal point."
        )
    if list(header).count("onset") > 1:
        raise ValueError(f"{path.name} has two columns headed 'onset'. Rename one.")
    is_kept = ~header.duplicated() & ((header != "") | is_long.any())
    return rows.loc[:, is_kept].set_axis(list(header[is_kept]), axis=1)


def _read_other_form(path: Path, kind: str) -> pd.DataFrame:
    if kind == "beats":
        beats = read_beats(path)
        rows = pd.DataFrame({"onset": beats.times, "quality": beats.quality})
    else:
        rows = pd.DataFrame({"onset": np.unique(read_volumes(path)), "quality": 1.0})
    return rows.assign(sample=np.nan).set_axis(rows.index + 1)
