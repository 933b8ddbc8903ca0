"""Keep a file in the current format of each estimator that has none yet."""

from pathlib import Path

import mne
import numpy as np

import mne_cyclo
from mne_cyclo.io.estimators import FORMAT
from mne_cyclo.simulation import simulate_chest_sounds, simulate_scanner_eeg

EEG = ("AAS", "BCGRemover", "CSE", "ICARemover", "OBS")
MONO = ("ALE", "SSALocalizer", "TVARTracker")
STEREO = ("ConvolutiveBSS", "CyclicExtractor", "HeartLungSeparator", "PeriodicBSE", "PeriodicSOBI")

if __name__ == "__main__":
    mne.set_log_level("error")
    (folder := Path(__file__).parent / "kept" / f"format_{FORMAT}").mkdir(exist_ok=True)
    eeg = (
        1e6
        * simulate_scanner_eeg(duration=20, sfreq=100, n_channels=2, random_state=0).raw.get_data()
    )
    audio = simulate_chest_sounds(duration=5, sfreq=1000, n_sensors=2, random_state=0).data
    arrays = {"eeg": eeg.astype(np.float16), "audio": audio.astype(np.float16)}
    if (folder / "signals.npz").exists():
        arrays = dict(np.load(folder / "signals.npz"))
    for name in sorted({*EEG, *MONO, *STEREO} - set(arrays)):
        x, sfreq = (arrays["eeg"], 100) if name in EEG else (arrays["audio"], 1000)
        raw = mne.io.RawArray(x.astype(float), mne.create_info(2, sfreq, "eeg"))
        estimator = getattr(mne_cyclo, name)(picks=[0] if name in MONO else None).fit(raw)
        estimator.save(folder / f"{name}.cyclo")
        arrays[name] = estimator.transform(raw).get_data()[:, ::10].astype(np.float16)
    np.savez_compressed(folder / "signals.npz", **arrays)
