"""Writing FIF files.

MNE stores the times of annotations in single precision, their names in Latin-1, and the names of
channels in ASCII. Where that loses something, notes are added to ``info["description"]``.
"""

import warnings
from itertools import count
from pathlib import Path

import numpy as np
from mne.io import BaseRaw

from .._typing import Array
from .content import (
    UNNAMED,
    Marker,
    all_markers,
    as_ascii,
    channel_labels,
    fits_single_precision,
    renaming_losses,
    replace_markers,
    trigger_codes,
)
from .notes import PADDING, Notes, has_moved, marker_notes, split_notes, to_line

#: FIF counts the seconds from 1970 in 32 bits, which reach from December 1901 to January 2038.
_MAX_SECONDS = 2**31 - 1
#: What MNE says when it stores the samples of a skip. It stores them as they are, not as zeros.
_SKIP_WARNING = "Acquisition skips detected"


def check(raw: BaseRaw, sfreq: float) -> list[str]:
    """Return sentences about what a FIF file of the recording at ``sfreq`` loses."""
    pairs = list(zip(_exact_markers(raw), _stored_markers(raw), strict=True))
    names = {original.name: stored.name for original, stored in pairs}
    losses = [
        *renaming_losses("channels", _labels(raw), "FIF takes channel names in ASCII"),
        *renaming_losses("markers", names, "FIF takes marker names in Latin-1, and no empty one"),
    ]
    if not _holds_date(raw):
        losses.append(
            "FIF takes dates from December 1901 to January 2038, so MNE reads no start time. "
            "Read the file with mne_cyclo.io.read_eeg, or write BrainVision."
        )
    if any(has_moved(original, stored, sfreq) for original, stored in pairs):
        losses.append(
            f"FIF keeps the times of markers in single precision, so at {sfreq:g} Hz MNE reads "
            "late ones at a neighbouring sample. Read the file with mne_cyclo.io.read_eeg, "
            "resample, or write BrainVision."
        )
    return losses


def write(path: Path, raw: BaseRaw) -> None:
    """Write a FIF file."""
    codes = trigger_codes(raw)
    is_single = all(map(fits_single_precision, codes.values()))
    storable = _storable(raw, trigger_rows=list(codes))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _SKIP_WARNING)
        storable.save(
            path,
            fmt="single" if is_single else "double",
            buffer_size_sec=_buffer_duration(storable),
            verbose="warning",
        )


def _skips(raw: BaseRaw) -> tuple[Array, Array]:
    """Return the index of each annotation that MNE takes for a skip, and its start and stop."""
    annotations = raw.annotations
    indices = np.flatnonzero([name.upper().startswith(PADDING) for name in annotations.description])
    onsets = annotations.onset[indices] - raw.first_time
    spans = np.column_stack([onsets, onsets + np.nan_to_num(annotations.duration[indices])])
    return indices, np.rint(spans * raw.info["sfreq"]).astype(int)


def _buffer_duration(raw: BaseRaw) -> float | None:
    """Return seconds of a buffer that the skips do not fill, since MNE would drop their samples."""
    spans = _skips(raw)[1]
    if not len(spans):
        return None
    inner = spans[(spans > 0) & (spans < raw.n_times)]
    if not len(inner) and np.any(np.diff(spans) >= raw.n_times):
        raise ValueError(f"FIF cannot hold a recording that is all {PADDING}. Remove that marker.")
    sfreq = raw.info["sfreq"]
    size = next(n for n in count(int(sfreq) + 1) if not len(inner) or np.any(inner % n))
    return (size - 0.5) / sfreq  # MNE rounds up.


