"""Creating the folder of a BIDS derivative, or checking that an existing one can be resumed."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._version import __version__
from ..io.files import STAGING_PREFIX, copy_file, staged
from ..io.text import read_json, read_text
from .layout import (
    DESCRIPTION_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
    Run,
    Settings,
    is_bids,
    write_json,
)
from .lock import acquire_lock
from .run_tables import read_saved
from .sidecars import OWN_SUFFIXES

_PIPELINE_NAME = "mne-cyclo"
_BIDS_VERSION = "1.9.0"
_LOCK_FILE = ".mne-cyclo.lock"
#: The files that BIDS does not define, and that its validator is told to ignore.
_IGNORED = (
    f"/{SUMMARY_FILE}",
    "*_report.html",
    f"/{REPORT_FILE}",
    *(f"*_{suffix}.*" for suffix in OWN_SUFFIXES),
)


@contextmanager
def open_derivative(runs: list[Run], settings: Settings, overwrite: bool) -> Iterator[None]:
    """Lock the derivative for the block, and write its files that belong to no single run."""
    root = runs[0].root
    folder = runs[0].derivatives
    if not (folder / _LOCK_FILE).exists():  # A stranger's folder must not get even a lock file.
        _check_folder(root, folder, settings, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    with acquire_lock(folder / _LOCK_FILE, f"cleaning into {folder}"):
        is_same = _check_folder(root, folder, settings, overwrite)
        for leftover in list(folder.rglob(f"{STAGING_PREFIX}*")):  # from a process that was killed
            shutil.rmtree(leftover, ignore_errors=True)
        if overwrite:
            # Mark all runs as unfinished now, so that resuming cannot take old results for new.
            for run in runs:
                if not (is_same and _has_broken_table(run)):  # Its result cannot be replaced.
                    run.target("eeg.json").unlink(missing_ok=True)
        if overwrite or not is_bids(folder):
            _write_description(root, folder, settings)
        _complete_ignored(folder / ".bidsignore")
        _copy_shared_files(root, folder, runs)
        yield


def _has_broken_table(run: Run) -> bool:
    try:
        read_saved(run)
    except (KeyError, OSError, ValueError):
        return True
    return False


def _check_folder(root: Path, folder: Path, settings: Settings, overwrite: bool) -> bool:
    """Raise an error unless the folder is empty, or holds this package's results.

    Return whether it was made with these settings.
    """
    if folder.is_relative_to(root) and root / "derivatives" not in folder.parents:
        raise ValueError(
            f"{folder} would write into the data set. Use "
            f"{root / 'derivatives' / _PIPELINE_NAME}, or a folder outside it."
        )
    generated_by: dict[str, Any] = {}
    if is_bids(folder):
        generated_by = (read_json(folder / DESCRIPTION_FILE).get("GeneratedBy") or [{}])[0]
    elif all(path.name.startswith(".") for path in folder.glob("*")):
        return False
    if generated_by.get("Name") != _PIPELINE_NAME:
        raise FileExistsError(f"{folder} holds files of another origin. Name a new folder.")
    previous = _upgraded(generated_by.get("Settings", {}))
    if previous.get("keep_names") != settings.get("keep_names"):  # Each run would be there twice.
        raise FileExistsError(
            f"{folder} was made {'with' if previous.get('keep_names') else 'without'} "
            "keep_names=True (--keep-names), so its files have other names. Do the same again, or "
            "name a new folder."
        )
    if previous != settings and not overwrite:
        raise FileExistsError(
            f"{folder} was made with other settings: {_list_changes(previous, settings)}. Use "
            "those to resume, name a new folder, or clean all runs again with overwrite=True "
            "(--overwrite) and without again= (--again)."
        )
    return previous == settings


def _list_changes(previous: Settings, settings: Settings) -> str:
    """Say in words, which suit a script and the shell alike, what each changed setting was."""
    old, new = (own.get("options", {}) | own | {"options": None} for own in (previous, settings))
    return "; ".join(
        f"{name.replace('_', ' ')} was {'not set' if old.get(name) is None else repr(old[name])}"
        for name in old | new
        if old.get(name) != new.get(name)
    )


def _upgraded(settings: Settings) -> Settings:
    """Return a folder's settings as they are recorded now.

    Earlier releases recorded ``on_gradient``. Without a marker, it left the gradient artifact in.
    """
    if "on_gradient" not in settings.get("options", {}):
        return settings
    options = {key: value for key, value in settings["options"].items() if key != "on_gradient"}
    left_in = {"gradient": False} if settings.get("volume_marker") is None else {}
    return settings | {"options": options} | left_in


def _write_description(root: Path, folder: Path, settings: Settings) -> None:
    """Write ``dataset_description.json`` and ``README``."""
    source = read_json(root / DESCRIPTION_FILE)
    # In ROOT/derivatives/NAME a relative link stays valid when the data set is moved.
    link = "../.." if folder.parents[1:2] == (root,) else root.as_uri()
    description: dict[str, Any] = {
        "Name": f"{source.get('Name', root.name)}, without the scanner's artifacts",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _PIPELINE_NAME, "Version": __version__, "Settings": settings}],
        "DatasetLinks": {"raw": link},
    }
    description |= {
        key: source[key] for key in ("License", "Authors", "HEDVersion") if key in source
    }
    readme = (
        f"The EEG of the linked data set, from which {_PIPELINE_NAME} has removed the pulse "
        f"artifact and any gradient artifact.\n{SUMMARY_FILE} lists each run and flags the "
        f"doubtful ones. {REPORT_FILE} plots their scores, and links to each run's report.\n"
    )
    with staged(folder / DESCRIPTION_FILE, overwrite=True) as temporary:
        write_json(temporary, description)
        temporary.with_name("README").write_text(readme)


def _complete_ignored(path: Path) -> None:
    """Add what ``.bidsignore`` lacks. An earlier release, or the user, may have written it."""
    lines = read_text(path).splitlines() if path.exists() else []
    if absent := [pattern for pattern in _IGNORED if pattern not in lines]:
        with staged(path, overwrite=True) as temporary:
            temporary.write_text("\n".join([*lines, *absent, ""]), "utf-8")


def _copy_shared_files(root: Path, folder: Path, runs: list[Run]) -> None:
    """Copy the files that several runs share: participants, electrodes and coordinate systems."""
    paths = set(root.glob("participants.*"))
    for run in runs:
        for ending in ("electrodes.tsv", "electrodes.json", "coordsystem.json"):
            paths.update(run.positions(ending))
    for path in filter(Path.is_file, paths):
        copy_file(path, folder / path.relative_to(root))
