"""Writing EDF+ files with edfio.

The notes on a channel are its transducer field, and those on the recording are subfields of its
identification. The format has no room for notes on markers.
"""

import math
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Final
from urllib.parse import parse_qsl, urlencode

import numpy as np
from mne.io import BaseRaw

from .._typing import Array
from ..containers.base import join_names
from ..dsp.triggers import CODE_RANGE
from .content import (
    TIME_DECIMALS,
    UNNAMED,
    Marker,
    as_ascii,
    channel_labels,
    export_losses,
    markers_in_data,
    n_samples_at,
    on_one_line,
    pieces,
    renaming_losses,
    rows_with_status_bits,
    start_time,
    status_bit_losses,
    trigger_codes,
    unit_symbols,
)
from .edf_records import FIELD_WIDTH, Records, choose_records
from .notes import PADDING, Notes, channel_notes

if TYPE_CHECKING:
    import edfio

#: The widths of a channel's label and of the text fields, the size of the header's fixed part, and
#: the years that a date can have, as the format defines them.
_LABEL_WIDTH = 16
_TEXT_WIDTH = 80
_FIXED_BYTES = 256
_YEARS = range(1985, 2085)
#: The largest value that fits a field of the header with either sign.
_MAX_PHYSICAL = 10 ** (FIELD_WIDTH - 1) - 1
_INT16 = np.iinfo(np.int16)
#: The units of voltage that MNE reads, with the number of each in a volt.
_VOLTAGE_UNITS = {"uV": 1e6, "mV": 1e3, "V": 1.0}
#: MNE takes channels of these names for triggers, and reads only codes below this from them.
_TRIGGER_NAMES = ("status", "trigger")
_TRIGGER_LIMIT = 2**17
#: MNE writes and reads a marker of one channel as its name, this separator, and the channel.
_SEPARATOR = "@@"
#: MNE merges such markers if they agree in name and time, so equal ones are set this many seconds
#: apart, which it rounds away afterwards.
_SEPARATION = 1e-9
#: A channel is called coarse if a step of its 16 bits exceeds both this many volts and this share
#: of its median deviation in its first samples. All three are judgements.
_COARSE_STEP = 1e-6
_COARSE_SHARE = 0.1
_N_FIRST_SAMPLES = 10_000
#: The format's letters for MNE's codes of sex.
_SEXES: Final = ("X", "M", "F")
#: The beginning of a transducer field that holds notes.
_NOTES_PREFIX = "MNE "


def check(raw: BaseRaw, sfreq: float) -> list[str]:
    """Refuse what EDF cannot hold, and return sentences about what it loses."""
    labels = _labels(raw)
    names = {marker.name: _spell(marker, labels) for marker in markers_in_data(raw)}
    channel_rule = f"EDF takes channel names of up to {_LABEL_WIDTH} ASCII characters"
    marker_rule = f"EDF takes no empty marker name, and none with a line break or {_SEPARATOR}"
    losses = [
        *export_losses(raw, "EDF"),
        *renaming_losses("channels", labels, channel_rule),
        *renaming_losses("markers", names, marker_rule),
        *_check_samples(raw),
    ]
    if _start(raw) != start_time(raw):
        losses.append(
            f"EDF takes dates from {_YEARS[0]} to {_YEARS[-1]}, so the start time is left out. "
            "Change it, or write another format."
        )
    if choose_records(len(labels), n_samples_at(raw, sfreq), sfreq).padding:
        losses.append(
            f"EDF's records of equal length do not divide this recording at {sfreq:g} Hz, so the "
            f"last sample is repeated to fill one, and marked {PADDING}. mne_cyclo.io.read_eeg "
            "removes this padding. Read the file with it, or write another format."
        )
    return losses


def write(path: Path, raw: BaseRaw) -> None:
    """Write an EDF+ file."""
    import edfio

    labels = _labels(raw)
    records = choose_records(len(labels), raw.n_times, raw.info["sfreq"])
    start = _start(raw)
    noted = {"microseconds": start and start.microsecond, "padding": records.padding}
    equipment = (raw.info["device_info"] or {}).get("type")
    edfio.Edf(
        _signals(raw, labels, records),
        patient=_patient(raw.info["subject_info"] or {}),
        recording=edfio.Recording(
            startdate=start and start.date(),
            equipment_code=_subfield(equipment, _LABEL_WIDTH),
            additional=[f"{key}={value}" for key, value in noted.items() if value],
        ),
        starttime=None if start is None else start.time(),
        data_record_duration=records.duration,
        annotations=[edfio.EdfAnnotation(*entry) for entry in _annotations(raw, labels, records)],
    ).write(path)


