"""The files that a BrainVision or EEGLAB header names, which may have been renamed since."""

import re
import shutil
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import mne

from .text import read_text

#: The lines of a BrainVision header that name its other two files.
_ENTRY = re.compile(r"^(Data|Marker)File[ \t]*=(.*)", re.MULTILINE | re.IGNORECASE)


class Companions(NamedTuple):
    """The data and the markers of a header, and warnings about that choice."""

    data: Path
    markers: Path | None
    doubts: list[str]


def named_files(header: Path) -> dict[str, str]:
    """Return the names of the ``data`` and the ``marker`` file in a BrainVision header."""
    entries = _ENTRY.findall(read_text(header).partition("[Comment]")[0])
    return {kind.lower(): name.strip() for kind, name in entries}


def write_mended_header(header: Path, files: Companions, folder: Path) -> Path:
    """Write a copy of a BrainVision header that names these files, and return its path."""
    markers = ""
    if files.markers is not None:  # MNE takes no other extension, not even in another case.
        markers = shutil.copyfile(files.markers, folder / "mended.vmrk").name
    lines = f"Codepage=UTF-8\nDataFile={files.data.absolute()}\nMarkerFile={markers}"
    text = re.sub(r"(?im)^(Codepage|MarkerFile)[ \t]*=.*\n", "", read_text(header))
    mended = folder / "mended.vhdr"
    mended.write_text(_ENTRY.sub(lambda _: lines, text, count=1), "utf-8")
    return mended


def brainvision_companions(header: Path) -> Companions:
    """Find the data and the markers of a BrainVision header."""
    names = named_files(header)
    if not names.get("data"):
        raise ValueError("it names no DataFile, so it is no BrainVision header.")
    data = _choose(header, names["data"], ".eeg")
    if data is None:
        raise FileNotFoundError(
            f"its data file {names['data']} is missing, and there is no {header.stem}.eeg either. "
            "Put the file beside the header."
        )
    markers = _choose(header, names.get("marker", ""), ".vmrk")
    doubts = _shared(header, data)
    if markers is None and names.get("marker"):
        doubts.append(
            f"The marker file {names['marker']} of {header.name} is missing, and there is no "
            f"{header.stem}.vmrk either, so no markers were read. Put the file beside the header."
        )
    if markers is not None and _owner(header, markers) != _owner(header, data):
        stranger = markers if _owner(header, markers) else data
        is_renamed = Path(names["data"]).stem != data.stem
        if is_renamed or stranger == data:
            raise ValueError(
                f"{data.name} and {markers.name} may be of different recordings, for "
                f"{stranger.name} belongs to another header. Correct DataFile and MarkerFile, or "
                f"give all three files the name {header.stem}."
            )
        doubts += _shared(header, markers)
    return Companions(data, markers, doubts)


def eeglab_companions(header: Path, named: Path) -> Companions:
    """Find the data of an EEGLAB file, given the file that MNE takes for them."""
    data = named if named.suffix.lower() != ".fdt" else _choose(header, str(named), ".fdt") or named
    return Companions(data, None, _shared(header, data))


def recording_files(path: Path) -> list[Path]:
    """Return a header and the files that are read with it. One that cannot be read has none."""
    try:
        if path.suffix.lower() == ".vhdr":
            files = brainvision_companions(path)
        elif path.suffix.lower() == ".set" and any(path.parent.glob("*.fdt")):
            named = mne.io.read_raw_eeglab(path, verbose="error").filenames[0]
            files = eeglab_companions(path, Path(named))
        else:
            return [path]
    except Exception:  # Reading it says why.
        return [path]
    return [file for file in (path, files.data, files.markers) if file is not None]


def _choose(header: Path, name: str, extension: str) -> Path | None:
    """Return the file that a header names, or the one that was renamed with the header."""
    written = PureWindowsPath(name)  # It takes either kind of slash.
    named = None
    if name:
        named = _existing(header.parent / name) or _existing(header.with_name(written.name))
    own = _existing(header.with_name(header.stem + written.suffix)) if written.suffix else None
    if own is None and (named is None or _owner(header, named)):
        own = _existing(header.with_suffix(extension))
    if named is None or own is None or named.samefile(own):
        return named or own
    if _owner(header, named) or named.parent.resolve() != header.parent.resolve():
        return own
    raise ValueError(
        f"it names {named.name}, but {own.name} lies beside it too, and either may be its own. "
        "Move the wrong one away."
    )


def _existing(path: Path) -> Path | None:
    """Return the file of this name, in any case, since Windows and macOS ignore the case."""
    if path.is_file():
        return path
    files = path.parent.iterdir() if path.parent.is_dir() else ()
    found = [file for file in files if file.name.casefold() == path.name.casefold()]
    return found[0] if len(found) == 1 and found[0].is_file() else None


def _owner(header: Path, file: Path) -> Path | None:
    """Return the other header whose name a file bears, if there is one."""
    other = _existing(file.with_suffix(header.suffix))
    return None if other is None or other.samefile(header) else other


def _shared(header: Path, file: Path) -> list[str]:
    if (owner := _owner(header, file)) is None:
        return []
    return [
        f"{header.name} names {file.name}, which belongs to {owner.name} too. If the header was "
        f"renamed, this may be another recording's: put its own beside it, as "
        f"{header.stem}{file.suffix}."
    ]
