"""Extraction of each heart after the waveforms of the others are subtracted.

One heart spans three dimensions of the leads, so with few leads no spatial filter cancels it and
keeps another. The method is this package's own; see "Several hearts" in docs/methods/extraction.md.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, takewhile
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..._log import warn
from ..._physiology import MAX_PERIOD, REFRACTORY_PERIOD
from ..._typing import Array
from ...containers.recording import Recording
from ...containers.timeline import Timeline
from ...dsp.filtering import bandpass
from ...dsp.robust import outlier_weights
from ...linalg.whitening import covariance
from ...rhythm.beats import Beats
from ...rhythm.limits import MIN_DURATION, check_sampling_rate
from ..base import Unmixing, WhitenedData
from .identity import are_one_heart
from .known_qrs import QRS_BAND
from .model import Hearts, can_follow_hearts
from .waveform import repeating_waveform

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: A spatial filter suffices if it passes less than this power of other hearts, relative to its own,
#: and if subtraction would raise its signal-to-noise ratio by less than the second factor. Errors
#: below the first limit never call for subtraction.
_MAX_LEAKAGE = 0.02
_MAX_GAIN = 2.0
#: If subtraction is not possible, this much power of other hearts in a source gets a warning.
_MAX_SILENT_LEAKAGE = 0.25
#: Noise outside the QRS band, such as drift, counts with this weight in the choice of a filter.
_OUT_OF_BAND_WEIGHT = 0.05
#: The diagonal loading of the noise covariance, as a share of its trace.
_LOADING = 1e-9


@dataclass(frozen=True)
class QRSTemplates:
    """The mean QRS complexes, shape (n_hearts, n_channels, n_lags), and their rate in Hz."""

    waveforms: Array
    sfreq: float


class SubtractionPlan(NamedTuple):
    """The hearts to subtract, if any, the filters to apply after that, and the doubts."""

    qrs: QRSTemplates | None
    unmixing: Unmixing
    warnings: list[str]


def learn_subtraction(
    whitened: WhitenedData, source_beats: list[Beats], spatial: Unmixing
) -> SubtractionPlan:
    """Decide whether to subtract the hearts, or to keep the ``spatial`` filters.

    Nothing is subtracted if those suffice, or if the rhythms are not those of distinct hearts that
    can be found again by their QRS complexes.
    """
    trains = list(takewhile(len, source_beats))
    recording = whitened.recording
    if not _are_distinct_hearts(trains) or not can_follow_hearts(recording):
        return SubtractionPlan(None, spatial, [])
    given = Hearts(recording)
    for beats in trains:
        given.add_times(beats.times)
    given.refine()
    indices = range(len(trains))
    qrs = QRSTemplates(np.array([given.qrs(index) for index in indices]), given.timeline.sfreq)
    # From here on, the waveforms are those that transform will subtract from the same data.
    hearts = _detect(recording, qrs)
    can_subtract = all(hearts.is_present(index) for index in indices)

    timeline = whitened.timeline
    samples = [
        timeline.to_samples(*hearts.timeline.to_times(train.samples))
        for train in (hearts if can_subtract else given).trains
    ]
    errors, leakages = _errors(spatial.filters[indices] @ whitened.z, timeline, samples).T
    if not can_subtract:
        warnings = [
            f"Source {index} holds much of another source's heart, which could not be subtracted "
            "because its QRS complexes, or those of another heart, are not clear. Add leads."
            for index in np.flatnonzero(leakages > _MAX_SILENT_LEAKAGE)
        ]
        return SubtractionPlan(None, spatial, warnings)
    unmixing, sources = _filters_after_subtraction(whitened, hearts, spatial)
    error_limits = np.maximum(_MAX_GAIN * _errors(sources, timeline, samples)[:, 0], _MAX_LEAKAGE)
    if np.all((errors < error_limits) & (leakages < _MAX_LEAKAGE)):
        return SubtractionPlan(None, spatial, [])
    return SubtractionPlan(qrs, unmixing, [])


def _filters_after_subtraction(
    whitened: WhitenedData, hearts: Hearts, spatial: Unmixing
) -> tuple[Unmixing, Array]:
    """Give each heart the filter with most of its waveform over the residual, and its output."""
    timeline = whitened.timeline
    shape = (len(whitened.rows), len(whitened.recording.good))
    images = [
        whitened.whitening @ timeline.load(heart_images(hearts, [index], shape), detrend=False)
        for index in range(len(hearts.trains))
    ]
    residual = whitened.z - sum(images)
    noise = _noise_covariance(residual, timeline)
    filters = spatial.filters.copy()
    patterns = spatial.patterns.copy()
    sources = []
    for index, image in enumerate(images):
        signal = covariance(bandpass(image, timeline.sfreq, *QRS_BAND), timeline.good)
        q = eigh(signal, noise)[1][:, -1]
        sources.append(q @ (residual + image))
        q /= sources[-1][timeline.good].std()
        filters[index] = q
        patterns[index] = signal @ q / (q @ signal @ q)
    return Unmixing(filters, patterns), np.array(sources)


def find_fitted_hearts(recording: Recording, qrs: QRSTemplates) -> Hearts:
    """Find the hearts of a fit in any recording of the same leads, and warn of a missing one."""
    check_sampling_rate(recording)
    recording.check_good_duration(MIN_DURATION, "Subtracting the waveform of a heart")
    hearts = _detect(recording, qrs)
    for index in range(len(hearts.trains)):
        if not hearts.is_present(index):
            warn(
                f"The heart of source {index} was not found in these data, so the sources may hold "
                "noise or the wrong heart. If the electrodes have moved, fit again."
            )
    return hearts


def heart_images(hearts: Hearts, indices: Iterable[int], shape: tuple[int, ...]) -> Array:
    """Return the summed waveforms of some hearts, at the rate and in the unit of the sensors."""
    images = np.zeros(shape)
    for index in indices:
        hearts.timeline.add(images, hearts.waveforms[index], hearts.sensors.scale)
    return images


def _detect(recording: Recording, qrs: QRSTemplates) -> Hearts:
    hearts = Hearts(recording)
    hearts.add_known(list(qrs.waveforms), qrs.sfreq)
    return hearts


def _are_distinct_hearts(trains: list[Beats]) -> bool:
    """Return whether there are several trains, all at a heart's rate and no two of one heart."""
    return (
        len(trains) > 1
        and all(REFRACTORY_PERIOD < 60 / beats.rate < MAX_PERIOD for beats in trains)
        and not any(are_one_heart(a.times, b.times) for a, b in combinations(trains, 2))
    )


