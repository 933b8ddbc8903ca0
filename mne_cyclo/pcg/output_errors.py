"""The error of a separation, set against each of its two outputs.

What the heart gains the lung loses, so both have the same error. But the heart is loud and low, and
an error that is small beside it can be all of a wheeze. So the lung is judged in its own band. The
measure is this package's own; docs/methods/heart-sounds.md describes it.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import Array
from ..dsp.audio import AUDIO_RATE

#: The lung is judged from this frequency up, in Hz, where wheezes and crackles lie. By judgement.
_LUNG_BAND_START = 200.0
#: This share of the other output is added to an output's power, so that a faint sound is not
#: blamed for an error that is faint too. With less, many of the validation people's hearts alone
#: give a warning. With more, few poor separations of their mixtures do.
_FAINT_SHARE = 0.15

# These values were chosen by judgement. They tell breathing from steady noise.

#: The frames (250 ms) over which the lung's power is averaged.
_SMOOTHING_FRAMES = 16
#: Steady noise has at most this many times the power of this quantile of the frames.
_STEADY_MARGIN = 1.5
_STEADY_QUANTILE = 0.1


def output_errors(heart: Array, lung: Array, error_power: Array) -> Array:
    """Return the errors' powers in the first row, and those that they are set against below.

    The columns are the heart and the lung. The arguments are both outputs' STFTs at ``AUDIO_RATE``
    and the error's power in each bin, (n_frames, n_freqs) each. Only breathing excuses a faint
    heart: under steady noise there is no lung sound that would be worth having.
    """
    heart_power, lung_power = (each.real**2 + each.imag**2 for each in (heart, lung))
    high = np.linspace(0, AUDIO_RATE / 2, heart.shape[1]) >= _LUNG_BAND_START
    level = uniform_filter1d(lung_power.sum(1), _SMOOTHING_FRAMES)
    breathing = max(0, level.mean() - _STEADY_MARGIN * np.quantile(level, _STEADY_QUANTILE))
    error, heart, lung = (each.mean(0, float) for each in (error_power, heart_power, lung_power))
    references = [
        heart.sum() + _FAINT_SHARE * breathing,
        lung[high].sum() + _FAINT_SHARE * heart[high].sum(),
    ]
    return np.array([[error.sum(), error[high].sum()], references])


def quality_of(errors: Array) -> float:
    """Return 1 minus the relative error of the worse output, from 0 to 1. Silence has 0."""
    error, reference = errors
    return float(1 - max(error / reference)) if all(error < reference) else 0.0
