"""The experiments of Tsalaile (2008) and Ghaderi (2010) on periodic sources, and their speed.

They take about 3 minutes. The ECG is from the DaISy recording if MNE_CYCLO_DATA names a folder with
ecg/foetal_ecg.dat, and is simulated otherwise.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from baselines import ath4, jade, periodic_components, sobi
from common import seconds, show, start
from scipy.signal import lfilter
from sklearn.decomposition import FastICA

from mne_cyclo import CyclicExtractor, PeriodicBSE, PeriodicSOBI, TVARTracker, find_beats, metrics
from mne_cyclo.simulation import simulate_chest_sounds, simulate_scanner_eeg

Filters = Callable[[np.ndarray], np.ndarray]
#: The frequencies of the sources in cycles a sample, as in Ghaderi (2010), chapter 3.
FREQS = np.array([0.023, 0.01, 0.037, 0.017])
#: A detection counts if it is within this many seconds of a true heart sound.
MATCH_TOLERANCE = 0.06


def filters_of(estimator: type, **options: object) -> Filters:
    """Return a function that fits an estimator to sensors, and returns its filters."""
    return lambda x: estimator(**options).fit(x).filters_


def mix(sources: np.ndarray, seed: int, snr: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Return a random mixture with noise ``snr`` dB below each source, and the mixing matrix."""
    rng = np.random.default_rng([7, seed])
    mixing = rng.normal(size=(len(sources), len(sources)))
    sources = (sources - sources.mean(1, keepdims=True)) / sources.std(1, keepdims=True)
    return mixing @ sources + 10 ** (-snr / 20) * rng.normal(size=sources.shape), mixing


def sirs_against_noise(source: np.ndarray, method: Filters, snr: float = np.inf) -> np.ndarray:
    """Return the SIRs in dB at the best output, for 250 mixtures of a source with white noise.

    The first row is the SIR of the source. The second is the peak SIR of Tsalaile (2008), equation
    4.4.1, which is that of the strongest source in the output, even if that is the noise.
    """
    results = []
    for seed in range(250):
        noise = np.random.default_rng(seed).normal(size=len(source))
        x, mixing = mix(np.array([source, noise]), seed, snr)
        filters = method(x)
        of_source = metrics.sir(filters, mixing, source=0)
        results.append([of_source.max(), metrics.sir(filters, mixing)[of_source.argmax()]])
    return np.array(results).T


def linear_mean(decibels: np.ndarray) -> float:
    """Average power ratios before their conversion to dB, as Tsalaile (2008) does."""
    return 10 * np.log10(np.mean(10 ** (decibels / 10)))


