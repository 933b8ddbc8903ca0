"""``read_physio``: the ECG or the finger pulse that a scanner has logged.

This module reads BIDS's form. The makers' own forms are in ``physio_makers.py``.
"""

import re
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..rhythm.limits import MIN_FINGER_SFREQ
from ..rhythm.physio_log import PhysioLog
from .physio_makers import read_cmrr, read_philips, read_siemens_pulse
from .text import read_json

#: The endings of a BIDS log. The specification asks for the first.
BIDS_ENDINGS = ("physio.tsv.gz", "physio.tsv")
#: The names of files that are taken for logs, also of those that cannot be read.
_LOG_NAME = re.compile(
    r"physio\.(tsv(\.gz)?|json)$|\.(puls|ecg|resp)$|_(puls|ecg|resp|info)\.log$|^scanphyslog"
    r"|^(ppg|ecg\d?)data",
    re.IGNORECASE,
)
#: The columns that hold the heart. BIDS's own name is the first.
_CARDIAC_COLUMN = re.compile(r"cardiac|e[ck]g|ppg|puls|pleth", re.IGNORECASE)
#: Those that hold what a program has made of it, and no signal.
_DERIVED_COLUMN = re.compile(r"trig|peak|rate|mark", re.IGNORECASE)
#: A log's triggers that start within this many seconds of its StartTime are those of its scan.
_TRIGGER_TOLERANCE = 0.1


def read_physio(path: str | PathLike[str]) -> PhysioLog:
    """Read the ECG or the finger pulse that a scanner has logged, to take the beats from.

    The log has its own clock. A cleaner places it on the EEG's by the volumes, and verifies that
    against the heartbeats which the recording shows itself.

    Parameters
    ----------
    path : path-like
        One of these files:

        - A BIDS ``_physio.tsv.gz`` with a ``cardiac`` column. Its JSON sidecar may be inherited.
          ``StartTime`` counts from the first volume, or in an ``eeg`` folder from the EEG's start.
        - The ``_PULS.log`` or ``_ECG.log`` of a CMRR sequence, with its ``_Info.log`` beside it.
        - A Siemens ``.puls``.
        - A Philips ``SCANPHYSLOG``.

    Returns
    -------
    mne_cyclo.rhythm.PhysioLog
        The log. Pass it as ``beats=`` to a cleaner or to :func:`clean_recording`, or as ``source=``
        to :func:`find_beats`.
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the name of the log.")
    name = path.name.lower()
    if name.endswith(BIDS_ENDINGS):
        log = _read_bids(path)
    elif name.endswith(("_puls.log", "_ecg.log")):
        log = read_cmrr(path)
    elif name.endswith(".puls"):
        log = read_siemens_pulse(path)
    elif "scanphyslog" in name:
        log = read_philips(path)
    else:
        raise ValueError(
            f"{path.name} is not a log of the heart that can be read. Name a BIDS _physio.tsv.gz, "
            "a CMRR _PULS.log or _ECG.log, a Siemens .puls or a Philips SCANPHYSLOG. Convert any "
            "other log to BIDS."
        )
    if log.sfreq < MIN_FINGER_SFREQ:
        raise ValueError(
            f"{path.name} is sampled at {log.sfreq:.3g} Hz, but at least {MIN_FINGER_SFREQ:g} Hz "
            "is needed. Check that the file is whole, and that its rate is stated in Hz."
        )
    return log


def is_physio_name(path: Path) -> bool:
    """Return whether a file is named like a scanner's log."""
    return bool(_LOG_NAME.search(path.name))


def entities(path: Path) -> set[str]:
    """Return the entities of a BIDS name, such as ``run-1``."""
    return set(path.name.split("_")[:-1])


def physio_sidecars(path: Path) -> list[Path]:
    """Return the JSON files that a BIDS log inherits, the most specific last."""
    folders = list(path.absolute().parents)
    roots = [
        i for i, folder in enumerate(folders) if (folder / "dataset_description.json").exists()
    ]
    sidecars: list[Path] = []
    for folder in reversed(folders[: 1 + min(roots, default=0)]):
        found = [each for each in folder.glob("*physio.json") if entities(each) <= entities(path)]
        sidecars += sorted(found, key=lambda each: (len(entities(each)), each.name))
    return sidecars


def cardiac_columns(path: Path) -> list[int]:
    """Return the columns of a BIDS log that hold an ECG or a finger pulse."""
    return [
        index
        for index, name in enumerate(_metadata(path)["Columns"])
        if _CARDIAC_COLUMN.search(name) and not _DERIVED_COLUMN.search(name)
    ]


def _metadata(path: Path) -> dict[str, Any]:
    """Return the merged sidecars of a BIDS log, with the three entries that it needs."""
    merged: dict[str, Any] = {}
    for sidecar in physio_sidecars(path):
        merged |= read_json(sidecar)
    needed = f"in the JSON sidecar of {path.name}. Add or correct it."
    for key in ("SamplingFrequency", "StartTime"):
        try:
            merged[key] = float(np.asarray_chkfinite(merged[key], float).item())
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"There must be a number {key} {needed}") from None
    columns = merged.get("Columns")
    if not isinstance(columns, list) or not all(isinstance(name, str) for name in columns):
        raise ValueError(f"There must be a list of names, Columns, {needed}")
    return merged


def _read_bids(path: Path) -> PhysioLog:
    metadata = _metadata(path)
    names, sfreq, zero = metadata["Columns"], metadata["SamplingFrequency"], -metadata["StartTime"]
    if not (cardiac := cardiac_columns(path)):
        raise ValueError(
            f"{path.name} has no cardiac column, only {', '.join(names)}. Name the log that holds "
            "the pulse or the ECG."
        )
    table = _read_table(path, names)
    log = {"name": path.name, "signals": table[cardiac], "sfreq": sfreq}
    if path.absolute().parent.name == "eeg":
        return PhysioLog(**log, eeg_start=zero)
    volumes = np.array([zero])
    if "trigger" in names and sfreq > 0:
        triggers = _rises(table[names.index("trigger")]) / sfreq
        triggers = triggers[triggers > zero - _TRIGGER_TOLERANCE]
        if len(triggers):
            volumes = triggers
    return PhysioLog(**log, volumes=volumes)


def _read_table(path: Path, names: list[str]) -> Array:
    """Return the columns as rows. BIDS has no header, but some converters write one."""
    try:
        table = pd.read_csv(
            path, sep=r"\s+", header=None, na_values=names, skip_blank_lines=False, dtype=float
        )
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise ValueError(
            f"{path.name} is damaged, or no table of numbers ({error}). Copy or convert it again."
        ) from error
    if table.shape[1] != len(names):
        raise ValueError(
            f"{path.name} has {table.shape[1]} columns, but its JSON sidecar names {len(names)}. "
            "Correct Columns."
        )
    has_header = table.iloc[0].isna().all()
    return table.to_numpy()[int(has_header) :].T


def _rises(trigger: Array) -> Array:
    """Return the samples at which a trigger leaves the level at which it idles."""
    if not np.isfinite(trigger).any():
        return np.empty(0)
    # A flag may be 1 for most of each volume. A voltage may idle high.
    idle = 0 if np.nanmax(trigger) == 1 else np.nanmedian(trigger)
    departures = np.nan_to_num(np.abs(trigger - idle))
    is_on = departures > departures.max() / 2
    return np.flatnonzero(np.diff(is_on.astype(int), prepend=0) > 0)