def read_notes(path: Path) -> Notes:
    """Return the notes in the header."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED_BYTES).decode("latin-1")
        count = fixed[-4:].strip()
        rows = range(int(count) if count.isdecimal() else 0)
        labels = [file.read(_LABEL_WIDTH).decode("latin-1").strip() for _ in rows]
        transducers = [file.read(_TEXT_WIDTH).decode("latin-1").strip() for _ in rows]
    channels = {
        label: dict(parse_qsl(text.removeprefix(_NOTES_PREFIX), keep_blank_values=True))
        for label, text in zip(labels, transducers, strict=True)
        if text.startswith(f"{_NOTES_PREFIX}type=")
    }
    if not channels:
        return {}
    recording = fixed[FIELD_WIDTH + _TEXT_WIDTH :][:_TEXT_WIDTH]
    noted = dict(parse_qsl(recording, separator=" "))
    notes: Notes = {"channels": channels, "padding": int(noted.get("padding", 0))}
    if recording.startswith("Startdate X"):
        notes["start"] = None
    else:
        notes["microseconds"] = int(noted.get("microseconds", 0))
    return notes


def _check_samples(raw: BaseRaw) -> list[str]:
    """Refuse samples that EDF cannot hold, and return sentences about those that it alters."""
    names = np.array(raw.ch_names)
    units = np.array(unit_symbols(raw))
    extremes = np.array([(piece.min(1), piece.max(1)) for piece in pieces(raw)])
    spans = np.ptp(np.nan_to_num(extremes, posinf=0, neginf=0), axis=(0, 1))
    peaks = np.abs(extremes).max((0, 1))
    codes, cut_rows = _stored_codes(raw)
    peaks[cut_rows] = CODE_RANGE
    has_many_codes = np.zeros(len(names), bool)
    is_masked = np.isin(np.char.lower(names), _TRIGGER_NAMES)
    for row, values in codes.items():
        has_many_codes[row] = _n_steps(values) > _INT16.max - _INT16.min
        is_masked[row] &= values[0] < 0 or values[-1] >= _TRIGGER_LIMIT
    refusals = {
        "the NaN or infinite values": ~np.isfinite(peaks),
        f"the values beyond {_MAX_PHYSICAL:,}": peaks > _MAX_PHYSICAL,
        "the small values, in tesla,": np.isin(units, ("T", "T/m")),
        "in 16 bits the trigger codes": has_many_codes,
    }
    for what, is_refused in refusals.items():
        if is_refused.any():
            channels = join_names(names[is_refused])
            raise ValueError(f"EDF cannot hold {what} of {channels}. Write FIF or BrainVision.")

    first = raw.get_data(stop=min(_N_FIRST_SAMPLES, raw.n_times), verbose="error")
    deviations = np.median(np.abs(first - np.median(first, 1, keepdims=True)), 1)
    steps = spans / (2 * _INT16.max)
    is_coarse = (units == "V") & (deviations > 0)
    is_coarse &= steps > np.maximum(_COARSE_STEP, _COARSE_SHARE * deviations)
    losses = status_bit_losses(raw, cut_rows, "EDF")
    if is_coarse.any():
        losses.append(
            f"The values of {join_names(names[is_coarse])} span so much that EDF's 16 bits round "
            "them to steps of more than 1 µV. Write another format."
        )
    if is_masked.any():
        losses.append(
            f"From EDF, MNE reads {join_names(names[is_masked])} as trigger codes from 0 to "
            f"{_TRIGGER_LIMIT - 1}, which alters the values. Rename the channel, or read the file "
            "with mne_cyclo.io.read_eeg."
        )
    return losses


def _stored_codes(raw: BaseRaw) -> tuple[dict[int, Array], list[int]]:
    """Return the codes of each trigger channel, and the rows that fit only without status bits."""
    codes = trigger_codes(raw)
    too_large = {
        row: own
        for row, own in codes.items()
        if _n_steps(own) >= CODE_RANGE or np.abs(own).max() > _MAX_PHYSICAL
    }
    cut_rows = rows_with_status_bits(raw, too_large)
    return codes | {row: np.unique(codes[row] % CODE_RANGE) for row in cut_rows}, cut_rows


def _n_steps(codes: Array) -> int:
    """Return the least number of equal steps from the lowest code to the highest that meets all."""
    offsets = codes - codes[0]
    return int(offsets[-1] // np.gcd.reduce(offsets)) if len(codes) > 1 else 1


def _signals(raw: BaseRaw, labels: dict[str, str], records: Records) -> list["edfio.EdfSignal"]:
    """Return the channels, each with the 16 bits spread over its own range."""
    import edfio

    info = raw.info
    filters = f"HP:{info['highpass']}Hz LP:{info['lowpass']}Hz"
    if info["line_freq"] is not None:
        filters += f" N:{info['line_freq']}Hz"
    codes, cut_rows = _stored_codes(raw)
    notes = channel_notes(raw, labels)
    signals = []
    for row, (label, unit) in enumerate(zip(labels.values(), unit_symbols(raw), strict=True)):
        data = np.pad(raw.get_data([row], verbose="error")[0], (0, records.padding), "edge")
        digital_range = (-_INT16.max, _INT16.max)
        if row in codes:
            data = np.rint(data) % CODE_RANGE if row in cut_rows else np.rint(data)
            digital_range = (_INT16.min, _INT16.min + _n_steps(codes[row]))
        elif unit == "V":
            peak = np.abs(data).max()
            unit = next(u for u, scale in _VOLTAGE_UNITS.items() if peak * scale <= _MAX_PHYSICAL)
            data = data * _VOLTAGE_UNITS[unit]
        signals.append(
            edfio.EdfSignal(
                data,
                records.sfreq,
                label=label,
                transducer_type=_transducer(notes[label]),
                physical_dimension=unit.replace("°", "deg"),
                physical_range=_physical_range(data),
                digital_range=digital_range,
                prefiltering=filters,
            )
        )
    return signals


def _physical_range(data: Array) -> tuple[float, float]:
    """Return the ends of a channel's range, which must differ."""
    low = float(data.min())
    high = float(data.max()) if data.max() > low else low + 1
    # edfio cannot shorten a number that is printed without a point, such as 2e-05.
    return (
        low if "." in str(low) else math.nextafter(low, -math.inf),
        high if "." in str(high) else math.nextafter(high, math.inf),
    )


