"""A run's events: ``events.tsv`` merged with the recording's own markers, and written again."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._typing import Array
from ..containers.base import join_names
from ..gradient.findings import BAD_GRADIENT
from .layout import Run
from .markers import as_table_names, find_rows
from .tables import MISSING, read_table, with_first_columns, write_table

#: The columns that name an event, in MNE-BIDS's order of preference.
_NAME_COLUMNS = ("trial_type", "stim_type", "value")
#: What rows are called that have no name at all, once rows with names join them.
_UNNAMED = "event"
#: Added times are written to this many decimals of a second, far below any sampling interval.
_DECIMALS = 7
#: How programs other than BIDS's write a missing number, in lower case.
_NO_NUMBER = ("nan", "na", MISSING)
#: More seconds than these, 300 years, are no time. Far more would overflow MNE's dates.
_MAX_SECONDS = 1e10


@dataclass(frozen=True)
class Events:
    """What a run's events were merged from.

    Attributes
    ----------
    table : DataFrame | None
        The ``events.tsv`` that applies, or None.
    unlisted : mne.Annotations
        The markers of the recording's file that the table lacks, timed from the first sample.
    markers : mne.Annotations
        All markers under their names in the file, at the table's times if it lists them.
    cautions : list of str
        What seems wrong with the table.
    """

    table: pd.DataFrame | None
    unlisted: mne.Annotations
    markers: mne.Annotations
    cautions: list[str]


def merge_events(run: Run, raw: BaseRaw) -> Events:
    """Annotate a recording that was just read with its table's events, and with each event once."""
    markers = raw.annotations.copy()
    path = run.table("events.tsv")
    table, cautions = (None, []) if path is None else _read_events(path)
    listed, values = _as_annotations(table)
    sfreq = raw.info["sfreq"]
    rows = find_rows(markers.onset, _names(markers), listed.onset, _names(listed), values, sfreq)
    unlisted = markers[np.flatnonzero(rows < 0)]
    row_names = set(_names(listed))
    unlisted.rename({name: as_table_names(name, row_names) for name in set(_names(unlisted))})
    markers.onset[rows >= 0] = listed.onset[rows[rows >= 0]]
    listed.ch_names[rows[rows >= 0]] = markers.ch_names[rows >= 0]

    duration = raw.n_times / sfreq
    if path is not None and 2 * np.sum(listed.onset > duration) > len(listed):
        cautions.append(
            f"Most events of {path.name} lie after the recording's end at {duration:.0f} s. "
            "Their onsets must be seconds from its first sample."
        )
    raw.set_annotations(listed, emit_warning=False)
    raw.annotations.append(
        unlisted.onset, unlisted.duration, unlisted.description, unlisted.ch_names
    )
    return Events(table, unlisted, markers, cautions)


def _names(annotations: mne.Annotations) -> Array:
    return np.array([str(name) for name in annotations.description], object)


