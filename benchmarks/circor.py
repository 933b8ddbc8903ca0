"""TVARTracker on labelled heart sounds: python benchmarks/circor.py FOLDER.

The folder holds recordings of the CirCor DigiScope data set, made and labelled by Oliveira et al.
(2022), each with its .tsv of labels.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import soundfile
from common import show, start
from scipy.optimize import linear_sum_assignment

from mne_cyclo import TVARTracker


def f1(found: np.ndarray, true: np.ndarray) -> float:
    """Give F1 in percent, for times within 60 ms, each matched once."""
    near = np.abs(found[:, None] - true) <= 0.06
    return 200 * near[linear_sum_assignment(near, maximize=True)].sum() / sum(near.shape)


def score(path: Path, options: dict[str, object]) -> list[float]:
    """Give F1 for S1, S2 and either, within the labelled stretches, and whether none was found."""
    (x, sfreq), labels = soundfile.read(path), np.loadtxt(path.with_suffix(".tsv"), ndmin=2)
    tracker, known = TVARTracker(sfreq=sfreq, **options).fit(x), labels[labels[:, 2] > 0]
    inside = (
        (tracker.sounds_[:, None] >= known[:, 0]) & (tracker.sounds_[:, None] <= known[:, 1])
    ).any(1)
    times, names = tracker.sounds_[inside], tracker.labels_[inside]
    first, second = (labels[labels[:, 2] == state, :2].mean(1) for state in (1, 3))
    both = f1(times, np.r_[first, second])
    return [
        f1(times[names == "S1"], first),
        f1(times[names == "S2"], second),
        both,
        100 * (not len(times)),
    ]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    start()
    warnings.simplefilter("ignore")
    paths = sorted(p for p in Path(sys.argv[1]).iterdir() if p.suffix in (".wav", ".flac"))
    columns = ("S1 F1", "S2 F1", "either F1", "files with none found")
    ways = {
        "Kalman": {},
        "particles": {"method": "particle"},
        "Kalman, random walk": {"memory": None},
    }
    rows = {
        name: dict(zip(columns, np.mean([score(p, o) for p in paths], axis=0), strict=True))
        for name, o in ways.items()
    }
    show(f"Mean of {len(paths)} files, %", rows)
