"""What ``localize`` and ``separate`` write for one stethoscope recording."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._log import log_level
from ..evaluation.sounds import add_sound_sections
from ..evaluation.writer import ReportWriter, save_report
from ..io.audio import SUBTYPES, read_audio, write_audio
from ..io.beats import read_beats
from ..io.files import check_target, check_typed_target, staged, write_table
from ..rhythm.beats import DOUBTFUL_BELOW
from ..sounds import HeartLungSeparator, SSALocalizer
from .layout import Settings
from .summary import Row

#: The files of a folder that are taken for audio.
AUDIO_EXTENSIONS = (*SUBTYPES, ".aif", ".aiff", ".oga", ".opus")
REPORT_EXTENSIONS = (".html", ".htm")
#: The tables about each beat, by the ends of their names, and their decimals, which resolve the
#: amplitude of one step of 16 bits.
_PER_BEAT_TABLES = {
    "_beats.tsv": SSALocalizer.to_beat_table,
    "_states.tsv": SSALocalizer.to_state_table,
}
_PER_BEAT_DECIMALS = 6


class Analysis(NamedTuple):
    """The result for one recording, of which nothing has been written yet."""

    #: One line for the shell.
    summary: str
    #: Its cells in the table of a folder.
    cells: Row
    #: For each ending of an output, the function that writes it to a new file.
    writers: dict[str, Callable[[Path], None]]
    #: The function that adds its sections to a report.
    add_to_report: Callable[[ReportWriter], None]
    #: Its rows in a table for all files.
    sounds: pd.DataFrame | None = None


class AudioTask(ABC):
    """The work of one command on a recording.

    Attributes
    ----------
    endings : tuple of str
        What follows a recording's name in the path of each of its outputs.
    settings : dict
        The options that change what the outputs hold, by their flags.
    """

    NAME: ClassVar[str]
    #: The keys of ``Analysis.cells``, with their types.
    COLUMNS: ClassVar[dict[str, str]]
    #: The endings that any choice of options can give.
    ALL_ENDINGS: ClassVar[tuple[str, ...]]
    endings: tuple[str, ...]
    settings: Settings

    @abstractmethod
    def analyse(self, raw: mne.io.BaseRaw) -> Analysis:
        """Fit the estimator to a recording."""

    @abstractmethod
    def check_output(self, output: Path, is_folder: bool) -> None:
        """Raise an error if ``output`` is not of the right kind for a file, or for a folder."""

    @abstractmethod
    def targets(self, source: Path, output: Path, overwrite: bool) -> dict[str, Path]:
        """Check the outputs of a file that is not part of a folder, and return them by ending."""


class Localization(AudioTask):
    """Finds the heart sounds, for a table and for Audacity's labels."""

    NAME = "localization"
    COLUMNS: ClassVar = {
        "quality": "float",
        "naming_confidence": "float",
        "heart_rate": "float",
        "n_s1": "Int64",
        "n_s2": "Int64",
        "doubtful_sounds": "Int64",
    }
    ALL_ENDINGS = (".tsv", "_labels.txt", *_PER_BEAT_TABLES)

    def __init__(self, beats: Path | None, min_confidence: float, per_beat: bool) -> None:
        self.endings = (".tsv", "_labels.txt", *(_PER_BEAT_TABLES if per_beat else ()))
        self.settings = {"--min-confidence": min_confidence}
        self._beats_path = beats
        self._min_confidence = min_confidence

    def analyse(self, raw: mne.io.BaseRaw) -> Analysis:
        """Fit the localizer to a recording."""
        beats = None if self._beats_path is None else read_beats(self._beats_path)
        localizer = SSALocalizer(min_confidence=self._min_confidence).fit(raw, beats=beats)
        sounds = localizer.to_data_frame()
        cells = {
            "quality": localizer.quality_,
            "naming_confidence": localizer.naming_confidence_,
            "heart_rate": localizer.beats_.rate if len(localizer.beats_) > 1 else np.nan,
            "n_s1": np.sum(localizer.labels_ == "S1"),
            "n_s2": np.sum(localizer.labels_ == "S2"),
            "doubtful_sounds": np.sum(localizer.confidence_ < DOUBTFUL_BELOW),
        }
        writers: dict[str, Callable[[Path], None]] = {
            ".tsv": partial(write_table, table=sounds, overwrite=False),
            "_labels.txt": partial(_write_audacity_labels, localizer),
        }
        for ending, make_table in _PER_BEAT_TABLES.items():
            writers[ending] = partial(
                write_table,
                table=make_table(localizer),
                overwrite=False,
                decimals=_PER_BEAT_DECIMALS,
            )

        def add_to_report(writer: ReportWriter) -> None:
            separator = HeartLungSeparator()
            add_sound_sections(writer, raw, localizer, separator, separator.fit_transform(raw))

        return Analysis(localizer.summary(), cells, writers, add_to_report, sounds)

    def check_output(self, output: Path, is_folder: bool) -> None:
        """Raise an error unless a folder of audio goes to a folder or to one table."""
        if not is_folder:
            return
        if self._beats_path is not None:
            raise ValueError("--beats belongs to one recording. Name that file, not a folder.")
        if output.suffix != ".tsv" and not output.is_dir() and (output.suffix or output.exists()):
            raise ValueError(
                f"Cannot write {output.name}: name a folder, or a table that ends in .tsv."
            )

    def targets(self, source: Path, output: Path, overwrite: bool) -> dict[str, Path]:
        """Return the table that ``output`` names, and the files beside it."""
        inputs = [source, self._beats_path or source]
        check_typed_target(output, (".tsv",), overwrite, inputs)
        targets = {ending: output.with_name(output.stem + ending) for ending in self.endings}
        for target in targets.values():
            check_target(target, overwrite, inputs)
        return targets


