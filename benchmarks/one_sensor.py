"""HeartLungSeparator with one sensor, the line enhancer, and the cost of an hour of audio.

The line enhancer is run in the experiment of Tsalaile and Sanei (2007), and timed against padasip.
"""

import time
import tracemalloc
import warnings
from collections import defaultdict
from itertools import cycle, pairwise, product

import numpy as np
import padasip
from common import seconds, show, start
from recordings import N_TIMES, SFREQ, LabelledRecording, Recordings, data_folder, read_recordings
from scipy import signal, stats

from mne_cyclo import ALE, HeartLungSeparator, SSALocalizer
from mne_cyclo.metrics import si_sdr
from mne_cyclo.pcg.separation_quality import quality_given_error
from mne_cyclo.simulation import simulate_chest_sounds
from mne_cyclo.simulation.stethoscope import wheeze_sound

# The settings of Tsalaile and Sanei (2007), section 3.
#: The taps of the filter.
N_TAPS = 256
#: The LMS step.
STEP = 1e-4
#: The shorter of their two delays, in samples.
SHORT_DELAY = 15
#: The noise, the signal-to-noise ratio in dB, and the delay in samples. White noise at -5 dB is
#: this benchmark's addition.
ALE_CASES = [
    ("white", 27, SHORT_DELAY),
    ("white", -5, SHORT_DELAY),
    ("wheeze", 5, SHORT_DELAY),
    ("wheeze", -5, 375),
]
#: The options of each kind of simulated mixture.
SIMULATIONS = {
    "simulated, systolic murmur": {"murmur": "systolic"},
    "simulated, diastolic murmur": {"murmur": "diastolic"},
    "simulated, wheezes": {"wheezes": True},
    "simulated, crackles": {"crackles": True},
}
#: The simulations of each kind.
N_SIMULATIONS = 15
#: The cutoff of the low-pass baseline in Hz, which is the top of the main band of S1 and S2.
LOWPASS = 150
#: The band of wheezes and crackles, in Hz.
LUNG_BAND = (200, 1000)
#: CirCor's codes for the two pauses.
SYSTOLE, DIASTOLE = 2, 4
#: A recording is taken to have a murmur if systole has this many times the power of diastole.
MURMUR_RATIO = 2.5


def published_ale(delay: int) -> ALE:
    """Return the line enhancer with the published settings, and a delay in samples."""
    return ALE(
        method="lms",
        length=N_TAPS / SFREQ,
        delay=delay / SFREQ,
        step=STEP,
        start="zero",
        sfreq=SFREQ,
    )


def in_lung_band(signals: list[np.ndarray]) -> np.ndarray:
    """Filter to the band of wheezes and crackles."""
    return signal.sosfiltfilt(signal.butter(4, LUNG_BAND, "band", fs=SFREQ, output="sos"), signals)


def source_pairs(recordings: Recordings, rng: np.random.Generator) -> dict[str, list]:
    """Return pairs of a heart sound and another sound, at unit variance, by their kind."""
    pairs = {
        kind: list(zip(hearts, cycle(lungs))) for kind, (hearts, lungs) in recordings.sounds.items()
    }
    pairs["manikin"] = list(product(*recordings.sounds["manikin"]))
    pairs["white noise"] = [(each.x, rng.normal(size=N_TIMES)) for each in recordings.hearts]
    for kind, options in SIMULATIONS.items():
        pairs[kind] = [
            simulate_chest_sounds(duration=10, random_state=rng, **options).sources
            for _ in range(N_SIMULATIONS)
        ]
    return pairs


def score_separation(recordings: Recordings) -> None:
    """Mix every heart with a lung, within 5 dB of each other, and separate them."""
    rng = np.random.default_rng(0)
    lowpass = signal.butter(4, LOWPASS, fs=SFREQ, output="sos")
    rows = {}
    outcomes = []
    for kind, pairs in source_pairs(recordings, rng).items():
        gains = defaultdict(list)
        for heart, lung in pairs:
            ratio_db = -5 if kind == "white noise" else rng.uniform(-5, 5)
            truth = np.array([10 ** (ratio_db / 20) * heart, lung])
            x = truth.sum(0)
            separator = HeartLungSeparator(sfreq=SFREQ)
            estimates = {
                "low-pass": signal.sosfiltfilt(lowpass, x),
                "ALE": ALE(sfreq=SFREQ).fit_transform(x),
                "separator": separator.fit_transform(x)[0],
            }
            for name, estimate in estimates.items():
                after = si_sdr(np.array([estimate, x - estimate]), truth)
                gains[name].append(after - si_sdr(np.array([x, x]), truth))
            heart = estimates["separator"]
            true_quality = quality_given_error(heart, x - heart, heart - truth[0], SFREQ)
            si_sdrs = si_sdr(heart, truth[0]), si_sdr(*in_lung_band([x - heart, truth[1]]))
            outcomes.append((separator.quality_, true_quality, *si_sdrs))
        rows[f"{kind} ({len(pairs)})"] = {
            f"{name}, {source}": median
            for name, values in gains.items()
            for source, median in zip(("heart", "lung"), np.median(values, 0), strict=True)
        } | {"separator, worst": np.min(gains["separator"])}
    show("Median gain in SI-SDR, dB", rows)

    show_quality(*np.transpose(outcomes))


