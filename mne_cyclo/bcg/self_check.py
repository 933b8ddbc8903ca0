"""How every cleaner checks its own result over time, without knowing the truth.

The checks are this package's own: see "Warnings" in docs/cleaning.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from .._physiology import GAP_RATIO
from .._typing import Array
from ..containers.base import join_names
from ..dsp.masks import true_spans
from ..dsp.movements import MAX_CHANNELS, find_movements
from ..dsp.subsampling import subsample
from ..rhythm.beats import describe_doubtful_beats
from ..rhythm.detection.concordance import resembles_neighbours
from ..rhythm.detection.prewhitening import EEG_BAND
from ..rhythm.intervals import beatless_spans, local_periods
from .alignment import MIN_BEATS
from .beat_features import beat_features, whole_beats
from .inputs import ArtifactEstimate, CleanerInput

# Unless its comment derives it, each constant was chosen by judgement.
#: The most channels that are checked, evenly spread, which bounds the cost.
_MAX_CHANNELS = 16
#: Each beat is paired with the one this many later. A rhythm of the brain that has nearly the
#: heart's rate does not stay in step for so long.
_PAIR_DISTANCE = 3
#: The pulse remains where paired beats, once cleaned, correlate by this much. What repeats is then
#: as strong as all the rest, EEG included.
_MAX_CORRELATION = 0.5
#: That must hold in the median of this many pairs of beats, so that alpha waves cannot pass for it.
_N_PAIRS = 7
#: What repeats must also have this share of the artifact's power, since flat data repeat too.
_MIN_REMAINING_SHARE = 0.01
#: Spans that lie fewer than this many seconds apart are reported as one.
_JOINED_DISTANCE = 5.0
#: There is no artifact if the correlations of paired beats have a lower z-score than this.
_MIN_LOCKING = 1.5
#: Only so many long intervals are examined for an artifact without a beat, which bounds the cost.
_MAX_EXAMINED_INTERVALS = 200
#: A message lists at most this many spans.
_MAX_LISTED_SPANS = 8


@dataclass(frozen=True)
class PulseFindings:
    """The warnings about a result, and the spans that they name, in seconds, shape (n_spans, 2)."""

    warnings: list[str]
    spans: Array


def describe_spans(spans: Array) -> str:
    """Return a phrase such as "from 3.0 to 9.5 s, 20.0 to 31.2 s" for spans in seconds."""
    listed = [f"{start:.1f} to {stop:.1f} s" for start, stop in spans]
    return f"from {join_names(listed, _MAX_LISTED_SPANS)}"


def check_result(
    data: CleanerInput, estimate: ArtifactEstimate, *, is_spatial: bool, is_tested: bool, cure: str
) -> PulseFindings:
    """Look for stretches that have no beats, and for those in which the pulse remains.

    A cleaner that ``is_spatial`` filters all samples alike, and the others clean beat by beat.
    ``is_tested`` says that the method has itself made sure that there is an artifact at the beats.
    ``cure`` is the advice for a pulse that remains.
    """
    timeline = data.eeg.timeline
    peaks = estimate.peaks
    warnings = []
    beatless = data.to_seconds(beatless_spans(peaks, timeline.good, timeline.sfreq))
    if len(beatless):
        effect = (
            "the filters were applied there unchecked, and may have removed only EEG"
            if is_spatial
            else "nothing was removed there"
        )
        warnings.append(
            f"No pulse was found {describe_spans(beatless)}, so {effect}. If an artifact is there, "
            "give the beat times, or mark it as bad."
        )

    remaining = np.empty((0, 2))
    measured = whole_beats(timeline, peaks)
    if len(measured) >= _N_PAIRS + _PAIR_DISTANCE:
        before, after = _features(data, estimate.artifact, measured)
        remaining = _remaining_spans(before, after, measured)
        if not is_tested and not _is_locked(before):
            warnings.append(
                "The EEG shows no artifact at these beats, so what was removed is mostly EEG. "
                "Check that the beats are this recording's, and that it was made in a scanner."
            )
    if not is_spatial and data.beats.source != "eeg":
        remaining = np.vstack([remaining, _missed_artifacts(data, peaks)])
    remaining = _joined(data.to_seconds(remaining))
    if len(remaining):
        warnings.append(f"The pulse artifact remains {describe_spans(remaining)}. {cure}")
    warnings += describe_doubtful_beats(data.beats)
    spans = np.vstack([beatless, remaining])
    return PulseFindings(warnings, spans[np.argsort(spans[:, 0])])


def movements_left(data: CleanerInput, estimate: ArtifactEstimate | None) -> Array:
    """Return the movements in the cleaned channels, in seconds, shape (n_movements, 2)."""
    timeline = data.signals.timeline
    rows = subsample(np.arange(len(data.eeg.recording.rows)), MAX_CHANNELS)
    x = data.signals.data[rows]
    if estimate is not None:
        x -= estimate.artifact[rows]
    spans = find_movements(lambda start, stop: x[:, start:stop], timeline.spans, timeline.sfreq)
    return timeline.to_times(spans)[0].clip(0, data.eeg.recording.duration)


def _features(data: CleanerInput, artifact: Array, peaks: Array) -> tuple[Array, Array]:
    """Return the beats before and after cleaning, each of shape (n_beats, n_features)."""
    rows = subsample(np.arange(len(artifact)), _MAX_CHANNELS)
    samples = data.to_signal_samples(peaks)
    before, removed = (
        beat_features(x[rows], samples, data.signals.timeline.sfreq).reshape(len(peaks), -1)
        for x in (data.signals.data, artifact)
    )
    return before, before - removed


def _paired_products(beats: Array) -> tuple[Array, Array]:
    """Return the inner product of each beat with its partner, and their correlation."""
    products = np.einsum("ef,ef->e", beats[_PAIR_DISTANCE:], beats[:-_PAIR_DISTANCE])
    power = np.einsum("ef,ef->e", beats, beats)
    return products, 2 * products / (power[_PAIR_DISTANCE:] + power[:-_PAIR_DISTANCE] + 1e-30)


def _is_locked(before: Array) -> bool:
    _, correlations = _paired_products(before)
    return bool(correlations.sum() > _MIN_LOCKING * np.sqrt(np.sum(correlations**2)))


def _remaining_spans(before: Array, after: Array, peaks: Array) -> Array:
    """Return the spans of samples in which the cleaned beats still resemble each other."""
    products, correlations = (
        median_filter(values, _N_PAIRS, mode="mirror") for values in _paired_products(after)
    )
    least = _MIN_REMAINING_SHARE * _paired_products(before)[0].mean()
    pairs = true_spans((correlations > _MAX_CORRELATION) & (products > least))
    return peaks[pairs + np.array([0, _PAIR_DISTANCE - 1])]


def _missed_artifacts(data: CleanerInput, peaks: Array) -> Array:
    """Return the spans of samples between two beats that hold an artifact of their own."""
    timeline = data.eeg.timeline
    if len(peaks) < MIN_BEATS:
        return np.empty((0, 2))
    intervals = np.diff(peaks)
    periods = local_periods(peaks, peaks[1:], timeline.sfreq)
    good_before = np.cumsum(timeline.good).take(peaks.astype(int), mode="clip")
    is_unbroken = np.diff(good_before) > intervals - 1
    long_ones = np.flatnonzero(is_unbroken & (intervals > GAP_RATIO * periods))
    spans = []
    for index in long_ones[:_MAX_EXAMINED_INTERVALS]:
        half = periods[index] / 2
        span = slice(int(peaks[index] + half), int(peaks[index + 1] - half))
        if resembles_neighbours(data.eeg.decimated, EEG_BAND, peaks, span):
            spans.append((span.start, span.stop))
    return np.reshape(spans, (-1, 2))


def _joined(spans: Array) -> Array:
    """Return spans in seconds in order, with those that nearly touch made one."""
    if not len(spans):
        return spans
    starts, stops = np.sort(spans, axis=0).T
    is_apart = starts[1:] - stops[:-1] > _JOINED_DISTANCE
    return np.column_stack([starts[np.r_[True, is_apart]], stops[np.r_[is_apart, True]]])
