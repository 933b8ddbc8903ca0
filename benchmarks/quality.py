"""What is removed and what is kept, beside the peers, on simulations. About 4 minutes.

The peers are given the beats. Ours find them in the EEG. Each figure is a mean over 3 seeds.
"""

import mne
import numpy as np
import pandas as pd
from common import OURS, PEERS, Method, show, start
from scipy.ndimage import gaussian_filter1d

from mne_cyclo import BCGRemover, metrics
from mne_cyclo.simulation import ScannerEEG, simulate_scanner_eeg

SEEDS = range(3)
SCENES = {
    "typical": {},
    "spatially compact": {"shape": "compact"},
    "spread out": {"shape": "spread"},
    "longer than a beat": {"shape": "long"},
    "100 a minute, ectopic": {"heart_rate": 100, "ectopic": 0.06},
    "strong (15 dB)": {"artifact_db": 15},
    "weak (-8 dB)": {"artifact_db": -8},
    "4 channels": {"n_channels": 4},
    "30 s": {"duration": 30},
}


def in_band(raw: mne.io.BaseRaw, low: float = 1, high: float = 30) -> np.ndarray:
    """Give the EEG within a band."""
    return mne.filter.filter_data(raw.get_data("eeg"), raw.info["sfreq"], low, high, method="iir")


def features(sim: ScannerEEG, raw: mne.io.BaseRaw) -> list[np.ndarray]:
    """Give what EEG-informed fMRI regresses on: single-trial amplitudes and the alpha envelope."""
    sfreq, response, x = raw.info["sfreq"], sim.response.data, in_band(raw)
    starts = np.rint(sim.stimuli * sfreq).astype(int)
    amplitudes = [np.sum(x[:, s : s + response.shape[1]] * response) for s in starts]
    alpha = in_band(raw.copy().pick(["O1", "Oz", "O2"]), 8, 13)
    return [np.array(amplitudes), np.sqrt(gaussian_filter1d(np.sum(alpha**2, axis=0), sfreq / 2))]


def measure(sim: ScannerEEG, method: Method, in_full: bool) -> dict[str, float]:
    """Score one method on one simulation."""
    times = sim.beats.times + 0.3
    cleaned = method(sim.raw, times)
    probe = metrics.probe(
        lambda raw: method(raw, times), sim.raw, response=sim.response.data, n_resamples=0
    )
    row = {
        "error": metrics.signal_to_error(in_band(cleaned), in_band(sim.truth)),
        "kept": 100 * min(kept.value for kept in probe.bands_kept.values()),
    }
    if in_full:
        pairs = zip(features(sim, cleaned), features(sim, sim.truth), strict=True)
        row["trials"], row["alpha"] = (np.corrcoef(*pair)[0, 1] for pair in pairs)
    return row


def main() -> None:
    """Print the tables."""
    start()
    tables = {}
    for scene, options in SCENES.items():
        sims = [simulate_scanner_eeg(random_state=seed, **options) for seed in SEEDS]
        tables[scene] = pd.DataFrame(
            {
                name: pd.DataFrame([measure(sim, method, not options) for sim in sims]).mean()
                for name, method in (PEERS | OURS).items()
            }
        )
    show("EEG over error, dB", {scene: dict(t.loc["error"]) for scene, t in tables.items()})
    show("Worst band kept, %", {scene: dict(t.loc["kept"]) for scene, t in tables.items()}, 0)
    names = {"trials": "single-trial amplitudes", "alpha": "alpha envelope"}
    show("Correlation with the truth", {names[k]: dict(tables["typical"].loc[k]) for k in names}, 3)

    rows = {}
    for scene, n_movements in {"still": 0, "3 movements": 3}.items():
        sims = [
            simulate_scanner_eeg(n_references=4, n_movements=n_movements, random_state=s)
            for s in SEEDS
        ]
        rows[scene] = {
            name: np.mean(
                [
                    metrics.signal_to_error(in_band(cleaner.fit_transform(s.raw)), in_band(s.truth))
                    for s in sims
                ]
            )
            for name, cleaner in {
                "BCGRemover": BCGRemover(),
                "with 4 loops": BCGRemover(references=["CWL1", "CWL2", "CWL3", "CWL4"]),
            }.items()
        }
    show("EEG over error, dB", rows)


if __name__ == "__main__":
    main()
