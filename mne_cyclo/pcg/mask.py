"""Single-channel separation of heart and lung sounds by a time-frequency mask.

A convolutional network estimates the heart's share of each bin of the short-time Fourier transform
(STFT), and ``similar_beats`` and ``missed_beats`` improve the result. The method is this package's
own; docs/methods/heart-sounds.md describes it, and the scripts in training/ train the network.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from .._typing import Array
from ..dsp.audio import Resampler, preprocess_audio, running_quantile
from ..dsp.stft import istft, stft
from . import network, similar_beats
from .missed_beats import missed_share
from .output_errors import output_errors

# These values define the network's input. They were chosen by judgement when it was designed,
# and a change means training it again.

#: The STFT window, in samples at ``AUDIO_RATE`` (64 ms).
WINDOW = 128
#: Samples from one frame to the next (16 ms).
HOP = 32
#: Frames (1.4 s) over which the peak power is taken, so that it usually includes a heart sound.
_PEAK_FRAMES = 90
#: The bins (below 55 Hz) that do not count towards the peak power, since rumble would set it.
_RUMBLE_BINS = 4
#: Frames (6 s) over which running quantiles are taken.
_MEDIAN_FRAMES = 376
#: The quantile that stands for the loud moments at a frequency.
_HIGH_QUANTILE = 0.93
#: Added to the peak level, so that silence is not divided by zero.
_LEVEL_FLOOR = 1e-9
#: Added to the relative power before its logarithm: a floor of -70 dB.
_POWER_FLOOR = 1e-7

#: Frames (4 s) on either side that attention reaches. The training crops had 6 s in all.
_ATTENTION_RADIUS = 250
#: Frames that the network processes at a time. This limits memory, and does not change the result.
_CHUNK_FRAMES = 2100
#: Long audio is separated in blocks of this many seconds, to limit memory.
_BLOCK_SECONDS = 120.0
#: Half the overlap of two blocks, in seconds. It is about as far as a block's edge affects the
#: result, through the running levels and the network.
_MARGIN_SECONDS = 5.0
#: The ends of a ramp which, clipped to [0, 1], cross-fades in the middle ninth of the overlap.
_FADE_RAMP = (-4, 5)


def spectrogram_features(spectra: Array) -> Array:
    """Return the network's input for an STFT, shape (n_frames, n_freqs, 3).

    The features are each bin's log power relative to the local peak level, and relative to the
    running median and to a high running quantile at its own frequency. The last two do not depend
    on the stethoscope's frequency response. All are compressed and shifted to lie within about 2.
    """
    power = spectra.real**2 + spectra.imag**2
    peak_power = maximum_filter1d(power[:, _RUMBLE_BINS:].sum(1), _PEAK_FRAMES)
    peak_level = running_quantile(peak_power, 0.5, _MEDIAN_FRAMES)[:, None] + _LEVEL_FLOOR
    power = np.log10(power / peak_level + _POWER_FLOOR)
    median, high = (running_quantile(power, q, _MEDIAN_FRAMES) for q in (0.5, _HIGH_QUANTILE))
    features = [
        np.minimum(power, 2) / 2 + 1.5,
        2 * np.tanh((power - median) / 2),
        2 * np.tanh((power - high) / 2) + 0.8,
    ]
    return np.stack(features, -1)


def heart_mask(features: Array, weights: network.Weights) -> Array:
    """Return the heart's share of each bin, from 0 to 1, shape (n_frames, n_freqs).

    The layers bear the names that they have in the file of weights:

    - ``stack`` convolves whole spectra along time, and so can use the cardiac rhythm.
    - ``recall`` adds what similar frames of the neighbouring beats hold.
    - ``late`` convolves along time again.
    - ``tell`` projects that output to a few context values for each bin.
    - ``join`` combines these with the bin's own features.
    - ``across`` and ``along`` convolve along frequency and time, which keeps the mask sharp.
    - ``out`` gives the logit, to which the first context value is added as a skip connection.
    """

    def run(frames: slice) -> Array:
        x = features[frames]
        temporal = network.temporal_stack(x.reshape(len(x), -1), weights, "stack")
        temporal += network.attend(temporal, weights, "recall", _ATTENTION_RADIUS)
        temporal = network.temporal_stack(temporal, weights, "late")
        context = network.dense(temporal, weights, "tell").reshape(*x.shape[:2], -1)
        hidden = network.relu(network.dense(np.concatenate([context, x], -1), weights, "join"))
        hidden += network.relu(network.convolve(hidden, weights, "across", 1, axis=1))
        hidden += network.relu(network.convolve(hidden, weights, "along", 1))
        return expit(network.dense(hidden, weights, "out")[..., 0] + context[..., 0])

    radius = sum(network.receptive_radius(weights, name) for name in ("stack", "late"))
    radius += _ATTENTION_RADIUS + 1  # the layer "along" adds a frame
    return network.run_in_chunks(run, len(features), radius, _CHUNK_FRAMES)


def extract_heart_sound(x: Array, sfreq: float) -> Array:
    """Return the heart sound in contiguous audio of one channel. It has nothing above 1 kHz."""
    return masked_heart_and_errors(x, sfreq)[0]


def masked_heart_and_errors(x: Array, sfreq: float) -> tuple[Array, Array]:
    """Return the heart sound in contiguous audio, and its expected ``output_errors``, as powers.

    If a bin is all heart with the probability m of its mask, and else all lung, the error has
    m (1 - m) of its power. So has that of a Wiener filter with the gain m. Beats that the
    mask has missed add their whole power, since only part of such a heart is won back.
    """
    step = round(_BLOCK_SECONDS * sfreq)
    overlap = 2 * round(_MARGIN_SECONDS * sfreq)
    fade_in = np.linspace(*_FADE_RAMP, overlap).clip(0, 1)
    out = np.zeros(len(x))
    errors, lengths = [], []
    for start in range(0, max(1, len(x) - overlap), step):
        block = slice(start, start + step + overlap)
        heart, error = _mask_block(x[block], sfreq)
        if start > 0:
            heart[:overlap] = fade_in * heart[:overlap] + (1 - fade_in) * out[block][:overlap]
        out[block] = heart
        errors.append(error)
        lengths.append(len(heart))
    return out, np.average(errors, 0, weights=lengths)


def _mask_block(x: Array, sfreq: float) -> tuple[Array, Array]:
    """Return the heart sound and the expected errors of a block that fits in memory."""
    resampler = Resampler(sfreq)
    audio, scale = preprocess_audio(x, resampler)
    if not scale:
        return np.zeros(len(x)), np.zeros((2, 2))
    spectra = stft(audio, WINDOW, HOP)
    mask = heart_mask(spectrogram_features(spectra), network.packaged_weights("separator"))
    refined = similar_beats.refine(spectra, mask, HOP, len(audio))
    power = spectra.real**2 + spectra.imag**2
    lung = spectra - refined
    missed = missed_share(lung, HOP, len(audio))
    error_power = mask * (1 - mask) * power + missed * (lung.real**2 + lung.imag**2)
    refined += missed * lung
    errors = output_errors(refined, spectra - refined, error_power)
    heart = resampler.backward(istft(refined, HOP, len(audio)), len(x))
    return heart.astype(float) * scale, errors / power.sum(1).mean() * scale**2
