"""Reading and writing EEG files, in the format of the file's extension."""

import importlib.util
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import mne

from .._log import warn
from ..containers.base import TRIGGER_NAME, check_size
from . import brainvision, edf, eeglab, fif
from .companions import (
    brainvision_companions,
    eeglab_companions,
    named_files,
    recording_files,
    write_mended_header,
)
from .content import pieces
from .files import check_target, source_files, staged
from .notes import restore
from .units import Listing, find_units


class _Format(NamedTuple):
    """A format's module, the package that it needs, and the extensions of its companion files."""

    module: ModuleType
    package: str | None = None
    companions: tuple[str, ...] = ()


#: The formats that can be written, by their extensions.
_FORMATS = {
    ".fif": _Format(fif),
    ".fif.gz": _Format(fif),
    ".vhdr": _Format(brainvision, "pybv", (".eeg", ".vmrk")),
    ".edf": _Format(edf, "edfio"),
    ".set": _Format(eeglab, "eeglabio"),
}
_NAMING_WARNING = ".*does not conform to MNE naming conventions"
#: What MNE says of an EDF file whose channels must be resampled, which it does well only at once.
_MIXED_RATES_WARNING = ".*mixed sampling frequencies"
#: What MNE says of a marker that its rounding to microseconds has put beyond the last sample.
_LIMITED_WARNING = r"Limited \d+ annotation"
#: What MNE says of an EEGLAB file in which a channel other than EEG has fields for a position.
_POSITION_WARNING = "Not setting positions? of"
#: What MNE says of an EEGLAB file that was renamed together with its data.
_RENAMED_WARNING = "Data file name in EEG.data"
#: So many samples at the end of a file are read as a test. MNE needs several to notice mixed rates.
_N_TESTED_SAMPLES = 1000


def read_eeg(path: str | PathLike[str], *, preload: bool = True) -> mne.io.BaseRaw:
    """Read a continuous recording in any format that MNE recognises by its extension.

    From a file of :func:`write_eeg` it also restores what MNE's reader does not return, such as
    the types of channels, bad channels, and the exact names of markers. Voltages in EDF and BDF are
    converted however their unit is spelled. A unit that is missing or impossible is warned of.

    Parameters
    ----------
    path : path-like
        The file: FIF, BrainVision (``.vhdr``), EDF, EEGLAB (``.set``) and others.
    preload : bool
        If False, the data stay on disk where the format allows it, so that
        :func:`mne_cyclo.clean_recording` can read a long recording in pieces.

    Returns
    -------
    mne.io.Raw
        The recording, by default with its data in memory.
    """
    raw, cautions = with_true_units(open_eeg(Path(path), preload), Path(path))
    for caution in cautions:
        warn(caution)
    return raw


def with_true_units(
    raw: mne.io.BaseRaw, path: Path, listing: Listing | None = None
) -> tuple[mne.io.BaseRaw, list[str]]:
    """Return what `open_eeg` has read with its voltages in volts, and any cautions."""
    with _naming_the_file(path):
        units = find_units(raw, path, listing)
    if units.for_reader and not raw.preload:
        raw = open_eeg(path, False, units.for_reader)
    else:  # MNE has no other public way to scale data that stay on disk.
        for name, gain in units.gains.items():
            row = raw.ch_names.index(name)
            raw.load_data(verbose="warning")[row] = gain * raw[row][0]
    for channel in raw.info["chs"]:
        channel["unit"] = units.codes.get(channel["ch_name"], channel["unit"])
    return raw, units.cautions


