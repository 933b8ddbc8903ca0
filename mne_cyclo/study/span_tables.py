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
from .corrections import read_description, set_aside
from .layout import write_json
from .tables import read_table

#: The suffixes of the tables, their columns, and the key under which a description lists the spans.
SPAN_SUFFIXES = ("movements", "missed")
_COLUMNS = ("onset", "duration", "trial_type")
_SPANS_KEY = "FoundSpans"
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
            if is_edited(path):
                warn(f"{path} was edited, but is never read. It is kept as {set_aside(path).name}.")
            write_table(path, table, overwrite, DECIMALS)
            with staged(sidecar, overwrite) as temporary:
                write_json(temporary, description)
            written.append(path)
    return written


def is_edited(path: Path) -> bool:
    """Return whether a saved table of spans no longer has the rows that its description lists."""
    if not path.exists():
        return False
    try:
        table = read_table(path, _COLUMNS)
        spans = table[["onset", "duration"]].astype(float).to_numpy().tolist()
        return tuple(table) != _COLUMNS or spans != read_description(path).get(_SPANS_KEY)
    except ValueError:
        return True


def _table(**kinds: Array) -> tuple[pd.DataFrame, dict[str, Any]]:
    starts, stops = np.vstack(list(kinds.values())).T
    names = np.repeat(list(kinds), [len(spans) for spans in kinds.values()])
    table = pd.DataFrame({"onset": starts, "duration": stops - starts, "trial_type": names})
    description = {
        "onset": {"Description": "The time from the first sample.", "Units": "s"},
        "trial_type": {"Levels": {name: _LEVELS[name] for name in kinds}},
    }
    table = table.sort_values("onset", ignore_index=True).round(DECIMALS)
    return table, description | {_SPANS_KEY: table[["onset", "duration"]].to_numpy().tolist()}
