"""Deciding in which unit a file stores each channel: by the file, by a table, or by the size.

MNE takes a unit that it does not know for the volt, which makes microvolts a million times too
large.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne.io import BaseRaw
from mne.io.constants import FIFF

from .._typing import Array
from ..containers.base import join_names

#: The types of channel that are voltages, whatever unit they are given.
ELECTRODE_TYPES = ("eeg", "ecg", "eog", "emg", "ecog", "seeg", "dbs")

_MICRO = 1e-6
#: The units of voltage by their sizes in volts, each with MNE's spelling and a pattern for the
#: spellings of its prefix. A µ in the wrong encoding leaves question marks or letters beyond ASCII.
_PREFIXES = {
    1.0: ("V", ""),
    1e-3: ("mV", "m|milli"),
    _MICRO: ("uV", r"u|mu|mi[ck]ro|\?+|[^ -~]+"),
    1e-9: ("nV", "n|nano"),
}
#: The spellings that MNE converts when it reads EDF or BDF, with their sizes in volts.
_EDF_UNITS = {"uV": _MICRO, "\xb5V": _MICRO, "\x83\xcaV": _MICRO, "mV": 1e-3}
_EDF_SUFFIXES = (".edf", ".bdf")
#: The standard deviation in volts of any recording from electrodes. It is below an amplifier's
#: noise at one end, and above a gradient artifact of tens of millivolts at the other.
_POSSIBLE_SIZES = (1e-7, 0.1)
#: Numbers without a unit are plainly volts up to this size. EEG in millivolts is larger.
_PLAINLY_VOLTS = 1e-3
#: The size is measured in so many seconds from the middle of the recording.
_MEASURED_SECONDS = 10


class Listing(NamedTuple):
    """A table's name, and the MNE type and the unit that it gives each channel of a recording."""

    name: str
    types: list[str]
    units: list[str]


@dataclass(frozen=True)
class Units:
    """What must be done to a recording as MNE has read it. Channels are given by name.

    Attributes
    ----------
    gains : dict
        The factor of each channel that is not yet in volts.
    for_reader : dict | None
        The ``units`` with which MNE's reader applies all gains itself, if it can.
    codes : dict
        MNE's code for the unit of each channel that is no electrode.
    cautions : list of str
        What is in doubt.
    """

    gains: dict[str, float] = field(default_factory=dict)
    for_reader: dict[str, str] | None = None
    codes: dict[str, int] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


def find_units(raw: BaseRaw, path: Path, listing: Listing | None = None) -> Units:
    """Decide on the units of a recording that was just read from ``path``."""
    suffix = path.suffix.lower()
    if suffix not in _EDF_SUFFIXES + ((".vhdr", ".set") if listing else ()):
        return Units()
    names = np.array(raw.ch_names)
    types = np.array(listing.types if listing else raw.get_channel_types())
    is_signal = (types != "stim") & (np.array(raw.get_channel_types()) != "stim")
    is_electrode = is_signal & np.isin(types, ELECTRODE_TYPES)
    is_eeg = is_electrode & (types == "eeg")
    applied, own, texts = _file_units(raw, path)
    listed = np.array([_in_volts(unit) for unit in listing.units]) if listing else own * np.nan
    sizes = _sizes(raw) / applied
    units = np.where(np.isnan(own), listed, own)
    cautions = []

    differs = is_signal & np.isfinite(own * listed) & (own != listed)
    if listing and differs.any():
        by_file, by_table = (_is_possible((sizes * unit)[differs]) for unit in (own, listed))
        follows_table = by_table and not by_file
        if follows_table:
            units[differs] = listed[differs]
        # EEGLAB's microvolts are only a custom, and MNE-BIDS lists such files as volts.
        if suffix != ".set" or follows_table or (listed[differs] != 1).any():
            cautions.append(
                f"{path.name} has {join_names(names[differs])} in {_spelled(own[differs])}, but "
                f"{listing.name} says {_spelled(listed[differs])}. The unit of the "
                f"{'table' if follows_table else 'recording'} was used. Correct the wrong one."
            )

    # Without a table all channels are called EEG, also those with a unit such as "%".
    lacks_unit = is_electrode & np.isnan(units)
    is_most = 2 * np.sum(lacks_unit & is_eeg) > is_eeg.sum()
    is_large = lacks_unit & (sizes > _PLAINLY_VOLTS) & (is_most or bool(listing) or texts == "")
    is_micro = is_most and _typical(sizes[lacks_unit & is_eeg]) > _POSSIBLE_SIZES[1]
    if is_micro:
        units[is_large] = _MICRO
    if is_large.any():
        lack = f"{path.name} gives no"
        if listing:
            lack = f"Neither {path.name} nor {listing.name} gives a"
        cautions.append(
            f"{lack} unit of voltage for "
            f"{join_names(names[is_large])}, whose values are about "
            f"{_typical(sizes[is_large]):.2g}. They were taken for "
            f"{'microvolts' if is_micro else 'volts, and may be far too large'}. State the unit "
            "in the file's header, or in a study's channels.tsv."
        )
    in_volts = (sizes * units)[is_eeg]
    if not _is_possible(in_volts):
        cautions.append(
            f"The EEG of {path.name} is about {_typical(in_volts) / _MICRO:.2g} µV in size, which "
            f"is impossible. Its unit, {_spelled(units[is_eeg])}, seems wrong. Correct it."
        )

    changes = is_signal & np.isfinite(units) & (units != applied)
    for_reader = {str(names[i]): _PREFIXES[units[i]][0] for i in np.flatnonzero(changes)}
    # The only other unit that MNE converts is BrainVision's microsiemens.
    other = np.where(applied == 1, FIFF.FIFF_UNIT_NONE, FIFF.FIFF_UNIT_S)
    codes = np.where(np.isfinite(units), FIFF.FIFF_UNIT_V, other)
    is_open = is_signal & ~is_electrode & (bool(listing) and suffix != ".set")
    return Units(
        gains=dict(zip(names[changes].tolist(), (units / applied)[changes], strict=True)),
        for_reader=for_reader if changes.any() and (texts[changes] == "").all() else None,
        codes=dict(zip(names[is_open].tolist(), codes[is_open].tolist(), strict=True)),
        cautions=cautions,
    )