def open_eeg(path: Path, preload: bool, units: dict[str, str] | None = None) -> mne.io.BaseRaw:
    """Read as `read_eeg` does, but in MNE's units. ``units`` fills blanks in an EDF header."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    with _naming_the_file(path):
        raw = _read_with_notes(path, units)
        check_size(len(raw.ch_names), raw.n_times)
        return raw.load_data(verbose="warning") if preload else prepare_lazy_read(raw)


def _read_with_notes(path: Path, units: dict[str, str] | None) -> mne.io.BaseRaw:
    """Open a file with MNE, and restore what `write_eeg` has noted in it."""
    suffix = path.suffix.lower()
    is_exported = suffix in _FORMATS and _FORMATS[suffix].module is not fif
    notes = _FORMATS[suffix].module.read_notes(path) if is_exported else {}
    # The notes tell the trigger channels. MNE would go by their names, and cut their high bits.
    options: dict[str, object] = {"stim_channel": None} if notes and suffix == ".edf" else {}
    if units:
        options["units"] = units
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NAMING_WARNING)
        warnings.filterwarnings("ignore", "Data will be preloaded")
        if notes:
            warnings.filterwarnings("ignore", _LIMITED_WARNING)
            warnings.filterwarnings("ignore", _POSITION_WARNING)
        opener = {".vhdr": _open_brainvision, ".set": _open_eeglab}.get(suffix)
        raw = opener(path) if opener else mne.io.read_raw(path, verbose="warning", **options)
    if is_exported and not notes and TRIGGER_NAME in raw.ch_names:
        # MNE's own export of a trigger channel is read as EEG, which would then be cleaned.
        notes = {"channels": {TRIGGER_NAME: {"type": "stim"}}}
    restore(raw, notes if is_exported else fif.take_notes(raw))
    if not is_exported:
        fif.drop_repeated_skips(raw)
    return raw


def _open_brainvision(path: Path) -> mne.io.BaseRaw:
    """Open a header with the files that belong to it, whatever it calls them."""
    files = brainvision_companions(path)
    names = named_files(path)
    named = [path.parent / names[kind] if names.get(kind) else None for kind in ("data", "marker")]
    if named == [files.data, files.markers] and names.get("marker", "").endswith(".vmrk"):
        raw = mne.io.read_raw_brainvision(path, verbose="warning")
    else:
        with tempfile.TemporaryDirectory() as folder:
            header = write_mended_header(path, files, Path(folder))
            raw = mne.io.read_raw_brainvision(header, verbose="warning")
    if files.markers is not None:
        restore(raw, brainvision.interval_notes(files.markers, raw))
    for doubt in files.doubts:
        warn(doubt)
    return raw


def _open_eeglab(path: Path) -> mne.io.BaseRaw:
    """Open a data set with the data that belong to it, whatever it calls them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _RENAMED_WARNING)
        raw = mne.io.read_raw_eeglab(path, verbose="warning")
    files = eeglab_companions(path, source_files(raw)[0])
    raw.filenames = [files.data.absolute()]
    for doubt in files.doubts:
        warn(doubt)
    return raw