def show_quality(quality: np.ndarray, truth: np.ndarray, *si_sdrs: np.ndarray) -> None:
    """Set the quality beside the same measure of the true error, and each output's SI-SDR."""
    rows = {}
    for low, high in pairwise([0, 0.5, 0.8, 0.9, 1]):
        chosen = (quality >= low) & (quality < high)
        row = rows[f"{low} to {high}"] = {"mixtures": str(chosen.sum())}
        row["true quality"] = f"{np.median(truth[chosen]):.2f}"
        for name, values in zip(("heart", "lung"), si_sdrs, strict=True):
            row[f"{name}, dB"] = np.median(values[chosen])
            row[f"{name}, tenth percentile"] = np.quantile(values[chosen], 0.1)
    show("quality_", rows)
    print(f"Rank correlation with the true quality: {stats.spearmanr(quality, truth)[0]:.2f}\n")


def score_breaths(recordings: Recordings) -> None:
    """Measure how much of the power of each labelled wheeze or crackle stays in the lung."""
    kept, warned = defaultdict(list), defaultdict(list)
    for child in recordings.breaths:
        separator = HeartLungSeparator(sfreq=SFREQ)
        whole, lung = in_lung_band([child.x, separator.fit_transform(child.x)[1]]) ** 2
        for ages in ("all", "under 2 years" if child.age < 2 else "older"):
            kept[ages] += [100 * lung[event].sum() / whole[event].sum() for event in child.events]
            warned[ages].append(bool(separator.warnings_))
    rows = {
        f"{ages} ({len(shares)} in {len(warned[ages])} files)": {
            "median kept": np.median(shares),
            "keep under half": 100 * np.mean(np.less(shares, 50)),
            "files with a warning": 100 * np.mean(warned[ages]),
        }
        for ages, shares in sorted(kept.items())
    }
    show("Wheezes and crackles, %", rows)


def score_sounds_alone(recordings: Recordings) -> None:
    """Measure how much of an unmixed recording, from 150 Hz up, goes to the heart."""
    groups = {f"lung, {name}": lungs for name, lungs in recordings.whole_lungs.items()}
    groups["hearts, labelled 10 s"] = [each.x for each in recordings.hearts]
    groups["hearts, whole"] = [each.x for each in recordings.circor]
    highpass = signal.butter(4, LOWPASS, "high", fs=SFREQ, output="sos")
    rows = {}
    for name, group in groups.items():
        separators = [HeartLungSeparator(sfreq=SFREQ).fit(x) for x in group]
        parts = [each.transform(x) for each, x in zip(separators, group, strict=True)]
        powers = np.array([signal.sosfiltfilt(highpass, pair).var(1) for pair in parts])
        shares = 100 * powers[:, 0] / powers.sum(1)
        rows[f"{name} ({len(group)})"] = {
            "mean": shares.mean(),
            "median": np.median(shares),
            "files with a warning": 100 * np.mean([bool(each.warnings_) for each in separators]),
        }
    show("To the heart, %", rows)


def score_murmurs(recordings: Recordings) -> None:
    """Measure how much of a murmur's systole stays with the heart, as a regression coefficient."""

    def during(recording: LabelledRecording, x: np.ndarray, state: int) -> np.ndarray:
        spans = np.rint(SFREQ * recording.table[recording.table[:, 2] == state, :2]).astype(int)
        return np.concatenate([x[start:stop] for start, stop in spans])

    loud = [
        each
        for each in recordings.hearts
        if during(each, each.x, SYSTOLE).var() > MURMUR_RATIO * during(each, each.x, DIASTOLE).var()
    ]
    kept = defaultdict(list)
    for kind, hearts in {"labelled": recordings.validation_murmurs, "loud systole": loud}.items():
        for each, lung in zip(hearts, cycle(recordings.sounds["diaphragm"][1])):
            murmur = during(each, each.x, SYSTOLE)
            for name, x in (("alone", each.x), ("with a lung", each.x + lung[: len(each.x)])):
                heart = during(each, HeartLungSeparator(sfreq=SFREQ).fit_transform(x)[0], SYSTOLE)
                kept[f"{kind}, {name}"].append(100 * heart @ murmur / (murmur @ murmur))
    rows = {
        f"{name} ({len(shares)})": {"median": np.median(shares), "least": min(shares)}
        for name, shares in kept.items()
    }
    show("Systolic murmur kept, %", rows)


