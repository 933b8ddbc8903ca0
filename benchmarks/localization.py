"""Heart sound localization on CirCor, in the published experiments, and without a heart.

The experiments are those of Ghaderi (2010), section 4.5, and Tsalaile (2008), section 6.2.1.
CirCor DigiScope was recorded and labelled by Oliveira et al. (2022). The network has seen none of
the people whose recordings are scored.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pywt
from common import show, start
from recordings import (
    N_TIMES,
    S1,
    S2,
    SFREQ,
    LabelledRecording,
    Recordings,
    bandpass,
    data_folder,
    read_labelled,
    read_recordings,
    split_paths,
)
from scipy import signal
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from mne_cyclo import PeriodicBSE, SSALocalizer, TVARTracker
from mne_cyclo.metrics import fisher_z, localization_score, sir
from mne_cyclo.pcg import ssa
from mne_cyclo.pcg.features import SSA_COMPONENTS, SSA_WINDOW
from mne_cyclo.pcg.naming import DOUBTFUL_NAMING
from mne_cyclo.pcg.segmentation import segment
from mne_cyclo.pcg.ssa_threshold import above_threshold, highpass, threshold_reconstruction
from mne_cyclo.rhythm.beats import DOUBTFUL_BELOW
from mne_cyclo.simulation import simulate_chest_sounds

#: The centre of each sound in seconds, and whether it is an S1.
Detections = tuple[np.ndarray, np.ndarray]

# The experiment and the baselines of Ghaderi (2010), section 4.5.
#: The range of the lung's amplitude relative to the heart's, at each flow rate.
LUNG_GAINS = {"low": (0.1, 0.7), "medium": (0.7, 1.6)}
#: The mixtures at each flow rate.
N_MIXTURES = 100
#: The taps of the random mixing filters.
N_TAPS = 4
#: The samples in a segment of the entropy method (20 ms). Segments overlap by half.
ENTROPY_WINDOW = 80

#: The synthetic recordings of each kind with no heart.
N_WITHOUT_HEART = 60
#: The playback speeds at which the naming is calibrated. Faster ones stand for younger children.
SPEEDS = (0.9, 1.0, 1.15, 1.3)


def run_localizer(x: np.ndarray, **options: object) -> Detections:
    """Run SSALocalizer."""
    localizer = SSALocalizer(sfreq=SFREQ, **options).fit(x)
    return localizer.segments_.mean(1), localizer.labels_ == "S1"


def run_tracker(x: np.ndarray, **options: object) -> Detections:
    """Run TVARTracker."""
    tracker = TVARTracker(sfreq=SFREQ, **options).fit(x)
    return tracker.sounds_, tracker.labels_ == "S1"


def localizer_segments(x: np.ndarray, **options: object) -> np.ndarray:
    """Return the onsets and offsets that SSALocalizer finds."""
    return SSALocalizer(sfreq=SFREQ, **options).fit(x).segments_


def first_six_segments(x: np.ndarray) -> np.ndarray:
    """Threshold the reconstruction from the first six eigentriples, whatever their frequency."""
    x = highpass(x, SFREQ)
    vectors = ssa.decompose([x], round(SSA_WINDOW * SFREQ), SFREQ).vectors[:SSA_COMPONENTS]
    return threshold_reconstruction(ssa.analytic_reconstruction(x, vectors), SFREQ).segments


def baseline_segments(method: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Threshold a baseline's curve at its mean plus one SD, and form segments as for SSA."""
    curve = method(highpass(x, SFREQ))
    curve = curve - curve.min()
    return above_threshold(curve, curve.mean() + curve.std(), SFREQ)


def wavelet_envelope(x: np.ndarray) -> np.ndarray:
    """Return the envelope of the fifth of eight detail levels of a db4 wavelet transform."""
    levels = pywt.wavedec(x, "db4", level=8)  # the approximation, then the details from 8 to 1
    kept = [level if index == 4 else np.zeros_like(level) for index, level in enumerate(levels)]
    return np.abs(signal.hilbert(pywt.waverec(kept, "db4")[: len(x)]))


def shannon_entropy(x: np.ndarray) -> np.ndarray:
    """Return the entropy of short segments, from a Gaussian kernel density, at each sample."""
    hop = ENTROPY_WINDOW // 2
    frames = np.lib.stride_tricks.sliding_window_view(x, ENTROPY_WINDOW)[::hop]
    widths = 1.06 * frames.std(1)[:, None, None] * ENTROPY_WINDOW**-0.2  # Silverman's rule
    distances = (frames[:, :, None] - frames[:, None]) / widths
    density = np.mean(np.exp(-(distances**2) / 2) / widths, axis=2) / np.sqrt(2 * np.pi)
    centres = hop + hop * np.arange(len(frames))
    return np.interp(np.arange(len(x)), centres, -np.log(density).mean(1))


