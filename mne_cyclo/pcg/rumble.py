"""Steady rumble at several sensors, which unmixing cannot assign. The method is this package's own.

``ConvolutiveBSS`` tells sources apart by how their powers change. Where each sensor has a steady
rumble of its own, that band gives it no evidence, and the heart receives a part of the rumble. The
mask knows rumble from a heart sound, so it separates that band.
"""

import numpy as np

from .._typing import Array
from ..dsp.audio import highpass
from ..dsp.stft import stft

# These values were set on the scenes of benchmarks/sensor_scenes.py and on unfiltered point
# sources, both made from the training recordings.

#: Rumble is separated by the mask below this frequency, in Hz.
_CUTOFF = 60.0
#: It is measured in these bins (8 to 23 Hz) of an STFT with this hop in seconds, and four hops.
_BINS = slice(1, 4)
_HOP_SECONDS = 0.032
#: Its median power in each source is at least this share (-35 dB) of the sensor's power.
_MIN_SHARE = 10**-3.5
#: The most that its power varies, as standard deviation over mean. Gaussian noise gives 0.8.
#: The low sounds of a chest come in bursts: they gave 0.94 or more, and 1.8 in the median.
_MAX_VARIATION = 0.92
#: In fewer seconds than this, the two cannot be told apart.
_MIN_SECONDS = 5.0


def has_rumble(pair: Array, sfreq: float) -> bool:
    """Return whether both images at one sensor, (2, n_times) without drift, hold steady rumble."""
    if pair.shape[1] < _MIN_SECONDS * sfreq:
        return False
    hop = round(_HOP_SECONDS * sfreq)
    power = np.abs(stft(pair, 4 * hop, hop)[:, 4:-4]) ** 2
    low = power[..., _BINS].sum(2)
    is_loud = np.median(low, 1) > _MIN_SHARE * power.mean(1).sum()
    return bool(np.all(is_loud & (low.std(1) < _MAX_VARIATION * low.mean(1))))


def above_rumble(x: Array, sfreq: float) -> Array:
    """Return contiguous audio without the band of rumble."""
    return highpass(x, sfreq, _CUTOFF)
