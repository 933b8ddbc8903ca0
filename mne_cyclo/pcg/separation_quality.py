"""How good the separated heart and lung sounds are, judged without the truth.

The quality is 1 minus the relative error that is expected of the worse output, as ``output_errors``
measures it. It is this package's own; docs/methods/heart-sounds.md describes it.
"""

from collections.abc import Iterable

import numpy as np

from .._typing import Array
from ..dsp.audio import Resampler
from ..dsp.stft import stft
from .mask import HOP, WINDOW, extract_heart_sound, masked_heart_and_errors
from .output_errors import output_errors, quality_of


def mask_with_quality(x: Array, spans: Iterable[slice], sfreq: float) -> tuple[Array, float]:
    """Return the masked heart sound of one channel, zero outside ``spans``, and the quality."""
    heart = np.zeros(len(x))
    energies = np.zeros((2, 2))
    for span in spans:
        heart[span], errors = masked_heart_and_errors(x[span], sfreq)
        energies += errors * (span.stop - span.start)
    return heart, quality_of(energies)


def unmixed_quality(heart: Array, lung: Array, sfreq: float) -> float:
    """Return the quality of unmixed sounds. Their error is what the mask would move."""
    error = heart - extract_heart_sound(heart, sfreq) - extract_heart_sound(lung, sfreq)
    return quality_given_error(heart, lung, error, sfreq)


def quality_given_error(heart: Array, lung: Array, error: Array, sfreq: float) -> float:
    """Return the quality of two outputs, if the heart is wrong by the signal ``error``."""
    resampler = Resampler(sfreq)
    heart, lung, error = (stft(resampler.forward(x), WINDOW, HOP) for x in (heart, lung, error))
    return quality_of(output_errors(heart, lung, np.abs(error) ** 2))
