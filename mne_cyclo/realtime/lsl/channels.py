"""The types and units of a source's channels, from what it declares and what the user says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne_lsl.lsl import StreamInfo

from .source import Channels

_VOLTAGE_TYPES = ("eeg", "ecg", "eog", "emg", "seeg", "ecog", "dbs", "bio")
#: The power of ten of each unit, by its spellings. mne-lsl itself writes the power.
_POWERS = {
    **dict.fromkeys(["v", "volt", "volts", "0"], 0),
    **dict.fromkeys(["mv", "millivolt", "millivolts", "-3"], -3),
    **dict.fromkeys(["uv", "μv", "microvolt", "microvolts", "-6"], -6),
    **dict.fromkeys(["nv", "nanovolt", "nanovolts", "-9"], -9),
}
#: The spellings that LSL's conventions and mne-lsl both know, where there is one.
_SPELLINGS = {0: "volts", -3: "millivolts", -6: "microvolts", -9: "-9"}
#: The types that amplifiers declare and mne-lsl would take for EEG, with their names in MNE.
_OTHER_TYPES = {
    **dict.fromkeys(["trigger", "triggers", "trg", "status"], "stim"),
    **dict.fromkeys(["aux", "acc", "accelerometer", "counter"], "misc"),
    "ekg": "ecg",
}


@dataclass(frozen=True)
class ChannelOptions:
    """What the user says of the channels, which overrides what the source declares."""

    #: MNE's type of some channels, by their names.
    types: Mapping[str, str]
    #: The channels to pass on uncleaned.
    bads: Sequence[str]
    #: The unit of all voltages, or None to take those that are declared.
    unit: str | None


def channels_of_stream(description: StreamInfo, options: ChannelOptions) -> Channels:
    """Return the channels of an LSL stream."""
    info = description.get_channel_info()
    blank = [None] * info["nchan"]
    for name, kind in zip(info.ch_names, description.get_channel_types() or blank, strict=False):
        if known := _OTHER_TYPES.get(str(kind).strip().lower()):
            info.set_channel_types({name: known}, on_unit_change="ignore")
    units = [*(description.get_channel_units() or []), *blank][: info["nchan"]]
    dtype = "float32" if description.dtype in (np.float32, np.int16, np.int8) else "float64"
    return _channels(info, units, dtype, options)


def channels_of_file(raw: mne.io.BaseRaw, options: ChannelOptions) -> Channels:
    """Return the channels of a recording, which MNE has read in volts."""
    if options.unit is not None:
        raise ValueError("--unit is for a stream. A file gives its own units, so leave it out.")
    return _channels(raw.info, ["0"] * len(raw.ch_names), "float64", options)


def _channels(
    info: mne.Info, declared: Sequence[str | None], dtype: str, options: ChannelOptions
) -> Channels:
    info = _corrected(info, options)
    units = [unit or "none" for unit in declared]
    scales = np.ones((len(units), 1))
    unknown = []
    for row, kind in enumerate(info.get_channel_types()):
        info["chs"][row]["unit_mul"] = 0
        if kind in _VOLTAGE_TYPES:
            power = _POWERS.get((options.unit or units[row]).strip().casefold())
            if power is None:
                unknown.append(info.ch_names[row])
            else:
                units[row] = _SPELLINGS[power]
            scales[row] = 10.0 ** (_POWERS["microvolts"] if power is None else power)
    return Channels(info=info, units=units, scales=scales, dtype=dtype, without_unit=unknown)


def _corrected(info: mne.Info, options: ChannelOptions) -> mne.Info:
    if missing := [name for name in (*options.types, *options.bads) if name not in info.ch_names]:
        raise ValueError(
            f"There is no channel {missing[0]!r}. There are {', '.join(info.ch_names)}."
        )
    info = info.copy().set_channel_types(dict(options.types), on_unit_change="ignore")
    info["bads"] = list(dict.fromkeys([*info["bads"], *options.bads]))
    if not len(mne.pick_types(info, eeg=True)):
        raise ValueError(
            "The source declares no good EEG channel. Set the stream's type to EEG in the program "
            "that sends it, or name the channels, as in --types Fp1=eeg Fp2=eeg."
        )
    return info
