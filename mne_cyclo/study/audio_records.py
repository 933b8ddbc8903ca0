"""What a command on a folder of audio keeps in a hidden folder, so that it can resume.

The tables are for the user, who may open and save them, and so they are never read back. The JSON
files here are a file format. One that cannot be read counts as absent, which costs only time.
"""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any

from .._log import warn
from ..io.files import STAGING_PREFIX, check_target, staged
from ..io.text import read_json
from .digests import file_digest
from .layout import Settings, write_json
from .lock import acquire_lock
from .summary import Row

_HIDDEN_FOLDER = ".mne-cyclo"


@dataclass(frozen=True)
class Record:
    """How a recording's outputs were made. It is written after them."""

    #: The SHA-256 of the recording.
    source: str
    settings: Settings
    version: str
    #: The endings of the outputs.
    endings: list[str]
    cells: Row
    warnings: list[str]
    #: The columns of its rows in the table for all files, if there is such a table.
    sounds: dict[str, list[Any]] | None


class Records:
    """The hidden files of one command in the folder ``results``. A name is that of the outputs."""

    def __init__(self, results: Path, command: str) -> None:
        self._results = results
        self._folder = results / _HIDDEN_FOLDER / command
        self._files = self._folder / "files"
        self._overwriting = self._folder / "overwriting"
        self._written = self._folder / "written.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the records for the block, and clear away what a killed command was writing."""
        self._files.mkdir(parents=True, exist_ok=True)
        with acquire_lock(self._folder / "lock", f"writing into {self._results}"):
            for leftover in list(self._folder.rglob(f"{STAGING_PREFIX}*")):
                shutil.rmtree(leftover, ignore_errors=True)
            yield

    @contextmanager
    def drafts(self) -> Iterator[Path]:
        """Yield an empty folder, for files that may or may not be moved into place."""
        folder = self._folder / f"{STAGING_PREFIX}drafts"
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def names(self) -> set[str]:
        """Return the names that have a record."""
        return {path.stem for path in self._files.glob("*.json")}

    def read(self, name: str) -> Record | None:
        """Return a record, or None if there is none that can be used."""
        try:
            return Record(**read_json(self._files / f"{name}.json"))
        except (OSError, TypeError, ValueError):
            return None

    def write(self, name: str, record: Record) -> None:
        """Save a record."""
        with staged(self._files / f"{name}.json", overwrite=True) as temporary:
            write_json(temporary, asdict(record))

    def forget(self, name: str) -> None:
        """Remove any record of this name."""
        (self._files / f"{name}.json").unlink(missing_ok=True)

    @property
    def is_overwriting(self) -> bool:
        """Whether a command has begun to replace all results, and has not finished."""
        return self._overwriting.exists()

    def begin_overwriting(self, names: Iterable[str]) -> None:
        """Mark the files as unfinished, so that resuming cannot take old results for new."""
        for name in names:
            self.forget(name)
        self._overwriting.touch()

    def end_overwriting(self) -> None:
        """Note that all results are new."""
        self._overwriting.unlink(missing_ok=True)

    def has_written(self, path: Path) -> bool:
        """Return whether ``update`` has written a file of this name."""
        return path.name in self._read_written()

    def update(
        self, path: Path, basis: str, write: Callable[[Path], None], overwrite: bool
    ) -> None:
        """Bring a file that covers all recordings up to date. ``basis`` is a digest of its data.

        Without ``overwrite``, a file that the user has changed is kept under another name.
        """
        written = self._read_written()
        bases = written.get(path.name, {})  # by the digest of the file, with the newest last
        digest = file_digest(path) if path.is_file() else None
        is_edited = digest is not None and digest not in bases
        newest = next(reversed(bases.values()), None)
        if digest is not None and not overwrite and bases.get(digest, newest) == basis:
            return
        check_target(path, overwrite or bool(bases))
        with self.drafts() as folder:
            draft = folder / path.name
            write(draft)
            if is_edited and not overwrite:
                _set_aside(path)
            # Both files are known while one replaces the other, in case the command is killed.
            present = {digest: bases[digest]} if digest in bases else {}
            written[path.name] = present | {file_digest(draft): basis}
            with staged(self._written, overwrite=True) as temporary:
                write_json(temporary, written)
            with staged(path, overwrite=True) as temporary:  # It may be on another disk.
                shutil.move(draft, temporary)

    def _read_written(self) -> dict[str, Any]:
        try:
            return read_json(self._written)
        except (OSError, ValueError):
            return {}


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}_edited_{number}") for number in count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    warn(f"{path.name} was changed by another program, and is kept as {kept.name}.")
