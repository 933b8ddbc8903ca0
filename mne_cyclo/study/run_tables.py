"""The tables of beats and volumes of one run: which are corrections, and which may be replaced.

A table without a record of what was found is the user's own, or an earlier release wrote it. It is
compared with what is found now.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from mne.io import BaseRaw

from .._log import held_warnings
from ..pipeline.cleaning import Cleaning
from ..pipeline.scanner import ScannerCleaner
from .corrections import (
    TABLES,
    SavedTable,
    found_record,
    rounding,
    save_description,
    save_found,
    set_aside,
)
from .layout import Run
from .sidecars import Tables
from .summary import Row

#: A run's tables by their kind.
Saved = Mapping[str, SavedTable]

#: The seconds by which an earlier release may have timed the same beat or volume otherwise. Chosen
#: by judgement: it is less than anyone would correct by hand.
_RELEASE_SLACK = 0.002
#: The samples by which an onset and its sample may differ, when the rate is inferred from both.
_SAMPLE_SLACK = 1.5
#: The endings that spreadsheets and editors give to a table.
_SAVED_AS = (".tsv", ".txt", ".csv", ".tsv.txt", ".tsv.csv", ".xlsx", ".xls", ".ods")


def read_saved(run: Run) -> Saved:
    """Return the tables that a run has in the derivative."""
    paths = {kind: run.target(f"{kind}.tsv") for kind in TABLES}
    return {kind: SavedTable.read(kind, path) for kind, path in paths.items() if path.exists()}


def is_current(run: Run, saved: Saved, record: dict[str, Any]) -> bool:
    """Return whether the result with this record in its sidecar was made with these tables."""
    used = record.get("Corrections", {})
    for kind in TABLES:
        if kind not in saved:
            if kind in used or run.target(f"{kind}.json").exists():  # It has been deleted.
                return False
        elif expected := used.get(kind, saved[kind].found):
            if not saved[kind].agrees_with(expected):
                return False
        elif _may_be_edited(saved[kind], record["Summary"]):
            return False
    return True


def _may_be_edited(table: SavedTable, summary: Row) -> bool:
    """Return whether a table without a record shows any sign of the user's hand."""
    if not table.description:
        return True
    # Earlier releases wrote the description just after the table. Copying may hide that, or feign
    # it, so the content is looked at too.
    is_newer = table.path.stat().st_mtime_ns > table.path.with_suffix(".json").stat().st_mtime_ns
    n_written = summary.get(f"n_{table.kind}") or len(table.rows)
    return is_newer or n_written != len(table.rows) or bool(_lines_at_odds(table))


def _lines_at_odds(table: SavedTable) -> list[int]:
    """Return the lines whose sample is not their onset at the rate that most lines have."""
    rows = table.rows.query("onset > 0 and sample > 0")
    if rows.empty:
        return []
    onsets = rows["onset"].to_numpy()
    sfreq = np.median(rows["sample"] / onsets)
    limit = _SAMPLE_SLACK + 2 * sfreq * rounding(onsets)
    return sorted(rows.index[np.abs(rows["sample"] - sfreq * onsets) > limit])


def sort_out(
    run: Run, saved: Saved, summary: Row, cleaner: ScannerCleaner, raw: BaseRaw
) -> tuple[Saved, Saved, list[str]]:
    """Return the corrected tables, those that only seemed so, and any cautions.

    ``summary`` is the row of the run's earlier result, or is empty.
    """
    corrected = {kind: table for kind, table in saved.items() if table.is_corrected}
    unknown = [t for t in saved.values() if t.found is None and _may_be_edited(t, summary)]
    automatic = None
    if unknown:
        # The table may have been made because the run fails without it.
        with held_warnings(), suppress(ValueError):
            automatic = cleaner.clean(raw)
    unchanged, cautions = {}, []
    for table in unknown:
        found = found_record(table.kind, raw, run.source.name, automatic)
        is_ours = bool(table.description or summary.get(f"n_{table.kind}"))
        lines = _lines_at_odds(table)
        if is_ours and not lines and table.agrees_with(found, _RELEASE_SLACK):
            # Its record is its own rows. The rate of their samples is not known.
            own = {"Onsets": table.onsets.tolist(), "SamplingFrequency": None}
            unchanged[table.kind] = table.with_found(found | own)
            continue
        if lines:
            cautions.append(
                f"In line {lines[0]} of {table.path.name} the onset and the sample disagree. The "
                "onset was used."
            )
        # A table that agrees with its record would be replaced, and this one never is.
        if table.agrees_with(found):
            found |= {"Onsets": [], "Quality": []}
        corrected[table.kind] = table.with_found(found | {"SamplingFrequency": None})
    return corrected, unchanged, cautions


def with_misnamed_tables(run: Run, row: Row) -> Row:
    """Add a remark on each table that is newer than the run's own, but whose name is not read."""
    for kind in TABLES:
        path = run.target(f"{kind}.tsv")
        stems = dict.fromkeys((path.stem, f"{run.label}_{kind}"))
        saved_at = path.stat().st_mtime_ns if path.exists() else -1
        for other in (path.with_name(stem + ending) for stem in stems for ending in _SAVED_AS):
            if other.exists() and other.stat().st_mtime_ns > saved_at:
                remark = f"{other.name} is not used. Save it as text named {path.name}, or move it."
                row = row | {
                    "status": "doubtful" if row["status"] == "ok" else row["status"],
                    "remarks": f"{remark} {row.get('remarks', '')}".strip(),
                }
    return row


def check_unchanged(run: Run, saved: Saved) -> None:
    """Raise an error if a table was saved while the run was being cleaned."""
    for kind in TABLES:
        path = run.target(f"{kind}.tsv")
        if path.exists() and (kind not in saved or path.read_bytes() != saved[kind].content):
            raise ValueError(f"{path.name} was saved during the cleaning. Run the command again.")


def write_timing(
    run: Run, cleaning: Cleaning, timing: Tables, saved: Saved, corrected: Saved
) -> None:
    """Write the tables that were found, and the descriptions of all."""
    for kind in TABLES:
        path = run.target(f"{kind}.tsv")
        table, columns = timing.get(kind, (None, {}))
        if kind in corrected:
            text = "Corrected by hand. The onsets count, and the samples are not kept up to date."
            save_description(corrected[kind], {"Description": text} | columns)
            continue
        found = found_record(kind, cleaning.source, run.source.name, cleaning)
        old = saved.get(kind)
        if old and (old.has_notes or (old.found is None and not old.agrees_with(found))):
            set_aside(path)
        if table is None:
            path.unlink(missing_ok=True)
            path.with_suffix(".json").unlink(missing_ok=True)
        else:
            save_found(path, table, columns, found)
