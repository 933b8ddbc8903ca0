"""The last stage of ``BCGRemover``: what repeats with the beats, at the recording's own rate.

The other stages work below 32 Hz, and half of a QRS complex lies above. This module hands what they
leave to ``field.py``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import firwin

from ..._log import logger
from ..._threads import for_each
from ..._typing import Array
from ...containers.recording import Recording
from ...dsp.fir import filter_rows
from ...dsp.products import mix
from ..alignment import MIN_BEATS
from ..inputs import ArtifactEstimate, CleanerInput
from .cycles import Cycles
from .field import Field, fit_fields

#: The channels are summed in at most this many groups, which bounds the cost of dense caps. The
#: field has three main topographies, those of a dipole. By judgement.
_MAX_MIXTURES = 8
#: A beat is early below this share of its neighbours' intervals. Breathing changes them less.
_EARLY = 0.85
#: A stimulator's artifact, and the waves of a response that are fast enough for this stage, lie
#: between these times from the event, in seconds. By judgement.
_RESPONSE = (-0.03, 0.45)
#: A lag is masked in at most this share of the beats, as the decimated stages have it.
_MAX_MASKED_SHARE = 0.8
#: That is judged over one cycle, from and to these shares of a period after the beat.
_UNMASKED_CYCLES = (-0.3, 0.7)
#: The low-pass that leaves the top of the decimated band to this stage: its edge as a share of the
#: Nyquist frequency, and its length. At 80 Hz it falls from 24 to 36 Hz. A higher edge costs 1 dB
#: in simulated EMG, and a lower one begins to cost in EEG from a scanner.
_HANDOVER = 0.75
_HANDOVER_TAPS = 21


class WholeBand(NamedTuple):
    """A recording's cycles, the matrix that mixes its decimated channels, and its own mixtures."""

    cycles: Cycles
    mixing: Array
    mixtures: Array


def read_whole_band(data: CleanerInput, events: dict[str, Array]) -> WholeBand | None:
    """Return what this stage needs of a recording, or None if there are too few beats.

    ``events`` are the stimuli that follow the beats, on the decimated timeline. Their responses
    stay out of the estimate, but at the lags at which nearly every beat has one.
    """
    if len(data.beat_samples) < MIN_BEATS:
        return None
    recording = data.eeg.recording
    times, runs = data.eeg.timeline.to_times(data.beat_samples)
    cycles = Cycles.around(
        times * recording.sfreq,
        np.column_stack([recording.edges[runs], recording.edges[runs + 1]]),
        recording.good & ~_responses(data, events),
        recording.sfreq,
        data.period,
    )
    mixing = _mixing(data.signals.data[: len(recording.rows)])
    return WholeBand(cycles, mixing, _mixtures(recording, mixing / data.signals.scale))


def add_whole_band(
    data: CleanerInput, estimate: ArtifactEstimate | None, whole_band: WholeBand | None
) -> ArtifactEstimate | None:
    """Add the field that ``estimate`` leaves in the data, as far as it stands above chance.

    ``estimate`` is what the decimated stages remove, or None if they found nothing. Its artifact
    may be changed in place.
    """
    if whole_band is None:
        return estimate
    recording = data.eeg.recording
    cycles, mixing, original = whole_band
    at_r_peaks = data.beats.reference != "artifact peak"
    is_early = _are_early(data.beat_samples)

    def fields_left_by(mixed_artifact: Array) -> list[Field]:
        residual = original.copy()
        data.signals.timeline.add(residual, mixed_artifact, -1)
        return fit_fields(original, residual, cycles, at_r_peaks, is_early)

    if estimate is None:
        fields = fit_fields(original, None, cycles, at_r_peaks, is_early)
    else:
        mixed = mix(mixing, estimate.artifact)
        fields = fields_left_by(mixed)
    if not fields:
        return estimate

    if estimate is None:
        nothing = np.zeros((len(recording.rows), data.signals.data.shape[1]), np.float32)
        estimate = ArtifactEstimate(nothing, data.beat_samples)
    # What references explain is not locked to the beats, so this stage could not take it over.
    elif len(data.signals.data) == len(recording.rows) and any(f.is_prominent for f in fields):
        _remove_band_edge(mixed)
        if wider := fields_left_by(mixed):
            fields = wider
            _remove_band_edge(estimate.artifact)
    if any(field.qrs.any() for field in fields):
        logger.info("A QRS complex stands above chance at the beats, and is removed in every band.")

    def subtract(x: Array) -> None:
        for field in fields:
            field.subtract(x)

    return replace(estimate, subtract_rest=subtract)


