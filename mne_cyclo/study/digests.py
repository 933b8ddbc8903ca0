"""Noticing that the source of a cleaned run has changed."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..io.companions import recording_files
from ..io.physio import BIDS_ENDINGS
from .layout import Run
from .physio import log_files
from .source import acquisition_times

_SIDECARS = ("eeg.json", "channels.tsv", "channels.json", "events.tsv", "events.json")
#: The bytes at the start of each file that enter the digest of the first two forms of a folder.
_EARLY_DIGEST_BYTES = 2**20


def source_digests(run: Run, with_log: bool = False) -> dict[str, str]:
    """Return the SHA-256 of each file that a run is read from, by its path below the root."""
    paths = [*_recording_files(run.source)]
    if with_log:
        paths += log_files(run)
    for ending in _SIDECARS:
        paths += run.sidecars(ending)
    digests = {path: file_digest(path) for path in dict.fromkeys(paths) if path.is_file()}
    for path, text in acquisition_times(run).items():  # The other rows belong to other runs.
        digests[path] = hashlib.sha256(text.encode()).hexdigest()
    return {
        Path(os.path.relpath(path, run.root)).as_posix(): digest for path, digest in digests.items()
    }


def _recording_files(path: Path) -> Iterable[Path]:
    yield from (path, *map(path.with_suffix, (".eeg", ".vmrk", ".fdt")))
    yield from recording_files(path)


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def changed_files(run: Run, record: dict[str, Any]) -> list[str]:
    """Return the names of the files that were changed, added or removed since a record was made."""
    if "SourceDigests" not in record:
        return [] if record["SourceDigest"] == _early_digest(run) else [run.source.name]
    with_log = any(name.endswith(BIDS_ENDINGS) for name in record["SourceDigests"])
    differences = record["SourceDigests"].items() ^ source_digests(run, with_log).items()
    return sorted({Path(name).name for name, _ in differences})


def _early_digest(run: Run) -> str:
    """Return one SHA-256 of the size and the start of the channels, events and data files."""
    digest = hashlib.sha256()
    data_files = [run.source, run.source.with_suffix(".eeg"), run.source.with_suffix(".fdt")]
    for path in (*run.candidates("channels.tsv"), *run.candidates("events.tsv"), *data_files):
        if path.is_file():
            with path.open("rb") as file:
                digest.update(b"%d %s" % (path.stat().st_size, file.read(_EARLY_DIGEST_BYTES)))
    return digest.hexdigest()