def _read_events(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Return the table with its times as BIDS spells them, and any cautions."""
    table = with_first_columns(read_table(path, ("onset",)), ("onset", "duration"))
    table = table.astype(object).fillna(MISSING)
    is_untimed = table["onset"].str.lower().isin(_NO_NUMBER) & (table["onset"] != MISSING)
    for column, least in (("onset", -_MAX_SECONDS), ("duration", 0)):
        is_missing = table[column].str.lower().isin(_NO_NUMBER)
        cells = table[column].str.replace(",", ".").mask(is_missing, MISSING)
        is_wrong = ~pd.to_numeric(cells, "coerce").between(least, _MAX_SECONDS) & ~is_missing
        if is_wrong.any():
            line = is_wrong.idxmax()
            raise ValueError(
                f"{path.name} has the {column} {table[column][line]!r} in line {line}, which is "
                f"not a possible number of seconds. Correct it, or write {MISSING}."
            )
        table[column] = cells
    caution = (
        f"These lines of {path.name} have no number for an onset, so their events were not used: "
        f"{join_names(map(str, table.index[is_untimed]))}. Correct them, or write {MISSING}."
    )
    return table, [caution] if is_untimed.any() else []


def _as_annotations(table: pd.DataFrame | None) -> tuple[mne.Annotations, dict[str, Any]]:
    """Return the events under the names that MNE-BIDS gives them, and the value of each name."""
    import mne_bids

    if table is None or (table["onset"] == MISSING).all():
        return mne.Annotations([], [], []), {}
    with tempfile.TemporaryDirectory() as folder:
        tidy = Path(folder, "events.tsv")
        named = table.filter(["onset", "duration", *_NAME_COLUMNS])
        # MNE-BIDS knows no quotes, and so no tab within a cell.
        write_table(tidy, named.map(lambda cell: cell.replace("\t", " ")), quote=False)
        events = mne_bids.events_file_to_annotation_kwargs(tidy, verbose="error")
    annotations = mne.Annotations(events["onset"], events["duration"], events["description"])
    return annotations, events["event_id"] if "value" in table else {}


def cleaned_events(
    events: Events, source: BaseRaw, cleaned: BaseRaw, columns: dict[str, Any]
) -> tuple[pd.DataFrame | None, dict[str, Any]]:
    """Return the derivative's table and the description of its columns, given the source's.

    It has the source's rows, the markers that those lack, and the spans that cleaning added.
    """
    added = pd.concat([_as_rows(events.unlisted), _as_rows(_new_spans(source, cleaned))])
    if events.table is None and added.empty:
        return None, columns
    table = added[:0] if events.table is None else events.table.copy()
    if "sample" in table and cleaned.info["sfreq"] != source.info["sfreq"]:
        seconds = pd.to_numeric(table["sample"], "coerce") / source.info["sfreq"]
        table["sample"] = _nearest_samples(seconds, cleaned)
    if added.empty:
        return table, columns

    table["trial_type"] = _trial_types(table)
    if "sample" in table:
        added["sample"] = _nearest_samples(added["onset"], cleaned)
    if "value" in table:  # MNE-BIDS would rename a trial type that came to have a second value.
        added["value"] = added["trial_type"].map(table.groupby("trial_type")["value"].first())
    joined = pd.concat([table, added.astype(object)], ignore_index=True)
    order = np.argsort(pd.to_numeric(joined["onset"], "coerce").to_numpy(float), kind="stable")
    return joined.iloc[order], _with_levels(columns, joined["trial_type"])


def _as_rows(annotations: mne.Annotations) -> pd.DataFrame:
    # A tab or a line break would break the table. Runs of spaces, as in "S  1", must stay.
    names = [" ".join(name.replace("\t", " ").splitlines()).strip() for name in _names(annotations)]
    return pd.DataFrame(
        {
            "onset": annotations.onset.round(_DECIMALS),
            "duration": annotations.duration.round(_DECIMALS),
            "trial_type": pd.Series([name or _UNNAMED for name in names], dtype=object),
        }
    )


def _new_spans(source: BaseRaw, cleaned: BaseRaw) -> mne.Annotations:
    """Return the bad spans that cleaning added. The source may have spans of that name already."""
    old = source.annotations
    new = cleaned.annotations
    old_onsets = old.onset[_names(old) == BAD_GRADIENT] - source.first_time
    is_span = _names(new) == BAD_GRADIENT
    onsets = new.onset[is_span] - cleaned.first_time
    is_new = ~np.isclose(onsets[:, None], old_onsets).any(1)
    return mne.Annotations(onsets[is_new], new.duration[is_span][is_new], BAD_GRADIENT)


def _trial_types(table: pd.DataFrame) -> pd.Series | str:
    """Return the names of the rows, for readers look only at ``trial_type`` once it has any."""
    present = [table[name] for name in _NAME_COLUMNS if name in table]
    return next((names for names in present if (names != MISSING).any()), _UNNAMED)


def _with_levels(columns: dict[str, Any], trial_types: pd.Series) -> dict[str, Any]:
    """Add the new trial types to the levels, if those are listed, for no others are then valid."""
    description = columns.get("trial_type")
    if not isinstance(description, dict) or not isinstance(description.get("Levels"), dict):
        return columns
    levels = dict(description["Levels"])
    for name in trial_types[trial_types != MISSING]:
        is_span = name == BAD_GRADIENT
        text = "The gradient artifact could not be removed." if is_span else "A source's marker."
        levels.setdefault(name, text)
    return columns | {"trial_type": description | {"Levels": levels}}


def _nearest_samples(seconds: pd.Series, raw: BaseRaw) -> list[str]:
    """Return the cells of a ``sample`` column. An event within the data stays within them."""
    samples = np.rint(seconds.to_numpy(float) * raw.info["sfreq"])
    samples[samples == raw.n_times] -= 1
    return [str(int(sample)) if np.isfinite(sample) else MISSING for sample in samples]
