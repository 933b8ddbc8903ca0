"""Finger pulses with known beats, and logs of them."""

import gzip
import json

import mne
import numpy as np

#: The seconds from a beat to the steepest rise of ``pulse_wave``.
UPSTROKE_DELAY = 0.27


def pulse_wave(times, beats, sizes=1.0, jitter=0.0, noise=0.02):
    """Return a wave with a dicrotic hump, breathing and noise."""
    rng = np.random.default_rng(0)
    wave = 0.3 * np.sin(1.6 * times) + noise * rng.normal(size=len(times))
    peaks = beats + 0.35 + jitter * rng.normal(size=len(beats))
    for peak, size in zip(peaks, np.broadcast_to(sizes, len(beats)), strict=True):
        near = slice(*np.searchsorted(times, [peak - 0.5, peak + 1]))
        lag = times[near] - peak
        wave[near] += size * np.exp(-((lag / 0.08) ** 2) / 2)
        wave[near] += 0.4 * size * np.exp(-(((lag - 0.28) / 0.1) ** 2) / 2)
    return wave


def with_channel(raw, signal, name="PPG", kind="misc"):
    info = mne.create_info([name], raw.info["sfreq"], kind)
    channel = mne.io.RawArray(signal[None], info, raw.first_samp, verbose=False)
    return raw.copy().add_channels([channel], force_update_info=True)


def write_bids_log(path, columns, sfreq, start):
    path.parent.mkdir(parents=True, exist_ok=True)
    with gzip.open(path, "wt") as file:
        np.savetxt(file, np.column_stack(list(columns.values())), "%.4f", "\t")
    sidecar = {"SamplingFrequency": sfreq, "StartTime": start, "Columns": list(columns)}
    path.with_name(path.name.replace("tsv.gz", "json")).write_text(json.dumps(sidecar))
    return path


def distances(times, others):
    """Return the distance of each time from the nearest of the others."""
    return np.abs(times[:, None] - others).min(1)
