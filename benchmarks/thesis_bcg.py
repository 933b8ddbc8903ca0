"""Repeat the comparisons of cleaners in Ghaderi (2010, chapter 6), on data with known truth.

It takes about 3 minutes. The results are in docs/figures.md.
"""

import warnings
from functools import partial

import mne
import numpy as np
import pandas as pd
from common import show, start
from sklearn.decomposition import FastICA

from mne_cyclo import AAS, CSE, OBS, BCGRemover, metrics
from mne_cyclo.bcg.cse import extract_components
from mne_cyclo.linalg.sobi import sobi
from mne_cyclo.linalg.whitening import whitener
from mne_cyclo.simulation import simulate_scanner_eeg

#: The sampling rate of the recordings in section 6.5, in Hz.
SFREQ = 256
#: The cardiac period of the synthetic sources, in seconds.
PERIOD = 1.12
#: CSE as published, except for its output filter, which is applied to every method here.
PUBLISHED = {
    "segment_duration": 10,
    "n_harmonics": 1,
    "use_mean": False,
    "warp": False,
    "max_freq": None,
}
#: AAS and OBS as published, which is how the thesis runs them.
PUBLISHED_PEERS = {"delay": 0.21, "max_freq": None}
#: The low-pass of section 6.5, which comes before every method, in Hz.
LOWPASS = 25
#: The design of the output filter in section 6.5.1.
OUTPUT_FILTER = {"order": 2, "ftype": "butter"}
#: The rows of ``five_sources`` that have the cardiac cycle frequency, and the others.
CARDIAC_SOURCES = [0, 2]
OTHER_SOURCES = [1, 3, 4]


def five_sources(seed: int) -> np.ndarray:
    """Return sources like those of section 6.4.2, with zero mean and unit variance.

    They are a pulse artifact, a periodic signal, Gaussian noise whose power follows the heart, a
    sine wave, and uniform noise.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(20 * SFREQ) / SFREQ
    sim = simulate_scanner_eeg(
        duration=20,
        sfreq=SFREQ,
        n_channels=1,
        heart_rate=60 / PERIOD,
        variability=0,
        random_state=seed,
    )
    sources = np.array(
        [
            (sim.raw.get_data() - sim.truth.get_data())[0],
            np.exp(4 * np.cos(2 * np.pi * 2.3 * t)),
            rng.normal(size=len(t)) * np.sin(np.pi * t / PERIOD),
            np.sin(2 * np.pi * 5.1 * t),
            rng.uniform(size=len(t)),
        ]
    )
    return (sources - sources.mean(1, keepdims=True)) / sources.std(1, keepdims=True)


def mean_scores(results: dict[str, list[dict[str, float]]]) -> dict[str, dict[str, float]]:
    """Average each method's scores over the repetitions."""
    return {name: dict(pd.DataFrame(rows).mean()) for name, rows in results.items()}


def compare_on_synthetic_sources() -> None:
    """Repeat table 6.1. Each method's two cardiac outputs are identified from the true mixing."""
    results: dict[str, list[dict[str, float]]] = {}
    for seed in range(100):
        sources = five_sources(seed)
        mixing = np.random.default_rng([1, seed]).normal(size=(5, 5))
        x = mixing @ sources
        truth = mixing[:, OTHER_SOURCES] @ sources[OTHER_SOURCES]
        whiten, _ = whitener(np.cov(x))
        z = whiten @ x
        phase = np.arange(x.shape[1]) / SFREQ / PERIOD % 1
        cse = partial(extract_components, x, phase, np.ones(x.shape[1]), min_components=2)
        unmixings = {
            "SOBI": sobi(z, np.arange(1, 101)).T @ whiten,
            "Infomax": mne.preprocessing.infomax(z.T, random_state=seed) @ whiten,
            "FastICA": FastICA(random_state=seed).fit(x.T).components_,
            "CSE, as published": cse(n_harmonics=1, use_mean=False).filters,
            "CSE, default": cse(n_harmonics=3, use_mean=True).filters,
        }
        for name, unmixing in unmixings.items():
            gains = np.abs(unmixing @ mixing) / np.linalg.norm(unmixing @ mixing, axis=1)[:, None]
            cardiac = gains[:, CARDIAC_SOURCES].argmax(0)
            cleaned = x - np.linalg.inv(unmixing)[:, cardiac] @ unmixing[cardiac] @ x
            results.setdefault(name, []).append(
                {
                    "mixing": metrics.mixing_index(unmixing[cardiac], mixing),
                    "periodicity": metrics.periodicity_index(cleaned, SFREQ, PERIOD),
                    "INPS": metrics.inps(cleaned, x, SFREQ, 1 / PERIOD),
                    "distortion": metrics.distortion_index(cleaned, truth),
                }
            )
    show("dB", mean_scores(results))


def compare_on_scanner_eeg() -> None:
    """Repeat figure 6.6 and table 6.2: five subjects, 19 channels, about 90 trials."""
    cleaners = {"AAS as published": AAS(**PUBLISHED_PEERS)}
    cleaners |= {
        f"OBS as published, {n}": OBS(n_components=n, **PUBLISHED_PEERS) for n in range(3, 7)
    }
    cleaners |= {f"CSE as published, {n}": CSE(n_components=n, **PUBLISHED) for n in range(3, 7)}
    cleaners |= {"AAS, default": AAS(), "CSE, default": CSE(), "BCGRemover": BCGRemover()}
    results: dict[str, list[dict[str, float]]] = {}
    for seed in range(5):
        sim = simulate_scanner_eeg(
            duration=110, sfreq=SFREQ, n_channels=19, ecg=True, random_state=seed
        )
        recorded = sim.raw.copy().filter(None, LOWPASS, picks="eeg")
        raws = {"uncleaned": recorded}
        raws |= {name: cleaner.fit_transform(recorded) for name, cleaner in cleaners.items()}
        raws |= {"no artifact": sim.truth.copy().filter(None, LOWPASS, picks="eeg")}
        raws = {
            name: raw.copy()
            .pick("eeg")
            .filter(0.1, LOWPASS, method="iir", iir_params=OUTPUT_FILTER)
            for name, raw in raws.items()
        }
        events, _ = mne.events_from_annotations(sim.raw)
        peak_channel = np.argmax(sim.response.data.max(1))
        period = 60 / sim.beats.rate
        uncleaned = raws["uncleaned"].get_data()
        truth = raws["no artifact"].get_data()
        for name, raw in raws.items():
            x = raw.get_data()
            evoked = mne.Epochs(raw, events, tmax=0.49).average()
            response = evoked.data[:, evoked.times >= 0]
            true_response = sim.response.data[:, : response.shape[1]]
            correlation = metrics.reference_correlation(response, true_response)
            signal_to_error = np.nan if name == "no artifact" else metrics.signal_to_error(x, truth)
            results.setdefault(name, []).append(
                {
                    "periodicity, dB": metrics.periodicity_index(x, SFREQ, period),
                    "INPS, dB": metrics.inps(x, uncleaned, SFREQ, 1 / period),
                    "VEP r": correlation.r,
                    "VEP z": correlation.z,
                    "P100 SNR": float(metrics.peak_snr(evoked.data[peak_channel], evoked.times)),
                    "signal-to-error ratio, dB": signal_to_error,
                }
            )
    show("Mean of 5", mean_scores(results), 2)


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    compare_on_synthetic_sources()
    compare_on_scanner_eeg()
