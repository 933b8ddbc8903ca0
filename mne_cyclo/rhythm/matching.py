"""Find a waveform that repeats at a heart's rate, with no knowledge of its shape.

From a rough first template, matched filtering, tracking and averaging take
turns. That loop finds a "rhythm" in any noise, so the template is learned on one half of the data
and must prove itself on the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import find_peaks
from scipy.signal.windows import tukey

from .._typing import Array
from ..dsp.recording import true_spans
from ..dsp.spectra import fast_length, peak_offsets
from ..dsp.windows import Windows
from .seeding import recurrences
from .tracking import MAX_PERIOD, best_period, best_train, typical_period

#: The mean height, in SDs, of the peaks that tracking picks out of noise.
CHANCE = 2.3
_PIECE = 10.0  # seconds
_MAX_PIECES = 16
_BEYOND_DOUBT = 2.0  # a margin over chance, in SDs, that ends the search


@dataclass(frozen=True)
class Train:
    """Beats in samples, each with the height of its match in SDs of the background."""

    samples: Array
    heights: Array

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, which: Array) -> "Train":
        return Train(self.samples[which], self.heights[which])

    @property
    def strength(self) -> float:
        """The mean height, which a few huge matches such as blinks cannot raise."""
        if len(self) < 3:
            return 0.0
        return float(np.minimum(self.heights, np.quantile(self.heights, 0.5) * 1.3).mean())


NO_TRAIN = Train(np.empty(0), np.empty(0))


class Matcher:
    """A matched filter on white components, shape (rank, n_samples), zero where not ``good``."""

    def __init__(self, z: Array, good: Array, sfreq: float) -> None:
        self.z, self.good, self.sfreq = z, good, sfreq
        self._n_fft = fast_length(z.shape[1])

    def template(self, samples: Array, centre: bool = True) -> Array:
        """Average about one cycle around the beats, centred on its energy unless told not to."""
        period = typical_period(samples / self.sfreq)
        half = round(min(0.55 * period, 0.5) * self.sfreq)
        reach = 2 * half if centre else half
        samples = samples[:: -(-len(samples) // 400)]
        mean = Windows(samples, -reach, reach + 1).mean(self.z, self.good)
        if centre:
            energy = np.convolve(np.sum(mean**2, 0), np.hanning(2 * half + 1), "valid")
            first = int(np.argmax(energy))
            mean = mean[:, first : first + 2 * half + 1]
        return mean * tukey(2 * half + 1, 0.3).astype(np.float32)

    def match(self, template: Array) -> Array:
        """Correlate with a template whose middle is lag 0, in units of the local background."""
        left, sizes, right = np.linalg.svd(template, full_matrices=False)
        # An average's weak components are mostly noise.
        keep = sizes >= min(sizes[0], 1.5 * np.median(sizes)) if len(sizes) > 8 else sizes >= 0
        parts = (left * sizes)[:, keep][:, :8].T @ self.z
        spectra = fft.rfft(parts, self._n_fft) * fft.rfft(right[keep][:8], self._n_fft).conj()
        match = np.roll(fft.irfft(spectra.sum(0), self._n_fft), template.shape[1] // 2)
        # A burst of any shape matches well by its size alone.
        power = gaussian_filter1d(np.einsum("ct,ct->t", parts, parts), 0.5 * self.sfreq, truncate=2)
        match = match[: len(power)] / np.sqrt(np.maximum(power, np.median(power[self.good])) + 1e-30)
        return match / self._background(match)

    def _background(self, match: Array) -> Array:
        where, size = np.flatnonzero(self.good), int(4 * self.sfreq)
        size = min(size, len(where))
        blocks = where[: len(where) // size * size].reshape(-1, size)
        levels = np.median(np.abs(match[blocks]), axis=1) / 0.6745
        # The floor is for flat stretches, and for made-up signals that have no noise.
        levels = np.maximum(levels, 0.15 * np.sqrt(np.mean(match[where] ** 2)) + 1e-30)
        return np.interp(np.arange(len(match)), blocks[:, size // 2], levels)

    def track(self, template: Array, known: Train | None = None) -> Train:
        """Find the template's beats. Those ``known`` give the local rate and height."""
        match = self.match(template)
        peaks = find_peaks(match, height=0.5)[0]
        samples = peaks + peak_offsets(match[peaks - 1], match[peaks], match[peaks + 1])
        times, heights = samples / self.sfreq, match[peaks]
        if known is None or len(known) < 5:
            tops = maximum_filter1d(match, int(1.5 * self.sfreq))[self.good]
            rewards = _log_odds(heights, np.full(len(peaks), np.quantile(tops, 0.6)))
            periods = np.full(len(peaks), best_period(times, rewards))
        else:
            usual = median_filter(known.heights, 21, mode="reflect")
            usual = np.maximum(usual, 0.6 * np.quantile(usual, 0.75))
            rewards = _log_odds(heights, np.interp(samples, known.samples, usual))
            periods = _local_periods(known.samples / self.sfreq, times)
        return Train(samples, heights)[best_train(times, rewards, periods)[0]]

    def refine(self, template: Array, rounds: int) -> Array:
        """Improve a template by tracking and averaging in turn."""
        for _ in range(rounds):
            train = self.track(template)
            if len(train) < 2:
                break
            template = self.template(train.samples)
        return template

    def follow(self, template: Array, centre: bool = True) -> Train:
        """Track a proven template through the whole signal, and drop stretches of mere chance."""
        train = self.track(template)
        if len(train) < 3:
            return NO_TRAIN
        if centre:
            template = self.template(_above_chance(train).samples)
        return _above_chance(self.track(template, self.track(template, train)))


