"""Reading the training recordings, and setting some people aside for validation.

README.md describes the folders and credits the data.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from mne_cyclo.dsp.audio import AUDIO_RATE, Resampler, preprocess_audio

#: The folder of each kind of recording. No other folder is read, so the others can test the result.
FOLDERS = {
    "child heart": "train/circor",
    "adult heart": "train/adult_heart",
    "human lung": "train/lung",
    "manikin heart": "manikin_heart",
    "manikin lung": "manikin_lung",
}
#: One person in this many is kept for validation.
VALIDATION_EVERY = 8
#: The state of a sample that has no label. The other states are those of ``mne_cyclo.pcg.hsmm``.
UNLABELLED = -1


@dataclass(frozen=True)
class TrainingRecording:
    """One recording at ``AUDIO_RATE``, with unit power.

    ``segments`` has a row for each labelled segment: its start and stop in samples, and its state
    (0 for S1, 1 for systole, 2 for S2 and 3 for diastole). Only the children's hearts have any.
    """

    path: Path
    x: np.ndarray
    segments: np.ndarray

    @cached_property
    def states(self) -> np.ndarray:
        """The state of each sample."""
        out = np.full(len(self.x), UNLABELLED, np.int8)
        for start, stop, state in self.segments:
            out[start:stop] = state
        return out


#: The recordings of each kind.
Corpus = dict[str, list[TrainingRecording]]


def read_training_corpus(data: Path) -> Corpus:
    """Read the recordings of all people but those who are set aside for validation."""
    return {kind: list(map(_read_recording, paths)) for kind, paths in split_paths(data)[0].items()}


def names_with_murmur(data: Path) -> set[str]:
    """Return the names of the children's recordings in which CirCor's labels give a murmur."""
    table = pd.read_csv(data / "train/circor.tsv", sep="\t")
    return set(table["file"][table["murmur_heard_here"] == 1])


def split_paths(data: Path) -> tuple[dict[str, list[Path]], dict[str, list[Path]]]:
    """Return the files of each kind for training and for validation. No person is in both."""
    table = pd.read_csv(data / "train/circor.tsv", sep="\t", dtype=str)
    table = table.dropna(subset="same_person_as")
    other_number = dict(zip(table["file"], table["same_person_as"], strict=True))

    def person(path: Path) -> str:
        if "manikin" in path.parent.name:
            return path.stem
        number = re.findall(r"\d+", path.stem)[0]
        return min(number, other_number.get(path.stem, number))

    training: dict[str, list[Path]] = {kind: [] for kind in FOLDERS}
    validation: dict[str, list[Path]] = {kind: [] for kind in FOLDERS}
    for kind, folder in FOLDERS.items():
        paths = sorted(p for p in (data / folder).glob("*") if p.suffix in (".flac", ".wav"))
        if not paths:
            raise SystemExit(f"There is no audio in {data / folder}.")
        people = np.random.default_rng(0).permutation(sorted(set(map(person, paths))))
        held_out = set(people[::VALIDATION_EVERY])
        for path in paths:
            part = validation if person(path) in held_out else training
            part[kind].append(path)
    return training, validation


def _read_recording(path: Path) -> TrainingRecording:
    x, sfreq = soundfile.read(path)
    x, _ = preprocess_audio(x, Resampler(sfreq))
    table = np.zeros((0, 3))
    if path.with_suffix(".tsv").exists():
        table = np.loadtxt(path.with_suffix(".tsv"), ndmin=2)
    # CirCor numbers the states from 1, and gives 0 to what is not labelled.
    table = table[table[:, 2] > 0]
    samples = np.minimum(np.rint(table[:, :2] * AUDIO_RATE), len(x))
    segments = np.column_stack([samples, table[:, 2] - 1]).astype(int)
    return TrainingRecording(path, x, segments[segments[:, 1] > segments[:, 0]])