def _in_volts(unit: str) -> float:
    """Return the size of a unit of voltage, however it is spelled, and NaN for any other text."""
    for size, (_, prefix) in _PREFIXES.items():
        if re.fullmatch(rf"(?:{prefix})[ -]?v(?:o|ol|olts?)?", unit.strip("\0 []()"), re.I):
            return size
    return np.nan


def _file_units(raw: BaseRaw, path: Path) -> tuple[Array, Array, Array]:
    """Return for each channel MNE's factor, the file's unit in volts or NaN, and EDF's text."""
    channels = raw.info["chs"]
    unread = np.full(len(channels), None)
    if path.suffix.lower() == ".set":
        return np.full(len(channels), _MICRO), np.full(len(channels), _MICRO), unread
    if path.suffix.lower() == ".vhdr":
        applied = np.array([channel["range"] for channel in channels], float)
        is_voltage = [channel["unit"] == FIFF.FIFF_UNIT_V for channel in channels]
        return applied, np.where(is_voltage, applied, np.nan), unread
    texts = _edf_unit_texts(path)
    applied = np.array([_EDF_UNITS.get(text, 1.0) for text in texts])
    return applied, np.array([_in_volts(text) for text in texts]), np.array(texts, object)


def _edf_unit_texts(path: Path) -> list[str]:
    """Return the physical dimension of each signal, which MNE does not make public."""
    with path.open("rb") as file:
        n_signals = int(file.read(256)[252:].split(b"\0")[0])
        labels, _, units = ([file.read(n).strip() for _ in range(n_signals)] for n in (16, 80, 8))
    return [
        unit.decode("latin-1")
        for label, unit in zip(labels, units, strict=True)
        if label not in (b"EDF Annotations", b"BDF Annotations")
    ]


def _sizes(raw: BaseRaw) -> Array:
    """Return the standard deviation of each channel, or NaN if it is flat."""
    length = min(raw.n_times, round(_MEASURED_SECONDS * raw.info["sfreq"]))
    start = (raw.n_times - length) // 2
    data = raw.get_data(start=start, stop=start + length, verbose="error")
    with np.errstate(invalid="ignore"):
        return np.where(np.ptp(data, axis=1) > 0, data.std(axis=1), np.nan)


def _typical(sizes: Array) -> float:
    known = sizes[np.isfinite(sizes)]
    return float(np.median(known)) if len(known) else np.nan


def _is_possible(sizes: Array) -> bool:
    """Tell whether channels can have these sizes in volts. Unknown sizes are possible."""
    size = _typical(sizes)
    return bool(np.isnan(size) or _POSSIBLE_SIZES[0] <= size <= _POSSIBLE_SIZES[1])


def _spelled(units: Array) -> str:
    return " or ".join(name for size, (name, _) in _PREFIXES.items() if size in units)
