"""What the writers of all EEG formats take from a recording: markers, labels and samples."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw
from mne.io.constants import FIFF

from .._typing import Array
from ..containers.base import join_names
from ..containers.triggers import has_status_bits
from ..dsp.triggers import CODE_RANGE

#: Data are read in pieces of about this many values. It affects only speed and memory.
_PIECE_VALUES = 2**22
#: What an empty name is written as, where a format needs a name.
UNNAMED = "unnamed"
#: MNE rounds the times of annotations to microseconds.
TIME_DECIMALS = 6
#: Trigger codes count as whole numbers within this relative error, which allows for a source file
#: that stored them, scaled, in single precision.
_CODE_TOLERANCE = 1e-6
#: The symbols of MNE's units other than the volt.
_UNIT_SYMBOLS = {
    FIFF.FIFF_UNIT_CEL: "°C",
    FIFF.FIFF_UNIT_MOL: "M",
    FIFF.FIFF_UNIT_PX: "px",
    FIFF.FIFF_UNIT_S: "S",
    FIFF.FIFF_UNIT_SEC: "s",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0a-\x1f\x85\u2028\u2029]+")


class Marker(NamedTuple):
    """An annotation, with its onset and duration in seconds."""

    onset: float
    duration: float
    name: str
    channels: tuple[str, ...] = ()


def all_markers(raw: BaseRaw) -> list[Marker]:
    """Return the annotations, with onsets that count from the start of acquisition."""
    annotations = raw.annotations
    durations = np.nan_to_num(annotations.duration).tolist()
    names = map(str, annotations.description)
    channels = (tuple(map(str, names)) for names in annotations.ch_names)
    return list(map(Marker, annotations.onset.tolist(), durations, names, channels))


def markers_in_data(raw: BaseRaw) -> list[Marker]:
    """Return the annotations, limited to the data, with onsets that count from the first sample."""
    sfreq = raw.info["sfreq"]
    last = (raw.n_times - 1) / sfreq
    end = round(raw.n_times / sfreq, TIME_DECIMALS)
    markers = []
    for marker in all_markers(raw):
        if not _is_outside(marker, raw):
            start = marker.onset - raw.first_time
            onset = round(min(max(start, 0.0), last), TIME_DECIMALS)
            duration = min(max(marker.duration + min(start, 0.0), 0.0), end - onset)
            markers.append(Marker(float(onset), float(duration), marker.name, marker.channels))
    return markers


def _is_outside(marker: Marker, raw: BaseRaw) -> bool:
    """Tell whether a marker misses the data by more than the sample that resampling can cost."""
    start = (marker.onset - raw.first_time) * raw.info["sfreq"]
    return not -1 - marker.duration * raw.info["sfreq"] <= start <= raw.n_times + 1


def start_time(raw: BaseRaw) -> datetime | None:
    """Return the time of the first sample, which in cropped data is later than ``meas_date``."""
    date = raw.info["meas_date"]
    return None if date is None else date + timedelta(seconds=raw.first_time)


def n_samples_at(raw: BaseRaw, sfreq: float) -> int:
    """Return the length that the recording has at a sampling rate."""
    return max(1, round(raw.n_times / (raw.info["sfreq"] / sfreq)))


def pieces(raw: BaseRaw, rows: Sequence[int] | None = None) -> Iterator[Array]:
    """Yield the data of some channels, by default all, in consecutive pieces."""
    size = max(1, _PIECE_VALUES // len(raw.ch_names))
    for start in range(0, raw.n_times, size):
        yield raw.get_data(rows, start, min(start + size, raw.n_times), verbose="error")


def trigger_codes(raw: BaseRaw) -> dict[int, Array]:
    """Return the sorted codes of each trigger channel that holds whole numbers, by its row."""
    rows = [row for row, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    if not rows:
        return {}
    found = [[np.unique(channel) for channel in piece] for piece in pieces(raw, rows)]
    values = map(np.concatenate, zip(*found, strict=True))
    return {
        row: np.unique(np.rint(codes)).astype(np.int64)
        for row, codes in zip(rows, values, strict=True)
        if np.isfinite(codes).all() and np.allclose(codes, np.rint(codes), _CODE_TOLERANCE, 0)
    }


def rows_with_status_bits(raw: BaseRaw, codes: dict[int, Array]) -> list[int]:
    """Return those of some trigger channels whose high bits report on the amplifier."""
    return [
        row
        for row, own in codes.items()
        if has_status_bits(raw.ch_names[row]) or np.abs(own).min() >= CODE_RANGE
    ]


def status_bit_losses(raw: BaseRaw, rows: list[int], format_name: str) -> list[str]:
    """Return a sentence about the trigger channels that are written without their status bits."""
    if not rows:
        return []
    return [
        f"{format_name} cannot hold the status bits of "
        f"{join_names(raw.ch_names[row] for row in rows)}, so only the 16 bits of the codes are "
        "written. Write FIF to keep them."
    ]


def fits_single_precision(values: Array) -> bool:
    """Tell whether 32-bit floats hold these values exactly."""
    return np.array_equal(values.astype(np.float32), values)


def unit_symbols(raw: BaseRaw) -> list[str]:
    """Return each channel's unit: "V", another symbol, or "" for triggers and plain numbers."""
    symbols = {FIFF.FIFF_UNIT_V: "V", **_UNIT_SYMBOLS}
    return [
        "" if kind == "stim" else symbols.get(channel["unit"], "")
        for channel, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]


