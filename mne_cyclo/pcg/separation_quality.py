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

#: The least power of a frequency, so that silence is not divided by zero.
_TINY = np.finfo(float).tiny


def mask_with_quality(x: Array, spans: Iterable[slice], sfreq: float) -> tuple[Array, float]:
    """Return the masked heart sound of one channel, zero outside ``spans``, and the quality."""
    heart = np.zeros(len(x))
    energies = np.zeros((2, 2))
    for span in spans:
        heart[span], errors = masked_heart_and_errors(x[span], sfreq)
        energies += errors * (span.stop - span.start)
    return heart, quality_of(energies)


def unmixed_quality(heart: Array, lung: Array, sfreq: float) -> float:
    """Return the quality of unmixed sounds, from what the mask would move out of each.

    A sound that has leaked is in both outputs. So only the part counts that is coherent with the
    other output, and the mask's own mistakes do not.
    """
    strays = heart - extract_heart_sound(heart, sfreq), extract_heart_sound(lung, sfreq)
    heart, lung, in_heart, in_lung = _spectra([heart, lung, *strays], sfreq)
    error = _coherent_part(in_heart, lung) - _coherent_part(in_lung, heart)
    return quality_of(output_errors(heart, lung, np.abs(error) ** 2))


def quality_given_error(heart: Array, lung: Array, error: Array, sfreq: float) -> float:
    """Return the quality of two outputs, if the heart is wrong by the signal ``error``."""
    heart, lung, error = _spectra([heart, lung, error], sfreq)
    return quality_of(output_errors(heart, lung, np.abs(error) ** 2))


def _coherent_part(spectra: Array, other: Array) -> Array:
    """Return the least-squares fit of one STFT by another, at each frequency."""
    return other * (spectra * other.conj()).sum(0) / (np.abs(other) ** 2).sum(0).clip(_TINY)


def _spectra(signals: list[Array], sfreq: float) -> list[Array]:
    resampler = Resampler(sfreq)
    return [stft(resampler.forward(x).astype(float), WINDOW, HOP) for x in signals]
