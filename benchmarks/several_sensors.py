"""Whether HeartLungSeparator chooses the better of unmixing and the mask, in hard scenes."""

import warnings

import numpy as np
from common import show, start
from recordings import N_TIMES, S2, SFREQ, Recordings, data_folder, read_recordings
from sensor_scenes import KINDS, make_scene

from mne_cyclo import HeartLungSeparator
from mne_cyclo.metrics import si_sdr

#: The scenes of each kind.
N_SCENES = 20
#: A choice counts as wrong if the other method gains this many dB more.
WRONG_BY = 1.0
METHODS = ("mask", "convolutive", "auto")


def gain(separator: HeartLungSeparator, x: np.ndarray, heart: np.ndarray) -> float:
    """Fit a separator, and return its gain in SI-SDR in dB, as the mean of heart and lung."""
    truth = np.array([heart, x[0] - heart])
    return np.mean(si_sdr(separator.fit_transform(x), truth) - si_sdr(x[[0, 0]], truth))


def score_choice(recordings: Recordings) -> None:
    """Put a random heart and lung in each scene, and separate them by every method."""
    rng = np.random.default_rng(0)
    lungs = [x for name in recordings.whole_lungs for x in recordings.sounds[name][1]]
    rows = {}
    for kind in KINDS:
        gains, is_silent = [], []
        for _ in range(N_SCENES):
            recording = recordings.hearts[rng.integers(len(recordings.hearts))]
            in_first_half = np.zeros(N_TIMES, bool)
            for onset, offset, _ in recording.table[recording.table[:, 2] < S2]:
                in_first_half[round(onset * SFREQ) : round(offset * SFREQ)] = True
            scene = make_scene(rng, kind, recording.x, in_first_half, rng.choice(lungs), SFREQ)
            separators = [HeartLungSeparator(method=method, sfreq=SFREQ) for method in METHODS]
            gains.append([gain(separator, *scene) for separator in separators])
            is_silent.append(not separators[-1].warnings_)
        mask, unmixing, auto = np.transpose(gains)
        loss = np.maximum(mask, unmixing) - auto
        rows[kind] = {
            "mask": mask.mean(),
            "convolutive": unmixing.mean(),
            "auto": auto.mean(),
            "auto, worst": auto.min(),
            "wrong choices, %": 100 * np.mean(loss > WRONG_BY),
            "wrong with no warning, %": 100 * np.mean((loss > WRONG_BY) & is_silent),
            "largest loss": loss.max(),
        }
    show(f"Mean gain in {N_SCENES} scenes, dB", rows)


if __name__ == "__main__":
    recordings = read_recordings(data_folder(__doc__))
    start()
    warnings.simplefilter("ignore")
    score_choice(recordings)
