"""Locating each artifact of a recording, for the cleaners that work beat by beat.

Beats may mark an R peak, the artifact's own peak or any other point of the cycle, and that may
differ from run to run. So ``fit`` learns a signature of the artifact, with which the delay from the
beats to the artifact is measured in every recording. This module applies ``alignment`` to a
``CleanerInput``. The method is this package's own: see "Beat alignment" in
docs/methods/bcg-remover.md.
"""

from dataclasses import replace
from typing import NamedTuple

from .._state import NUMBER, TEXT, ArrayOf, Optional, Record
from .._typing import Array
from .alignment import MIN_BEATS, ArtifactSignature, add_edge_beats, find_signature, measure_delay
from .inputs import CleanerInput

#: How a cleaner saves its signature.
SIGNATURE = Optional(
    Record(
        ArtifactSignature,
        shape=ArrayOf("n_channels", None),
        delay=NUMBER,
        centre=NUMBER,
        reference=TEXT,
    )
).kept_in("_signature")


def learn_signature(data: CleanerInput) -> ArtifactSignature | None:
    """Learn the artifact's shape and its delay after the beats. Return None without beats."""
    n_beats = len(data.beat_samples)
    if not n_beats or not data.eeg.decimated.data.any():
        return None
    if n_beats < MIN_BEATS:
        raise ValueError(
            f"There are {n_beats} beats, but learning the pulse artifact needs at least "
            f"{MIN_BEATS}. Use a longer recording, or give all of its beats."
        )
    sfreq = data.eeg.timeline.sfreq
    return find_signature(data.beat_average, sfreq, data.period, data.beats.reference)


def peak_delay(data: CleanerInput, signature: ArtifactSignature) -> float:
    """Return the seconds from this recording's beats to the peak of the artifact."""
    has_few_beats = data.count_in_good_data(data.beat_samples) < MIN_BEATS
    if has_few_beats and data.beats.reference == signature.reference:
        return signature.delay
    signature = replace(signature, shape=signature.shape[data.fitted_rows])
    return measure_delay(data.beat_average, data.eeg.timeline.sfreq, data.period, signature)


def with_edge_beats(data: CleanerInput, peaks: Array) -> Array:
    """Add the peaks of artifacts that lie beyond the ends of the data and reach into them."""
    is_epoched = data.eeg.recording.epoch_duration is not None
    # The annotations of epochs already include the beats just outside each epoch.
    has_edge_beats = is_epoched and data.beats.source == "annotations"
    if has_edge_beats or len(peaks) < MIN_BEATS:
        return peaks
    return add_edge_beats(data.eeg.decimated, peaks)


class Placement(NamedTuple):
    """Where the windows of ``AAS`` and ``OBS`` lie.

    Attributes
    ----------
    centres : ndarray, shape (n_windows,)
        Their centres on the timeline of ``CleanerInput.signals``, with the beats beyond the edges.
    delay : float
        The seconds from a beat to the centre of its window.
    peaks : ndarray, shape (n_beats,)
        The peak of each beat's artifact, on the timeline of ``CleanerInput.eeg``.
    """

    centres: Array
    delay: float
    peaks: Array


def place_windows(
    data: CleanerInput, signature: ArtifactSignature, delay: float | str
) -> Placement:
    """Place a window on each artifact. A ``delay`` of ``"auto"`` centres it on the energy."""
    sfreq = data.eeg.timeline.sfreq
    to_peak = peak_delay(data, signature)
    delay = to_peak + signature.centre if isinstance(delay, str) else float(delay)
    peaks = data.beat_samples + to_peak * sfreq
    centres = with_edge_beats(data, peaks) + (delay - to_peak) * sfreq
    return Placement(data.to_signal_samples(centres), delay, peaks)


def artifact_peaks(data: CleanerInput) -> Array:
    """Return the peak of each beat's artifact, for a cleaner that keeps no signature."""
    if len(data.beat_samples) < MIN_BEATS:
        return data.beat_samples
    sfreq = data.eeg.timeline.sfreq
    signature = find_signature(data.beat_average, sfreq, data.period, data.beats.reference)
    return data.beat_samples + signature.delay * sfreq