def on_one_line(text: str) -> str:
    """Replace line breaks and other control characters with a space."""
    return _CONTROL_CHARACTERS.sub(" ", text)


def as_ascii(text: str) -> str:
    """Drop accents, and replace whatever else is not printable ASCII with an underscore."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^ -~]", "_", "".join(letters))


def channel_labels(
    raw: BaseRaw, spell: Callable[[str], str], max_length: int | None = None
) -> dict[str, str]:
    """Return a distinct label for each channel, by its name. A name that fits is its own label."""
    labels = {name: spell(name)[:max_length] or UNNAMED for name in raw.ch_names}
    taken = {name for name, label in labels.items() if name == label}
    for name, label in labels.items():
        if name == label:
            continue
        stem = label = label.strip() or UNNAMED
        number = 0
        while label in taken:
            number += 1
            suffix = f"-{number}"
            label = stem[: max_length and max_length - len(suffix)] + suffix
        taken.add(label)
        labels[name] = label
    return labels


def renaming_losses(what: str, written_names: dict[str, str], rule: str) -> list[str]:
    """Return a sentence about the channels or markers that are written under another name."""
    changes = [f"{old!r} as {new!r}" for old, new in written_names.items() if old != new]
    if not changes:
        return []
    return [
        f"{rule}, so these {what} are written under another name: {join_names(changes)}. "
        "Rename them yourself to choose the names."
    ]


def export_losses(raw: BaseRaw, format_name: str) -> list[str]:
    """Return sentences about what MNE reads from no format but FIF."""
    losses = []
    if raw.info["bads"]:
        losses.append(
            f"{format_name} files do not keep which channels are bad: "
            f"{join_names(raw.info['bads'])}. Only mne_cyclo.io.read_eeg restores that. "
            "Read the file with it, or write FIF."
        )
    if not all(projector["active"] for projector in raw.info["projs"]):
        losses.append(
            f"{format_name} files do not keep unapplied projectors. Apply them first, or write FIF."
        )
    outside = sorted({marker.name for marker in all_markers(raw) if _is_outside(marker, raw)})
    if outside:
        losses.append(
            f"Markers that lie outside the data are left out: {join_names(outside)}. "
            "Correct their onsets to keep them."
        )
    return losses


def marker_channel_losses(raw: BaseRaw, format_name: str) -> list[str]:
    """Return a sentence about markers of particular channels, for a format that loses those."""
    names = sorted({marker.name for marker in markers_in_data(raw) if marker.channels})
    if not names:
        return []
    return [
        f"MNE does not read the channels of a marker from {format_name} files, so it applies "
        f"these to all channels: {join_names(names)}. Read the file with mne_cyclo.io.read_eeg, "
        "or write FIF or EDF."
    ]


def replace_markers(raw: BaseRaw, markers: Sequence[Marker]) -> None:
    """Put markers in the place of the annotations, one for one, and keep the extras of those."""
    if markers:
        extras = list(raw.annotations.extras)
        # Appending keeps the onsets. set_annotations would shift them in cropped data.
        raw.set_annotations(None).annotations.append(*zip(*markers, strict=True), extras=extras)
