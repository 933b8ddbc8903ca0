"""Tables of beats and volumes that a user has corrected: noticing, using and keeping them.

The JSON description of a table holds, under ``Found``, the times that were written into it. A table
that differs from them by more than rounding is a correction, and is never written to again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from mne.io import BaseRaw
from sklearn.base import clone

from .._typing import Array
from ..containers import wrap
from ..io.edited_timing import read_timing
from ..io.files import staged
from ..io.text import read_json
from ..io.timing import DECIMALS, beats_table, volumes_table
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from ..pipeline.scanner import ScannerCleaner
from ..rhythm.beats import Beats, checked_times
from ..rhythm.intervals import nearest_indices
from .layout import write_json
from .tables import write_table

#: The tables that can be corrected, each with the function that makes it.
TABLES = {"beats": beats_table, "volumes": volumes_table}
#: The ``Onsets`` and the ``Quality`` of a table's rows, and more about them, in JSON types.
Record = dict[str, Any]

_FOUND_KEY = "Found"
_OWN_COLUMNS = {"onset", "duration", "trial_type", "sample", "quality", "scan", "marked"}
#: Rounding to fewer decimals than these changes a time. Two, a spreadsheet's usual format, move it
#: by at most 5 ms.
_MIN_DECIMALS = 2
#: A quality has been changed if it differs by more than rounding to one decimal explains.
_SAME_QUALITY = 0.051
#: A new row within these seconds of a deleted one is that row, moved. It is under half the usual
#: interval of beats. It serves only the counts that are reported.
_MAX_MOVE = 0.3
#: A table that keeps less than this share of the found times is the user's own, and may mark
#: another point of the cycle. Chosen by judgement.
_MIN_KEPT = 0.5
#: So many samples from the middle of a recording tell it from others.
_N_TELLING_SAMPLES = 256


@dataclass(frozen=True, eq=False)
class SavedTable:
    """A table of ``"beats"`` or ``"volumes"`` as it was on disk, and its JSON description."""

    kind: str
    path: Path
    content: bytes
    rows: pd.DataFrame
    description: dict[str, Any]

    @classmethod
    def read(cls, kind: str, path: Path) -> Self:
        """Read a table. If it cannot be used, the error names the file and the cause."""
        content = path.read_bytes()
        table = cls(kind, path, content, read_timing(path, kind), read_description(path))
        if kind == "beats" and table.found is not None:
            _check_samples(table, table.found)
        return table

    @property
    def found(self) -> Record | None:
        """What was found without the user's help, or None if there is no record of it."""
        return self.description.get(_FOUND_KEY)

    @property
    def onsets(self) -> Array:
        """The times in seconds, in order."""
        return self.rows["onset"].to_numpy()

    @property
    def has_notes(self) -> bool:
        """Whether the user has added a column."""
        return not set(self.rows) <= _OWN_COLUMNS

    @property
    def is_corrected(self) -> bool:
        """Whether it differs from its record of what was found."""
        return self.found is not None and not self.agrees_with(self.found)

    def with_found(self, found: Record) -> Self:
        """Return the table with a record of what is found without it."""
        return replace(self, description=self.description | {_FOUND_KEY: found})

    def agrees_with(self, record: Record, slack: float = 0.0) -> bool:
        """Return whether the rows are a record's, but for rounding and ``slack`` seconds."""
        return len(record["Onsets"]) == len(self.rows) and bool(
            np.all(np.abs(self.onsets - record["Onsets"]) <= rounding(self.onsets) + slack)
            and np.allclose(self.rows["quality"], record["Quality"], 0, _SAME_QUALITY)
        )


def read_description(path: Path) -> dict[str, Any]:
    """Return the JSON description of a table. It is empty if there is none."""
    path = path.with_suffix(".json")
    return read_json(path) if path.exists() else {}


def is_found_in(description: dict[str, Any], raw: BaseRaw, name: str | None = None) -> bool:
    """Return whether a table was made from this recording and, if given, one of this name."""
    found = description.get(_FOUND_KEY)
    return (
        found is not None
        and found["Fingerprint"] == _fingerprint(raw)
        and name in (None, found["Recording"])
    )


