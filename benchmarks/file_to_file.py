"""Time the whole command, from an amplifier's BrainVision file to a clean FIF, beside MNE.

python benchmarks/file_to_file.py [--minutes 10 100] [--folder FOLDER]

Each job is a new process, so its time includes starting Python and the imports. It takes about
10 minutes, 10 GB of memory and 6 GB of disk, on Linux or macOS. The results are in docs/figures.md.
A longer recording repeats its EEG too, so the command warns that something is locked to the beats.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne
import numpy as np
import psutil
import pybv
from common import ARTIFACT_DELAY, EDGE_MARGIN, show, start

from mne_cyclo.simulation import simulate_scanner_eeg

SFREQ, N_CHANNELS = 5000, 64
#: A longer recording repeats the nine minutes between these volumes of a simulation of ten.
SIMULATED_MINUTES = 10
REPEATED_VOLUMES = (15, 285)
#: MNE's steps hold about this many copies of the data at the scanner's rate.
MNE_COPIES = 4
MARKERS = {"Response/R128": ("Response", 128), "visual": ("Stimulus", 1)}

#: The least that any program must do: start, and read each sample once.
READ_ONCE = """
import sys, mne
raw = mne.io.read_raw(sys.argv[1], verbose="error")
for start in range(0, raw.n_times, 8192):
    raw.get_data(start=start, stop=min(start + 8192, raw.n_times))
"""
#: MNE is told the beats, works in place, and may use both cores.
MNE_STEPS = """
import sys, mne, numpy as np
mne.set_log_level("error")
raw = mne.io.read_raw(sys.argv[1], preload=True)
volumes = mne.events_from_annotations(raw, {"Response/R128": 1})[0][:, 0]
mne.preprocessing.remove_fmri_gradient_artifact(raw, volumes, tr_tol=3, copy=False)
raw.resample(250)
eeg = [name for name in raw.ch_names if name != "ECG"]
mne.preprocessing.apply_pca_obs(raw, eeg, qrs_times=np.loadtxt(sys.argv[2]), copy=False)
raw.save(sys.argv[3], overwrite=True)
"""


def write_recordings(folder: Path, lengths: list[int]) -> None:
    """Write one scan of about each length in minutes, in 16 bits, and the times of its beats."""
    sim = simulate_scanner_eeg(
        duration=60 * SIMULATED_MINUTES,
        sfreq=SFREQ,
        n_channels=N_CHANNELS - 1,
        ecg=True,
        gradient=True,
        random_state=0,
    )
    raw, names = sim.raw, sim.raw.annotations.description
    onsets = np.rint(raw.annotations.onset * SFREQ).astype(int)
    first, last = onsets[names == "Response/R128"][list(REPEATED_VOLUMES)]
    for minutes in lengths:
        n_more = round((60 * minutes * SFREQ - raw.n_times) / (last - first))

        def repeated(samples: np.ndarray, n_more: int = n_more) -> np.ndarray:
            """Return where the given samples of the simulation lie in the longer recording."""
            middle = samples[(samples >= first) & (samples < last)]
            repeats = [middle + (last - first) * n for n in range(1, n_more + 1)]
            late = samples[samples >= last] + (last - first) * n_more
            return np.concatenate([samples[samples < last], *repeats, late])

        events = [
            {"onset": int(onset), "type": kind, "description": code}
            for name, (kind, code) in MARKERS.items()
            for onset in repeated(onsets[names == name])
        ]
        beats = repeated(sim.beats.times * SFREQ) / SFREQ + ARTIFACT_DELAY
        end = (raw.n_times + (last - first) * n_more) / SFREQ
        np.savetxt(folder / f"{minutes}.txt", beats[abs(beats - end / 2) < end / 2 - EDGE_MARGIN])
        # pybv holds all the data, so it writes the simulation, and the repeats are put in after.
        pybv.write_brainvision(
            data=raw.get_data(),
            sfreq=SFREQ,
            ch_names=raw.ch_names,
            fname_base=str(minutes),
            folder_out=folder,
            resolution=0.5,
            fmt="binary_int16",
        )
        path = folder / f"{minutes}.eeg"
        frames = np.fromfile(path, np.int16).reshape(-1, N_CHANNELS)
        with path.open("wb") as file:
            for part in (frames[:last], *[frames[first:last]] * n_more, frames[last:]):
                part.tofile(file)
        with path.with_suffix(".vmrk").open("a") as file:
            for number, event in enumerate(sorted(events, key=lambda event: event["onset"]), 2):
                text = f"{event['type'][0]}{event['description']:3d}"
                file.write(f"Mk{number}={event['type']},{text},{event['onset'] + 1},1,0\n")


def run(*arguments: object) -> tuple[float, float]:
    """Run Python with these arguments, and return its seconds and its peak memory in GB."""
    begin = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - begin, usage.ru_maxrss * bytes_per_unit / 1e9


def jobs(folder: Path, minutes: int) -> dict[str, list[object]]:
    """Return the arguments of each job. MNE's is left out if the memory would not hold it."""
    source, output = folder / f"{minutes}.vhdr", folder / "clean_raw.fif"
    clean = ["-m", "mne_cyclo", "clean", source, "-o", output, "--resample", 250, "--overwrite"]
    chosen = {
        "reading the file once": ["-c", READ_ONCE, source],
        "MNE's steps": ["-c", MNE_STEPS, source, source.with_suffix(".txt"), output],
        "mne-cyclo clean": [*clean, "--quiet"],
        "with --jobs 1": [*clean, "--quiet", "--jobs", 1],
        "with --report": [*clean, "--quiet", "--report", folder / "report.html"],
    }
    n_values = N_CHANNELS * mne.io.read_raw(source).n_times
    if MNE_COPIES * 8 * n_values > psutil.virtual_memory().available:
        del chosen["MNE's steps"]
    return chosen


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=int, nargs="+", default=[10, 100], help="10 or more")
    parser.add_argument("--repeats", type=int, default=3, help="for 10 minutes; fewer for more")
    parser.add_argument("--folder", type=Path, help="keeps the recordings for the next run")
    args = parser.parse_args()
    start()
    with tempfile.TemporaryDirectory() as temporary:
        folder = args.folder or Path(temporary)
        missing = [m for m in args.minutes if not (folder / f"{m}.vhdr").exists()]
        if missing:
            # A process would count the peak memory of the one that has started it as its own.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_recordings, folder, missing).result()
        run(*jobs(folder, args.minutes[0])["with --report"])  # compiles the loops, once for all
        rows: dict[str, dict[str, float | str]] = {}
        for minutes in args.minutes:
            chosen = jobs(folder, minutes)
            n_runs = max(1, args.repeats * SIMULATED_MINUTES // minutes)
            # The jobs take turns, so that other load on the machine slows all of them alike.
            runs = [[run(*job) for job in chosen.values()] for _ in range(n_runs)]
            for name, (seconds, memory) in zip(chosen, np.median(runs, axis=0), strict=True):
                row = rows.setdefault(name, {})
                row |= {f"{minutes} min, s": seconds, f"{minutes} min, GB": memory}
    show(f"{N_CHANNELS} channels, 5 kHz to 250 Hz", rows, decimals=2)


if __name__ == "__main__":
    main()
