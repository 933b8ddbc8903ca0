"""Find the foetal beats in real abdominal leads, beside the usual methods.

    MNE_CYCLO_DATA=FOLDER python benchmarks/foetal.py

The folder holds ``ecg/abdominal_*_raw.fif`` and ``foetal/*_raw.fif``, which docs/figures.md
describes. ``PeriodicBSE`` has its defaults. The peers are FastICA, and the subtraction of the
mother's mean beat followed by FastICA (Behar et al. 2014). Each is scored on the output, sign and
filter that match the true beats best, which a user could not do.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations, product
from pathlib import Path

import mne
import numpy as np
from common import show, start
from scipy.signal import butter, find_peaks, sosfiltfilt
from sklearn.decomposition import FastICA

from mne_cyclo import PeriodicBSE

#: A beat counts within this many seconds of a true one, as is usual for a foetus.
TOLERANCE = 0.05
#: The peers' bands in Hz, and the least seconds between their beats, of which the best count.
BANDS = ((3, 45), (10, 45), (10, 95), (20, 95))
MIN_INTERVALS = (0.25, 0.3, 0.35)
#: The mother's beat lasts from and to these seconds after her R peak.
MATERNAL_WINDOW = (-0.2, 0.35)


def f1(found: np.ndarray, truth: np.ndarray) -> float:
    """Return the F1 of some beat times."""
    n_hits = np.sum(np.any(np.abs(found[:, None] - truth) <= TOLERANCE, axis=0))
    return 2 * n_hits / (len(found) + len(truth))


def as_ecg(x: np.ndarray, sfreq: float) -> mne.io.BaseRaw:
    """Return leads as ECG channels, which may hold NaN."""
    return mne.io.RawArray(x, mne.create_info(len(x), sfreq, "ecg"))


def own_f1(x: np.ndarray, sfreq: float, truth: np.ndarray) -> float:
    """Return the F1 of the second source of ``PeriodicBSE``."""
    return f1(PeriodicBSE(n_sources=2).fit(as_ecg(x, sfreq)).source_beats_[1].times, truth)


def components(x: np.ndarray) -> np.ndarray:
    """Return the independent components of some leads."""
    return FastICA(random_state=0, max_iter=1000).fit_transform(x.T).T


def without_mother(x: np.ndarray, sfreq: float, beats: np.ndarray) -> np.ndarray:
    """Subtract from each lead the mother's mean beat, with a size and a shift fitted to each."""
    lags = np.arange(*np.rint(np.array(MATERNAL_WINDOW) * sfreq).astype(int))
    windows = np.rint(beats * sfreq).astype(int)[:, None] + lags
    windows = windows[(windows[:, 0] >= 0) & (windows[:, -1] < x.shape[1])]
    left = x.copy()
    for lead, own in zip(x, left, strict=True):
        mean = lead[windows].mean(0)
        basis = np.column_stack([mean, np.gradient(mean)])
        own[windows] = lead[windows] - lead[windows] @ np.linalg.pinv(basis).T @ basis.T
    return np.vstack([left, components(left)])


def peer_f1(
    separate: Callable[[np.ndarray], np.ndarray], x: np.ndarray, sfreq: float, truth: np.ndarray
) -> float:
    """Return the best F1 of the peaks in any output of a method, at any of the settings."""
    samples = np.arange(x.shape[1])
    x = np.array([np.interp(samples, samples[~np.isnan(y)], y[~np.isnan(y)]) for y in x])
    scores = []
    for band in BANDS:
        outputs = separate(sosfiltfilt(butter(3, band, "band", fs=sfreq, output="sos"), x))
        for output, interval in product([*outputs, *-outputs], MIN_INTERVALS):
            scores.append(f1(find_peaks(output, distance=interval * sfreq)[0] / sfreq, truth))
    return max(scores)


def main() -> None:
    """Print the table."""
    start()
    warnings.simplefilter("ignore")
    rows = {}
    folder = Path(os.environ["MNE_CYCLO_DATA"])
    for path in sorted([*folder.glob("ecg/abdominal_*_raw.fif"), *folder.glob("foetal/*_raw.fif")]):
        raw = mne.io.read_raw_fif(path)
        x, sfreq, truth = raw.get_data(), raw.info["sfreq"], raw.annotations.onset
        mother = PeriodicBSE(n_sources=2).fit(as_ecg(x, sfreq)).source_beats_[0].times
        subtract = partial(without_mother, sfreq=sfreq, beats=mother)
        row = {
            "FastICA": peer_f1(components, x, sfreq, truth),
            "subtraction and FastICA": peer_f1(subtract, x, sfreq, truth),
            "PeriodicBSE": own_f1(x, sfreq, truth),
        }
        for n_leads in (3, 2):
            subsets = map(np.array, combinations(x, n_leads))
            row[f"its worst {n_leads} leads"] = min(own_f1(s, sfreq, truth) for s in subsets)
        rows[f"{path.name.split('_')[-2]}, {raw.duration:.0f} s"] = row
    show("Foetal F1", rows, 2)


if __name__ == "__main__":
    main()
