"""Detection of heartbeats from the pulse artifact in the EEG, without an ECG.

The method is this package's own; see "EEG" in ``docs/methods/beats.md``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from .cardiac import RhythmSigns, measure_signs
from .concordance import (
    MAX_MARK_DELAY,
    SAME_SOURCE_SIMILARITY,
    resembles_neighbours,
    waveform_delay,
)
from .excerpts import ExcerptSearch
from .following import follow_changes
from .marks import align_marks
from .matched_filter import MatchedFilter
from .peak_train import EMPTY_TRAIN, PeakTrain, merge_trains
from .prewhitening import EEG_BAND
from .refinement import shift_to_mean_peak
from .search import strongest_rhythm

#: The most rhythms that are examined. Fast discharges can take two, each with every second one.
_MAX_RHYTHMS = 3
#: A pulse artifact is marked at the peak of its mean in this band, in Hz. Empirical.
MARKED_BAND = (1.5, 25.0)
#: A train with a mean height above this many SDs holds no peaks of noise, and skips the test of
#: amplitudes. Empirical.
_CLEAR_PULSE_HEIGHT = 7.0
#: That test measures each beat over this many seconds to each side. Empirical.
_AMPLITUDE_HALF_DURATION = 0.25
#: It compares these two quantiles of the amplitudes, and needs this ratio. All are empirical.
_LOW_QUANTILE = 0.3
_HIGH_QUANTILE = 0.7
_MIN_AMPLITUDE_RATIO = 0.25
#: The largest number of beats that it measures. Chosen by judgement, to bound the cost.
_MAX_MEASURED_BEATS = 150


@dataclass(frozen=True)
class EEGRhythm:
    """The pulse artifacts in the EEG, and the signs of a rhythm that was not taken for them."""

    train: PeakTrain
    rejected: RhythmSigns | None = None


class _Candidate(NamedTuple):
    """A rhythm, the signals in which it was found, and its signs."""

    train: PeakTrain
    matched_filter: MatchedFilter
    signs: RhythmSigns


@dataclass(frozen=True)
class ArtifactSearch(ExcerptSearch):
    """The search for pulse artifacts. With ``any_rhythm``, they need no signs of a heart."""

    any_rhythm: bool = False

    whitened_band = EEG_BAND
    compared_bands = EEG_BAND

    def corrected(self, train: PeakTrain) -> PeakTrain:
        """Return a train of one template whose marks do not step at a turn of the head."""
        if not len(train):
            return train
        return align_marks(train, self.matched_filter.z, self.decimated, EEG_BAND)

    def adopted(
        self, learned: PeakTrain, sides: list[PeakTrain], improves: Callable[[PeakTrain], bool]
    ) -> PeakTrain:
        """Take a new template that has the waveform of its neighbours, or the signs of a heart."""
        marked = shift_to_mean_peak(self.corrected(learned), self.decimated, MARKED_BAND)
        is_familiar = False
        if sides:
            comparisons = [
                waveform_delay(
                    self.decimated, EEG_BAND, side.samples, marked.samples, MAX_MARK_DELAY
                )
                for side in sides
            ]
            delay, similarity = max(comparisons, key=lambda comparison: comparison[1])
            marked = marked.shifted(delay)
            is_familiar = similarity > SAME_SOURCE_SIMILARITY
        if not improves(marked):
            return EMPTY_TRAIN
        is_trusted = is_familiar or self.any_rhythm
        if is_trusted or measure_signs(self.decimated, marked.samples).is_cardiac:
            return marked
        return EMPTY_TRAIN

    def is_confirmed(self, sample: float, known: Array) -> bool:
        """Confirm a beat by its neighbours, since a blink or a movement makes a true one faint."""
        span = slice(round(sample), round(sample) + 1)
        return resembles_neighbours(self.decimated, EEG_BAND, known, span)


def detect_in_eeg(
    decimated: DecimatedData, matched_filter: MatchedFilter, any_rhythm: bool = False
) -> EEGRhythm:
    """Return the pulse artifacts, marked where their mean has most power over the scalp.

    The rhythms are examined from the strongest down, each in the residual of those before it, until
    one is the heart's. With ``any_rhythm``, the strongest is taken if none is.
    """
    others: list[_Candidate] = []
    first = EMPTY_TRAIN
    for _ in range(_MAX_RHYTHMS):
        train = strongest_rhythm(matched_filter)
        if not len(train):
            break
        train = shift_to_mean_peak(train, decimated, MARKED_BAND)
        if train.mean_height <= _CLEAR_PULSE_HEIGHT and not _has_even_sizes(train, decimated):
            break
        signs = measure_signs(decimated, train.samples)
        if signs.is_cardiac and not signs.has_fixed_period:
            first = train
            break
        others.append(_Candidate(train, matched_filter, signs))
        matched_filter = matched_filter.without_beats(train.samples)

    # A fixed period is more often a machine's than a paced heart's, so it has had to wait.
    accepted = [other for other in others if other.signs.is_cardiac]
    if any_rhythm:
        accepted += others
    if accepted and not len(first):
        first, matched_filter, _ = accepted[0]

    trains = follow_changes(first, ArtifactSearch(decimated, matched_filter, any_rhythm))
    if not trains:
        return EEGRhythm(EMPTY_TRAIN, others[0].signs if others else None)
    return EEGRhythm(merge_trains(trains))


def _has_even_sizes(train: PeakTrain, decimated: DecimatedData) -> bool:
    """Return whether the waveform is present at most of the beats, as a pulse artifact is.

    A train of blinks fails, since peaks of noise fill the time between them. The amplitude of a
    beat is its inner product with the mean beat, after differencing has removed slow waves.
    """
    half = int(_AMPLITUDE_HALF_DURATION * decimated.timeline.sfreq)
    beats = Windows(subsample(train.samples, _MAX_MEASURED_BEATS), -half, half).cut(decimated.data)
    beats = np.diff(beats[..., ::2], axis=2)
    amplitudes = np.einsum("cel,cl->e", beats, beats.mean(1))
    low = np.quantile(amplitudes, _LOW_QUANTILE)
    high = np.quantile(amplitudes, _HIGH_QUANTILE)
    return bool(low > _MIN_AMPLITUDE_RATIO * high)
