"""Writing BrainVision files, of 32-bit floats with voltages in µV.

pybv writes the header. It takes only three types of marker, and needs several copies of the data
in memory, so the markers and the samples are written here. The notes are the header's comment.
"""

import re
import warnings
from pathlib import Path

import numpy as np
from mne.io import BaseRaw

from .._typing import Array
from ..containers.base import TRIGGER_NAME, is_bad_name
from .content import (
    Marker,
    channel_labels,
    export_losses,
    fits_single_precision,
    marker_channel_losses,
    markers_in_data,
    on_one_line,
    pieces,
    renaming_losses,
    start_time,
    trigger_codes,
    unit_symbols,
)
from .notes import Notes, channel_notes, marker_notes, split_notes, to_line
from .text import read_text

#: The unit of stored voltages in µV, as in MNE's own export.
_RESOLUTION = 0.1
#: How the format spells a comma in a name.
_COMMA = r"\1"
#: The heading of the header's last section. MNE cannot read a header that has it twice.
_COMMENT = "[Comment]"
#: MNE's filters stop at annotations that begin like this, so these beginnings must be kept.
_FILTER_BOUNDARIES = ("edge", "bad_acq_skip")
#: A marker of one channel: its type, description, position from 1, size and channel from 1.
_CHANNEL_MARKER = re.compile(r"^Mk\d+=([^,\n]*),([^,\n]*),(\d+),(\d+),([1-9]\d*)", re.MULTILINE)
_MARKER_FILE_HEAD = """Brain Vision Data Exchange Marker File, Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile={data_file}

[Marker Infos]
Mk1=New Segment,,1,1,0{date}
"""


def check(raw: BaseRaw, sfreq: float) -> list[str]:
    """Refuse what BrainVision cannot hold, and return sentences about what it loses."""
    for row, codes in trigger_codes(raw).items():
        if not fits_single_precision(codes):
            raise ValueError(
                f"BrainVision's 32-bit floats cannot hold the trigger codes of {raw.ch_names[row]}"
                f", which reach {np.abs(codes).max()}. Write FIF, or mask the high bits."
            )
    names = {marker.name: _spell(marker.name) for marker in markers_in_data(raw)}
    rule = f"BrainVision takes no line break or {_COMMA} in a name"
    return [
        *export_losses(raw, "BrainVision"),
        *renaming_losses("channels", _labels(raw), f"{rule}, and no space before a channel's"),
        *renaming_losses("markers", names, rule),
        *marker_channel_losses(raw, "BrainVision"),
    ]


def write(path: Path, raw: BaseRaw) -> None:
    """Write the header ``path``, and the marker file and the data file beside it."""
    from pybv import write_brainvision

    labels = _labels(raw)
    symbols = unit_symbols(raw)
    is_voltage = np.array(symbols) == "V"
    # MNE knows a trigger channel by its name, but only if its unit is a voltage.
    units = [
        "µV" if symbol == "V" else symbol or ("V" if name == TRIGGER_NAME else "n/a")
        for name, symbol in zip(raw.ch_names, symbols, strict=True)
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported (non-)?voltage units")
        write_brainvision(
            data=np.zeros((len(labels), 1)),
            sfreq=float(raw.info["sfreq"]),
            ch_names=list(labels.values()),
            fname_base=path.stem,
            folder_out=path.parent,
            resolution=np.where(is_voltage, _RESOLUTION, 1.0),
            unit=units,
            fmt="binary_float32",
        )
    scales = stored_scales(raw)
    with path.with_suffix(".eeg").open("wb") as file:
        for piece in pieces(raw):
            file.write((piece.T * scales).astype("<f4").tobytes())
    notes = {"channels": channel_notes(raw, labels), **_write_markers(path, raw)}
    with path.open("a", encoding="utf-8") as file:
        print(to_line(notes).replace(_COMMENT, r"\u005b" + _COMMENT[1:]), file=file)


def stored_scales(raw: BaseRaw) -> Array:
    """Return for each channel the factor from MNE's unit to the numbers in the data file."""
    return np.where(np.array(unit_symbols(raw)) == "V", 1e6 / _RESOLUTION, 1.0)


def marker_line(number: int, name: str, first: int, size: int, channel: int) -> str:
    """Return a line of the marker file. ``channel`` counts from 1, and is 0 for all."""
    escaped = ",".join(field.replace(",", _COMMA) for field in _type_and_description(_spell(name)))
    return f"Mk{number}={escaped},{first + 1},{size},{channel}\n"


def read_notes(path: Path) -> Notes:
    """Return the notes in a header."""
    return split_notes(read_text(path))[0]


def interval_notes(marker_file: Path, raw: BaseRaw) -> Notes:
    """Return notes that give each Bad Interval its channel, which MNE does not read."""
    sfreq = raw.info["sfreq"]
    pairs = []
    for kind, description, *numbers in _CHANNEL_MARKER.findall(read_text(marker_file)):
        name = f"{kind}/{description}".replace(_COMMA, ",")
        position, size, channel = map(int, numbers)
        if is_bad_name(name) and position > 0 and channel <= len(raw.ch_names):
            size = min(size, raw.n_times - position + 1)
            read = Marker((position - 1) / sfreq, size / sfreq, name)
            pairs.append((read, read._replace(channels=(raw.ch_names[channel - 1],))))
    return {"names": {}, "markers": pairs}


def _write_markers(header: Path, raw: BaseRaw) -> Notes:
    """Write the marker file, and return the notes on the markers."""
    sfreq = raw.info["sfreq"]
    start = start_time(raw)
    # MNE takes the first "New Segment" for the start, and does not return it as an annotation.
    text = _MARKER_FILE_HEAD.format(
        data_file=header.with_suffix(".eeg").name,
        date="" if start is None else f",{start:%Y%m%d%H%M%S%f}",
    )
    lines = [text]
    rounded = []
    as_read = []
    for number, marker in enumerate(markers_in_data(raw), 2):
        first, size = _in_samples(marker, sfreq, raw.n_times)
        fields = _type_and_description(_spell(marker.name))
        # A marker has one channel, or 0 for all. Repeating it for each would multiply the events.
        channel = raw.ch_names.index(marker.channels[0]) + 1 if len(marker.channels) == 1 else 0
        lines.append(marker_line(number, marker.name, first, size, channel))
        rounded.append(Marker(first / sfreq, size / sfreq, marker.name, marker.channels))
        as_read.append(Marker(first / sfreq, size / sfreq, "/".join(fields)))
    header.with_suffix(".vmrk").write_text("".join(lines), "utf-8")
    return marker_notes(rounded, as_read, sfreq)


def _in_samples(marker: Marker, sfreq: float, n_times: int) -> tuple[int, int]:
    """Return a marker's first sample and its size. A bad span covers the samples that it did."""
    first = round(marker.onset * sfreq)
    if marker.name.lower().startswith("bad"):
        size = round((marker.onset + marker.duration) * sfreq) - first
    else:
        size = round(marker.duration * sfreq)
    return first, min(size, n_times - first)


def _type_and_description(name: str) -> tuple[str, str]:
    """Return the two fields of a marker, which MNE joins with a slash."""
    kind, slash, description = name.partition("/")
    if slash or name.lower().startswith(_FILTER_BOUNDARIES):
        return kind, description
    return "Bad Interval" if name.lower().startswith("bad") else "Comment", name


def _spell(name: str) -> str:
    return on_one_line(name).replace(_COMMA, ",")


def _labels(raw: BaseRaw) -> dict[str, str]:
    return channel_labels(raw, lambda name: _spell(name).replace(_COMMENT, "Comment").lstrip())