def prepare_lazy_read(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Return a Raw whose end has been read as a test. It is loaded only if pieces would not do."""
    # Each piece of a compressed file would be unpacked from the file's start.
    if any(path.suffix == ".gz" for path in source_files(raw)):
        return raw.load_data(verbose="warning")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", _MIXED_RATES_WARNING, RuntimeWarning)
        try:
            raw.get_data(start=max(0, raw.n_times - _N_TESTED_SAMPLES), verbose="warning")
            return raw
        except RuntimeWarning:
            pass
    return raw.load_data(verbose="warning")


@contextmanager
def explaining_damage(raw: mne.io.BaseRaw, path: Path) -> Iterator[None]:
    """If the block fails and the file of ``raw`` cannot be read to its end, say that instead.

    Damage in a file that is not loaded shows only during the work, as an error of any type.
    """
    try:
        yield
    except Exception:
        if not raw.preload:
            with _naming_the_file(path):
                for _ in pieces(raw):
                    pass
        raise


@contextmanager
def _naming_the_file(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # each of MNE's readers fails in its own way
        reason = str(error) or type(error).__name__
        raise ValueError(
            f"{path} cannot be read as a continuous EEG recording: {reason}"
        ) from error


def _extension(path: Path) -> str:
    extension = next((extension for extension in _FORMATS if path.name.endswith(extension)), None)
    if extension is None:
        raise ValueError(f"Cannot write {path.name}: the name must end in {', '.join(_FORMATS)}.")
    return extension


def check_eeg_target(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> str:
    """Raise an error if a recording cannot be written to ``path``. Return its extension."""
    extension = _extension(path)
    _, package, companions = _FORMATS[extension]
    if package and importlib.util.find_spec(package) is None:
        raise ImportError(f"Writing {extension} needs {package}: pip install {package}")
    inputs = [file for source in inputs for file in _with_headers(source, path)]
    for target in (path, *map(path.with_suffix, companions)):
        check_target(target, overwrite, inputs)
    return extension


def _with_headers(source: Path, target: Path) -> Iterator[Path]:
    """Yield an input, and the files that are read with it and that ``target`` could replace.

    A Raw knows only its data file, so its headers are those that name that file.
    """
    yield source
    if target.suffix in (".vhdr", ".set") and source.exists():
        headers = source.parent.glob("*.vhdr") if target.suffix == ".vhdr" else []
        for header in filter(Path.is_file, {target, *headers}):
            files = recording_files(header)
            if any(source.samefile(file) for file in files):
                yield from files


def check_eeg_content(path: Path, raw: mne.io.BaseRaw, sfreq: float | None = None) -> list[str]:
    """Refuse a recording that the format of ``path`` cannot hold, and say what it would lose.

    Nothing is written, loaded or warned of. Trigger channels, and for EDF all channels, are read
    once in pieces.

    Parameters
    ----------
    path : Path
        The file to be written. Only its extension matters.
    raw : mne.io.Raw
        The recording.
    sfreq : float | None
        The sampling rate in Hz that the recording will have when it is written, if not its own.

    Returns
    -------
    list of str
        A message for each field that would be dropped or altered, with the cure.

    Raises
    ------
    ValueError
        If the file would be wrong or unreadable.
    """
    module = _FORMATS[_extension(Path(path))].module
    return module.check(raw, raw.info["sfreq"] if sfreq is None else sfreq)


def write_eeg(path: str | PathLike[str], raw: mne.io.BaseRaw, *, overwrite: bool = False) -> None:
    """Write a recording in the format of the file's extension.

    :func:`read_eeg` returns its samples, channels, markers, bad spans, bad channels and start
    time. What the format would corrupt is refused, and what it drops or alters is warned of. The
    file is written atomically, and never replaces the one that ``raw`` was read from.

    Parameters
    ----------
    path : path-like
        Ends in ``.fif``, ``.fif.gz``, ``.vhdr``, ``.edf`` or ``.set``. The last three need the
        ``export`` extra, and hold less of ``raw.info`` than FIF does. EDF has 16 bits.
    raw : mne.io.Raw
        The recording.
    overwrite : bool
        Whether to replace an existing file.
    """
    _write(Path(path), raw, overwrite, on_loss=warn)


def write_eeg_quietly(path: Path, raw: mne.io.BaseRaw, *, overwrite: bool = False) -> list[str]:
    """Write as `write_eeg` does, but return the messages about losses instead of warning.

    A caller that has shown those of `check_eeg_content` shows only the ones that are new, such as
    that of a channel which the cleaning has marked as bad.
    """
    losses: list[str] = []
    _write(path, raw, overwrite, on_loss=losses.append)
    return losses


def _write(
    path: Path, raw: mne.io.BaseRaw, overwrite: bool, on_loss: Callable[[str], None]
) -> None:
    extension = check_eeg_target(path, overwrite, source_files(raw))
    for loss in check_eeg_content(path, raw):
        on_loss(loss)
    with staged(path, overwrite, source_files(raw)) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NAMING_WARNING)
        _FORMATS[extension].module.write(temporary, raw)
