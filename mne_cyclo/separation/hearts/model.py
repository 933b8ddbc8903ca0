"""The sensors of a recording, as the sum of the waveforms of some hearts and a residual."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from ..._typing import Array
from ...containers.recording import Recording
from ...containers.timeline import DecimatedData
from ...rhythm.detection.peak_train import EMPTY_TRAIN, PeakTrain
from ...rhythm.detection.refinement import shift_to_mean_peak
from ...rhythm.detection.validation import height_over_chance
from ...rhythm.from_sensors import MARKER_BAND, MIN_COVERAGE, coverage
from ...rhythm.intervals import typical_period
from ...rhythm.limits import MIN_DURATION, MIN_SFREQ
from .identity import MIN_RHYTHM_BEATS, are_one_heart
from .known_qrs import QRS_BAND, detect_qrs
from .waveform import mean_qrs, repeating_waveform, without_mains

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The lowest rate in Hz to which the sensors are decimated. It keeps a foetal QRS complex.
_RATE = 250.0
#: How often all hearts are detected again, each without the others.
_N_ROUNDS = 2


class Hearts:
    """The sensors of a recording, split into the waveforms of some hearts and a residual.

    Attributes
    ----------
    timeline : Timeline
        The time axis.
    sensors : DecimatedData
        The sensors, without drift and mains.
    trains : list of PeakTrain
        The beats of each heart, on the timeline of ``sensors``.
    waveforms : list of ndarray
        The waveform of each heart, in the shape and unit of ``sensors.data``.
    """

    def __init__(self, recording: Recording) -> None:
        decimated = DecimatedData.load(recording, _RATE)
        self.timeline = decimated.timeline
        self.sensors = replace(decimated, data=without_mains(decimated.data, self.timeline))
        self.trains: list[PeakTrain] = []
        self.waveforms: list[Array] = []
        self._is_given: list[bool] = []

    def alone(self, index: int | None = None) -> DecimatedData:
        """Return the sensors without all hearts but one. None gives the residual."""
        others = [waveform for i, waveform in enumerate(self.waveforms) if i != index]
        return replace(self.sensors, data=self.sensors.data - sum(others))

    def add(self, train: PeakTrain, is_given: bool = False) -> None:
        """Add a heart, and take its waveform out of the residual. Given beats are never moved."""
        self.waveforms.append(repeating_waveform(self.alone().data, self.timeline, train.samples))
        self.trains.append(train)
        self._is_given.append(is_given)

    def add_times(self, times: Array) -> None:
        """Add a heart whose beats are given, in seconds."""
        train = PeakTrain(self.timeline.to_samples(times), np.ones(len(times)))
        self.add(shift_to_mean_peak(train, self.alone(), MARKER_BAND), is_given=True)

    def add_known(self, qrs_templates: list[Array], sfreq: float) -> None:
        """Detect and add the hearts that have these QRS complexes, sampled at ``sfreq`` Hz."""
        for _ in qrs_templates:
            self.add(EMPTY_TRAIN)
        # The strongest heart stands out from the others, which appear once it is subtracted.
        for index in np.argsort([-np.sum(qrs**2) for qrs in qrs_templates]):
            qrs = _resampled(qrs_templates[index], self.timeline.sfreq / sfreq)
            self._estimate(index, qrs)
        self.refine()

    def refine(self) -> None:
        """Estimate the beats and the waveform of each heart again, without the other hearts."""
        for _ in range(_N_ROUNDS):
            for index, train in enumerate(self.trains):
                is_movable = not self._is_given[index] and len(train) >= MIN_RHYTHM_BEATS
                self._estimate(index, self.qrs(index) if is_movable else None)

    def add_if_new(self, candidate: PeakTrain) -> bool:
        """Add a candidate that is a new heart before and after refinement, and say if it was."""
        if not self._is_new(candidate, self.trains):
            return False
        before = (self.trains.copy(), self.waveforms.copy(), self._is_given.copy())
        self.add(shift_to_mean_peak(candidate, self.alone(), MARKER_BAND))
        self.refine()
        if self.is_present(-1) and self._is_new(self.trains[-1], self.trains[:-1]):
            return True
        self.trains, self.waveforms, self._is_given = before
        return False

    def qrs(self, index: int) -> Array:
        """Return the mean QRS complex of a heart, shape (n_channels, n_lags)."""
        return mean_qrs(self.alone(index).data, self.timeline, self.trains[index].samples)

    def adult_scores(self) -> Array:
        """Return the logarithm of each heart's period times the duration of its QRS complex.

        A foetal heart is both faster and briefer than an adult's, whereas either may be the
        stronger. The duration decides if the foetus slows down, as it may in labour.
        """
        periods = [typical_period(train.samples / self.timeline.sfreq) for train in self.trains]
        return np.log([period * self._qrs_duration(i) for i, period in enumerate(periods)])

    def is_present(self, index: int) -> bool:
        """Return whether the detected beats of a heart exceed chance, and are no other heart's."""
        train = self.trains[index]
        others = [other for other in self.trains if other.mean_height > train.mean_height]
        return height_over_chance(train) > 0 and self._is_new(train, others)

    def _estimate(self, index: int, qrs: Array | None) -> None:
        """Update the waveform of a heart and, given its QRS complex, its beats before that."""
        x = self.alone(index).data
        if qrs is not None:
            self.trains[index] = detect_qrs(x, self.timeline, qrs)
        self.waveforms[index] = repeating_waveform(x, self.timeline, self.trains[index].samples)

    def _qrs_duration(self, index: int) -> float:
        """Return the inverse of the mean frequency of a heart's QRS complex, in seconds."""
        n_fft = round(self.timeline.sfreq)
        freqs = fft.rfftfreq(n_fft, 1 / self.timeline.sfreq)
        power = np.sum(np.abs(fft.rfft(self.qrs(index), n_fft)) ** 2, axis=0)
        power *= (freqs > QRS_BAND[0]) & (freqs < QRS_BAND[1])
        return float(power.sum() / (power @ freqs))

    def _is_new(self, train: PeakTrain, known: list[PeakTrain]) -> bool:
        sfreq = self.timeline.sfreq
        return coverage(train, self.timeline) > MIN_COVERAGE and not any(
            are_one_heart(train.samples / sfreq, other.samples / sfreq) for other in known
        )


def can_follow_hearts(recording: Recording) -> bool:
    """Return whether a recording is long enough, and sampled fast enough, for ``Hearts``."""
    return recording.sfreq >= MIN_SFREQ and recording.good_duration >= MIN_DURATION


def _resampled(qrs: Array, ratio: float) -> Array:
    """Return a QRS complex at ``ratio`` times its sampling rate, with the beat at its middle."""
    half = qrs.shape[1] // 2
    new_half = int(half * ratio)
    spline = CubicSpline(np.arange(-half, half + 1), qrs, axis=1)
    return spline(np.arange(-new_half, new_half + 1) / ratio)