def _errors(sources: Array, timeline: Timeline, samples: list[Array]) -> Array:
    """Return a row for each source: its power apart from its own heart, and the other hearts' part.

    Both are in the QRS band, and relative to the power that repeats with its own beats.
    """
    in_band = bandpass(sources, timeline.sfreq, *QRS_BAND) * timeline.good
    rows = []
    for index, source in enumerate(in_band[:, None]):
        others = samples[:index] + samples[index + 1 :]
        signal = repeating_waveform(source, timeline, samples[index])
        error = source - signal
        remainder = error - sum(repeating_waveform(error, timeline, beats) for beats in others)
        # A mean of n beats also takes one part in n of the noise.
        noise = np.sum(remainder**2) * (1 + sum(1 / len(beats) for beats in others))
        rows.append((np.sum(error**2) - np.array([0, noise])) / np.sum(signal**2))
    return np.array(rows)


def _noise_covariance(residual: Array, timeline: Timeline) -> Array:
    """Return the covariance of the residual, mainly in the QRS band, and without its outliers."""
    in_band = bandpass(residual, timeline.sfreq, *QRS_BAND)
    weights = outlier_weights(np.sum(in_band**2, axis=0), timeline.good, timeline.sfreq)
    noise = covariance(in_band, weights) + _OUT_OF_BAND_WEIGHT * covariance(residual, weights)
    return noise + _LOADING * np.trace(noise) * np.eye(len(noise))
