"""``localize`` and ``separate`` on a folder: the table of its files, its report, and resuming.

A file is done if its record fits the recording and the settings, and its outputs exist. Any other
is analysed, and an output that is in the way is compared with the new one. If they are the same,
it stays. If not, the file fails unless it may be overwritten. That one rule covers a command that
was killed, a recording that has changed, and results that have no records.
"""

import hashlib
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import soundfile

from .._log import log_level, warn
from .._version import __version__
from ..containers.base import join_names
from ..evaluation.sounds import add_file_table, count_statuses, files_to_show
from ..evaluation.writer import ReportWriter, save_report
from ..io.audio import read_audio
from ..io.files import check_target, check_typed_target, write_table
from .audio import REPORT_EXTENSIONS, Analysis, AudioTask, printable, report_title, warnings_about
from .audio_layout import AudioLayout
from .audio_records import Record, Records
from .digests import file_digest
from .summary import Row

#: The seconds between updates of the table. One after each file would take quadratic time.
_TABLE_INTERVAL = 10.0
#: The most names that a message lists. Chosen by judgement.
_MAX_LISTED = 10
#: The columns of the table for all files if it has no rows.
_SOUND_COLUMNS = ["file", "onset", "duration", "label", "confidence"]


class FileOutcome(NamedTuple):
    """A line about one file's result or, if it failed, about the cause; and its warnings."""

    text: str
    failed: bool
    warnings: list[str]


