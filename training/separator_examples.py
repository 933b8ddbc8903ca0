"""Random mixtures of heart and lung sounds for the network of HeartLungSeparator.

The probabilities and ranges of the augmentation stand where they are drawn. Like the constants,
they were chosen by judgement, with the validation people in view.
"""

import augment
import numpy as np
from augment import (
    length_at_speed,
    log_uniform,
    normalize,
    one_of,
    random_crop,
    random_gain,
    resample_and_filter,
    stethoscope_gain,
)
from corpus import UNLABELLED, Corpus, TrainingRecording
from localizer_examples import with_gallop
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import uniform_filter1d

from mne_cyclo.dsp.audio import AUDIO_RATE
from mne_cyclo.dsp.masks import true_spans
from mne_cyclo.dsp.stft import stft
from mne_cyclo.pcg.hsmm import DIASTOLE, S1, S2, SYSTOLE
from mne_cyclo.pcg.mask import HOP, WINDOW
from mne_cyclo.simulation.stethoscope import crackle_sound, murmur_sound, wheeze_sound

#: The frames in an example (6 s).
N_FRAMES = 375
#: The samples in an excerpt (8 s), from whose STFT the examples are cut.
N_TIMES = 16000
#: The frequencies of the STFT in Hz.
FREQS = fft.rfftfreq(WINDOW, 1 / AUDIO_RATE)
#: The number of excerpts of each kind of sound that are prepared.
HEARTS = {"child": 3500, "adult": 200, "manikin": 1000, "simulated": 350}
LUNGS = {"human": 2600, "manikin": 1000, "simulated": 350, "noise": 350, "other": 300}
N_RUMBLES = 100

# The noise ratio of a heart recording is its power in diastole over its power in S1 and S2.
#: Recordings up to this ratio are very clean.
VERY_CLEAN_RATIO = 0.05
#: Recordings up to this ratio are clean.
CLEAN_RATIO = 0.12
#: Recordings above this ratio are not used.
MAX_RATIO = 0.4
#: Attenuating the diastole brings a recording down to this ratio.
GATED_RATIO = 0.03
#: A recording is taken to have a murmur if systole has this many times the power of diastole.
MURMUR_RATIO = 2.5


def heart_targets(rng: Generator, recordings: list[TrainingRecording]) -> list[np.ndarray]:
    """Return heart sounds that are clean enough to be targets, each repeated by its weight.

    A recording enters as it is if it is clean, with its diastole attenuated, and with simulated
    murmurs or a gallop added. Clean recordings and real murmurs have more weight.
    """
    targets = []
    for recording in (recording for recording in recordings if len(recording.segments)):
        labelled = slice(recording.segments[0, 0], recording.segments[-1, 1])
        x = recording.x[labelled]
        states = recording.states[labelled]
        if len(x) < 3 * AUDIO_RATE or np.mean(states == UNLABELLED) > 0.1:
            continue
        diastole_power = float(x[states == DIASTOLE].var())
        systole_power = float(x[states == SYSTOLE].var())
        noise_ratio = diastole_power / float(x[np.isin(states, (S1, S2))].var())
        if noise_ratio > MAX_RATIO:
            continue
        attenuation = min(1, (GATED_RATIO / noise_ratio) ** 0.5)
        gate = np.where(np.isin(states, (DIASTOLE, UNLABELLED)), attenuation, 1.0)
        gated = x * uniform_filter1d(gate, 60)  # ramps of 30 ms
        is_clean = noise_ratio < CLEAN_RATIO
        if is_clean:
            targets += [x] * (11 if noise_ratio < VERY_CLEAN_RATIO else 3)
        targets += [gated] * (10 if systole_power > MURMUR_RATIO * diastole_power else 2)
        targets += [add_murmur(rng, gated, states) for _ in range(3 if is_clean else 1)]
        if is_clean:
            targets.append(with_gallop(rng, gated, states))
    return targets


