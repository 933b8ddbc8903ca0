"""Reading the times of fMRI volumes that a user has given in a table."""

from pathlib import Path

import numpy as np

from .._typing import Array
from ..gradient.markers import is_scanner_name
from .text_tables import FAILED_NUMBER, as_numbers, read_text_table


def read_volumes(path: Path) -> Array:
    """Return the onsets in seconds: one on each line, or the column ``onset`` of a table.

    Of a table with a ``trial_type``, only the rows that are named like volumes count. Among
    volumes alone, so does a row that was added without a name.
    """
    headings, cells = read_text_table(path)
    names = [heading.lower() for heading in headings]
    if len(names) != 1 and "onset" not in names:
        raise ValueError(
            f"{path} needs the onset of one volume on each line, or a column headed 'onset'."
        )
    if "trial_type" in names:
        kinds = cells[names.index("trial_type")]
        is_volume = kinds.map(is_scanner_name)
        is_unnamed = kinds.str.fullmatch(f"|{FAILED_NUMBER}")
        if is_volume.any() and (is_volume | is_unnamed).all():
            is_volume |= kinds.str.lower() != "n/a"
        cells = cells[is_volume]
    if cells.empty:
        raise ValueError(f"{path} has no row for a volume. A trial_type must be 'volume'.")
    times = as_numbers(cells)[names.index("onset") if "onset" in names else 0].to_numpy()
    if not np.isfinite(times).all():
        line = cells.index[np.isfinite(times).argmin()]
        raise ValueError(f"Line {line} of {path} has no time in seconds. Mend it, or delete it.")
    return times
