"""The types and units of a source's channels, from what it declares and what the user says."""

from argparse import Namespace
from collections.abc import Sequence

import mne
import numpy as np
from mne_lsl.lsl import StreamInfo

from ..._log import warn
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


def channels_of_stream(description: StreamInfo, args: Namespace) -> Channels:
    """Return the channels of an LSL stream."""
    info = description.get_channel_info()
    blank = [None] * info["nchan"]
    for name, kind in zip(info.ch_names, description.get_channel_types() or blank, strict=False):
        if known := _OTHER_TYPES.get(str(kind).strip().lower()):
            info.set_channel_types({name: known}, on_unit_change="ignore")
    units = [*(description.get_channel_units() or []), *blank][: info["nchan"]]
    dtype = "float32" if description.dtype in (np.float32, np.int16, np.int8) else "float64"
    return _channels(info, units, dtype, args)


def channels_of_file(raw: mne.io.BaseRaw, args: Namespace) -> Channels:
    """Return the channels of a recording, which MNE has read in volts."""
    if args.unit is not None:
        raise ValueError("--unit is for a stream. A file gives its own units, so leave it out.")
    return _channels(raw.info.copy(), ["0"] * len(raw.ch_names), "float64", args)


def _channels(
    info: mne.Info, declared: Sequence[str | None], dtype: str, args: Namespace
) -> Channels:
    _apply_options(info, args)
    units = [unit or "none" for unit in declared]
    scales = np.ones((len(units), 1))
    unknown = []
    for row, kind in enumerate(info.get_channel_types()):
        info["chs"][row]["unit_mul"] = 0
        if kind in _VOLTAGE_TYPES:
            power = _POWERS.get((args.unit or units[row]).strip().casefold())
            if power is None:
                unknown.append(info.ch_names[row])
            else:
                units[row] = _SPELLINGS[power]
            scales[row] = 10.0 ** (_POWERS["microvolts"] if power is None else power)
    if unknown and args.record is not None:
        warn(
            f"The stream gives no known unit for {len(unknown)} channels, such as {unknown[0]}. "
            "They are recorded as microvolts, which is LSL's convention. If not, pass --unit."
        )
    return Channels(info, units, scales, dtype)


def _apply_options(info: mne.Info, args: Namespace) -> None:
    if wrong := [pair for pair in args.types if "=" not in pair]:
        raise ValueError(f"--types takes CHANNEL=TYPE, such as AUX1=ecg; got {wrong[0]!r}.")
    types = {name: kind.lower() for name, kind in (pair.rsplit("=", 1) for pair in args.types)}
    if missing := [name for name in (*types, *args.bads) if name not in info.ch_names]:
        raise ValueError(
            f"There is no channel {missing[0]!r}. There are {', '.join(info.ch_names)}."
        )
    info.set_channel_types(types, on_unit_change="ignore")
    info["bads"] = list(dict.fromkeys([*info["bads"], *args.bads]))
    if not len(mne.pick_types(info, eeg=True)):
        raise ValueError(
            "The source declares no good EEG channel. Set the stream's type to EEG in the program "
            "that sends it, or name the channels, as in --types Fp1=eeg Fp2=eeg."
        )
