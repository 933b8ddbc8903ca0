"""The computations of ``SSALocalizer`` on a whole recording, for either of its methods.

``"decoder"`` is the neural network and HSMM of ``segmentation``. ``"threshold"`` is the method of
Ghaderi (2010), chapter 4, in ``ssa_threshold``. Each good span of a recording is analysed alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..containers.recording import Recording
from ..dsp.audio import AUDIO_RATE, Resampler, preprocess_audio
from . import features, segmentation, ssa_threshold
from .heart_sounds import HeartSounds, good_spans

#: A gap between confident sounds counts as clear if it is shorter than this, in seconds. Chosen by
#: judgement: it is longer than any diastole at the heart rates that are decoded.
_MAX_CLEAR_GAP = 2.0


@dataclass(frozen=True)
class LocalizerSettings:
    """The parameters of ``SSALocalizer`` that the computations need, as it documents them."""

    method: str
    window: float
    n_components: int


def find_sounds(recording: Recording, settings: LocalizerSettings) -> tuple[HeartSounds, int]:
    """Return the heart sounds of the clearest channel, and that channel's index in ``rows``."""
    if settings.method == "decoder":
        # The network was trained with a fixed SSA window and number of components.
        return segmentation.segment_clearest_channel(recording)
    by_channel = [_threshold(recording.select(np.r_[row]), settings) for row in recording.rows]
    best = int(np.argmax([sounds.confidence.sum() for sounds in by_channel]))
    return by_channel[best], best


def ssa_signal(channel: Recording, settings: LocalizerSettings, envelope: bool) -> Array:
    """Return the SSA reconstruction of one channel, or its envelope, shape (1, n_times).

    The result has the rate and the unit of the recording, and is zero outside the good spans.
    """
    out = np.zeros((1, len(channel.good)))
    for span, resampler, analytic, scale in _reconstruct_spans(channel, settings):
        signal = np.abs(analytic) if envelope else analytic.real
        out[0, span] = resampler.backward(signal, span.stop - span.start)
        out[0, span] *= scale
    if envelope:
        np.maximum(out, 0, out=out)  # the resampling filter can undershoot
    return out


def sample_mask(sounds: HeartSounds, n_times: int, sfreq: float) -> Array:
    """Return whether each sample lies within a heart sound, shape (n_times,)."""
    mask = np.zeros(n_times, bool)
    for start, stop in np.rint(sounds.segments * sfreq).astype(int):
        mask[start:stop] = True
    return mask


def peak_amplitudes(channel: Recording, segments: Array) -> Array:
    """Return the largest magnitude in each segment, without drift, in the recording's unit."""
    (x,) = channel.read()
    resampler = Resampler(channel.sfreq)
    peaks = np.zeros(len(segments))
    for span in good_spans(channel, segmentation.MIN_SPAN_SECONDS):
        audio, scale = preprocess_audio(x[span], resampler)
        limits = np.rint((segments - span.start / channel.sfreq) * resampler.sfreq).astype(int)
        for index in np.flatnonzero((limits[:, 1] > 0) & (limits[:, 0] < len(audio))):
            start, stop = limits[index].clip(0)
            peaks[index] = max(peaks[index], scale * np.abs(audio[start:stop]).max(initial=0))
    return peaks


def clear_fraction(confident_times: Array, duration: float) -> float:
    """Return the fraction of ``duration`` that lies in short gaps between confident sounds."""
    gaps = np.diff(confident_times)
    return min(1.0, float(gaps[gaps < _MAX_CLEAR_GAP].sum() / duration))


def _threshold(channel: Recording, settings: LocalizerSettings) -> HeartSounds:
    by_span = []
    for span, resampler, analytic, _ in _reconstruct_spans(channel, settings):
        sounds = ssa_threshold.threshold_reconstruction(analytic, resampler.sfreq)
        by_span.append(sounds.shifted_into(span, channel.sfreq))
    return HeartSounds.concatenate(by_span)


def _reconstruct_spans(
    channel: Recording, settings: LocalizerSettings
) -> Iterator[tuple[slice, Resampler, Array, float]]:
    """Yield the span, resampler, analytic SSA reconstruction and scale of each audible span.

    The reconstruction is at the method's own rate, and ``scale`` restores the recording's unit.
    """
    if settings.method == "threshold":
        rate = ssa_threshold.ANALYSIS_RATE
        reconstruct = ssa_threshold.reconstruct
    else:
        rate = AUDIO_RATE
        reconstruct = features.heart_band_reconstruction
    (x,) = channel.read()
    resampler = Resampler(channel.sfreq, rate)
    for span in good_spans(channel, segmentation.MIN_SPAN_SECONDS):
        audio, scale = preprocess_audio(x[span], resampler)
        if scale:
            analytic = reconstruct(audio, rate, settings.window, settings.n_components)
            yield span, resampler, analytic, scale