class AudioFolder:
    """The work on a folder: within ``opened``, ``process`` each waiting file, and ``finish``.

    The constructor checks all that can be checked before anything is written.
    """

    def __init__(
        self, task: AudioTask, source: Path, output: Path, report: Path | None, overwrite: bool
    ) -> None:
        self._task = task
        self._source = source
        self._report = report
        self._overwrite = overwrite
        self._layout = layout = AudioLayout(task, source, output)
        self._inputs = {os.path.realpath(path) for path in layout.names}
        self._records = Records(layout.results, task.NAME)
        self._done: dict[Path, Record] = {}
        self._failures: dict[Path, str] = {}
        self._table_time = 0.0
        if report is not None and report.parent == output:
            output.mkdir(parents=True, exist_ok=True)
        for path in filter(None, (layout.joint_table, report, layout.table)):
            if path != layout.table or path.parent.is_dir():
                extensions = REPORT_EXTENSIONS if path is report else (".tsv",)
                is_own = self._records.has_written(path)
                check_typed_target(path, extensions, overwrite or is_own, ())

    @property
    def n_files(self) -> int:
        """The number of recordings."""
        return len(self._layout.names)

    @contextmanager
    def opened(self) -> Iterator[list[Path]]:
        """Lock the results for the block, and yield the files that are not done."""
        records, names = self._records, self._layout.names
        with records.locked():
            if self._overwrite and not records.is_overwriting:
                records.begin_overwriting(names.values())
            elif records.is_overwriting and not self._overwrite:
                raise FileExistsError(
                    f"A command with --overwrite was interrupted, so {self._layout.results} holds "
                    "both old and new results. Add --overwrite to finish it."
                )
            self._done = {path: record for path in names if (record := self._finished(path))}
            waiting = [path for path in names if path not in self._done]
            if waiting:
                self._write_table()
            try:
                yield waiting
            except KeyboardInterrupt:
                self._write_table()
                raise

    def process(self, path: Path) -> FileOutcome:
        """Write the outputs of one file. A failure is returned and not raised."""
        name = printable(path.name)
        try:
            summary = self._write_outputs(path)
            outcome = FileOutcome(f"{name}: {summary}", False, self._done[path].warnings)
        except Exception as error:  # No fault of one file may cost the others their results.
            # The table must not depend on how the folder was spelled.
            cause = printable(str(error).replace(str(path), path.name)) or type(error).__name__
            self._failures[path] = cause
            outcome = FileOutcome(cause if name in cause else f"{name}: {cause}", True, [])
        if time.monotonic() - self._table_time > _TABLE_INTERVAL:
            with suppress(PermissionError):  # On Windows, a spreadsheet locks the file it shows.
                self._write_table()
        return outcome

    def finish(self) -> str:
        """Write what covers all files, and return a line that counts them."""
        table = self._write_table()
        if self._layout.joint_table is not None:
            self._update_table(self._layout.joint_table, self._joint_table())
        if self._report is not None:
            made_from = [(each.source, each.settings) for each in self._records_in_order().values()]
            basis = _text_digest(f"{table.to_csv()}{made_from}{report_title(self._source)}")
            write = partial(self._write_report, table)
            self._records.update(self._report, basis, write, self._overwrite)
        self._records.end_overwriting()
        if left_over := self._left_over():
            warn(
                f"{self._layout.results} also holds earlier results that this command has not "
                f"checked, and that its tables leave out: {list_names(left_over)}."
            )
        paths = filter(None, (self._layout.table, self._layout.joint_table, self._report))
        return f"{count_statuses(table)}. See {', '.join(map(str, paths))}"

    def _finished(self, path: Path) -> Record | None:
        """Return the record of a file that is done. Raise an error if it had other settings."""
        name = self._layout.names[path]
        record = self._records.read(name)
        if record is None or not (present := self._present(name, record.endings)):
            return None
        if record.settings != self._task.settings:
            if self._overwrite:
                return None
            used = " ".join(f"{flag} {value}" for flag, value in record.settings.items())
            raise FileExistsError(
                f"{self._layout.results} was made with other settings: {used}. Use those to "
                "resume, name another output, or replace all results with --overwrite."
            )
        has_sounds = self._layout.joint_table is None or record.sounds is not None
        with suppress(OSError):  # ``process`` reports a file that cannot be read.
            if has_sounds and present >= {*self._layout.endings}:
                return record if record.source == file_digest(path) else None
        return None

    def _present(self, name: str, endings: Sequence[str]) -> set[str]:
        return {ending for ending in endings if os.path.isfile(self._layout.target(name, ending))}

    def _write_outputs(self, path: Path) -> str:
        """Write a file's missing outputs and then its record, and return its summary."""
        name = self._layout.names[path]
        source = file_digest(path)
        with warnings_about(path) as messages:
            raw = read_audio(path)
            analysis = self._task.analyse(raw)
        earlier = self._records.read(name)
        made_from = (source, self._task.settings, __version__)
        kept: set[str] = set()  # Outputs of the same analysis stay, even if they were edited.
        if earlier and (earlier.source, earlier.settings, earlier.version) == made_from:
            kept = self._present(name, earlier.endings)
        has_changed = earlier is not None and earlier.source != source
        with self._records.drafts() as folder:
            drafts = self._write_drafts(folder, name, analysis, kept, has_changed)
            if not kept:
                self._records.forget(name)
            for target, draft in drafts.items():
                target.parent.mkdir(exist_ok=True)
                draft.replace(target)

        cells = {**analysis.cells, "duration": raw.n_times / raw.info["sfreq"]}
        sounds = None if self._layout.joint_table is None else analysis.sounds
        record = Record(
            *made_from,
            endings=sorted({*kept, *self._layout.endings}),
            cells={key: None if pd.isna(x) else np.asarray(x).item() for key, x in cells.items()},
            warnings=list(map(printable, messages)),
            sounds=None if sounds is None else sounds.to_dict("list"),
        )
        self._records.write(name, record)
        self._done[path] = record
        return analysis.summary

    def _write_drafts(
        self, folder: Path, name: str, analysis: Analysis, kept: set[str], has_changed: bool
    ) -> dict[Path, Path]:
        """Return a draft for each target that needs one. Raise an error if any is in the way."""
        drafts = {}
        for ending in self._layout.endings:
            if ending in kept:
                continue
            target = self._layout.target(name, ending)
            if os.path.realpath(target) in self._inputs:
                raise FileExistsError(f"{target} is a recording, which is never overwritten.")
            draft = folder / target.name
            analysis.writers[ending](draft)
            if target.exists():
                check_target(target, overwrite=True)
            if self._overwrite or not target.exists():
                drafts[target] = draft
            elif not _is_same(draft, target):
                cause = (
                    "The recording has changed since its results were written"
                    if has_changed
                    else f"{name}{ending} exists, and differs from the new result"
                )
                present = self._present(name, self._layout.endings) - kept
                raise FileExistsError(
                    f"{cause}. Move {', '.join(name + each for each in sorted(present))} away, or "
                    "replace all results with --overwrite."
                )
        return drafts

    def _records_in_order(self) -> dict[Path, Record]:
        return {path: self._done[path] for path in self._layout.names if path in self._done}

    def _row(self, path: Path) -> Row:
        if (record := self._done.get(path)) is not None:
            remarks = " ".join(record.warnings)
            row = {
                "status": "doubtful" if remarks else "ok",
                **record.cells,
                "output": printable(self._layout.names[path]),
                "version": record.version,
            }
        else:
            remarks = self._failures.get(path, "")
            row = {"status": "failed" if remarks else "waiting"}
        return row | {"file": printable(path.name), "remarks": " ".join(remarks.split()) or None}

    def _write_table(self) -> pd.DataFrame:
        types = {**self._task.COLUMNS, "duration": "float"}
        columns = ["file", "status", *types, "output", "version", "remarks"]
        table = pd.DataFrame(map(self._row, self._layout.names), columns=columns).astype(types)
        self._update_table(self._layout.table, table)
        self._table_time = time.monotonic()
        return table

    def _joint_table(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame({"file": printable(path.name), **record.sounds})
            for path, record in self._records_in_order().items()
            if record.sounds and record.sounds["onset"]
        ]
        return pd.concat(tables or [pd.DataFrame(columns=_SOUND_COLUMNS)], ignore_index=True)

    def _update_table(self, path: Path, table: pd.DataFrame) -> None:
        write = partial(write_table, table=table, overwrite=False)
        self._records.update(path, _text_digest(table.to_csv()), write, self._overwrite)

    def _write_report(self, table: pd.DataFrame, target: Path) -> None:
        """Write the table, and sections on a few files, which are analysed again for them."""
        writer = ReportWriter(report_title(self._source))
        paths = list(self._layout.names)
        with log_level("error"):
            add_file_table(writer, table)
            for index in files_to_show(table):
                # MNE's scripts fail on a heading that begins with a digit, as many names do.
                writer.section = f"File {table['file'][index]}"
                try:
                    self._task.analyse(read_audio(paths[index])).add_to_report(writer)
                except (ValueError, OSError, MemoryError) as error:
                    # A recording can be long enough to separate, and too short to localize.
                    cause = printable(f"This recording cannot be shown. {error}")
                    writer.add_paragraphs("Summary", [], [cause])
        save_report(writer.report, target, overwrite=False)

    def _left_over(self) -> list[str]:
        """Return the outputs of recordings that have gone, and of options that were dropped."""
        current = {self._layout.names[path]: each.endings for path, each in self._done.items()}
        failed = {self._layout.names[path] for path in self._failures}
        return [
            printable(f"{name}{ending}")
            for name in sorted(self._records.names() - failed)
            for ending in sorted(self._present(name, self._task.ALL_ENDINGS))
            if ending not in current.get(name, ())
        ]


def list_names(names: Sequence[str]) -> str:
    """Join the first few names, and count the rest."""
    return join_names(names, _MAX_LISTED)


def _is_same(draft: Path, target: Path) -> bool:
    """Compare two outputs. A WAV's header holds the time of writing, so its samples are read."""
    if draft.suffix != ".wav":
        return draft.read_bytes() == target.read_bytes()
    try:
        with target.open("rb") as file:
            (new, new_rate), (old, old_rate) = soundfile.read(draft), soundfile.read(file)
    except soundfile.LibsndfileError:
        return False
    return new_rate == old_rate and np.array_equal(new, old)


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
