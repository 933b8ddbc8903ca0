"""Real heart and lung recordings at 4 kHz, of people whom the networks have not seen.

training/README.md describes the data and credits them.
"""

import argparse
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

sys.path.append(str(Path(__file__).parents[1] / "training"))
from corpus import names_with_murmur, split_paths

#: The sampling rate of all the files, in Hz.
SFREQ = 4000
#: The samples in an excerpt (10 s).
N_TIMES = 40000
#: CirCor's codes for the two sounds. Systole is 2, diastole is 4, and 0 is not labelled.
S1, S2 = 1, 3
#: The folder of the lungs that were recorded through each of a stethoscope's filters.
LUNG_FOLDERS = {"diaphragm": "human_lung", "bell": "bell_lung", "extended": "extended_lung"}

# These values were chosen by judgement, so that each source holds little of the other.

#: The high-pass of human hearts, in Hz.
HEART_HIGHPASS = 25
#: The high-pass of human lungs in Hz, below which they are mostly heart sound.
LUNG_HIGHPASS = 80
#: The high-pass of the manikin's recordings, in Hz.
MANIKIN_HIGHPASS = 40
#: The low-pass of all of them, in Hz.
LOWPASS = 1500
#: The samples that are skipped at the start of a human lung's recording.
LUNG_START = 2 * SFREQ


def bandpass(x: np.ndarray, highpass: float) -> np.ndarray:
    """Filter from ``highpass`` to ``LOWPASS`` Hz, and scale to unit variance."""
    sos = signal.butter(4, [highpass, LOWPASS], "band", fs=SFREQ, output="sos")
    x = signal.sosfiltfilt(sos, x)
    return x / x.std()


@dataclass(frozen=True)
class LabelledRecording:
    """A heart recording, and a row for each labelled segment: start and stop in s, and state."""

    x: np.ndarray
    table: np.ndarray

    def centres(self, *states: int) -> np.ndarray:
        """Return the centres of the segments in some states, in seconds."""
        return self.table[np.isin(self.table[:, 2], states), :2].mean(1)

    def is_labelled(self, times: np.ndarray) -> np.ndarray:
        """Return whether each time lies in a labelled segment."""
        return ((times[:, None] >= self.table[:, 0]) & (times[:, None] <= self.table[:, 1])).any(1)

    def excerpt(self) -> "LabelledRecording":
        """Return up to 10 s from the first label on, filtered and at unit variance."""
        start = round(self.table[0, 0] * SFREQ)
        stop = round(self.table[-1, 1] * SFREQ)
        x = bandpass(self.x, HEART_HIGHPASS)[start:stop][:N_TIMES]
        table = self.table - [start / SFREQ, start / SFREQ, 0]
        return LabelledRecording(x / x.std(), table[table[:, 1] <= len(x) / SFREQ])


@dataclass(frozen=True)
class Breaths:
    """A child's lung recording, its age in years, and the samples of each wheeze or crackle."""

    x: np.ndarray
    age: float
    events: list[slice]


@dataclass(frozen=True)
class Recordings:
    """All test recordings.

    Attributes
    ----------
    circor : list of LabelledRecording
        The whole CirCor recordings.
    hearts : list of LabelledRecording
        An excerpt of each one whose labels span 10 s.
    whole_lungs : dict
        For each filter, the lung recordings as they are.
    sounds : dict
        For each filter and for "manikin", a list of heart excerpts and a list of lung excerpts. The
        manikin's are those that were set aside for validation.
    breaths : list of Breaths
        Children's lungs with labelled wheezes and crackles.
    validation_murmurs : list of LabelledRecording
        An excerpt of each recording of the validation people in which CirCor gives a murmur.
    """

    circor: list[LabelledRecording]
    hearts: list[LabelledRecording]
    whole_lungs: dict[str, list[np.ndarray]]
    sounds: dict[str, tuple[list[np.ndarray], list[np.ndarray]]]
    breaths: list[Breaths]
    validation_murmurs: list[LabelledRecording]


def data_folder(description: str) -> Path:
    """Return the folder of recordings that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=os.environ.get("MNE_CYCLO_DATA"))
    args = parser.parse_args()
    if args.data is None:
        parser.error("Give --data, or set MNE_CYCLO_DATA.")
    return args.data


def read_labelled(path: Path) -> LabelledRecording:
    """Read a CirCor recording and its labels."""
    table = np.loadtxt(path.with_suffix(".tsv"), ndmin=2)
    return LabelledRecording(soundfile.read(path)[0], table[table[:, 2] > 0])


def read_breaths(path: Path) -> Breaths:
    """Read a recording of SPRSound, whose name gives the age, and its labels."""
    spans = SFREQ * np.loadtxt(path.with_suffix(".tsv"), usecols=(0, 1), ndmin=2)
    events = [slice(*span) for span in spans.astype(int)]
    return Breaths(soundfile.read(path)[0], float(path.stem.split("_")[1]), events)


def read_recordings(data: Path) -> Recordings:
    """Read the test recordings."""
    circor = [read_labelled(path) for path in sorted(data.glob("circor/*.flac"))]
    hearts = [each for each in map(LabelledRecording.excerpt, circor) if len(each.x) == N_TIMES]
    whole_lungs = {
        name: [soundfile.read(path)[0] for path in sorted(data.glob(f"{folder}/*.flac"))]
        for name, folder in LUNG_FOLDERS.items()
    }
    sounds = {}
    for name, recordings in whole_lungs.items():
        lungs = [bandpass(x, LUNG_HIGHPASS)[LUNG_START:][:N_TIMES] for x in recordings]
        lungs = [x / x.std() for x in lungs if len(x) == N_TIMES]
        sounds[name] = ([each.x for each in hearts], lungs)
    validation = split_paths(data)[1]
    manikin_hearts, manikin_lungs = (
        [bandpass(soundfile.read(path)[0][:N_TIMES], MANIKIN_HIGHPASS) for path in validation[kind]]
        for kind in ("manikin heart", "manikin lung")
    )
    sounds["manikin"] = (manikin_hearts, manikin_lungs)
    breaths = [read_breaths(path) for path in sorted(data.glob("breaths/*.flac"))]
    names = names_with_murmur(data)
    murmurs = [read_labelled(p).excerpt() for p in validation["child heart"] if p.stem in names]
    return Recordings(circor, hearts, whole_lungs, sounds, breaths, murmurs)
