"""The logs of the heart that scanners write in their makers' own forms."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._typing import Array
from ..rhythm.intervals import offsets_from_nearest
from ..rhythm.physio_log import PhysioLog
from .text import read_text

#: A Siemens scanner counts time in ticks of 2.5 ms from midnight.
_TICKS_PER_SECOND = 400
_SECONDS_PER_DAY = 86400
#: A CMRR log is interpolated over holes of up to this many seconds. Chosen by judgement.
_MAX_HOLE = 0.1
#: A row of a CMRR log that holds a sample. One with a fourth cell marks a trigger instead.
_CMRR_SAMPLE = re.compile(r"^ *(\d+)[ \t]+(\w+)[ \t]+(\d+)[ \t]*$", re.MULTILINE)
#: A row of its ``_Info.log``: the volume, the slice, and the tick at which that began.
_CMRR_SLICE = re.compile(r"^ *(\d+)[ \t]+\d+[ \t]+(\d+)[ \t]+\d+", re.MULTILINE)
#: In a ``.puls`` file, this many settings come first, and values from this on are marks.
_N_SIEMENS_SETTINGS = 4
_FIRST_SIEMENS_MARK = 5000
#: Philips does not state its rate in Hz. The heartbeats of the recording settle the true one.
_PHILIPS_SFREQ = 500.0
#: Its columns of the filtered ECG and of the finger pulse.
_PHILIPS_COLUMNS = ["v1", "v2", "ppu"]


def read_cmrr(path: Path) -> PhysioLog:
    """Read a ``_PULS.log`` or ``_ECG.log``, and the volumes from the ``_Info.log`` beside it."""
    text = read_text(path)
    rows = pd.DataFrame(_CMRR_SAMPLE.findall(text), columns=["tick", "channel", "value"])
    step = re.search(r"SampleTime\s*=\s*([1-9]\d*)", text)
    if step is None or rows.empty:
        raise _not_a(path, "CMRR log with a SampleTime and samples")
    first = int(rows["tick"].iloc[0])
    rows["tick"] = _ticks_since(rows["tick"].to_numpy(int), first)
    grid = np.arange(0, rows["tick"].max() + 1, int(step[1]))
    signals = []
    for _, channel in rows.sort_values("tick").groupby("channel"):
        ticks = channel["tick"].to_numpy()
        signal = np.interp(grid, ticks, channel["value"].to_numpy(float))
        signal[np.abs(offsets_from_nearest(grid, ticks)) > _MAX_HOLE * _TICKS_PER_SECOND / 2] = (
            np.nan
        )
        signals.append(signal)

    volumes = np.empty(0)
    info = path.with_name(f"{path.name.rpartition('_')[0]}_Info.log")
    if info.is_file():
        slices = np.array(_CMRR_SLICE.findall(read_text(info)), int).reshape(-1, 2)
        onsets = pd.Series(_ticks_since(slices[:, 1], first)).groupby(slices[:, 0]).min()
        volumes = np.unique(onsets) / _TICKS_PER_SECOND
    sfreq = _TICKS_PER_SECOND / int(step[1])
    return PhysioLog(name=path.name, signals=np.array(signals), sfreq=sfreq, volumes=volumes)


def _ticks_since(ticks: Array, first: int) -> Array:
    """Count ticks from the first one, also across midnight."""
    day = _SECONDS_PER_DAY * _TICKS_PER_SECOND
    return (ticks - first + day // 2) % day - day // 2


def read_siemens_pulse(path: Path) -> PhysioLog:
    """Read a ``.puls`` file. Its rate differs between scanners, and follows from its duration."""
    text = read_text(path)
    times = [re.search(rf"Log{end}MDHTime:\s*(\d+)", text) for end in ("Start", "Stop")]
    body, _, _ = text.partition("ECG  Freq Per")
    # Remarks stand between the marks 5002 and 6002.
    words = re.sub(r"\b5002\b.*?\b6002\b", " ", body, flags=re.DOTALL).split()
    values = np.array([word for word in words[_N_SIEMENS_SETTINGS:] if word.isdecimal()], float)
    start, stop = (int(time[1]) / 1000 if time else 0 for time in times)
    if not all(times) or start == stop:
        raise _not_a(path, "whole Siemens log, which ends with its start and stop times")
    signal = values[values < _FIRST_SIEMENS_MARK]
    sfreq = len(signal) / ((stop - start) % _SECONDS_PER_DAY)
    return PhysioLog(name=path.name, signals=signal[None], sfreq=sfreq)


def read_philips(path: Path) -> PhysioLog:
    """Read a ``SCANPHYSLOG``, whose header names its columns."""
    text = read_text(path)
    header = re.search(r"^#\s*(v1raw\b.*)", text, re.MULTILINE)
    try:
        table = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+",
            comment="#",
            names=header[1].split() if header else [],
            usecols=_PHILIPS_COLUMNS,
            dtype=float,
        )
    except ValueError as error:
        raise _not_a(path, "Philips log with the columns v1, v2 and ppu") from error
    return PhysioLog(name=path.name, signals=table.to_numpy().T, sfreq=_PHILIPS_SFREQ)


def _not_a(path: Path, kind: str) -> ValueError:
    return ValueError(f"{path.name} is not a {kind}. Copy it again, or convert it to BIDS.")
