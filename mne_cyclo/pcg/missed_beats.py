"""Finding a loud heart that the mask has left in the lung.

The mask's network can be sure that an unusual heart is lung sound. The localizer's network, which
follows the cardiac rhythm, then still finds the beats in the lung output. The method is this
package's own; docs/methods/heart-sounds.md describes it. Audio is at ``AUDIO_RATE``.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .._typing import Array
from ..dsp.audio import AUDIO_RATE
from ..dsp.stft import istft
from .heart_sounds import HeartSounds
from .segmentation import segment

#: Beats with less than the first share of the lung's power are faint, and stay. From the second up
#: they move whole. The first is about the most that the training people's lung recordings hold.
_FAINT_SHARE = 0.15
_LOUD_SHARE = 0.25

# These values were chosen by judgement.

#: The frames (10 s) over which that share is measured, so that they hold a few breaths.
_SHARE_FRAMES = 625
#: The frames (48 ms) on either side of a sound that give its background.
_BACKGROUND_FRAMES = 3
#: The bins (47 Hz) over which the power is averaged.
_SMOOTHING_BINS = 3
#: A sound is judged by the median of this many of its kind, and needs at least the second number.
_N_BEATS = 9
_MIN_BEATS = 3
#: The least power of a bin (-200 dB), so that nothing is divided by zero.
_LEAST_POWER = 1e-20


def missed_share(lung: Array, hop: int, n_times: int) -> Array:
    """Return the share of each bin of the lung's STFT, (n_frames, n_freqs), that is loud beats."""
    power = uniform_filter1d(lung.real**2 + lung.imag**2, _SMOOTHING_BINS).clip(_LEAST_POWER)
    sounds = segment(istft(lung, hop, n_times), AUDIO_RATE)
    share = np.zeros_like(power)
    for kind in (sounds.is_first, ~sounds.is_first):
        if kind.sum() >= _MIN_BEATS:
            share = np.maximum(share, _repeating_share(power, sounds[kind], hop))
    beats, total = uniform_filter1d([(share * power).sum(1), power.sum(1)], _SHARE_FRAMES)
    loudness = np.interp(beats / total.clip(_LEAST_POWER), (_FAINT_SHARE, _LOUD_SHARE), (0, 1))
    return share * loudness[:, None].astype(share.dtype)


def _repeating_share(power: Array, sounds: HeartSounds, hop: int) -> Array:
    """Return the share of the power by which sounds of one kind usually exceed their background.

    A wheeze or crackle that falls on one beat is not in the median, and so is not counted.
    """
    frames = np.rint(sounds.segments * AUDIO_RATE / hop).astype(int)
    # The window spreads a sound over one more frame on either side.
    spans = [slice(max(0, first - 1), last + 2) for first, last in frames]
    inside = np.array([power[span].mean(0) for span in spans])
    background = np.array([_beside(power, span).mean(0) for span in spans])
    excess = median_filter(inside - background, (_N_BEATS, 1), mode="mirror").clip(0)
    shares = sounds.confidence[:, None] ** 2 * excess / np.maximum(inside, excess + background)
    out = np.zeros_like(power)
    for span, share in zip(spans, shares, strict=True):
        out[span] = share
    return out


def _beside(power: Array, span: slice) -> Array:
    """Return the frames just before and after a span."""
    before, after = power[: span.start], power[span.stop :]
    return np.vstack([before[-_BACKGROUND_FRAMES:], after[:_BACKGROUND_FRAMES]])
