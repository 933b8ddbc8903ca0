"""Run time and memory beside the peers, in one run. About 8 minutes, and 16 GB.

The peers are given the beats. Our times include finding them.
"""

import argparse
import os
import time
import tracemalloc
from functools import partial

import mne
import numpy as np
from common import OURS, PEERS, Method, ours, seconds, show, start

from mne_cyclo.simulation import simulate_scanner_eeg


def recording(n_channels: int, minutes: int, sfreq: float) -> tuple[mne.io.BaseRaw, np.ndarray]:
    """Give a recording and the times of its artifacts. Beyond 10 min it repeats."""
    seconds, repeats = 60 * min(minutes, 10), max(1, minutes // 10)
    sim = simulate_scanner_eeg(duration=seconds, sfreq=sfreq, n_channels=n_channels, random_state=0)
    times = (sim.beats.times + 0.3 + seconds * np.arange(repeats)[:, None]).ravel()
    return mne.io.RawArray(np.tile(sim.raw.get_data(), repeats), sim.raw.info), times


def floor(x: np.ndarray) -> np.ndarray:
    """Do the least that a spatial method can: one covariance and one matrix product."""
    return (x @ x.T) @ x


def timed(
    methods: dict[str, Method], size: tuple[int, int, float], repeats: int
) -> dict[str, float]:
    """Time the methods, and the floor, on one recording."""
    raw, times = recording(*size)
    x = raw.get_data()
    tasks = {name: lambda m=method: m(raw, times) for name, method in methods.items()}
    return seconds({**tasks, "floor": lambda: floor(x)}, repeats)


def extra_copies(method: Method, raw: mne.io.BaseRaw, times: np.ndarray) -> float:
    """Give the peak memory beyond input and output, in copies of the data."""
    tracemalloc.start()
    result = method(raw, times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * len(raw.ch_names) * raw.n_times) - (result is not raw)


def growth() -> None:
    """Show how run time grows with length. User time leaves out the paging in of memory."""
    both, rows = {minutes: recording(64, minutes, 256) for minutes in (10, 100)}, {}
    clocks = {"wall time": time.perf_counter, "user time": lambda: os.times().user}
    for label, clock in clocks.items():
        pairs = {
            n: seconds({str(m): partial(f, *both[m]) for m in both}, 3, clock)
            for n, f in OURS.items()
        }
        rows[label] = {name: t["100"] / t["10"] for name, t in pairs.items()}
    show("100 min over 10 min, 64 channels", rows)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the first table")
    quick, everyone = parser.parse_args().quick, PEERS | OURS
    start()
    timed(everyone, (8, 1, 256), 1)  # compiles and imports
    base = timed(everyone, (64, 10, 256), 5)
    rows = {
        "seconds": base,
        "times as fast as PCA-OBS": {name: base["MNE PCA-OBS"] / t for name, t in base.items()},
        "times the floor": {name: t / base["floor"] for name, t in base.items()},
    }
    show("64 channels, 10 min, 256 Hz", rows, 2)
    if quick:
        return
    rows = {
        "256 channels, 10 min, 256 Hz": timed(everyone, (256, 10, 256), 1),
        "32 channels, 2 min, 5 kHz": timed(everyone, (32, 2, 5000), 1),
    }
    show("Seconds", rows, 2)
    growth()
    raw, times = recording(64, 60, 1000)
    methods = {"mne-denoise DSS": PEERS["mne-denoise DSS"], **OURS}
    methods["BCGRemover, copy=False"] = ours("BCGRemover", copy=False)
    row = {name: extra_copies(method, raw, times) for name, method in methods.items()}
    show("64 channels, 1 h, 1 kHz", {"copies beyond input and output": row}, 2)


if __name__ == "__main__":
    main()