def jittered_wave(
    rng: np.random.Generator, freq: float, n_times: int, jitter: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return three harmonics with a random frequency in each cycle, and the cycles' starts."""
    starts = np.cumsum(1 / (freq * (1 + jitter * rng.uniform(-1, 1, int(2 * freq * n_times) + 9))))
    starts -= starts[1] + rng.random() / freq
    turns = np.interp(np.arange(n_times), starts, np.arange(len(starts)))
    wave = sum(np.sin(2 * np.pi * (k * turns + rng.random())) / k for k in (1, 2, 3))
    return wave, starts[(starts >= 0) & (starts < n_times)]


def periodic_bse() -> None:
    """Repeat figures 4.7, 4.9 and 4.12 of Tsalaile (2008)."""
    path = Path(os.environ.get("MNE_CYCLO_DATA", "")) / "ecg" / "foetal_ecg.dat"
    simulated = simulate_scanner_eeg(duration=10, ecg=True, random_state=0).raw.get_data("ecg")[0]
    ecg = np.tile(np.loadtxt(path)[:, 8] if path.exists() else simulated, 3)
    print(f"\nThe ECG is {'DaISy' if path.exists() else 'simulated'}.")
    beats = find_beats(ecg, 250, "ecg")
    # The fixed period is a whole number of samples (Tsalaile et al. 2008, section 3).
    mean_period = 250 * np.diff(beats.times).mean()
    timings = {"fixed": {"period": round(mean_period) / 250}, "time-varying": {"beats": beats}}
    methods = {
        f"{timing}, {'default' if refine else 'as published'}": partial(
            filters_of, PeriodicBSE, sfreq=250, refine=refine, **options
        )
        for refine in (False, True)
        for timing, options in timings.items()
    }
    rows: dict[str, dict[str, float]] = {}

    def record(row: str, source: np.ndarray, to_run: dict[str, Filters], snr: float) -> None:
        for name, method in to_run.items():
            of_source, peak = sirs_against_noise(source, method, snr)
            rows.setdefault(f"{row}, the thesis's measure", {})[name] = linear_mean(peak)
            rows.setdefault(f"{row}, median of the source", {})[name] = np.median(of_source)

    for n_lags in (5, 10, 15):
        record(f"{n_lags} lags", ecg, {n: f(n_lags=n_lags) for n, f in methods.items()}, np.inf)
    with_20_lags = {name: make(n_lags=20) for name, make in methods.items()} | {"JADE": jade}
    record("20 lags", ecg, with_20_lags, np.inf)
    record("sensor noise at -10 dB", ecg, with_20_lags, 10)
    wave, starts = jittered_wave(np.random.default_rng(0), 1 / 200, 7500, 0.3)
    timings = {"fixed": {"period": 0.8}, "time-varying": {"beats": starts / 250}}
    for_wave = {name: make(**timings[name.split(",")[0]]) for name, make in methods.items()}
    record("a period that varies by 30%", wave, for_wave | {"JADE": jade}, np.inf)
    show("SIR, dB", rows, 0)

    rows = {}
    for period in sorted([mean_period, *round(mean_period) + np.arange(-2, 3)]):
        method = methods["fixed, as published"](period=period / 250)
        of_source, peak = sirs_against_noise(ecg, method)
        rows[f"{period:.2f}"] = {
            "the thesis's measure, dB": linear_mean(peak),
            "the output is the ECG, %": 100 * np.mean(of_source > 0),
        }
    show("Fixed period as published, samples", rows, 0)


def two_periodic_sources() -> None:
    """Extract two sources with varying periods from a mixture with two noise sources."""
    results: dict[str, list[np.ndarray]] = {}
    for seed in range(50):
        rng = np.random.default_rng(seed)
        slow, slow_starts = jittered_wave(rng, 1 / 200, 7500, 0.1)
        fast, fast_starts = jittered_wave(rng, 1 / 113, 7500, 0.1)
        x, mixing = mix(np.array([slow, fast, *rng.normal(size=(2, 7500))]), seed)
        beats = [slow_starts / 250, fast_starts / 250]
        make_bse = partial(filters_of, PeriodicBSE, sfreq=250, n_sources=2, beats=beats)
        for name, method in {
            "as published": make_bse(refine=False),
            "default": make_bse(),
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


def periodic_sobi() -> None:
    """Repeat experiments 1 to 4 of Ghaderi (2010), chapter 3."""
    methods = {
        "PeriodicSOBI, 12": filters_of(PeriodicSOBI, periods=1 / FREQS, sfreq=1),
        "PeriodicSOBI, 4": filters_of(PeriodicSOBI, periods=1 / FREQS, n_lags=1, sfreq=1),
        "SOBI, 12": partial(sobi, lags=range(1, 13)),
        "SOBI, 100": sobi,
        "πCA": partial(periodic_components, periods=1 / FREQS),
    }

    def sources(seed: int, n_times: int, jitter: float) -> np.ndarray:
        rng = np.random.default_rng(seed)
        return np.array([jittered_wave(rng, freq, n_times, jitter)[0] for freq in FREQS])

    rows = {}
    # Experiments 2 and 3 have exactly periodic sources, and experiment 4 has jitter.
    for jitter, snr in product((0, 0.1), (-1, 10, 20)):
        mixtures = [mix(sources(seed, 2000, jitter), seed, snr) for seed in range(100)]
        rows[f"jitter {jitter:.0%}, SNR {snr:g} dB"] = {
            name: np.mean([metrics.mean_rejection_level(method(x), a) for x, a in mixtures])
            for name, method in methods.items()
        }
    show("Mean rejection level, mean of 100 in dB", rows)
    rows = {}
    for n_channels, n_times in ((4, 2000), (4, 200_000), (32, 200_000)):
        extra = np.random.default_rng(0).normal(size=(n_channels - 4, n_times))
        x = mix(np.vstack([sources(0, n_times, 0.1), extra]), 0)[0]
        # SOBI runs through the same estimator, so that both have the same overhead.
        with_100_lags = filters_of(PeriodicSOBI, periods=51, n_lags=100, sfreq=1)
        lags = (np.rint(1 / FREQS).astype(int)[:, None] + [-1, 0, 1]).ravel()
        pairs = {
            "estimator": (methods["PeriodicSOBI, 12"], with_100_lags),
            "algorithm alone": (partial(sobi, lags=lags), sobi),
        }
        for level, (few, many) in pairs.items():
            times = seconds({"12 lags": partial(few, x), "100 lags": partial(many, x)}, 9)
            row = {name: 1e3 * t for name, t in times.items()}
            row["ratio"] = times["100 lags"] / times["12 lags"]
            rows[f"{n_channels} channels, {n_times} samples, {level}"] = row
    show("Milliseconds", rows)


def performance_index(filters: np.ndarray, mixing: np.ndarray) -> float:
    """Return the crosstalk along the rows and the columns in dB (Ghaderi 2010, section 5.6.2)."""
    power = (filters @ mixing) ** 2
    crosstalk = [power.sum(axis) / power.max(axis) - 1 for axis in (0, 1)]
    return 10 * np.log10(np.mean(crosstalk))


def cyclic_extractor() -> None:
    """Repeat experiments 2 to 4 of Ghaderi (2010), chapter 5, with real-valued sources.

    The thesis does not give the phases of the carriers. At a common frequency they decide whether
    lag 0 can tell the sources apart, so there is a row for equal phases, and one for random ones.
    """
    results: dict[str, dict[str, list[float]]] = {}

    def record(row: str, methods: dict[str, Filters], x: np.ndarray, mixing: np.ndarray) -> None:
        for name, method in (methods | {"SOBI": sobi, "JADE": jade}).items():
            index = performance_index(method(x), mixing)
            results.setdefault(row, {}).setdefault(name, []).append(index)

    for seed in range(30):
        chest = simulate_chest_sounds(duration=10, random_state=seed)
        methods = {"CyclicExtractor": filters_of(CyclicExtractor, n_sources=2, sfreq=4000)}
        record("heart from lung, unaided", methods, *mix(chest.sources, seed))
    for seed in range(100):
        rng = np.random.default_rng(seed)
        for row, (freqs, phases) in {
            "distinct frequencies": ((0.031, 0.047), rng.random(2)),
            "a common frequency, random phases": ((0.031, 0.031), rng.random(2)),
            "a common frequency, equal phases": ((0.031, 0.031), (0, 0)),
        }.items():
            carriers = [
                lfilter([1], [1, -pole], rng.normal(size=4000))
                * np.sin(2 * np.pi * (freq * np.arange(4000) + phase))
                for pole, freq, phase in zip((0.8, 0.5), freqs, phases, strict=True)
            ]
            distinct = np.unique(freqs)
            methods = {
                "CyclicExtractor": filters_of(
                    CyclicExtractor, cycle_freqs=2 * distinct, n_sources=2 // len(distinct), sfreq=1
                )
            }
            if len(distinct) == 1:
                methods["ATH4"] = partial(ath4, cycle_freq=2 * freqs[0], n_sources=2)
            record(row, methods, *mix(np.array(carriers), seed, 30))
    show(
        "Performance index, mean in dB",
        {row: {n: np.mean(v) for n, v in each.items()} for row, each in results.items()},
        0,
    )


def tvar_tracker() -> None:
    """Count the heart sounds that TVARTracker detects in white noise, and time its filters."""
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
            is_detected = []
            is_false = []
            for chest in chests:
                times = TVARTracker(sfreq=4000, **options).fit(chest.data).sounds_
                true_times = np.r_[chest.beats.times, chest.second_sounds]
                is_match = np.abs(times[:, None] - true_times) <= MATCH_TOLERANCE
                is_detected.extend(is_match.any(0))
                is_false.extend(~is_match.any(1))
            rows.setdefault(f"{snr} dB SNR: found, %", {})[name] = 100 * np.mean(is_detected)
            rows.setdefault(f"{snr} dB SNR: false, %", {})[name] = 100 * np.mean(is_false)
    x = simulate_chest_sounds(duration=60, random_state=0).data
    times = seconds(
        {n: partial(TVARTracker(sfreq=4000, **o).fit, x) for n, o in methods.items()}, 3
    )
    show("TVARTracker", rows | {"times real time, at 4 kHz": {n: 60 / t for n, t in times.items()}})


def speed() -> None:
    """Time PeriodicBSE, including its beat detection, beside FastICA."""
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
    periodic_sobi()
    cyclic_extractor()
    tvar_tracker()
    periodic_bse()
    two_periodic_sources()
    speed()
