"""The files that are written for a stethoscope recording, or for each one in a folder."""

import warnings
from abc import ABC, abstractmethod
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import mne
import pandas as pd

from .._log import log_level
from ..evaluation.sounds import add_sound_sections
from ..evaluation.writer import ReportWriter, save_report
from ..io.audio import SUBTYPES, read_audio, write_audio
from ..io.beats import read_beats
from ..io.files import check_target, check_typed_target, staged, write_table
from ..sounds import HeartLungSeparator, SSALocalizer

#: The files of a folder that are taken for audio.
_AUDIO_EXTENSIONS = (*SUBTYPES, ".aif", ".aiff", ".oga", ".opus")
#: The tables about each beat, by the ends of their names, and their decimals, which resolve the
#: amplitude of one step of 16 bits.
_PER_BEAT_TABLES = {"beats": SSALocalizer.to_beat_table, "states": SSALocalizer.to_state_table}
_PER_BEAT_DECIMALS = 6


class FileOutcome(NamedTuple):
    """A line about one file's result or, if it failed, about the cause; and its warnings."""

    text: str
    failed: bool
    warnings: list[str]


class AudioBatch(ABC):
    """The work on a file or a folder: ``process`` each of ``files``, and then ``finish``.

    The constructor checks all that can be checked before the work starts.

    Attributes
    ----------
    files : dict
        The audio files, each with a unique name for its outputs.
    """

    def __init__(self, source: Path, output: Path, report: Path | None, overwrite: bool) -> None:
        self.files = _find_audio_files(source)
        self._source = source
        self._is_folder = source.is_dir()
        self._output = output
        self._report = report
        self._overwrite = overwrite
        self._check_output()
        self._writer = None
        if report is not None:
            if report.parent == output:
                output.mkdir(parents=True, exist_ok=True)
            self._check_file(report, (".html", ".htm"))
            self._writer = ReportWriter(f"Heart and lung sounds: {source.resolve().name}")

    def process(self, path: Path) -> FileOutcome:
        """Write the outputs of one file. In a folder, a failure is returned and not raised."""
        if self._writer is not None and self._is_folder:
            self._writer.section = path.name
        failed = False
        with warnings.catch_warnings(record=True) as caught:
            try:
                text = f"{path.name}: {self._write_outputs(path)}"
            except (ValueError, OSError, MemoryError) as error:
                text = str(error) if path.name in str(error) else f"{path}: {error}"
                if not self._is_folder:
                    raise ValueError(text) from error
                failed = True
        messages = [str(warning.message).removeprefix(f"{path.name}: ") for warning in caught]
        return FileOutcome(text, failed, messages)

    def finish(self) -> list[Path]:
        """Write what covers all files, of which one must have succeeded. Return the outputs."""
        if self._writer is None or self._report is None:
            return [self._output]
        save_report(self._writer.report, self._report, self._overwrite)
        return [self._output, self._report]

    def _check_file(self, path: Path, extensions: tuple[str, ...]) -> None:
        check_typed_target(path, extensions, self._overwrite, [self._source])

    @abstractmethod
    def _check_output(self) -> None:
        """Raise an error if the output is not of the kind that this work writes."""

    @abstractmethod
    def _write_outputs(self, path: Path) -> str:
        """Write the outputs of one file, add it to the report, and return its summary."""


