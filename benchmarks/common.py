"""The peers, and a way to print tables."""

import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version

import mne
import numpy as np
import pandas as pd
from mne_denoise.dss import DSS, CycleAverageBias

import mne_cyclo

#: From a recording and the times of its artifacts to the cleaned recording.
Method = Callable[[mne.io.BaseRaw, np.ndarray], mne.io.BaseRaw]


def _inner(raw: mne.io.BaseRaw, times: np.ndarray) -> np.ndarray:
    return times[(times > 1.5) & (times < raw.times[-1] - 1.5)]  # the peers fail nearer the ends


def pca_obs(raw: mne.io.BaseRaw, times: np.ndarray) -> mne.io.BaseRaw:
    """Clean with MNE's PCA-OBS."""
    return mne.preprocessing.apply_pca_obs(raw, raw.ch_names, qrs_times=_inner(raw, times))


def dss(raw: mne.io.BaseRaw, times: np.ndarray) -> mne.io.BaseRaw:
    """Subtract four components of mne-denoise's cycle-average DSS."""
    sfreq = raw.info["sfreq"]
    samples = np.rint(_inner(raw, times) * sfreq).astype(int)
    bias = CycleAverageBias(samples, (-0.3, 0.5), window_unit="seconds", sfreq=sfreq)
    cleaner = DSS(bias, n_select=min(4, len(raw.ch_names) // 2), component_action="subtract")
    return mne.io.RawArray(cleaner.fit_transform(raw.get_data()), raw.info)


def ours(name: str, **options: object) -> Method:
    """Give one of this package's cleaners, which is not told the beats."""
    return lambda raw, _: getattr(mne_cyclo, name)(**options).fit_transform(raw)


PEERS: dict[str, Method] = {"MNE PCA-OBS": pca_obs, "mne-denoise DSS": dss}
OURS: dict[str, Method] = {name: ours(name) for name in ("AAS", "OBS", "CSE", "BCGRemover")}


def start() -> None:
    """Silence the log, and say what is being measured on what."""
    mne.set_log_level("error")
    packages = ", ".join(f"{p} {version(p)}" for p in ("mne-cyclo", "mne", "mne-denoise", "numpy"))
    print(f"{packages}; {platform.machine()}, {os.cpu_count()} cores")


def show(title: str, rows: dict[str, dict[str, float]], decimals: int = 1) -> None:
    """Print a Markdown table."""
    table = pd.DataFrame(rows).T
    print(f"\n| {title} | {' | '.join(table.columns)} |\n|---|{'--:|' * table.shape[1]}")
    for name, row in table.iterrows():
        cells = ("" if np.isnan(value) else f"{value:z.{decimals}f}" for value in row)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def seconds(
    tasks: dict[str, Callable[[], object]],
    repeats: int,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Give each task's median time. They take turns, so that a busy spell slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(repeats):
        for name, task in tasks.items():
            begin = clock()
            task()
            times[name].append(clock() - begin)
    return {name: float(np.median(values)) for name, values in times.items()}
