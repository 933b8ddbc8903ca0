"""The estimators of which a saved file is kept, and the recordings that they are fitted to.

Run ``python tests/compatibility/saved_cases.py FOLDER`` to keep, in a folder of ``kept``, each
case that has no file of its current state, with what it gave when it was saved.
Kept files never change.
"""

import json
import sys
import warnings
import zipfile
from pathlib import Path

import mne
import numpy as np

import mne_cyclo
from mne_cyclo.io.estimators import FORMAT
from mne_cyclo.simulation import simulate_chest_sounds, simulate_scanner_eeg

KEPT = Path(__file__).parent / "kept"
#: Every so many samples of a result are kept.
STEP = 20
#: For each case: the recording, the class and its settings. "given" stands for the true beats.
CASES = {
    "AAS": ("eeg", "AAS", {"picks": [0, 1, 2]}),
    "AAS, given beats": ("eeg", "AAS", {"beats": "given", "max_freq": None, "picks": [0, 1]}),
    "AAS, no artifact": ("noise", "AAS", {}),
    "OBS": ("eeg", "OBS", {"picks": [0, 1, 2]}),
    "OBS, no artifact": ("noise", "OBS", {}),
    "BCGRemover": ("eeg", "BCGRemover", {"references": ["13"]}),
    "BCGRemover, two stretches": ("turning", "BCGRemover", {"picks": [0], "beats": "given"}),
    "BCGRemover, no artifact": ("noise", "BCGRemover", {}),
    "CSE": ("eeg", "CSE", {}),
    "CSE, segments": ("eeg", "CSE", {"segment_duration": 10, "output_band": (0.1, 25)}),
    "CSE, no artifact": ("noise", "CSE", {}),
    "ICARemover": ("eeg", "ICARemover", {"method": "sobi"}),
    "ICARemover, no artifact": ("noise", "ICARemover", {}),
    "GradientRemover": ("scan", "GradientRemover", {}),
    "ScannerCleaner": ("eeg", "ScannerCleaner", {"resample": 80, "pulse": "aas", "picks": [0, 1]}),
    "ScannerCleaner, a scan": ("scan", "ScannerCleaner", {"resample": 250, "pulse": False}),
    "LiveCleaner": ("eeg", "LiveCleaner", {"picks": [0, 1, 2], "references": ["13"]}),
    "ALE": ("audio", "ALE", {"method": "lms", "part": "residual"}),
    "SSALocalizer": ("audio", "SSALocalizer", {"method": "threshold"}),
    "TVARTracker": ("audio", "TVARTracker", {"order": 2, "picks": [1]}),
    "ConvolutiveBSS": ("audio", "ConvolutiveBSS", {"method": "als", "max_iter": 3}),
    "HeartLungSeparator": ("audio", "HeartLungSeparator", {"method": "convolutive"}),
    "HeartLungSeparator, one sensor": ("audio", "HeartLungSeparator", {"picks": [0]}),
    "HeartSoundFeatures": ("audio", "HeartSoundFeatures", {"picks": [1]}),
    "CyclicExtractor": ("eeg", "CyclicExtractor", {"n_sources": 2}),
    "CyclicExtractor, given frequency": ("eeg", "CyclicExtractor", {"cycle_freqs": 1.1}),
    "PeriodicBSE": ("eeg", "PeriodicBSE", {"beats": "given", "n_sources": 2}),
    "PeriodicBSE, fixed period": ("eeg", "PeriodicBSE", {"period": 0.9}),
    "PeriodicSOBI": ("eeg", "PeriodicSOBI", {"periods": [0.9, 0.1]}),
}


def file_name(case):
    return case.replace(", ", "-").replace(" ", "_")


def recordings():
    """Give the arrays that all cases use. They are kept too, since the simulator may change."""
    if not (path := KEPT / "recordings.npz").exists():
        made = simulate_scanner_eeg(duration=24, sfreq=100, n_channels=14, random_state=0)
        audio = simulate_chest_sounds(duration=5, sfreq=1000, n_sensors=2, random_state=0).data
        noise = np.random.default_rng(0).normal(size=(2, 2000))
        signals = {"eeg": 1e6 * made.raw.get_data(), "audio": audio, "noise": noise}
        signals = {name: x.astype(np.float16) for name, x in signals.items()}
        np.savez_compressed(path, **signals, beats=made.beats.times)
    with np.load(path) as arrays:
        return dict(arrays)


def recording_of(case):
    name = CASES[case][0]
    x = recordings()[{"scan": "audio", "turning": "eeg"}.get(name, name)].astype(float)
    if name == "turning":
        x[:, 1200:] *= -1
    if name == "scan":  # a chirp in each slice of 70 ms
        lags = np.arange(x.shape[1]) % 70
        x += 100 * np.abs(x).max() * np.sin(lags**2 / 60) * np.sin(np.pi * lags / 70) ** 2
    info = mne.create_info(len(x), 1000 if name in ("audio", "scan") else 100, "eeg")
    return mne.io.RawArray(x, info, verbose="error")


def fitted(case):
    _, name, settings = CASES[case]
    if settings.get("beats") == "given":
        settings = settings | {"beats": recordings()["beats"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(mne_cyclo, name)(**settings).fit(recording_of(case))


def result_of(estimator, case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No pulse artifact|Only about|In the scan from")
        result = estimator.transform(recording_of(case))
    return result if isinstance(result, np.ndarray) else result.get_data()[:4, ::STEP]


def is_kept_as_it_is_now(case):
    """Whether a case has a kept file that needs no migration."""
    version = getattr(mne_cyclo, CASES[case][1]).STATE.version
    for path in KEPT.glob(f"*/{file_name(case)}.cyclo"):
        with zipfile.ZipFile(path) as archive:
            (name,) = (name for name in archive.namelist() if name.endswith(".json"))
            document = json.loads(archive.read(name))
        if document["format"] == FORMAT and document["estimator"]["value"]["version"] == version:
            return True
    return False


if __name__ == "__main__":
    mne.set_log_level("warning")
    (folder := KEPT / sys.argv[1]).mkdir(exist_ok=True)
    for case in CASES:
        if not is_kept_as_it_is_now(case):
            path = folder / f"{file_name(case)}.cyclo"
            (estimator := fitted(case)).save(path)
            np.save(path.with_suffix(".npy"), result_of(estimator, case).astype(np.float32))
