"""The theses' experiments on periodic extraction, and its speed. About 3 minutes.

The ECG is DaISy's if MNE_CYCLO_DATA names a folder with ecg/foetal_ecg.dat, else simulated.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from baselines import ath4, jade, periodic_components, sobi
from common import seconds, show, start
from scipy.signal import lfilter
from sklearn.decomposition import FastICA

from mne_cyclo import CyclicExtractor, PeriodicBSE, PeriodicSOBI, TVARTracker, find_beats, metrics
from mne_cyclo.simulation import simulate_chest_sounds, simulate_scanner_eeg

Filters = Callable[[np.ndarray], np.ndarray]
FREQS = np.array([0.023, 0.01, 0.037, 0.017])  # cycles a sample, as in Ghaderi's chapter 3


def fitted(estimator: type, **options: object) -> Filters:
    """Give a function from sensors to an estimator's filters."""
    return lambda x: estimator(**options).fit(x).filters_


def mixed(sources: np.ndarray, seed: int, snr: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Mix sources of unit variance at random, and add noise ``snr`` dB below 1."""
    rng = np.random.default_rng([7, seed])
    mixing = rng.normal(size=(len(sources), len(sources)))
    sources = (sources - sources.mean(1, keepdims=True)) / sources.std(1, keepdims=True)
    return mixing @ sources + 10 ** (-snr / 20) * rng.normal(size=sources.shape), mixing


def against_noise(source: np.ndarray, method: Filters, snr: float = np.inf) -> np.ndarray:
    """Give the SIR in dB of 100 mixtures with white noise, at the best output."""
    results = []
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(size=len(source))
        x, mixing = mixed(np.array([source, noise]), seed, snr)
        results.append(metrics.sir(method(x), mixing, source=0).max())
    return np.array(results)


def jittered(
    rng: np.random.Generator, freq: float, n_times: int, jitter: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give three harmonics whose every cycle has a frequency of its own, and the cycles' starts."""
    starts = np.cumsum(1 / (freq * (1 + jitter * rng.uniform(-1, 1, int(2 * freq * n_times) + 9))))
    starts -= starts[1] + rng.random() / freq
    turns = np.interp(np.arange(n_times), starts, np.arange(len(starts)))
    wave = sum(np.sin(2 * np.pi * (k * turns + rng.random())) / k for k in (1, 2, 3))
    return wave, starts[(starts >= 0) & (starts < n_times)]


def sequential() -> None:
    """Repeat Tsalaile's figures 4.7, 4.9 and 4.12, and the extraction of two sources."""
    path = Path(os.environ.get("MNE_CYCLO_DATA", "")) / "ecg" / "foetal_ecg.dat"
    simulated = simulate_scanner_eeg(duration=10, ecg=True, random_state=0).raw.get_data("ecg")[0]
    ecg = np.tile(np.loadtxt(path)[:, 8] if path.exists() else simulated, 3)
    print(f"\nThe ECG is {'DaISy' if path.exists() else 'simulated'}.")
    beats = find_beats(ecg, 250, "ecg")
    ways = {"fixed": {"period": np.diff(beats.times).mean()}, "time-varying": {"beats": beats}}
    methods = {
        f"{way}, {'default' if refine else 'as published'}": partial(
            fitted, PeriodicBSE, sfreq=250, refine=refine, **options
        )
        for refine in (False, True)
        for way, options in ways.items()
    }
    rows = {}
    for n_lags in (5, 10, 15, 20):
        ratios = {name: against_noise(ecg, make(n_lags=n_lags)) for name, make in methods.items()}
        rows[f"{n_lags} lags, median"] = {name: np.median(r) for name, r in ratios.items()}
    ratios["JADE"] = against_noise(ecg, jade)
    rows["20 lags, median"]["JADE"] = np.median(ratios["JADE"])
    rows["20 lags, linear mean"] = {
        n: 10 * np.log10(np.mean(10 ** (r / 10))) for n, r in ratios.items()
    }
    for snr in (30, 20, 10, 0):
        everyone = {name: make() for name, make in methods.items()} | {"JADE": jade}
        rows[f"sensor noise at {-snr} dB, median"] = {
            n: np.median(against_noise(ecg, m, snr)) for n, m in everyone.items()
        }

    wave, starts = jittered(np.random.default_rng(0), 1 / 200, 7500, 0.3)
    ways = {"fixed": {"period": 0.8}, "time-varying": {"beats": starts / 250}}
    rows["a period that varies by 30%, median"] = {
        name: np.median(against_noise(wave, make(**ways[name.split(",")[0]])))
        for name, make in methods.items()
    } | {"JADE": np.median(against_noise(wave, jade))}
    show("SIR, dB", rows, 0)

    results: dict[str, list[np.ndarray]] = {}
    for seed in range(50):
        rng = np.random.default_rng(seed)
        (one, first), (two, second) = (
            jittered(rng, 1 / length, 7500, 0.1) for length in (200, 113)
        )
        x, mixing = mixed(np.array([one, two, *rng.normal(size=(2, 7500))]), seed)
        both = partial(
            fitted, PeriodicBSE, sfreq=250, n_sources=2, beats=[first / 250, second / 250]
        )
        for name, method in {
            "as published": both(refine=False),
            "default": both(),
            "JADE": jade,
        }.items():
            filters = method(x)
            results.setdefault(name, []).append(
                [metrics.sir(filters, mixing, source=s).max() for s in (0, 1)]
            )
    rows = {
        f"source {s + 1}": {name: np.median(r, axis=0)[s] for name, r in results.items()}
        for s in (0, 1)
    }
    show("Two periodic sources and two of noise: SIR, dB", rows, 0)


def period_matched() -> None:
    """Repeat Ghaderi's experiments 1 to 4 of chapter 3."""
    methods = {
        "PeriodicSOBI, 12": fitted(PeriodicSOBI, periods=1 / FREQS, sfreq=1),
        "SOBI, 12": partial(sobi, lags=range(1, 13)),
        "SOBI, 100": sobi,
        "πCA": partial(periodic_components, periods=1 / FREQS),
    }

    def sources(seed: int, n_times: int, jitter: float) -> np.ndarray:
        rng = np.random.default_rng(seed)
        return np.array([jittered(rng, freq, n_times, jitter)[0] for freq in FREQS])

    rows = {}
    for jitter, snr in ((0, 20), (0.1, np.inf), (0.1, 20), (0.1, 10), (0.1, -1)):
        mixtures = [mixed(sources(seed, 2000, jitter), seed, snr) for seed in range(100)]
        rows[f"jitter {jitter:.0%}, SNR {snr:g} dB"] = {
            name: np.median([metrics.mean_rejection_level(method(x), a) for x, a in mixtures])
            for name, method in methods.items()
        }
    show("Mean rejection level, dB", rows)
    rows = {}
    for n_channels, n_times in ((4, 2000), (4, 200_000), (32, 200_000)):
        extra = np.random.default_rng(0).normal(size=(n_channels - 4, n_times))
        x = mixed(np.vstack([sources(0, n_times, 0.1), extra]), 0)[0]
        # SOBI runs through the same estimator, so that both have the same overhead.
        hundred = fitted(PeriodicSOBI, periods=51, n_lags=100, sfreq=1)
        lags = (np.rint(1 / FREQS).astype(int)[:, None] + [-1, 0, 1]).ravel()
        pairs = {
            "estimator": (methods["PeriodicSOBI, 12"], hundred),
            "algorithm alone": (partial(sobi, lags=lags), sobi),
        }
        for level, (few, many) in pairs.items():
            times = seconds({"12 lags": partial(few, x), "100 lags": partial(many, x)}, 9)
            row = {name: 1e3 * t for name, t in times.items()}
            row["ratio"] = times["100 lags"] / times["12 lags"]
            rows[f"{n_channels} channels, {n_times} samples, {level}"] = row
    show("Milliseconds", rows)


def cyclic() -> None:
    """Repeat Ghaderi's experiments 2 to 4 of chapter 5, with real sources."""
    results: dict[str, dict[str, list[float]]] = {}

    def record(
        row: str, methods: dict[str, Filters], x: np.ndarray, mixing: np.ndarray, n: int
    ) -> None:
        for name, method in (methods | {"SOBI": sobi, "JADE": jade}).items():
            filters = method(x)
            worst = min(metrics.sir(filters, mixing, source=source).max() for source in range(n))
            results.setdefault(row, {}).setdefault(name, []).append(worst)

    for seed in range(30):
        chest, rng = (
            simulate_chest_sounds(duration=10, random_state=seed),
            np.random.default_rng(seed),
        )
        methods = {"CyclicExtractor": fitted(CyclicExtractor, sfreq=4000)}
        record("heart from lung, unaided", methods, *mixed(chest.sources, seed), 1)
        for row, freqs in {
            "distinct frequencies": (0.031, 0.047),
            "a common frequency": (0.031, 0.031),
        }.items():
            poles = zip((0.8, 0.5), freqs, strict=True)
            carriers = [
                lfilter([1], [1, -pole], rng.normal(size=4000))
                * np.sin(2 * np.pi * (freq * np.arange(4000) + rng.random()))
                for pole, freq in poles
            ]
            distinct = np.unique(freqs)
            methods = {
                "CyclicExtractor": fitted(
                    CyclicExtractor, cycle_freqs=2 * distinct, n_sources=2 // len(distinct), sfreq=1
                )
            }
            if len(distinct) == 1:
                methods["ATH4"] = partial(ath4, cycle_freq=2 * freqs[0], n_sources=2)
            record(row, methods, *mixed(np.array([*carriers, rng.normal(size=4000)]), seed, 30), 2)
    show(
        "Median SIR, dB",
        {row: {n: np.median(v) for n, v in each.items()} for row, each in results.items()},
        0,
    )


def tracker() -> None:
    """Count the heart sounds that are found in white noise, and time the filters."""
    methods = {"Kalman": {}} | {
        f"particles, {noise}": {"method": "particle", "noise": noise}
        for noise in ("gaussian", "mixture", "laplace")
    }
    rows: dict[str, dict[str, float]] = {}
    for snr in (20, 5, -10):
        chests = [
            simulate_chest_sounds(snr=snr, noise="white", heart_rate=rate, random_state=rate)
            for rate in range(50, 150, 10)
        ]
        for name, options in methods.items():
            found, false = [], []
            for chest in chests:
                times = TVARTracker(sfreq=4000, **options).fit(chest.data).sounds_
                near = (
                    np.abs(times[:, None] - np.r_[chest.beats.times, chest.second_sounds]) <= 0.06
                )
                found, false = [*found, *near.any(0)], [*false, *~near.any(1)]
            rows.setdefault(f"{snr} dB SNR: found, %", {})[name] = 100 * np.mean(found)
            rows.setdefault(f"{snr} dB SNR: false, %", {})[name] = 100 * np.mean(false)
    x = simulate_chest_sounds(duration=60, random_state=0).data
    times = seconds(
        {n: partial(TVARTracker(sfreq=4000, **o).fit, x) for n, o in methods.items()}, 3
    )
    show("TVARTracker", rows | {"times real time, at 4 kHz": {n: 60 / t for n, t in times.items()}})


def speed() -> None:
    """Time PeriodicBSE, with the finding of beats, beside FastICA."""
    x = simulate_scanner_eeg(duration=600, random_state=0).raw.get_data()
    long = np.tile(x, 4)
    tasks = {
        "FastICA": partial(FastICA(random_state=0).fit, x.T),
        "PeriodicBSE": partial(PeriodicBSE(sfreq=250).fit, x),
        "PeriodicBSE, 40 min": partial(PeriodicBSE(sfreq=250).fit, long),
    }
    show("32 channels, 10 min, 250 Hz", {"seconds": seconds(tasks, 3)}, 2)


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")
    for experiment in (period_matched, cyclic, tracker, sequential, speed):
        experiment()
