"""Mocks of the amplifiers' LSL programs: the fields that their sources declare, and their data."""

import uuid
from typing import NamedTuple

import numpy as np
from helpers import simulated
from mne_lsl.lsl import StreamInfo

SFREQ = 500
N_EEG = 4
#: The samples at which a trigger begins, and its codes. 32768 is the port's highest bit.
ONSETS = np.arange(303, 9900, 411)
CODES = np.resize([7, 1, 32768], len(ONSETS))


def recording():
    return simulated(duration=20, n_channels=N_EEG, sfreq=SFREQ).raw


def sensor():
    """An AUX input in volts."""
    return 1e-3 * np.sin(np.arange(recording().n_times) / SFREQ)


def port(idle):
    """A trigger port. With -1 it is sent only where it changes, and with 0 it is held."""
    values = np.full(recording().n_times, idle)
    for onset, code in zip(ONSETS, CODES, strict=True):
        values[onset : onset + (1 if idle else 20)] = code
        values[onset + 20] = 0
    return values


def describe(channels, dtype="float32", sfreq=SFREQ, name=None):
    name = name or uuid.uuid4().hex
    description = StreamInfo(name, "EEG", len(channels), sfreq, dtype, name)
    parent = description.desc.append_child("channels")
    for fields in channels:
        node = parent.append_child("channel")
        for key, value in fields.items():
            node.append_child_value(key, value)
    return description


class Amplifier(NamedTuple):
    description: StreamInfo
    #: Of shape (n_channels, n_times).
    numbers: np.ndarray
    #: MNE's types of the channels that follow the EEG.
    types: list[str]
    #: The size of one count of the EEG in volts, or 0 for floats.
    step: float


def _amplifier(dtype, step, fields, *others):
    channels = [{"label": name, "type": "EEG", **fields} for name in recording().ch_names]
    eeg = np.rint(recording().get_data() / step) if step else recording().get_data() * 1e6
    numbers = np.vstack([eeg, *(values for _, values, _ in others)])
    numbers = numbers.astype(np.int64 if step else float).astype(dtype)
    description = describe([*channels, *(fields for fields, _, _ in others)], dtype)
    return Amplifier(description, numbers, [kind for _, _, kind in others], step)


def _channel(label, kind, unit, **more):
    return {"label": label, "type": kind, "unit": unit, **more}


def brainamp():
    trigger = _channel("triggerStream", "EEG", "code"), port(-1), "stim"
    return _amplifier("float32", 0, {"unit": "microvolts", "scaling_factor": "1"}, trigger)


def brainamp_raw():
    trigger = _channel("triggerStream", "AUX", "code"), port(-1), "stim"
    return _amplifier("int16", 5e-7, {"unit": "microvolts", "scaling_factor": "0.500000"}, trigger)


def brainamp_raw_older():
    trigger = _channel("triggerStream", "EEG", "code", scalingfactor="0,1"), port(-1), "stim"
    return _amplifier("int16", 1e-7, {"unit": "microvolts", "scalingfactor": "0,1"}, trigger)


def rda():
    count = np.cumsum(port(-1) > 0)
    index = _channel("MkIdx", "Marker", "Counts (decimal)"), count, "syst"
    return _amplifier("float32", 0, {"unit": "microvolts"}, index)


def liveamp():
    return _amplifier(
        "float32",
        0,
        {"unit": "microvolts"},
        (_channel("AUX_1", "AUX", "microvolts"), sensor() * 1e6, "misc"),
        (_channel("SampleCounter", "SampleCounter", ""), np.arange(1, len(sensor()) + 1), "syst"),
        (_channel("STETriggerIn", "Trigger", "integer"), port(-1), "stim"),
        (_channel("STESync", "SyncPulse", "integer"), np.minimum(port(-1), 1), "syst"),
    )


def actichamp():
    return _amplifier(
        "float32",
        0,
        {"unit": "microvolts"},
        (_channel("AUX_1", "AUX", "microvolts"), sensor() * 1e6, "misc"),
        (_channel("Markers", "Markers", ""), port(-1), "stim"),
    )


def egi():
    return _amplifier(
        "int32",
        2e-8,
        {"unit": "counts", "conversion": "0.020000"},
        (_channel("PIB1", "AUX", "counts", conversion="-0.001"), np.rint(sensor() / -1e-9), "misc"),
        (_channel("DIN", "DIN", "uint16"), port(0), "stim"),
    )


PROGRAMS = [brainamp, brainamp_raw, brainamp_raw_older, rda, liveamp, actichamp, egi]