def spectrum_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean absolute difference in dB between two power spectra, from 20 to 200 Hz."""
    freqs, power = signal.welch(np.array([estimate, truth]), SFREQ, nperseg=512)
    return np.abs(10 * np.log10(power[0] / power[1]))[(freqs >= 20) & (freqs <= 200)].mean()


def score_line_enhancer(recordings: Recordings) -> None:
    """Repeat the experiment of Tsalaile and Sanei (2007), on mixtures of unit variance."""
    rng = np.random.default_rng(0)
    flow = np.sin(2 * np.pi * 0.25 * np.arange(N_TIMES) / SFREQ)  # 15 breaths a minute
    hearts = [each.x for each in recordings.hearts]
    rows = {}
    for kind, ratio_db, delay in ALE_CASES:
        scores = defaultdict(list)
        n_diverged = 0
        for heart in hearts:
            noise = rng.normal(size=N_TIMES) if kind == "white" else wheeze_sound(rng, flow, SFREQ)
            x = heart + noise / noise.std() * 10 ** (-ratio_db / 20)
            truth = heart / x.std()
            x = x / x.std()
            try:
                as_published = published_ale(delay).fit_transform(x)
            except ValueError:  # Its fixed step diverged. No method is scored on this mixture.
                n_diverged += 1
                continue
            outputs = {
                "mixture": x,
                "as published": as_published,
                "default": ALE(sfreq=SFREQ).fit_transform(x),
            }
            for measure, score in (("SI-SDR", si_sdr), ("spectrum's error", spectrum_error)):
                for name, output in outputs.items():
                    scores[f"{measure}, {name}"].append(score(output, truth))
        medians = {column: np.median(values) for column, values in scores.items()}
        rows[f"{kind} at {ratio_db} dB, delay {delay}"] = medians | {"diverged": str(n_diverged)}
    show("dB", rows)
    time_line_enhancer(rng.normal(size=6 * N_TIMES))


def time_line_enhancer(x: np.ndarray) -> None:
    """Time the published LMS filter against padasip's, after checking that they agree."""

    def input_matrix() -> np.ndarray:
        delayed = np.r_[np.zeros(N_TAPS + SHORT_DELAY - 1), x[:-SHORT_DELAY]]
        return padasip.input_from_history(delayed, N_TAPS)

    def run_padasip(inputs: np.ndarray) -> np.ndarray:
        return padasip.filters.FilterLMS(N_TAPS, mu=STEP, w="zeros").run(x, inputs)[0]

    inputs = input_matrix()
    tasks = {
        "padasip": lambda: run_padasip(input_matrix()),
        "padasip, given its input matrix": lambda: run_padasip(inputs),
        "ALE": lambda: published_ale(SHORT_DELAY).fit_transform(x),
    }
    np.testing.assert_allclose(tasks["ALE"](), tasks["padasip"](), atol=1e-9)
    times = seconds(tasks, 5)
    ratios = {name: t / times["ALE"] for name, t in times.items()}
    show(f"{len(x):,} samples, {N_TAPS} taps", {"seconds": times, "times ALE's": ratios}, 3)


def measure_long_recordings() -> None:
    """Measure the time and the peak memory, including the input, for 6 and 60 minutes of audio."""
    one_minute = simulate_chest_sounds(duration=60, random_state=0).data
    rows = defaultdict(dict)
    for cls, minutes in product((ALE, SSALocalizer, HeartLungSeparator), (6, 60)):
        x = np.tile(one_minute, minutes)
        started = time.perf_counter()
        cls(sfreq=SFREQ).fit_transform(x)
        rows[cls.__name__][f"{minutes} min, s"] = time.perf_counter() - started
        tracemalloc.start()
        cls(sfreq=SFREQ).fit_transform(x)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        rows[cls.__name__][f"{minutes} min, MB"] = (peak + x.nbytes) / 1e6
    show("fit_transform at 4 kHz", rows)


if __name__ == "__main__":
    recordings = read_recordings(data_folder(__doc__))
    start()
    warnings.simplefilter("ignore")
    score_separation(recordings)
    score_breaths(recordings)
    score_sounds_alone(recordings)
    score_murmurs(recordings)
    score_line_enhancer(recordings)
    measure_long_recordings()