def add_murmur(rng: Generator, x: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Add a simulated murmur to every systole, or to every diastole."""
    state = rng.choice([SYSTOLE, DIASTOLE], p=[0.72, 0.28])
    starts, stops = true_spans(states == state).T / AUDIO_RATE
    starts = starts - rng.uniform(0, 0.06)
    stops = stops + rng.uniform(0, 0.05)
    stops = starts + (stops - starts) * rng.uniform(0.7 if state == SYSTOLE else 0.5, 1)
    murmur = murmur_sound(rng, starts, stops, rng.uniform(0.1, 0.8), len(x), AUDIO_RATE)
    return normalize(x) + log_uniform(rng, 0.25, 2) * normalize(murmur)


def is_mostly_heart(x: np.ndarray) -> bool:
    """Return whether a heart recording that has no labels is quiet between its sounds."""
    quiet, loud = np.quantile(uniform_filter1d(x**2, 120), [0.35, 0.9])
    return bool(quiet < CLEAN_RATIO * loud)


class MixtureSampler:
    """Draws mixtures of a heart sound and a lung sound or noise, as STFTs.

    Excerpts at random speeds are transformed once. Responses and levels are drawn for each mixture.
    """

    def __init__(self, corpus: Corpus, rng: Generator) -> None:
        self.rng = rng
        self.corpus = corpus
        self.human_hearts = {
            "child": heart_targets(rng, corpus["child heart"]),
            "adult": [each.x for each in corpus["adult heart"] if is_mostly_heart(each.x)],
        }
        self.hearts = {
            kind: [unit_spectra(self._heart(kind)) for _ in range(n)] for kind, n in HEARTS.items()
        }
        self.lungs = {
            kind: [unit_spectra(self._lung(kind)) for _ in range(n)] for kind, n in LUNGS.items()
        }
        self.rumbles = [unit_spectra(augment.rumble(rng, N_TIMES)) for _ in range(N_RUMBLES)]

    def _excerpt(self, x: np.ndarray, log_speed_sd: float, lowpass: float = 0.0) -> np.ndarray:
        speed = np.exp(self.rng.normal(0, log_speed_sd))
        x = random_crop(self.rng, x, length_at_speed(speed, N_TIMES))
        return resample_and_filter(self.rng, x, N_TIMES, gain_sd=0, lowpass=lowpass)

    def _simulation(self) -> np.ndarray:
        return augment.random_chest_sounds(self.rng, 10.0).sources

    def _heart(self, kind: str) -> np.ndarray:
        rng = self.rng
        if kind == "manikin":
            return self._excerpt(one_of(rng, self.corpus["manikin heart"]).x, 0.13)
        x = self._simulation()[0] if kind == "simulated" else one_of(rng, self.human_hearts[kind])
        # Above 500 Hz the adults' recordings hold only noise.
        x = self._excerpt(x, 0.13, lowpass=500 if kind == "adult" else 0)
        return x * random_gain(rng, N_TIMES, rate=1.5, log_sd=rng.uniform(0, 0.2))

    def _lung(self, kind: str) -> np.ndarray:
        rng = self.rng
        if kind == "manikin":
            return self._excerpt(one_of(rng, self.corpus["manikin lung"]).x, 0.15)
        if kind == "noise":
            is_white = rng.random() < 0.45
            return rng.normal(size=N_TIMES) if is_white else augment.noise(rng, N_TIMES, 40)
        if kind == "other":
            sound = one_of(rng, [augment.voice, augment.handling_noise])(rng, N_TIMES)
            return sound + log_uniform(rng, 0.03, 1) * augment.noise(rng, N_TIMES, 40)
        if kind == "simulated":
            return self._excerpt(self._simulation()[1], 0.2)
        # The first second often holds the placing of the stethoscope.
        x = self._excerpt(one_of(rng, self.corpus["human lung"]).x[int(AUDIO_RATE) :], 0.16)
        x = x[:: rng.choice([1, -1], p=[0.65, 0.35])]
        x = x * random_gain(rng, N_TIMES, rate=1.5, log_sd=rng.uniform(0, 0.4))
        if rng.random() < 0.15:
            flow = np.sin(rng.uniform(0, 7) + np.linspace(0, rng.uniform(10, 28), N_TIMES))
            added = one_of(rng, [wheeze_sound, crackle_sound])(rng, flow, AUDIO_RATE)
            level = resample_and_filter(rng, x, N_TIMES, 0, highpass=100) @ x / N_TIMES
            x = x + log_uniform(rng, 0.3, 2) * level * normalize(added)
        return x

    def _cut(self, pool: list[np.ndarray]) -> np.ndarray:
        spectra = one_of(self.rng, pool)
        start = self.rng.integers(len(spectra) - N_FRAMES)
        return spectra[start : start + N_FRAMES]

    def _colour(self, highpass: float) -> np.ndarray:
        """Draw the response of the body to one source, and of a high-pass."""
        rng = self.rng
        gain_db = rng.normal(0, rng.uniform(0, 4), 6)
        gain = 10 ** (np.interp(np.log2(FREQS + 1), np.linspace(4, 10, 6), gain_db) / 20)
        return (gain / (1 + (highpass / (FREQS + 1)) ** rng.choice([4, 8, 8]))).astype(np.float32)

    def example(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the STFTs of a mixture and of the heart sound in it."""
        rng = self.rng
        heart_kind = rng.choice(list(HEARTS), p=[0.66, 0.04, 0.23, 0.07])
        # The manikin's heart is mostly paired with its own lung.
        p = [0.17, 0.75, 0.03, 0.03, 0.02]
        if heart_kind != "manikin":
            p = [0.66, 0.05, 0.08, 0.15, 0.06]
        lung_kind = rng.choice(list(LUNGS), p=p)
        highest = 60 if heart_kind == "manikin" else 40
        heart = self._cut(self.hearts[heart_kind]) * self._colour(log_uniform(rng, 10, highest))
        lung = self._cut(self.lungs[lung_kind])
        if lung_kind == "human":
            # Its rumble is left in, or filtered out as a diaphragm or a user would.
            lung = lung * self._colour(rng.uniform(50, 130) if rng.random() < 0.7 else 0)
            if rng.random() < 0.2:
                lung = lung * stethoscope_gain(rng, FREQS)
        elif lung_kind != "noise":
            lung = lung * self._colour(log_uniform(rng, 10, 70))

        # The heart is about as loud as the lung, much louder, or absent. Rumble counts in part.
        ratios_db = [rng.normal(-1, 5), rng.uniform(5, 35), rng.uniform(-70, -15)]
        ratio_db = rng.choice(ratios_db, p=[0.76, 0.15, 0.09])
        lowest = rng.integers(5)
        heart = heart * np.float32(10 ** (ratio_db / 20) / rms(heart))
        lung = lung / rms(lung[:, lowest:])
        level = max(1, 10 ** (ratio_db / 20))
        if rng.random() < 0.12:
            lung = lung + np.float32(level * log_uniform(rng, 0.2, 10)) * self._cut(self.rumbles)
        pair = np.array([heart, lung])
        if rng.random() < 0.35:  # Both reach the recording through one stethoscope.
            pair *= stethoscope_gain(rng, FREQS)
        if rng.random() < 0.15:  # sensor noise, which belongs with the lung
            noise = rng.standard_normal((*lung.shape, 2), np.float32).view(np.complex64)[..., 0]
            pair[1] += rms(pair) * log_uniform(rng, 0.0005, 0.2) * noise
        if rng.random() < 0.05:  # a low sampling rate
            pair /= (1 + (FREQS / rng.uniform(250, 800)) ** 20).astype(np.float32)
        pair /= rms(pair)
        return pair[0] + pair[1], pair[0]


def rms(spectra: np.ndarray) -> float:
    """Return the root mean square of an STFT, which is above zero."""
    return float(np.linalg.norm(spectra) / np.sqrt(spectra.size)) + 1e-20


def unit_spectra(x: np.ndarray) -> np.ndarray:
    """Return the STFT with unit power, without the frames that reach beyond the ends."""
    spectra = stft(normalize(x), WINDOW, HOP)[2:-2]
    return spectra / rms(spectra)
