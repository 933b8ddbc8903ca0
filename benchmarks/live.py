"""Live cleaning: quality against delay, and the cost of an hour at 64 channels and 5 kHz.

The peer is the running average of Allen et al. (1998) over past beats. It is told each true beat
before its artifact begins, and is shown at its best setting. ``LiveCleaner`` gets the EEG alone.
"""

import argparse
import itertools
import time
from functools import partial

import numpy as np
import psutil
from common import show, start

from mne_cyclo import BCGRemover, LiveCleaner
from mne_cyclo.dsp.filtering import bandpass
from mne_cyclo.simulation import Change, simulate_scanner_eeg

#: Seconds of calibration, of the whole simulation, and of one block.
CALIBRATION, DURATION, BLOCK = 60, 120, 0.02
SFREQ = 250
LATENCIES = (0.0, 0.025, 0.05, 0.1, 0.25)
SCENES = {
    "typical": {},
    "head turns by 30 degrees": {"changes": [Change(80, turn=30)]},
    "4 channels": {"n_channels": 4},
}
#: The peer's settings: the beats that it averages, and where its window starts after the R peak.
PEER_GRID = list(itertools.product((10, 21, 60), (0.0, 0.1, 0.2)))
#: The size of the probe, relative to the EEG.
PROBE = 0.3


def past_average(x: np.ndarray, beats: np.ndarray, n_beats: int, delay: float) -> np.ndarray:
    """Subtract from each cycle the mean of the cycles before it."""
    starts = np.rint((beats + delay) * SFREQ).astype(int)
    starts = starts[(starts >= 0) & (starts < x.shape[1])]
    out = x.copy()
    for index, (first, stop) in enumerate(itertools.pairwise([*starts, x.shape[1]])):
        if earlier := starts[max(0, index - n_beats) : index].tolist():
            out[:, first:stop] -= np.mean([x[:, k : k + stop - first] for k in earlier], axis=0)
    return out


def streamed(cleaner: LiveCleaner, x: np.ndarray) -> np.ndarray:
    """Clean what follows the calibration, and return it in step with the input."""
    stream = cleaner.stream()
    out = stream(x[:, CALIBRATION * SFREQ :])[:, stream.delay :]
    return np.pad(out, ((0, 0), (CALIBRATION * SFREQ, stream.delay)))


def scored(x: np.ndarray) -> np.ndarray:
    """Return the band from 1 to 30 Hz, from shortly after the calibration."""
    return bandpass(x, SFREQ, 1, 30)[:, (CALIBRATION + 2) * SFREQ : -2 * SFREQ]


def decibels(out: np.ndarray, truth: np.ndarray) -> float:
    """Return the signal-to-error ratio in dB."""
    return 10 * np.log10(np.sum(scored(truth) ** 2) / np.sum(scored(out - truth) ** 2))


def quality_against_delay() -> None:
    """Score each delay, and measure what is kept by adding other EEG after the calibration."""
    rows: dict[str, dict[str, float | str]] = {}
    for scene, options in SCENES.items():
        simulation = simulate_scanner_eeg(duration=DURATION, random_state=0, **options)
        x, truth = simulation.raw.get_data(), simulation.truth.get_data()
        probe = PROBE * np.roll(truth, CALIBRATION * SFREQ, axis=1)
        probe[:, : CALIBRATION * SFREQ] = 0
        peers = [
            partial(past_average, beats=simulation.beats.times, n_beats=n_beats, delay=delay)
            for n_beats, delay in PEER_GRID
        ]
        methods = {"Past average": max(peers, key=lambda peer: decibels(peer(x), truth))}
        for latency in LATENCIES:
            cleaner = LiveCleaner(latency=latency, sfreq=SFREQ).fit(x[:, : CALIBRATION * SFREQ])
            methods[f"Live, {1000 * latency:g} ms"] = partial(streamed, cleaner)
        methods["BCGRemover, offline"] = BCGRemover(sfreq=SFREQ).fit_transform
        for name, method in methods.items():
            out = method(x)
            passed = scored(method(x + probe) - out)
            kept = np.sum(passed * scored(probe)) / np.sum(scored(probe) ** 2)
            rows.setdefault(name, {})[scene] = f"{decibels(out, truth):.1f} dB, {kept:.0%}"
    show("Signal-to-error ratio, and amplitude kept", rows)


def long_run(minutes: int) -> None:
    """Stream one minute of a scan over and over, and time each block by the processor's clock."""
    sfreq = 5000
    raw = simulate_scanner_eeg(
        duration=70, sfreq=sfreq, n_channels=64, gradient=True, random_state=0
    ).raw.crop(6, 6 + CALIBRATION, include_tmax=False)
    stream = LiveCleaner(resample=250).fit(raw).stream()
    blocks = np.split(raw.get_data(), round(CALIBRATION / BLOCK), axis=1)
    process = psutil.Process()
    rows = {}
    for minute in range(1, minutes + 1):
        seconds = []
        for block in blocks:
            began = time.thread_time()
            stream(block)
            seconds.append(time.thread_time() - began)
        if minute == 1 or minute % 15 == 0:
            rows[f"Minute {minute}"] = {
                "% of a core": 100 * np.mean(seconds) / BLOCK,
                "slowest block in 1000, ms": 1000 * np.quantile(seconds, 0.999),
                "memory, MB": process.memory_info().rss / 1e6,
                "quality, %": 100 * stream.quality,
            }
    show("64 channels, 5 kHz to 250 Hz", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["quality", "hour"])
    part = parser.parse_args().part
    start()
    if part == "quality":
        quality_against_delay()
    else:
        long_run(60)