def drop_repeated_skips(raw: BaseRaw) -> None:
    """Remove the annotation that MNE's reader adds for a skip that the file has annotated too."""
    indices, spans = _skips(raw)
    is_kept = np.ones(len(indices), bool)
    for index in np.argsort(-np.diff(spans)[:, 0], kind="stable"):
        start, stop = np.clip(spans[index], 0, raw.n_times)
        is_kept[index] = False
        is_covered = np.zeros(stop - start, bool)
        for first, last in np.maximum(0, spans[is_kept] - start):
            is_covered[first:last] = True
        is_repeated = stop > start and is_covered.all()
        is_kept[index] = not is_repeated or raw.get_data(start=start, stop=start + 1).any()
    raw.annotations.delete(indices[~is_kept])


def _holds_date(raw: BaseRaw) -> bool:
    date = raw.info["meas_date"]
    return date is None or abs(date.timestamp()) < _MAX_SECONDS


def take_notes(raw: BaseRaw) -> Notes:
    """Return the notes of a recording that was read from FIF, and remove them from its Info."""
    notes, description = split_notes(raw.info["description"] or "")
    if notes:
        raw.info["description"] = description or None
    return notes


def _storable(raw: BaseRaw, trigger_rows: list[int]) -> BaseRaw:
    """Return the recording, or a copy of it if MNE would not store it well as it is."""
    stored = _stored_markers(raw)
    renamed = {name: label for name, label in _labels(raw).items() if name != label}
    notes = marker_notes(_exact_markers(raw), stored, raw.info["sfreq"])
    notes["channels"] = {label: {"name": name} for name, label in renamed.items()}
    if not _holds_date(raw):
        notes["start"] = raw.info["meas_date"].isoformat()
    channels = raw.info["chs"]
    scaled_rows = [
        row for row in trigger_rows if (channels[row]["cal"], channels[row]["range"]) != (1, 1)
    ]
    is_shifted = np.any(raw.annotations.onset.astype(np.float32) != [m.onset for m in stored])
    if not (any(notes.values()) or scaled_rows or is_shifted):
        return raw

    raw = raw.copy()
    if "start" in notes:
        raw.set_meas_date(None)
    replace_markers(raw, stored)
    raw.rename_channels(renamed, verbose="error")
    for row in scaled_rows:  # a code that is read as 4.9999999 is the event 4 to MNE
        raw.info["chs"][row].update(cal=1.0, range=1.0)
    if any(notes.values()):
        _, description = split_notes(raw.info["description"] or "")
        raw.info["description"] = "\n".join(filter(None, [description, to_line(notes)]))
    return raw


def _labels(raw: BaseRaw) -> dict[str, str]:
    return channel_labels(raw, lambda name: name if name.isascii() else as_ascii(name))


def _stored_rate(raw: BaseRaw) -> float:
    return float(np.float32(raw.info["sfreq"]))


def _exact_markers(raw: BaseRaw) -> list[Marker]:
    """Return the markers with the times that their samples have at the rate in the file."""
    stretch = raw.info["sfreq"] / _stored_rate(raw)
    return [
        Marker(onset * stretch, duration * stretch, name, channels)
        for onset, duration, name, channels in all_markers(raw)
    ]


def _stored_markers(raw: BaseRaw) -> list[Marker]:
    """Return the markers as FIF holds them."""
    # MNE drops a marker that rounding has put outside the data, such as one at the first sample.
    sfreq = _stored_rate(raw)
    first = raw.first_samp / sfreq
    end = (raw.last_samp + 1) / sfreq
    markers = []
    for onset, duration, name, channels in _exact_markers(raw):
        start = np.float32(onset)
        if first - 1 / sfreq <= onset <= end:
            start = max(start, np.float32(first))
            if float(start) < first:
                start = np.nextafter(start, np.float32(np.inf))
            elif float(start) > end:
                start = np.nextafter(start, np.float32(0))
        stop = max(start, np.float32(onset + duration)) if duration else start
        spelled = name.encode("latin-1", "xmlcharrefreplace").decode("latin-1") or UNNAMED
        markers.append(Marker(float(start), float(stop) - float(start), spelled, channels))
    return markers
