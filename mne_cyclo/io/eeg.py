"""EEG files, through MNE."""

import importlib.util
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import mne
import numpy as np

from .._log import warn
from ..containers.base import check_size
from .files import check_target, source_files, staged

#: Each ending that can be written: the package that it needs, and the other files that it makes.
_FORMATS: dict[str, tuple[str | None, tuple[str, ...]]] = {
    ".fif": (None, ()),
    ".fif.gz": (None, ()),
    ".vhdr": ("pybv", (".eeg", ".vmrk")),
    ".edf": ("edfio", ()),
    ".set": ("eeglabio", ()),
}
_NAMING = ".*does not conform to MNE naming conventions"


def read_eeg(path: str | PathLike[str]) -> mne.io.BaseRaw:
    """Read a continuous recording in any format that MNE knows by its ending.

    Parameters
    ----------
    path : path-like
        The file: FIF, BrainVision (``.vhdr``), EDF, EEGLAB (``.set``) and others.

    Returns
    -------
    mne.io.Raw
        The recording, loaded.
    """
    path = Path(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _NAMING)
            warnings.filterwarnings("ignore", "Data will be preloaded")
            raw = mne.io.read_raw(path, verbose="warning")
        check_size(len(raw.ch_names), raw.n_times)
        return raw.load_data(verbose="warning")
    except MemoryError:
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        raise ValueError(
            f"{path} cannot be read as a continuous EEG recording: {error or type(error).__name__}"
        ) from error


def check_eeg_target(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> str:
    """Refuse, before any work, a path that a recording cannot be written to. Give its ending."""
    ending = next((ending for ending in _FORMATS if path.name.endswith(ending)), None)
    if ending is None:
        raise ValueError(f"Cannot write {path.name}: the name must end in {', '.join(_FORMATS)}.")
    package, siblings = _FORMATS[ending]
    if package and importlib.util.find_spec(package) is None:
        raise ImportError(f"Writing {ending} needs {package}: pip install {package}")
    for target in (path, *(path.with_suffix(suffix) for suffix in siblings)):
        check_target(target, overwrite, inputs)
    return ending


def write_eeg(path: str | PathLike[str], raw: mne.io.BaseRaw, *, overwrite: bool = False) -> None:
    """Write a recording in the format that its name's ending gives.

    The file appears whole or not at all, and never replaces the one that ``raw`` was read from.

    Parameters
    ----------
    path : path-like
        Ends in ``.fif``, ``.fif.gz``, ``.vhdr``, ``.edf`` or ``.set``. The last three need the
        ``export`` extra, and hold less of ``raw.info`` than FIF does. EDF has 16 bits, and is
        padded to whole seconds.
    raw : mne.io.Raw
        The recording.
    overwrite : bool
        Whether a file of that name may be replaced.
    """
    path = Path(path)
    ending = check_eeg_target(path, overwrite, source_files(raw))
    with staged(path, overwrite, source_files(raw)) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NAMING)
        warnings.filterwarnings("ignore", "Encountered data in .* format. Converting to float32")
        if ending.startswith(".fif"):
            raw.save(temporary, verbose="warning")
        else:
            _export(temporary, raw, ending)


def _export(path: Path, raw: mne.io.BaseRaw, ending: str) -> None:
    if raw.info["bads"]:
        warn(f"{ending} files do not keep which channels are bad: {', '.join(raw.info['bads'])}.")
    if raw.first_samp:  # these formats count from the first sample, and so must the annotations
        marks, start = raw.annotations, raw.first_time
        raw = mne.io.RawArray(raw.get_data(), raw.info, verbose="error")
        onsets = marks.onset - start
        raw.set_annotations(mne.Annotations(onsets, marks.duration, marks.description))
    options = {}
    if ending == ".edf":
        if not all(np.isfinite(raw.get_data(row)).all() for row in range(len(raw.ch_names))):
            raise ValueError("EDF cannot hold the NaN in these data. Write FIF or BrainVision.")
        options["physical_range"] = "channelwise"
    raw.export(path, verbose="warning", **options)