def f1_scores(detections: Detections, recording: LabelledRecording) -> list[float]:
    """Return F1 for S1, for S2, and for either sound, within the labelled segments."""
    times, is_first = detections
    is_labelled = recording.is_labelled(times)
    return [
        localization_score(times[is_labelled & is_first], recording.centres(S1)).f1,
        localization_score(times[is_labelled & ~is_first], recording.centres(S2)).f1,
        localization_score(times[is_labelled], recording.centres(S1, S2)).f1,
    ]


def score_circor(recordings: Recordings) -> None:
    """Score each method on the whole CirCor recordings."""
    methods = {
        "SSALocalizer": run_localizer,
        "SSALocalizer, threshold": partial(run_localizer, method="threshold"),
        "TVARTracker, Kalman": run_tracker,
        "TVARTracker, particles": partial(run_tracker, method="particle"),
        "TVARTracker, random walk": partial(run_tracker, memory=None),
        "TVARTracker, random walk, particles": partial(run_tracker, memory=None, method="particle"),
    }
    columns = ("S1 F1, %", "S2 F1, %", "either F1, %", "times real time")
    cases = recordings.circor
    duration = sum(len(recording.x) for recording in cases) / SFREQ
    rows = {}
    for name, method in methods.items():
        method(cases[0].x)  # compiles before the timing
        started = time.perf_counter()
        scores = [f1_scores(method(recording.x), recording) for recording in cases]
        speed = duration / (time.perf_counter() - started)
        rows[name] = dict(zip(columns, [*np.mean(scores, 0), speed], strict=True))
    show(f"Mean of {len(cases)} files, within 60 ms", rows)


def simulated_heart(rng: np.random.Generator) -> LabelledRecording:
    """Simulate a heart at rest, whose sounds are known exactly."""
    chest = simulate_chest_sounds(duration=10, heart_rate=rng.uniform(55, 100), random_state=rng)
    table = np.column_stack([chest.segments, np.where(chest.labels == "S1", S1, S2)])
    return LabelledRecording(chest.sources[0], table)


def score_mixtures(recordings: Recordings, real_hearts: bool) -> None:
    """Repeat the experiment of Ghaderi (2010): a heart and a real lung through random filters.

    The measures are those of its table 4.1. We read its correlation as that of the heart sound with
    the mixture inside the detected segments, as Fisher's z for the number of mixtures.
    """
    methods = {
        "SSALocalizer": localizer_segments,
        "threshold": partial(localizer_segments, method="threshold"),
        "first six": first_six_segments,
        "wavelet": partial(baseline_segments, wavelet_envelope),
        "entropy": partial(baseline_segments, shannon_entropy),
    }
    rng = np.random.default_rng(0)
    rows = {}
    for flow, gains in LUNG_GAINS.items():
        scores = defaultdict(list)
        correlations = defaultdict(list)
        for _ in range(N_MIXTURES):
            if real_hearts:
                recording = recordings.hearts[rng.integers(len(recordings.hearts))]
            else:
                recording = simulated_heart(rng)
            lung = rng.choice(recordings.sounds["diaphragm"][1])
            heart = signal.lfilter(rng.normal(size=N_TAPS), 1, recording.x)
            lung = signal.lfilter(rng.normal(size=N_TAPS), 1, lung)
            x = heart / heart.std() + rng.uniform(*gains) * lung / lung.std()
            # The first and last sounds may be cut off, so they are not scored.
            true = recording.centres(S1, S2)
            earliest = (true[0] + true[1]) / 2
            latest = (true[-2] + true[-1]) / 2
            for name, method in methods.items():
                segments = method(x)
                inside = np.zeros(len(x))
                for first, last in np.rint(segments * SFREQ).astype(int):
                    inside[first:last] = 1
                r = np.corrcoef(inside * highpass(x, SFREQ), recording.x)[0, 1]
                correlations[name].append(fisher_z(abs(np.nan_to_num(r)), N_MIXTURES))
                times = segments.mean(1)
                times = times[(times > earliest) & (times < latest)]
                if real_hearts:
                    times = times[recording.is_labelled(times)]
                scores[name].append(localization_score(times, true[1:-1]))
        for name, runs in scores.items():
            n_true = sum(score.n_true for score in runs)
            n_found = sum(score.n_found for score in runs)
            n_matched = sum(score.n_matched for score in runs)
            rows[f"{flow} flow, {name}"] = {
                "false negatives, %": 100 * (n_true - n_matched) / n_true,
                "false positives, %": 100 * (n_found - n_matched) / n_true,
                "error, samples": SFREQ * np.nanmean([score.timing_error for score in runs]),
                "correlation, z": np.mean(correlations[name]),
            }
    show("Children's hearts" if real_hearts else "Simulated hearts", rows, 2)


