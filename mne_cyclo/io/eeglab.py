"""Writing EEGLAB files with eeglabio. The notes are the field ``EEG.etc.mne_cyclo``."""

import os
from pathlib import Path

import numpy as np
from mne.io import BaseRaw
from scipy.io import loadmat, savemat

from .._typing import Array
from ..dsp.triggers import CODE_RANGE
from .content import (
    UNNAMED,
    Marker,
    channel_labels,
    export_losses,
    fits_single_precision,
    marker_channel_losses,
    markers_in_data,
    n_samples_at,
    pieces,
    renaming_losses,
    rows_with_status_bits,
    start_time,
    status_bit_losses,
    trigger_codes,
)
from .notes import Notes, channel_notes, marker_notes, split_notes, to_line

#: The size of a variable in a MAT file of version 5 is a 32-bit number, which MATLAB takes to be
#: signed.
_MAX_BYTES = 2**32
_MAX_MATLAB_BYTES = 2**31
#: Up to this trigger code, three rounding errors of a 32-bit float stay below one half.
_MAX_CODE = 2**21
#: The channel types that are written as they are. MNE does not know the names of all the others in
#: this format, so those are written as "misc".
_TYPES = ("eeg", "ecg", "eog", "emg", "stim", "resp", "bio", "seeg", "ecog", "dbs", "gsr")
_NOTES_FIELD = "mne_cyclo"


def check(raw: BaseRaw, sfreq: float) -> list[str]:
    """Refuse what EEGLAB cannot hold, and return sentences about what it loses."""
    inexact_codes, cut_rows = _inexact_codes(raw)
    for row, codes in inexact_codes.items():
        if np.abs(codes).max() > _MAX_CODE:
            raise ValueError(
                f"EEGLAB's 32-bit floats cannot hold the trigger codes of {raw.ch_names[row]}, "
                f"which reach {np.abs(codes).max()}. Write FIF, or mask the high bits."
            )
    n_bytes = len(raw.ch_names) * n_samples_at(raw, sfreq) * np.dtype(np.float32).itemsize
    size = f"The data take {n_bytes / 2**30:.1f} GiB"
    cure = "Resample, or write FIF or BrainVision."
    if n_bytes >= _MAX_BYTES:
        raise ValueError(f"{size}, and an EEGLAB file holds less than 4 GiB. {cure}")
    names = {marker.name: _spell(marker.name) for marker in markers_in_data(raw)}
    rule = "EEGLAB takes no empty name"
    losses = [
        *export_losses(raw, "EEGLAB"),
        *renaming_losses("channels", channel_labels(raw, _spell), rule),
        *renaming_losses("markers", names, rule),
        *marker_channel_losses(raw, "EEGLAB"),
        *status_bit_losses(raw, cut_rows, "EEGLAB"),
    ]
    if n_bytes >= _MAX_MATLAB_BYTES:
        losses.append(f"{size}, and MATLAB reads less than 2 GiB from such a file. {cure}")
    return losses


def write(path: Path, raw: BaseRaw) -> None:
    """Write a ``.set`` file that holds its data."""
    from eeglabio.raw import export_set

    sfreq = raw.info["sfreq"]
    labels = channel_labels(raw, _spell)
    markers = markers_in_data(raw)
    as_read = [Marker(onset, duration, _spell(name)) for onset, duration, name, _ in markers]
    events = None
    if markers:
        onsets, durations, names, _ = zip(*as_read, strict=True)
        events = [list(names), np.array(onsets), np.array(durations)]
    data = np.hstack([piece.astype(np.float32) for piece in pieces(raw)])
    inexact_codes, cut_rows = _inexact_codes(raw)
    for row in cut_rows:
        data[row] = np.rint(np.hstack(list(pieces(raw, [row])))[0]) % CODE_RANGE
    for row, codes in inexact_codes.items():
        # MNE cuts off the fraction of a code, so a rounding error must point away from zero.
        values = np.rint(data[row])
        data[row] = np.where(np.isin(values, codes), np.nextafter(values, 2 * values), values)
    export_set(
        str(path),
        data,
        sfreq,
        list(labels.values()),
        ch_locs=_positions(raw),
        annotations=events,
        ch_types=[kind.upper() if kind in _TYPES else "MISC" for kind in raw.get_channel_types()],
    )
    start = start_time(raw)
    notes = {
        "channels": channel_notes(raw, labels),
        "start": start and start.isoformat(),
        "rounded": [labels[raw.ch_names[row]] for row in inexact_codes],
        **marker_notes(markers, as_read, sfreq),
    }
    with path.open("r+b") as file:  # a MAT file is a sequence of variables
        file.seek(0, os.SEEK_END)
        savemat(file, {"etc": {_NOTES_FIELD: to_line(notes)}})


def read_notes(path: Path) -> Notes:
    """Return the notes in a file that is as it was written here."""
    # EEGLAB keeps the field when it saves the data set again, perhaps after the data were cut. It
    # then adds its history, or nests the fields in one variable.
    try:
        fields = loadmat(path, variable_names=["etc", "history"], simplify_cells=True)
    except NotImplementedError:  # version 7.3, which is not written here
        return {}
    etc = fields.get("etc")
    if "history" in fields or not isinstance(etc, dict):
        return {}
    return split_notes(etc.get(_NOTES_FIELD, ""))[0]


def _inexact_codes(raw: BaseRaw) -> tuple[dict[int, Array], list[int]]:
    """Return, by row, the trigger codes that are rounded when they are stored like microvolts.

    Return also the rows that fit only without their status bits, which those codes then lack.
    """
    stored = trigger_codes(raw)
    too_large = {row: codes for row, codes in stored.items() if np.abs(codes).max() > _MAX_CODE}
    cut_rows = rows_with_status_bits(raw, too_large)
    stored |= {row: stored[row] % CODE_RANGE for row in cut_rows}
    found = {
        row: np.array([code for code in codes if not fits_single_precision(1e6 * code)])
        for row, codes in stored.items()
    }
    return {row: codes for row, codes in found.items() if len(codes)}, cut_rows


def _positions(raw: BaseRaw) -> Array | None:
    """Return the channels' positions with EEGLAB's axes: to the nose, to the left, and up."""
    right, front, up = np.array([channel["loc"][:3] for channel in raw.info["chs"]]).T
    positions = np.column_stack([front, -right, up])
    return positions if np.nan_to_num(positions).any() else None


def _spell(name: str) -> str:
    return name if name.strip() else UNNAMED
