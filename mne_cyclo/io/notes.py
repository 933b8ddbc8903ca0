"""Notes in an EEG file on what MNE's reader does not return, and their use after reading.

Each format has a free text field for them. A note names a channel or a marker as MNE reads it, so
it is ignored if someone has since renamed, moved or deleted that.
"""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from mne.io import BaseRaw

from .content import TIME_DECIMALS, Marker, all_markers, replace_markers

#: The notes, in JSON types. Every key is optional.
#:
#: - ``channels``: by label, any of the channel's ``name``, ``type``, ``unit`` and ``bad``.
#: - ``names``: by the name that MNE reads, the usual original name of such a marker.
#: - ``markers``: pairs of a marker as MNE reads it and its original, where ``names`` is not enough.
#: - ``start``: ``meas_date`` in ISO format, or None if it is unknown.
#: - ``microseconds``: the fraction of a second that belongs to the start time that MNE reads.
#: - ``rounded``: the labels of channels of whole numbers that were stored with rounding errors.
#: - ``padding``: the number of samples that were appended.
Notes = dict[str, Any]

#: The notes are one line of JSON after this prefix.
_PREFIX = "mne-cyclo notes: "
#: A noted marker is found within this many seconds. MNE rounds onsets to microseconds.
_ONSET_TOLERANCE = 1e-5
#: The annotation with which MNE marks samples that were not recorded.
PADDING = "BAD_ACQ_SKIP"


def channel_notes(raw: BaseRaw, labels: dict[str, str]) -> Notes:
    """Return the notes on each channel, by its label in the file."""
    notes = {}
    for channel, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        name = channel["ch_name"]
        note = {"type": kind, "unit": int(channel["unit"])}
        if name in raw.info["bads"]:
            note["bad"] = True
        if name != labels[name]:
            note["name"] = name
        notes[labels[name]] = note
    return notes


def marker_notes(originals: Sequence[Marker], as_read: Sequence[Marker], sfreq: float) -> Notes:
    """Return the notes that turn the markers that MNE reads into the original ones."""
    names: dict[str, str] = {}
    exceptions = []
    for original, read in zip(originals, as_read, strict=True):
        usual_name = names.setdefault(read.name, original.name)
        is_usual = (original.name, original.channels) == (usual_name, read.channels)
        if not is_usual or has_moved(original, read, sfreq):
            exceptions.append((read, original))
    return {"names": {new: old for new, old in names.items() if new != old}, "markers": exceptions}


def has_moved(original: Marker, read: Marker, sfreq: float) -> bool:
    """Tell whether a marker's start, duration or end is read off by half a sample or more."""
    shift = read.onset - original.onset
    growth = read.duration - original.duration
    error = max(abs(shift), abs(growth), abs(shift + growth))
    return (error + 10.0**-TIME_DECIMALS) * sfreq > 0.5


def to_line(notes: Notes) -> str:
    """Return the notes as one line of ASCII."""
    return _PREFIX + json.dumps(notes, separators=(",", ":"))


def split_notes(text: str) -> tuple[Notes, str]:
    """Return the notes in a text, which are empty if there are none, and the rest of the text."""
    before, _, after = text.partition(_PREFIX)
    line, _, rest = after.partition("\n")
    return (json.loads(line), before.removesuffix("\n") + rest) if line else ({}, text)


def restore(raw: BaseRaw, notes: Notes) -> None:
    """Apply the notes of a file to the Raw that MNE has read from it."""
    if notes.get("padding"):
        _remove_padding(raw, notes["padding"])
    if "start" in notes:
        raw.set_meas_date(notes["start"] and datetime.fromisoformat(notes["start"]))
    if notes.get("microseconds"):
        raw.set_meas_date(raw.info["meas_date"].replace(microsecond=notes["microseconds"]))
    rounded = [label for label in notes.get("rounded", ()) if label in raw.ch_names]
    if rounded:
        raw.load_data(verbose="warning").apply_function(np.rint, rounded, verbose="warning")
    _restore_channels(raw, notes.get("channels", {}))
    if notes.get("names") or notes.get("markers"):
        _restore_markers(raw, notes["names"], notes["markers"])


def _remove_padding(raw: BaseRaw, n_padded: int) -> None:
    annotations = raw.annotations
    sfreq = raw.info["sfreq"]
    n_times = raw.n_times - n_padded
    is_padding = (annotations.description == PADDING) & (
        np.rint(annotations.onset * sfreq) == n_times
    )
    if is_padding.any():
        annotations.delete(np.flatnonzero(is_padding))
        raw.crop(tmax=(n_times - 1) / sfreq, verbose="error")


def _restore_channels(raw: BaseRaw, notes: Notes) -> None:
    names = {}
    for channel, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        label = channel["ch_name"]
        note = notes.get(label, {})
        if note.get("type", kind) != kind:
            raw.set_channel_types({label: note["type"]}, on_unit_change="ignore", verbose="error")
        if "unit" in note:
            channel["unit"] = int(note["unit"])
        if note.get("bad"):
            raw.info["bads"].append(label)
        if "name" in note:
            names[label] = note["name"]
    if names:
        raw.rename_channels(names, verbose="error")


def _restore_markers(raw: BaseRaw, names: dict[str, str], exceptions: list[Any]) -> None:
    markers = [
        Marker(onset, duration, names.get(name, name), channels)
        for onset, duration, name, channels in all_markers(raw)
    ]
    annotations = raw.annotations
    is_free = np.ones(len(markers), bool)
    for (onset, duration, name, _), (*original, channels) in exceptions:
        near = np.flatnonzero(is_free & (np.abs(annotations.onset - onset) < _ONSET_TOLERANCE))
        near = near[annotations.description[near] == name]
        if len(near) and set(channels) <= set(raw.ch_names):
            index = near[np.argmin(np.abs(annotations.duration[near] - duration))]
            markers[index] = Marker._make([*original, tuple(channels)])
            is_free[index] = False
    replace_markers(raw, markers)