def _fingerprint(raw: BaseRaw) -> str:
    """Return a digest of the length and some samples, which a mended unit or marker leaves."""
    start = raw.n_times // 2
    x = raw.get_data(start=start, stop=start + _N_TELLING_SAMPLES, verbose="error")
    return f"{raw.n_times}-{sha256(np.packbits(x[:, 1:] > x[:, :-1]).tobytes()).hexdigest()[:16]}"


def _decimals(times: Array) -> Array:
    """Return the number of decimals with which each time is written."""
    is_rounded = [np.abs(times - times.round(n)) < 1e-9 for n in range(DECIMALS)]
    return DECIMALS - np.sum(is_rounded, axis=0)


def rounding(times: Array) -> Array:
    """Return the seconds by which rounding may have moved each time of a table."""
    decimals = _decimals(times)
    # A short number among long ones was typed. Rounding to significant digits costs one at most.
    least = max(np.median(decimals) - 1, _MIN_DECIMALS)
    return 0.5 * 10.0 ** -np.maximum(decimals, least) + 10.0**-DECIMALS


def _matches(table: SavedTable, found: Record) -> Array:
    """Return for each row the index of the found time that it still has, or -1."""
    times = np.array(found["Onsets"])
    if not len(times):
        return np.full(len(table.rows), -1)
    nearest = nearest_indices(table.onsets, times)
    return np.where(np.abs(table.onsets - times[nearest]) <= rounding(table.onsets), nearest, -1)


def _check_samples(table: SavedTable, found: Record) -> None:
    """Refuse a row in which only the sample was changed, since that would have no effect."""
    if found["SamplingFrequency"] is None:
        return
    matches = _matches(table, found)
    rows = table.rows[matches >= 0]
    written = np.array(found["Onsets"])[matches[matches >= 0]] * found["SamplingFrequency"]
    is_changed = (rows["sample"] - written).abs() > 0.55
    if is_changed.any():
        line = is_changed.idxmax()
        onset = rows["sample"][line] / found["SamplingFrequency"]
        raise ValueError(
            f"In line {line} of {table.path.name} the sample has changed, but not the onset, which "
            f"alone counts. Set the onset to {onset:.4f}, or empty the sample."
        )


def found_record(kind: str, raw: BaseRaw, name: str, cleaning: Cleaning | None) -> Record:
    """Return the record of what a cleaning has found in a recording. None has found nothing."""
    table = pd.DataFrame({"onset": []}) if cleaning is None else TABLES[kind](cleaning)
    record: Record = {
        "Recording": name,
        "Fingerprint": _fingerprint(raw),
        "SamplingFrequency": None if cleaning is None else cleaning.cleaned.info["sfreq"],
    }
    if kind == "beats" and cleaning is not None:
        beats = pulse_cleaner(cleaning).beats_
        record |= {"Source": beats.source, "Reference": beats.reference}
    return record | _row_record(table)


def _row_record(table: pd.DataFrame) -> Record:
    rows = table.reindex(columns=["onset", "quality"], fill_value=1.0).round(DECIMALS)
    return {"Onsets": rows["onset"].tolist(), "Quality": rows["quality"].tolist()}


def _changes(table: SavedTable) -> dict[str, int] | None:
    """Count the added, removed and moved rows. None stands for a table that is the user's own."""
    assert table.found is not None
    matches = _matches(table, table.found)
    kept = np.unique(matches[matches >= 0])
    if len(kept) < _MIN_KEPT * min(len(table.rows), len(table.found["Onsets"])) or not len(kept):
        return None
    new, gone = table.onsets[matches < 0], np.delete(table.found["Onsets"], kept)
    n_moved = 0
    if len(gone):
        nearest = nearest_indices(new, gone)
        n_moved = len(np.unique(nearest[np.abs(new - gone[nearest]) <= _MAX_MOVE]))
    n_added = len(table.rows) - len(kept) - n_moved
    return {"added": n_added, "removed": len(gone) - n_moved, "moved": n_moved}


def correction_record(table: SavedTable) -> Record:
    """Return what a run's sidecar says of a corrected table, with the rows that were used."""
    counts = {name.title(): number for name, number in (_changes(table) or {}).items()}
    return {"File": table.path.name, **counts, **_row_record(table.rows)}


def _describe(table: SavedTable) -> str:
    """Return a sentence on a correction, for summaries and for the methods paragraph."""
    things = "heartbeats" if table.kind == "beats" else "volume onsets"
    changes = _changes(table)
    if changes is None:
        return f"The {things} were corrected by hand: all {len(table.rows)} were given in a table."
    counts = ", ".join(f"{number} {name}" for name, number in changes.items() if number)
    return f"The {things} were corrected by hand ({counts or 'in their quality only'})."


