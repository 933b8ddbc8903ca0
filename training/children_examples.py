"""Mixtures for the second stage of the separator's training, which adds children's lungs.

No recordings of those are trained on. They are made from the adults' lungs, and by ``breaths``. The
ranges stand where they are drawn, and were chosen by judgement.
"""

import augment
import numpy as np
from augment import log_uniform, normalize, one_of, random_crop, stethoscope_gain
from breaths import adventitious_sounds, breath_phases, breathing
from corpus import Corpus
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from separator_examples import FREQS, N_TIMES, MixtureSampler, heart_targets, rms, unit_spectra

from mne_cyclo.dsp.audio import AUDIO_RATE
from mne_cyclo.dsp.stft import stft
from mne_cyclo.pcg.mask import HOP, WINDOW

#: The number of excerpts of each kind of child's lung that are prepared.
CHILD_LUNGS = {"quickened": 2000, "simulated": 3000}
#: The number of excerpts of hearts with a murmur.
N_MURMURS = 900
#: The shares of the examples: those of the first stage, a child's lung, and a murmur. Without the
#: last, the network learns to take murmurs for quick breaths.
SHARES = {"first stage": 0.6, "child": 0.28, "murmur": 0.12}


def quickened_lung(rng: Generator, x: np.ndarray) -> np.ndarray:
    """Return the STFT of an adult's lung at a child's rate and pitch, maybe with added sounds."""
    # A longer hop quickens the breathing and keeps the pitch.
    hop = round(HOP * log_uniform(rng, 1, 3))
    n = N_TIMES * hop // HOP
    x = random_crop(rng, x[int(AUDIO_RATE) :], augment.length_at_speed(log_uniform(rng, 1, 1.7), n))
    # The high-pass takes out most of the adult's own heart.
    x = augment.resample_and_filter(rng, x, n, gain_sd=0, highpass=rng.uniform(90, 170))
    spectra = stft(x[:: rng.choice([1, -1], p=[0.75, 0.25])], WINDOW, hop)[2:-2]
    # A child's breaths stand out more from the pauses.
    level = uniform_filter1d((np.abs(spectra[:, FREQS > 200]) ** 2).sum(1), 9) + 1e-9
    spectra *= (level / np.median(level)).clip(0.1, 10)[:, None] ** rng.uniform(0, 0.5)
    spectra /= rms(spectra)
    if rng.random() < 0.35:
        added = adventitious_sounds(rng, breath_phases(rng, N_TIMES), N_TIMES)
        spectra += log_uniform(rng, 0.3, 3) * unit_spectra(added)
    return spectra


class ChildMixtureSampler(MixtureSampler):
    """Also draws children's lungs with a heart that is absent, faint or loud, and murmurs."""

    def __init__(self, corpus: Corpus, with_murmur: set[str], rng: Generator) -> None:
        super().__init__(corpus, rng)
        recordings = [each for each in corpus["child heart"] if each.path.stem in with_murmur]
        self.human_hearts["murmur"] = heart_targets(rng, recordings)
        self.hearts["murmur"] = [unit_spectra(self._heart("murmur")) for _ in range(N_MURMURS)]
        self.child_lungs = [
            quickened_lung(rng, one_of(rng, corpus["human lung"]).x)
            for _ in range(CHILD_LUNGS["quickened"])
        ]
        self.child_lungs += [
            unit_spectra(normalize(breathing(rng, N_TIMES)))
            for _ in range(CHILD_LUNGS["simulated"])
        ]

    def example(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the STFTs of a mixture and of the heart sound in it."""
        rng = self.rng
        kind = rng.choice(list(SHARES), p=list(SHARES.values()))
        if kind == "first stage":
            return super().example()
        heart = self._cut(self.hearts[kind]) * self._colour(log_uniform(rng, 10, 40))
        lungs = self.child_lungs
        if kind == "murmur":
            lungs = one_of(rng, [lungs, self.lungs["human"], self.lungs["noise"]])
        lung = self._cut(lungs) * self._colour(log_uniform(rng, 20, 100))
        lung /= rms(lung)
        for pool, probability in [(self.lungs["other"], 0.25), (self.rumbles, 0.3)]:
            if rng.random() < probability:
                lung += log_uniform(rng, 0.1, 1.5) * self._cut(pool)
        if kind == "murmur":
            ratio_db = rng.uniform(0, 25)
        else:
            ratios_db = [rng.uniform(-5, 15), rng.uniform(-25, -5), -70]
            ratio_db = rng.choice(ratios_db, p=[0.45, 0.35, 0.2])
            if rng.random() < 0.6:  # The chest passes little of a distant heart's high sounds.
                heart /= (1 + (FREQS / log_uniform(rng, 80, 300)) ** 2).astype(np.float32)
        heart *= np.float32(10 ** (ratio_db / 20) / rms(heart))
        pair = np.array([heart, lung])
        if kind == "child" and rng.random() < 0.5:  # a stethoscope in its mode for the lungs
            pair *= self._colour(log_uniform(rng, 40, 150))
        elif rng.random() < 0.5:
            pair *= stethoscope_gain(rng, FREQS)
        if rng.random() < 0.5:
            noise = rng.standard_normal((*lung.shape, 2), np.float32).view(np.complex64)[..., 0]
            pair[1] += rms(pair) * log_uniform(rng, 0.0005, 0.05) * noise
        pair /= rms(pair)
        return pair[0] + pair[1], pair[0]