class Separation(AudioTask):
    """Separates the heart sound from the lung sound, for heart.wav and lung.wav."""

    NAME = "separation"
    COLUMNS: ClassVar = {"quality": "float", "method": "object", "n_sensors": "Int64"}
    ALL_ENDINGS = ("/heart.wav", "/lung.wav")

    def __init__(self) -> None:
        self.endings = self.ALL_ENDINGS
        self.settings = {}

    def analyse(self, raw: mne.io.BaseRaw) -> Analysis:
        """Fit the separator to a recording, and apply it."""
        separator = HeartLungSeparator()
        separated = separator.fit_transform(raw)
        cells = {
            "quality": separator.quality_,
            "method": separator.method_,
            "n_sensors": len(separator.ch_names_),
        }
        writers: dict[str, Callable[[Path], None]] = {
            ending: partial(write_audio, inst=separated, picks=[row])
            for row, ending in enumerate(self.endings)
        }

        def add_to_report(writer: ReportWriter) -> None:
            add_sound_sections(writer, raw, SSALocalizer().fit(raw), separator, separated)

        return Analysis(f"separated {separator.summary()}", cells, writers, add_to_report)

    def check_output(self, output: Path, is_folder: bool) -> None:
        """Raise an error unless ``output`` can be a folder."""
        if output.is_file() or output.suffix.lower() in AUDIO_EXTENSIONS:
            raise ValueError(f"-o must name a folder, for heart.wav and lung.wav; got {output}.")

    def targets(self, source: Path, output: Path, overwrite: bool) -> dict[str, Path]:
        """Return the two files in the folder ``output``."""
        targets = {ending: output / ending.lstrip("/") for ending in self.endings}
        if output.is_dir():
            for target in targets.values():
                check_target(target, overwrite, [source])
        return targets


def process_file(
    task: AudioTask, source: Path, output: Path, report: Path | None, overwrite: bool
) -> tuple[str, list[str]]:
    """Write the outputs of a single recording. Return its summary and its warnings."""
    if not source.exists():
        raise FileNotFoundError(f"There is no file or folder {source}.")
    task.check_output(output, is_folder=False)
    targets = task.targets(source, output, overwrite)
    if report is not None:
        if report.parent == output:
            output.mkdir(parents=True, exist_ok=True)
        check_typed_target(report, REPORT_EXTENSIONS, overwrite, [source])
    try:
        with warnings_about(source) as messages:
            analysis = task.analyse(read_audio(source))
        for ending, target in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with staged(target, overwrite, [source]) as temporary:
                analysis.writers[ending](temporary)
        if report is not None:
            writer = ReportWriter(report_title(source))
            with log_level("error"):
                analysis.add_to_report(writer)
            save_report(writer.report, report, overwrite)
    except (ValueError, OSError, MemoryError) as error:
        raise ValueError(error if source.name in str(error) else f"{source}: {error}") from error
    return analysis.summary, messages


@contextmanager
def warnings_about(path: Path) -> Iterator[list[str]]:
    """Yield a list that holds the block's warnings once it has ended, without the file's name."""
    messages: list[str] = []
    with log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        yield messages
    messages += dict.fromkeys(str(each.message).removeprefix(f"{path.name}: ") for each in caught)


def report_title(source: Path) -> str:
    """Return the title of the report on a file or a folder."""
    return f"Heart and lung sounds: {printable(source.resolve().name)}"


def printable(text: str) -> str:
    """Spell out the bytes of a file's name that are not UTF-8, which no table could hold."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _write_audacity_labels(localizer: SSALocalizer, path: Path) -> None:
    """Write the label track that Audacity reads with File > Import > Labels."""
    lines = [
        f"{onset:.6f}\t{offset:.6f}\t{label}\n"
        for (onset, offset), label in zip(localizer.segments_, localizer.labels_, strict=True)
    ]
    path.write_text("".join(lines))