def score_complete_method(recordings: Recordings) -> None:
    """Extract each real heart from a random instantaneous mixture with a real lung.

    As Tsalaile (2008), section 6.2, asks, the heart is the louder source at the first sensor.
    """
    rng = np.random.default_rng(0)
    scores = defaultdict(list)
    for recording in recordings.hearts:
        mixing = rng.normal(size=(2, 2))
        mixing[0] = mixing[0, np.argsort(-np.abs(mixing[0]))]
        x = mixing @ [recording.x, rng.choice(recordings.sounds["diaphragm"][1])]
        labelled = recording.centres(S1)
        tracked = TVARTracker(memory=None, sfreq=SFREQ).fit(x[0]).beats_
        for name, options in {
            "fixed period": {"period": np.median(np.diff(labelled)), "refine": False},
            "tracked beats": {"beats": tracked, "refine": False},
            "tracked beats, refined": {"beats": tracked},
        }.items():
            if name.startswith("tracked") and not len(tracked):
                continue
            filters = PeriodicBSE(sfreq=SFREQ, **options).fit(x).filters_
            scores[name].append(sir(filters, mixing, source=0)[0])
    rows = {
        name: {
            "mixtures": len(each),
            "median SIR, dB": np.median(each),
            "below 10 dB": np.sum(np.less(each, 10)),
        }
        for name, each in scores.items()
    }
    show("The complete method", rows)


def count_false_sounds(recordings: Recordings) -> None:
    """Count the recordings of noise and of lung sounds in which a heart is reported."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(N_WITHOUT_HEART, N_TIMES))
    rumble = signal.lfilter([1], [1, -0.99], noise)
    low_noise = signal.lfilter([1], [1, -0.8], rumble)
    kinds = {
        "white noise": noise,
        "noise below 150 Hz": [bandpass(x, 20) for x in low_noise],
        "clipped rumble": rumble.clip(-3, 3),
        "simulated lungs": [
            simulate_chest_sounds(duration=10, crackles=n % 2 == 1, random_state=rng).sources[1]
            for n in range(N_WITHOUT_HEART)
        ],
        "manikin lungs": recordings.sounds["manikin"][1],
        "human lungs, which hold some heart": recordings.sounds["diaphragm"][1],
    }
    methods = {
        "network": lambda x: np.any(segment(x, SFREQ).confidence >= DOUBTFUL_BELOW),
        "TVARTracker": lambda x: len(run_tracker(x)[0]) > 0,
        "random walk": lambda x: len(run_tracker(x, memory=None)[0]) > 0,
    }
    rows = {
        kind: {"recordings of 10 s": len(group)}
        | {name: sum(map(finds_heart, group)) for name, finds_heart in methods.items()}
        for kind, group in kinds.items()
    }
    show("Recordings with confident sounds", rows, 0)


def naming_outcomes(cases: list[LabelledRecording], speed: float) -> np.ndarray:
    """Return for each file the confidence in the names, and whether most of them are right."""
    outcomes = []
    for recording in cases:
        localizer = SSALocalizer(sfreq=SFREQ * speed).fit(recording.x)
        times = localizer.segments_.mean(1) * speed
        is_first = localizer.labels_ == "S1"
        as_named, exchanged = (
            f1_scores((times, names), recording)[0] for names in (is_first, ~is_first)
        )
        if len(times):
            outcomes.append((localizer.naming_confidence_, as_named > exchanged))
    return np.array(outcomes)


def check_naming(recordings: Recordings, data: Path) -> None:
    """Compare the confidence in the names with how often they are right.

    The calibration is fitted again. A slope of 1 and an offset of 0 mean that it needs no change.
    """
    validation = [read_labelled(path) for path in split_paths(data)[1]["child heart"]]
    groups = {"test": recordings.circor, "validation": validation}
    outcomes = {
        (name, speed): naming_outcomes(cases, speed)
        for name, cases in groups.items()
        for speed in SPEEDS
    }
    pooled = np.vstack(list(outcomes.values()))
    rows = {}
    for name, (confidence, is_right) in {
        "test": outcomes["test", 1.0].T,
        "validation": outcomes["validation", 1.0].T,
        "both, at all speeds": pooled.T,
    }.items():
        is_doubtful = confidence < DOUBTFUL_NAMING
        rows[name] = {
            "files": len(confidence),
            "swapped": np.sum(1 - is_right),
            "expected": np.sum(1 - confidence),
            "doubtful": is_doubtful.sum(),
            "swapped and doubtful": np.sum((1 - is_right)[is_doubtful]),
        }
    show("Naming", rows)
    model = LogisticRegression(C=np.inf).fit(logit(pooled[:, :1]), pooled[:, 1])
    print(f"Calibration: slope {model.coef_[0, 0]:.2f}, offset {model.intercept_[0]:.2f}")


if __name__ == "__main__":
    data = data_folder(__doc__)
    recordings = read_recordings(data)
    start()
    warnings.simplefilter("ignore")
    check_naming(recordings, data)
    count_false_sounds(recordings)
    score_mixtures(recordings, real_hearts=False)
    score_mixtures(recordings, real_hearts=True)
    score_complete_method(recordings)
    score_circor(recordings)