class LocalizationBatch(AudioBatch):
    """Writes the times of the heart sounds: a table and Audacity's labels for each file.

    For a folder, ``output`` is either a folder or one table for all files.
    """

    def __init__(
        self,
        source: Path,
        output: Path,
        *,
        beats: Path | None = None,
        min_confidence: float = 0.0,
        per_beat: bool = False,
        report: Path | None = None,
        overwrite: bool = False,
    ) -> None:
        if source.is_dir() and beats is not None:
            raise ValueError("--beats belongs to one recording. Name that file, not a folder.")
        self._has_joint_table = source.is_dir() and output.suffix == ".tsv"
        super().__init__(source, output, report, overwrite)
        self._beats_path = beats
        self._beats = None if beats is None else read_beats(beats)
        self._min_confidence = min_confidence
        self._per_beat_tables = _PER_BEAT_TABLES if per_beat else {}
        self._tables: dict[str, pd.DataFrame] = {}

    def finish(self) -> list[Path]:
        """Write the joint table of the files that succeeded, and the report."""
        if self._has_joint_table:
            joint = pd.concat(self._tables, names=["file"]).reset_index(0)
            write_table(self._output, joint, self._overwrite)
        return super().finish()

    def _check_output(self) -> None:
        output = self._output
        if self._has_joint_table or not self._is_folder:
            self._check_file(output, (".tsv",))
        elif output.suffix and not output.is_dir():
            raise ValueError(
                f"Cannot write {output.name}: name a folder, or a table that ends in .tsv."
            )

    def _write_outputs(self, path: Path) -> str:
        table_path = self._output
        if self._is_folder:
            folder = self._output
            if self._has_joint_table:
                folder = folder.with_name(f"{folder.stem}_labels")
            folder.mkdir(parents=True, exist_ok=True)
            table_path = folder / f"{self.files[path]}.tsv"
        labels_path = table_path.with_name(f"{table_path.stem}_labels.txt")
        per_beat = {
            table_path.with_name(f"{table_path.stem}_{suffix}.tsv"): make_table
            for suffix, make_table in self._per_beat_tables.items()
        }
        for target in (table_path, labels_path, *per_beat):
            check_target(target, self._overwrite, [path, self._beats_path or path])

        raw = read_audio(path)
        localizer = SSALocalizer(min_confidence=self._min_confidence).fit(raw, beats=self._beats)
        if self._has_joint_table:
            self._tables[path.name] = localizer.to_data_frame()
        else:
            write_table(table_path, localizer.to_data_frame(), self._overwrite)
        _write_audacity_labels(labels_path, localizer, self._overwrite)
        for target, make_table in per_beat.items():
            write_table(target, make_table(localizer), self._overwrite, _PER_BEAT_DECIMALS)
        if self._writer is not None:
            with log_level("error"):
                separator = HeartLungSeparator()
                separated = separator.fit_transform(raw)
                add_sound_sections(self._writer, raw, localizer, separator, separated)
        return localizer.summary()


class SeparationBatch(AudioBatch):
    """Writes heart.wav and lung.wav. For a folder, each file gets a folder within ``output``."""

    def _check_output(self) -> None:
        output = self._output
        if output.is_file() or output.suffix.lower() in _AUDIO_EXTENSIONS:
            raise ValueError(f"-o must name a folder, for heart.wav and lung.wav; got {output}.")

    def _write_outputs(self, path: Path) -> str:
        folder = self._output / self.files[path] if self._is_folder else self._output
        targets = [folder / "heart.wav", folder / "lung.wav"]
        if folder.is_dir():
            for target in targets:
                check_target(target, self._overwrite, self.files)

        raw = read_audio(path)
        separator = HeartLungSeparator()
        separated: mne.io.BaseRaw = separator.fit_transform(raw)
        folder.mkdir(parents=True, exist_ok=True)
        for row, target in enumerate(targets):
            write_audio(target, separated, picks=[row], overwrite=self._overwrite)
        if self._writer is not None:
            with log_level("error"):
                add_sound_sections(self._writer, raw, SSALocalizer().fit(raw), separator, separated)
        return f"separated {separator.summary()}"


def _find_audio_files(source: Path) -> dict[Path, str]:
    """Return the audio files, each with a unique name for its outputs."""
    if not source.exists():
        raise FileNotFoundError(f"There is no file or folder {source}.")
    if not source.is_dir():
        return {source: source.stem}
    paths = [
        path
        for path in sorted(source.iterdir())
        if path.suffix.lower() in _AUDIO_EXTENSIONS
        and path.is_file()
        and not path.name.startswith(".")
    ]
    if not paths:
        raise FileNotFoundError(
            f"There is no audio in {source}: no {', '.join(_AUDIO_EXTENSIONS)}."
        )
    # a.wav and a.flac keep their extensions, so that their outputs do not collide.
    counts = Counter(path.stem.lower() for path in paths)
    return {path: path.stem if counts[path.stem.lower()] == 1 else path.name for path in paths}


def _write_audacity_labels(path: Path, localizer: SSALocalizer, overwrite: bool) -> None:
    """Write the label track that Audacity reads with File > Import > Labels."""
    lines = [
        f"{onset:.6f}\t{offset:.6f}\t{label}\n"
        for (onset, offset), label in zip(localizer.segments_, localizer.labels_, strict=True)
    ]
    with staged(path, overwrite) as temporary:
        temporary.write_text("".join(lines))
