"""What is left of the gradient artifact in real scans, beside MNE's function and plain averaging.

    MNE_CYCLO_DATA=FOLDER python benchmarks/real_scans.py

docs/figures.md describes the recordings. No truth is known, so what is left is read from the lines
of the slices in the spectrum, and what is kept from a signal that is added. The peers are told the
volumes, and are shown at the number of averaged volumes that leaves the lowest lines.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
from common import show, start
from gradient import KEPT_BANDS, WINDOWS, mne_average
from scipy.signal import csd, welch

import mne_cyclo

Raw = mne.io.BaseRaw
Remover = Callable[[Raw], Raw]

RECORDINGS = {
    "EEG, 8 channels": "eeg/scanner_gradient_raw.fif",
    "EEG, 6 channels, one of them poor": "eeg/cap_gradient_raw.fif",
    "ECG, 1 lead": "ecg/under_gradient_raw.fif",
}
#: What is left is measured in this band, above the pulse artifact, and this far from the mains and
#: its first harmonic. A line reaches this far to either side. All are in Hz.
LINE_BAND = (20.0, 120.0)
MAINS, MAINS_WIDTH = np.array([50.0, 60.0, 100.0, 120.0]), 1.5
LINE_WIDTH = 0.5
#: Spectra are means over windows of this many seconds.
SEGMENT = 4.0
#: The added signal is noise of an EEG's size, this RMS in volts, whose power falls as 1 / f.
PROBE_SIZE = 2e-5


def what_is_left(x: np.ndarray, sfreq: float, slice_rate: float) -> tuple[float, float]:
    """Return the power at the slices' lines over that between them in dB, and the RMS in µV."""
    freqs, power = welch(x, sfreq, nperseg=round(SEGMENT * sfreq))
    power = power.mean(0)
    lines = slice_rate * np.arange(1, LINE_BAND[1] / slice_rate)
    lines = lines[(lines > LINE_BAND[0]) & (np.abs(lines[:, None] - MAINS).min(1) > MAINS_WIDTH)]
    ratios = []
    for distance in np.abs(freqs - lines[:, None]):
        between = (distance > slice_rate / 4) & (distance < slice_rate / 2)
        ratios.append(power[distance <= LINE_WIDTH].mean() / np.median(power[between]))
    in_band = (freqs > LINE_BAND[0]) & (freqs < LINE_BAND[1])
    in_band &= np.abs(freqs[:, None] - MAINS).min(1) > MAINS_WIDTH
    return 10 * np.log10(np.mean(ratios)), 1e6 * np.sqrt(power[in_band].sum() / SEGMENT)


def worst_band_kept(remove: Remover, raw: Raw, scored: slice) -> float:
    """Return the percentage of an added signal's amplitude that the worst band keeps."""
    sfreq = raw.info["sfreq"]
    noise = np.fft.rfft(np.random.default_rng(0).normal(size=(len(raw.ch_names), raw.n_times)))
    noise /= np.sqrt(np.maximum(np.fft.rfftfreq(raw.n_times, 1 / sfreq), 1))
    probe = np.fft.irfft(noise, raw.n_times)
    probe *= PROBE_SIZE / probe.std()
    plus, minus = (
        remove(
            raw.copy().apply_function(lambda x, s=sign: x + s * probe, "all", channel_wise=False)
        )
        for sign in (1, -1)
    )
    passed = (plus.get_data() - minus.get_data()) / 2
    spectrum = partial(csd, probe[:, scored], fs=sfreq, nperseg=round(SEGMENT * sfreq))
    (freqs, cross), (_, power) = spectrum(passed[:, scored]), spectrum(probe[:, scored])
    bands = [(freqs >= low) & (freqs < high) for low, high in KEPT_BANDS]
    return 100 * min(cross[:, band].real.sum() / power[:, band].real.sum() for band in bands)


def score(candidates: list[tuple[int, Remover]], raw: Raw, volumes: np.ndarray, rate: float) -> str:
    """Return what the candidate with the lowest lines leaves and keeps.

    Each comes with the number of volumes that it leaves at either end, which are not scored.
    """
    sfreq = raw.info["sfreq"]
    results = []
    for n_skipped, remove in candidates:
        scored = slice(*np.rint(volumes[[n_skipped, -1 - n_skipped]] * sfreq).astype(int))
        results.append(
            (what_is_left(remove(raw).get_data()[:, scored], sfreq, rate), remove, scored)
        )
    (height, rms), remove, scored = min(results, key=lambda result: result[0])
    return f"{rms:.1f}, {height:.1f} ({worst_band_kept(remove, raw, scored):.0f})"


def main() -> None:
    """Print the table."""
    start()
    warnings.simplefilter("ignore")
    rows = {}
    for name, path in RECORDINGS.items():
        raw = mne.io.read_raw_fif(Path(os.environ["MNE_CYCLO_DATA"]) / path, preload=True)
        raw.set_channel_types(dict.fromkeys(raw.ch_names, "eeg"))  # MNE cleans no ECG by default.
        volumes = raw.annotations.onset[raw.annotations.description == "volume"] - raw.first_time
        volumes = volumes[volumes + np.median(np.diff(volumes)) < raw.duration]
        rate = 1 / mne_cyclo.GradientRemover().fit(raw).scans_[0]["slice_duration"]
        windows = [n for n in WINDOWS if 2 * n <= len(volumes)]  # so that half or more is scored
        survey = mne_cyclo.GradientRemover(volumes=volumes).find_scans(raw)
        averagers = (mne_cyclo.GradientRemover(method="aas", n_volumes=n) for n in WINDOWS)
        methods = {
            "uncleaned": [(0, lambda raw: raw)],
            "MNE": [(n // 2, partial(mne_average, volumes=volumes, window=n)) for n in windows],
            "plain averaging": [(0, partial(a.fit_transform, survey=survey)) for a in averagers],
            "GradientRemover": [(0, mne_cyclo.remove_gradient)],
        }
        label = f"{name}, {len(volumes)} volumes"
        rows[label] = {key: score(own, raw, volumes, rate) for key, own in methods.items()}
    show("RMS in µV, slice lines in dB (worst band kept, %)", rows)


if __name__ == "__main__":
    main()
