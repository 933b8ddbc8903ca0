"""The sensors of a recording, as the sum of the waveforms of some hearts and a residual."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from ..._typing import Array
from ...containers.recording import Recording
from ...containers.timeline import DecimatedData, Timeline
from ...dsp.masks import true_spans
from ...rhythm.beats import DOUBTFUL_BELOW
from ...rhythm.detection.peak_train import EMPTY_TRAIN, PeakTrain
from ...rhythm.detection.refinement import shift_to_mean_peak
from ...rhythm.detection.validation import height_over_chance
from ...rhythm.from_sensors import LONGEST_BRIDGE, MARKER_BAND, MIN_COVERAGE, coverage
from ...rhythm.intervals import typical_period
from ...rhythm.limits import MIN_DURATION, MIN_SFREQ
from .identity import MIN_RHYTHM_BEATS, are_one_heart
from .known_qrs import QRS_BAND, detect_qrs
from .naming import Rhythm, regularity
from .waveform import mean_qrs, repeating_waveform, without_mains

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The lowest rate in Hz to which the sensors are decimated. It keeps a foetal QRS complex.
_RATE = 250.0
#: How often all hearts are detected again, each without the others.
_N_ROUNDS = 2
#: The filling of a gap of up to this many seconds is taken as recorded.
_LONGEST_HARMLESS_GAP = 0.03


class Hearts:
    """The sensors of a recording, split into the waveforms of some hearts and a residual.

    Attributes
    ----------
    timeline : Timeline
        The time axis.
    sensors : DecimatedData
        The sensors, without drift and mains.
    is_missing : ndarray of bool
        Where a lead of ``sensors`` holds a filling, in the shape of ``sensors.data``.
    trains : list of PeakTrain
        The beats of each heart, on the timeline of ``sensors``.
    waveforms : list of ndarray
        The waveform of each heart, in the shape and unit of ``sensors.data``.
    """

    def __init__(self, recording: Recording) -> None:
        decimated = DecimatedData.load(recording.bridged(LONGEST_BRIDGE), _RATE)
        self.timeline = decimated.timeline
        self.sensors = replace(decimated, data=without_mains(decimated.data, self.timeline))
        self.is_missing = _missing_samples(recording, self.timeline)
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

    def describe(self, index: int) -> Rhythm:
        """Return the traits by which a rhythm is judged and named."""
        train = self.trains[index]
        times = train.samples / self.timeline.sfreq
        if len(train) < MIN_RHYTHM_BEATS:
            return Rhythm(times, np.nan, np.nan, 0, 0, 0, 0, 1)
        return Rhythm(
            times=times,
            period=typical_period(times),
            qrs_duration=self._qrs_duration(index),
            power=float(np.sum(self.waveforms[index] ** 2)),
            height=train.mean_height,
            coverage=coverage(train, self.timeline),
            regularity=regularity(train.samples, self.timeline.good),
            doubtful_share=float(np.mean(train.quality < DOUBTFUL_BELOW)),
        )

    def is_present(self, index: int) -> bool:
        """Return whether the detected beats of a heart exceed chance, and are no other heart's."""
        train = self.trains[index]
        others = [other for other in self.trains if other.mean_height > train.mean_height]
        return height_over_chance(train) > 0 and self._is_new(train, others)

    def _estimate(self, index: int, qrs: Array | None) -> None:
        """Update the waveform of a heart and, given its QRS complex, its beats before that."""
        x = self.alone(index).data
        if qrs is not None:
            self.trains[index] = detect_qrs(x, self.timeline, qrs, self.is_missing)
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


def _missing_samples(recording: Recording, timeline: Timeline) -> Array:
    """Mark the gaps in each lead that were filled, and are long enough to hide a QRS complex.

    A prediction from the other leads follows the strongest heart, and gives any other a wrong size.
    """
    is_missing = np.zeros((len(recording.rows), len(timeline.good)), bool)
    in_all = true_spans(~recording.good)
    for lead, row in zip(is_missing, recording.rows, strict=True):
        gaps = np.vstack([in_all, *recording.filled.get(row, ())]) / recording.sfreq
        gaps = gaps[gaps[:, 1] - gaps[:, 0] > _LONGEST_HARMLESS_GAP]
        for start, stop in np.rint(timeline.to_samples(gaps)).astype(int):
            lead[start:stop] = True
    return is_missing & timeline.good


def _resampled(qrs: Array, ratio: float) -> Array:
    """Return a QRS complex at ``ratio`` times its sampling rate, with the beat at its middle."""
    half = qrs.shape[1] // 2
    new_half = int(half * ratio)
    spline = CubicSpline(np.arange(-half, half + 1), qrs, axis=1)
    return spline(np.arange(-new_half, new_half + 1) / ratio)