def _transducer(note: Notes) -> str:
    """Return a channel's notes as text, without its name if there is no room for that."""
    text = _NOTES_PREFIX + urlencode(note)
    return text if len(text) <= _TEXT_WIDTH else text.partition("&name=")[0]


def _annotations(
    raw: BaseRaw, labels: dict[str, str], records: Records
) -> list[tuple[float, float, str]]:
    """Return the onset, duration and text of each annotation in the file."""
    stretch = raw.info["sfreq"] / records.sfreq
    entries = []
    seen: Counter[tuple[float, float, str]] = Counter()
    for marker in markers_in_data(raw):
        onset, duration, name = key = (marker.onset, marker.duration, _spell(marker, labels))
        onset = onset * stretch + seen[key] * _SEPARATION
        seen[key] += 1
        texts = [name + _SEPARATOR + labels[channel] for channel in marker.channels] or [name]
        entries += [(onset, duration * stretch, text) for text in texts]
    if records.padding:
        samples = np.array([raw.n_times, raw.n_times + records.padding])
        onset, end = np.round(samples / records.sfreq, TIME_DECIMALS)
        entries.append((onset, end - onset, PADDING))
    return entries


def _patient(subject: Notes) -> "edfio.Patient":
    """Return the patient field, with the subfields that MNE reads, shortened to fit."""
    import edfio

    name = "_".join(filter(None, map(subject.get, ("first_name", "middle_name", "last_name"))))
    details = [
        f"{key}={subject[key]:g}" for key in ("height", "weight", "hand") if subject.get(key)
    ]
    birthday = subject.get("birthday")
    room = _TEXT_WIDTH - len(" ".join(["", "X", "DD-MMM-YYYY" if birthday else "X", "", *details]))
    code = _subfield(subject.get("his_id"), room - 1)
    return edfio.Patient(
        code=code,
        sex=_SEXES[subject.get("sex") or 0],
        birthdate=birthday,
        name=_subfield(name, room - len(code)),
        additional=details,
    )


def _subfield(text: str | None, max_length: int) -> str:
    return as_ascii(text or "X").replace(" ", "_")[:max_length]


def _start(raw: BaseRaw) -> datetime | None:
    start = start_time(raw)
    return start if start is not None and start.year in _YEARS else None


def _labels(raw: BaseRaw) -> dict[str, str]:
    def spell(name: str) -> str:
        label = as_ascii(name).strip().replace(_SEPARATOR, "@")
        return label.replace("DF Annotations", "DF_Annotations")  # the markers' own channel

    return channel_labels(raw, spell, _LABEL_WIDTH)


def _spell(marker: Marker, labels: dict[str, str]) -> str:
    """Return a marker's name in a form that MNE reads, and does not take for a channel's."""
    name = on_one_line(marker.name) or UNNAMED
    if marker.channels:
        return name.replace("@", "_") if _SEPARATOR in f"{name}@" else name
    parts = name.split(_SEPARATOR)
    return name.replace("@", "_") if parts[1:] and parts[1] in labels.values() else name