def _log_odds(heights: Array, usual: Array) -> Array:
    """Give the log odds of a beat, with room for real beats' changes of size."""
    usual = np.maximum(usual, 2.5)
    return np.minimum(usual**2, 20) * (np.minimum(heights / usual, 1.3) - 0.5) - 1


def _local_periods(beats: Array, times: Array) -> Array:
    intervals = np.diff(beats)
    real = intervals < 1.3 * MAX_PERIOD
    if not real.any():
        return np.ones(len(times))
    return np.interp(times, beats[1:][real], median_filter(intervals[real], 15, mode="reflect"))


def _above_chance(train: Train) -> Train:
    if len(train) < 3:
        return train
    local = median_filter(train.heights, 11, mode="reflect")
    high = np.quantile(local, 0.75)
    return train[local > min(CHANCE + 0.25 * (high - CHANCE), 0.75 * high)]


def find_train(z: Array, good: Array, sfreq: float) -> Train:
    """Find the beats in white components, or none if no waveform repeats beyond chance."""
    halves = _halves(z, good, sfreq) if len(z) else None
    if halves is None:
        return NO_TRAIN
    learner, examiner = halves
    best, best_margin = None, 0.0
    for marks in recurrences(learner.z, learner.good, sfreq):
        template = learner.refine(learner.template(marks), 3)
        train = examiner.track(template)
        train = train[examiner.good[np.rint(train.samples).astype(int)]]
        margin = _margin(train, examiner)
        if margin > best_margin:
            best, best_margin = template, margin
        if margin > _BEYOND_DOUBT:
            break
    return NO_TRAIN if best is None else Matcher(z, good, sfreq).follow(best)


def _margin(train: Train, matcher: Matcher) -> float:
    """Give how far the beats of held-out data stand above chance, in SDs; 0 with no rhythm."""
    train = _above_chance(train)
    if len(train) < 3:
        return 0.0
    intervals = np.diff(train.samples) / matcher.sfreq
    period = typical_period(train.samples / matcher.sfreq, np.inf)
    # Blinks repeat a waveform too, but keep no time.
    steady = np.abs(np.log(intervals / period + 1e-9)) < 0.3
    if steady.sum() * period < 0.2 * matcher.good.sum() / matcher.sfreq or period > MAX_PERIOD:
        return 0.0
    if steady.sum() < 0.5 * np.sum(intervals < 1.3 * MAX_PERIOD):
        return 0.0
    return train.strength - CHANCE - 0.6 - 2 / np.sqrt(len(train))


def _halves(z: Array, good: Array, sfreq: float) -> tuple[Matcher, Matcher] | None:
    """Deal pieces from all over the signal to two matchers in turn."""
    size = min(_PIECE * sfreq, good.sum() / 2)
    pieces = []
    for start, stop in true_spans(good):
        cuts = np.linspace(start, stop, max(1, round((stop - start) / size)) + 1).astype(int)
        pieces += [slice(a, b) for a, b in zip(cuts[:-1], cuts[1:], strict=True) if b - a > sfreq]
    if len(pieces) < 2:
        return None
    length = np.mean([piece.stop - piece.start for piece in pieces])
    n_pieces = min(len(pieces), round(_MAX_PIECES * _PIECE * sfreq / length))
    pieces = [pieces[i] for i in np.linspace(0, len(pieces) - 1, n_pieces).astype(int)]
    gap = np.zeros((len(z), int(1.3 * MAX_PERIOD * sfreq) + 1), np.float32)
    joined = [
        np.hstack([gap, *(part for piece in half for part in (z[:, piece], gap))])
        for half in (pieces[::2], pieces[1::2])
    ]
    if not all(half.any() for half in joined):
        return None
    learner, examiner = (Matcher(half, half.any(0), sfreq) for half in joined)
    return learner, examiner