def clean_with_tables(
    cleaner: ScannerCleaner, raw: BaseRaw, tables: Mapping[str, SavedTable]
) -> Cleaning:
    """Clean a recording at the times in some tables, each of which has its record of ``found``."""
    cleaner, beats = clone(cleaner), None
    for table in tables.values():
        _check_times(table, raw)
    if "volumes" in tables:
        cleaner.set_params(volumes=_as_volumes(tables["volumes"]))
    if "beats" in tables:
        beats = _as_beats(tables["beats"], raw)
        settings = cleaner.get_params()
        if isinstance(channel := settings["pulse__beats"], str) and channel in raw.ch_names:
            # The channel in which the beats were found stays uncleaned, as it did then.
            container = wrap(raw)
            rows = container.eeg_rows(settings["pulse__picks"], container.rows(channel))
            cleaner.set_params(pulse__picks=[raw.ch_names[row] for row in rows])
    sentences = [_describe(table) for table in tables.values() if table.is_corrected]
    return replace(cleaner.clean(raw, beats=beats), corrections=tuple(sentences))


def _check_times(table: SavedTable, raw: BaseRaw) -> None:
    if not is_found_in(table.description, raw):
        raise ValueError(
            f"{table.path.name} was corrected for a recording with other samples. Delete it or, if "
            f"it does hold for this one, delete {table.path.with_suffix('.json').name}."
        )
    assert table.found is not None
    # What was found may lie outside, as a volume does that began before the recording.
    is_new = _matches(table, table.found) < 0
    outside = table.onsets[is_new & ((table.onsets < 0) | (table.onsets >= raw.duration))]
    if len(outside):
        raise ValueError(
            f"{table.path.name} has the onset {outside[0]:g}, but the recording lasts "
            f"{raw.duration:.1f} s. Give seconds from its first sample."
        )


def _as_volumes(table: SavedTable) -> Array:
    """Return the onsets. Rounded ones get back the digits that tie them to the slices."""
    assert table.found is not None
    if _changes(table) is None:
        return table.onsets
    matches = _matches(table, table.found)
    return np.where(matches < 0, table.onsets, np.array(table.found["Onsets"])[matches])


def _as_beats(table: SavedTable, raw: BaseRaw) -> Beats:
    """Return the beats. Corrected ones mark what the found ones did, such as the R peak."""
    assert table.found is not None
    if table.found["Onsets"] and _decimals(table.onsets).max() < _MIN_DECIMALS:
        raise ValueError(
            f"The onsets in {table.path.name} are rounded to 0.1 s or more, which is too coarse to "
            "clean with. Save them with three decimals or more, or delete the table."
        )
    origin = {} if _changes(table) is None else table.found
    beats = Beats(
        table.onsets,
        quality=table.rows["quality"],
        reference=origin.get("Reference", "unknown"),
        source=origin.get("Source", "given"),
    )
    try:
        checked_times(beats, wrap(raw))
    except ValueError as error:
        raise ValueError(f"{table.path.name} cannot be used. {error}") from error
    return beats


def save_found(path: Path, table: pd.DataFrame, columns: dict[str, Any], found: Record) -> None:
    """Write a table and its description, in place of any that holds none of the user's work."""
    # The old table goes first and the new one comes last. So, wherever this is interrupted, no
    # table stands beside the record of another, which would make it look corrected.
    path.unlink(missing_ok=True)
    with staged(path, overwrite=True) as temporary:
        write_table(temporary, table.round(DECIMALS))
        write_json(temporary.with_suffix(".json"), columns | {_FOUND_KEY: found})


def save_description(table: SavedTable, columns: dict[str, Any]) -> None:
    """Write the description of a table, and leave the table as it is."""
    with staged(table.path.with_suffix(".json"), overwrite=True) as temporary:
        write_json(temporary, columns | {_FOUND_KEY: table.found})


def set_aside(path: Path) -> Path:
    """Rename a table to the first free name like ``*_beats.old1.tsv``, and return that."""
    names = (path.with_suffix(f".old{number}.tsv") for number in count(1))
    return path.rename(next(name for name in names if not name.exists()))