def _are_early(beats: Array) -> Array:
    """Mark the beats whose interval is much shorter than both that before it and that after it."""
    intervals = np.diff(beats)
    is_early = np.zeros(len(beats), bool)
    is_early[2:-1] = intervals[1:-1] < _EARLY * np.minimum(intervals[:-2], intervals[2:])
    return is_early


def _responses(data: CleanerInput, events: dict[str, Array]) -> Array:
    """Mark the samples of the recording that may hold a response to an event."""
    recording = data.eeg.recording
    is_response = np.zeros(len(recording.good), bool)
    times, runs = data.eeg.timeline.to_times(np.concatenate([[], *events.values()]))
    spans = np.rint((times[:, None] + _RESPONSE) * recording.sfreq).astype(int)
    for start, stop in np.clip(spans, recording.edges[runs, None], recording.edges[runs + 1, None]):
        is_response[start:stop] = True
    if not is_response.any():
        return is_response
    # What follows nearly every beat cannot be told from the field, and must not shield it.
    beats = np.rint(data.eeg.timeline.to_times(data.beat_samples)[0] * recording.sfreq).astype(int)
    lags = np.arange(*np.multiply(_UNMASKED_CYCLES, data.period * recording.sfreq).astype(int))
    around = np.clip(beats[:, None] + lags, 0, len(is_response) - 1)
    is_response[around[:, is_response[around].mean(0) > _MAX_MASKED_SHARE]] = False
    return is_response


def _remove_band_edge(artifact: Array) -> None:
    """Take the top of their band out of the decimated stages' estimate, in place.

    There they cannot tell a frequency from its mirror image, so a sharp complex leaves ringing that
    differs from beat to beat.
    """
    taps = firwin(_HANDOVER_TAPS, _HANDOVER)
    for_each(lambda row: np.copyto(row, filter_rows(row, taps)), artifact)


def _mixing(decimated: Array) -> Array:
    """Return the matrix that sums neighbouring channels, each scaled to the same size."""
    sizes = np.sqrt(np.einsum("ct,ct->c", decimated, decimated) / decimated.shape[1])
    rows = np.flatnonzero(sizes)
    n_mixtures = np.clip(len(rows), 1, _MAX_MIXTURES)
    mixing = np.zeros((n_mixtures, len(sizes)), np.float32)
    mixing[np.arange(len(rows)) * n_mixtures // max(1, len(rows)), rows] = 1 / sizes[rows]
    return mixing


def _mixtures(recording: Recording, mixing: Array) -> Array:
    """Return mixtures of the channels in single precision, without their offsets."""
    mixtures = np.zeros((len(mixing), len(recording.good)), np.float32)
    first_good = np.argmax(recording.good)

    def add_up(index: int) -> None:
        rows = np.flatnonzero(mixing[index])
        group = recording.select(recording.rows[rows])
        summed = np.zeros(len(recording.good))
        for block in group.blocks():
            part = np.einsum("c,ct->t", mixing[index, rows[block]], group.read(block))
            np.add(summed, part, out=summed, where=recording.good)
        np.subtract(summed, summed[first_good], out=mixtures[index], casting="same_kind")

    for_each(add_up, range(len(mixing)))
    return mixtures
