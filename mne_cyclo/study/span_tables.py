"""The tables of movements and of missed beats that are saved with a cleaned recording."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._log import warn
from .._typing import Array
from ..io.files import staged, write_table
from ..io.timing import DECIMALS
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from .layout import write_json

#: What each ``trial_type`` means.
_LEVELS = {
    "movement": "Most cleaned channels are far louder than usual: a movement of the head, or large "
    "brain activity. It was left in the data.",
    "missed_beats": "The intervals show that beats are missing between these two beats.",
    "extra_beats": "The intervals show that there are too many beats between these two beats.",
}


def span_tables(cleaning: Cleaning) -> dict[str, tuple[pd.DataFrame, dict[str, Any]]]:
    """Return the tables by suffix, in the form of BIDS's events, each with its description."""
    cleaner = pulse_cleaner(cleaning)
    return {
        "movements": _table(movement=cleaner.movements_),
        "missed": _table(missed_beats=cleaner.beats_.missed, extra_beats=cleaner.beats_.extra),
    }


def write_span_tables(cleaning: Cleaning, stem: Path, overwrite: bool) -> list[Path]:
    """Write the tables under names that begin as ``stem`` does, and return their paths.

    One without rows is written only to replace that of an earlier cleaning.
    """
    written = []
    for suffix, (table, description) in span_tables(cleaning).items():
        path = stem.with_name(f"{stem.name}_{suffix}.tsv")
        sidecar = path.with_suffix(".json")
        if not overwrite and (found := [file for file in (path, sidecar) if file.exists()]):
            warn(f"{found[0]} exists, and is not this result's. Pass --overwrite to replace it.")
        elif len(table) or path.exists():
            write_table(path, table, overwrite, DECIMALS)
            with staged(sidecar, overwrite) as temporary:
                write_json(temporary, description)
            written.append(path)
    return written


def _table(**kinds: Array) -> tuple[pd.DataFrame, dict[str, Any]]:
    starts, stops = np.vstack(list(kinds.values())).T
    names = np.repeat(list(kinds), [len(spans) for spans in kinds.values()])
    table = pd.DataFrame({"onset": starts, "duration": stops - starts, "trial_type": names})
    description = {
        "onset": {"Description": "The time from the first sample.", "Units": "s"},
        "trial_type": {"Levels": {name: _LEVELS[name] for name in kinds}},
    }
    return table.sort_values("onset", ignore_index=True).round(DECIMALS), description
