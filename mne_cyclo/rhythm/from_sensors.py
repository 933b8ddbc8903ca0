"""The beats of a heart in sensors of any kind, such as abdominal leads or stethoscopes.

The method is this package's own; see docs/methods/extraction.md. Single components of the sensors
are found by joint diagonalisation (Cardoso and Souloumiac 1996).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._physiology import GAP_RATIO
from .._typing import Array
from ..containers import Container
from ..containers.recording import Recording
from ..containers.timeline import DecimatedData, Timeline
from ..dsp.filtering import bandpass
from ..linalg.joint_diagonalisation import joint_diagonaliser
from ..linalg.whitening import covariance, whitener
from ..pcg.heart_sounds import MIN_SFREQ
from .beats import Beats
from .detection.ecg import ECG_RATE
from .detection.matched_filter import MatchedFilter
from .detection.peak_train import PeakTrain
from .detection.prepared import PreparedEEG
from .detection.prewhitening import ECG_BAND, EEG_BAND
from .detection.refinement import shift_to_mean_peak
from .detection.search import search_for_beats
from .from_sounds import detect_s1
from .physio_log import PhysioLog
from .sources import beat_source_rows, locate_beats

#: A train in the ECG's band with a mean height above this many SDs is used without trying the
#: EEG's band. Empirical.
_CLEAR_HEIGHT = 7.0
#: A beat is marked at the peak of the mean cycle in this band, in Hz. Empirical.
MARKER_BAND = (5.0, 30.0)
#: A train must cover more than this fraction of the good data without gaps. Empirical.
MIN_COVERAGE = 0.4
#: A gap of up to this many seconds is crossed by a straight line, so that it does not break a train
#: of beats. It is about the length of a QRS complex, and can cost one beat at most.
LONGEST_BRIDGE = 0.1

#: Covariances are taken in blocks of this many seconds, about the length of a QRS complex.
_BLOCK_DURATION = 0.08
#: The tolerance of their joint diagonalisation. Chosen by judgement.
_TOLERANCE = 1e-6
#: The largest numbers of principal components, of blocks, and of components that are searched.
#: Chosen by judgement, to bound the cost.
_MAX_RANK = 12
_MAX_BLOCKS = 1500
_MAX_SEARCHED_COMPONENTS = 8


def reference_beats(container: Container, rows: Array, source: str | PhysioLog) -> Beats:
    """Return the beats that a source stands for, whatever is missing in channels it does not read.

    ``rows`` are the sensors, which stand in for the EEG.
    """
    read = beat_source_rows(container, source)
    if source in ("auto", "ecg"):
        read = container.ecg_rows()
    focused = container.focused_on(read if len(read) else rows)
    recording = focused.recording.bridged(LONGEST_BRIDGE).select(rows)
    return locate_beats(focused, PreparedEEG(recording), source).beats


def find_heart(recording: Recording) -> Beats:
    """Return the beats of the clearest heart, which are empty if there is none.

    If no waveform repeats and the sampling rate is that of audio, heart sounds are sought.
    """
    recording = recording.bridged(LONGEST_BRIDGE)
    decimated = DecimatedData.load(recording, ECG_RATE)
    timeline = decimated.timeline
    trains = [_search_both_bands(decimated)]
    if not len(trains[0]):
        # Two hearts mask each other in the sensors, but not in separate components.
        trains += rhythms_of_components(decimated)
    if trains := [train for train in trains if coverage(train, timeline) > MIN_COVERAGE]:
        best = max(trains, key=lambda train: train.mean_height * coverage(train, timeline))
        return as_marked_beats(best, decimated, recording)
    if recording.sfreq >= MIN_SFREQ:
        return detect_s1(recording)
    return Beats([], source="sensors", duration=recording.duration)


def as_marked_beats(train: PeakTrain, decimated: DecimatedData, recording: Recording) -> Beats:
    """Return the beats of a train, at the peak of their mean cycle."""
    # Time warping is exact only at the beats, so they mark the sharpest part of the cycle.
    train = shift_to_mean_peak(train, decimated, MARKER_BAND)
    train = train[decimated.timeline.within_runs(train.samples)]
    times, _ = decimated.timeline.to_times(train.samples)
    return Beats(
        times,
        quality=train.quality,
        source="sensors",
        duration=recording.duration,
        joins=recording.joins,
    )


def rhythms_of_components(decimated: DecimatedData) -> Iterator[PeakTrain]:
    """Yield the train of each single component of the sensors. It is empty if there is none."""
    for component in single_components(decimated):
        yield _search_both_bands(component)


def _search_both_bands(decimated: DecimatedData) -> PeakTrain:
    """Return the higher of the trains in the band of an ECG and in that of a pulse artifact."""
    in_ecg_band = search_for_beats(MatchedFilter.from_channels(decimated, ECG_BAND))
    if in_ecg_band.mean_height > _CLEAR_HEIGHT:
        return in_ecg_band
    in_eeg_band = search_for_beats(MatchedFilter.from_channels(decimated, EEG_BAND))
    return max(in_ecg_band, in_eeg_band, key=lambda train: train.mean_height)


def single_components(decimated: DecimatedData) -> list[DecimatedData]:
    """Return components that are uncorrelated in every short block, by falling kurtosis."""
    if len(decimated.data) == 1:
        return []
    timeline = decimated.timeline
    x = bandpass(decimated.data, timeline.sfreq, *ECG_BAND)[:, timeline.good]
    whitening = whitener(covariance(x, np.ones(x.shape[1])), _MAX_RANK)[0]
    z = whitening @ x
    size = int(_BLOCK_DURATION * timeline.sfreq)
    blocks = z[:, : z.shape[1] // size * size].reshape(len(z), -1, size)
    blocks = blocks.transpose(1, 0, 2)[:_MAX_BLOCKS]
    rotation = joint_diagonaliser(blocks @ blocks.transpose(0, 2, 1), tolerance=_TOLERANCE)
    kurtosis = np.mean((rotation.T @ z) ** 4, axis=1)
    rotation = rotation[:, np.argsort(-kurtosis)[:_MAX_SEARCHED_COMPONENTS]]
    components = (rotation.T @ whitening @ decimated.data).astype(np.float32)
    return [replace(decimated, data=component[None]) for component in components]


def coverage(train: PeakTrain, timeline: Timeline) -> float:
    """Return the fraction of the good data in which the beats follow each other without a gap."""
    if len(train) <= 3:
        return 0.0
    intervals = np.diff(train.samples)
    cycles = intervals[intervals < GAP_RATIO * np.median(intervals)]
    return float(cycles.sum() / timeline.good.sum())
