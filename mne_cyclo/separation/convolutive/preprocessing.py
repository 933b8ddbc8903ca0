"""Preparing the sensors for convolutive separation: one rate, equal levels and no bulk delay.

Delays are estimated by generalised cross-correlation with the phase transform (GCC-PHAT; Knapp and
Carter 1976). The rest is this package's own; see docs/methods/convolutive.md.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import fft, signal

from ..._typing import Array
from ...containers.recording import Recording
from ...dsp.audio import Resampler
from ...dsp.stft import stft

#: The highest rate of the mixing filters in Hz, which is that of Makkiabadi et al. (2012). Faster
#: audio is resampled to it.
MAX_SFREQ = 8000.0

# All other values are chosen by judgement.

#: The recording is cut into excerpts of about this duration in seconds, to sample all of it.
_EXCERPT_DURATION = 15.0
#: Stretches of good data shorter than this, in seconds, are not used for fitting.
MIN_SPAN_DURATION = 0.25
#: The cut-off in Hz and the order of the Butterworth high-pass that removes drift.
_HIGHPASS_FREQ = 8.0
_HIGHPASS_ORDER = 2
#: The initial offset of an excerpt is the mean of the first of this many equal parts.
_N_OFFSET_PARTS = 50
#: A delay up to this, in seconds, is left to the mixing filters. It is half of their longest
#: automatic length.
_MAX_DELAY_IN_TAPS = 0.008
#: The longest delay that is searched for, in seconds, and as a share of the shortest excerpt.
_MAX_DELAY = 1.0
_MAX_DELAY_SHARE = 0.25
#: A peak of the cross-correlation is significant if it is this many standard deviations high.
_DELAY_SIGNIFICANCE = 7
#: Guards against division by zero in single precision.
_TINY = 1e-30


@dataclass(frozen=True)
class TrainingAudio:
    """Excerpts of the sensors, aligned in time and scaled to unit variance.

    Attributes
    ----------
    excerpts : list of ndarray, each of shape (n_channels, n_times)
        Unbroken stretches of the sensors.
    sensor_std : ndarray, shape (n_channels,)
        The standard deviation by which each sensor was divided.
    sensor_delays : ndarray, shape (n_channels,)
        The samples by which each sensor was advanced.
    sfreq : float
        The sampling rate in Hz.
    """

    excerpts: list[Array]
    sensor_std: Array
    sensor_delays: Array
    sfreq: float

    @classmethod
    def from_excerpts(cls, excerpts: list[Array], sfreq: float) -> Self:
        """Scale and align the result of ``select_excerpts``."""
        sensor_std = np.hstack(excerpts).std(1)
        excerpts = [excerpt / sensor_std[:, None] for excerpt in excerpts]
        delays = estimate_delays(excerpts, sfreq)
        aligned = [remove_delays(excerpt, delays) for excerpt in excerpts]
        return cls(aligned, sensor_std, delays, sfreq)


def make_resampler(sfreq: float) -> Resampler:
    """Return the resampler between the rate of the data and that of the mixing filters."""
    return Resampler(sfreq, min(sfreq, MAX_SFREQ))


def select_excerpts(x: Array, recording: Recording, max_duration: float) -> list[Array]:
    """Return excerpts of ``x`` spread over the good spans, resampled and high-pass filtered.

    Together they last at most about ``max_duration`` seconds.
    """
    sfreq = recording.sfreq
    spans = []
    for start, stop in recording.spans():
        if stop - start >= MIN_SPAN_DURATION * sfreq:
            n_excerpts = max(1, round((stop - start) / (_EXCERPT_DURATION * sfreq)))
            spans += list(pairwise(np.linspace(start, stop, n_excerpts + 1, dtype=int)))
    share = max_duration * sfreq / max(1, sum(stop - start for start, stop in spans))
    if share < 1:
        kept = np.linspace(0, len(spans) - 1, round(share * len(spans)), dtype=int)
        spans = [spans[index] for index in kept]
    resampler = make_resampler(sfreq)
    sos = signal.butter(_HIGHPASS_ORDER, _HIGHPASS_FREQ, "high", fs=resampler.sfreq, output="sos")
    excerpts = []
    for start, stop in spans:
        excerpt = resampler.forward(x[:, start:stop])
        # Without its initial offset, the excerpt does not start the high-pass with a step.
        offset = excerpt[:, : excerpt.shape[1] // _N_OFFSET_PARTS + 1].mean(1)
        excerpts.append(signal.sosfilt(sos, excerpt - offset[:, None]))
    return excerpts


def estimate_delays(excerpts: list[Array], sfreq: float) -> Array:
    """Return the samples by which each sensor lags the earliest, by GCC-PHAT.

    A delay from the first sensor counts as zero if it is not significant, or if the mixing filters
    can model it.
    """
    shortest = min(excerpt.shape[1] for excerpt in excerpts)
    max_lag = min(round(_MAX_DELAY * sfreq), int(_MAX_DELAY_SHARE * shortest))
    n_fft = 2 * fft.next_fast_len(2 * max_lag, real=True)
    stfts = (stft(excerpt.astype(np.float32), n_fft, n_fft // 2) for excerpt in excerpts)
    cross = np.sum([np.sum(spectra * spectra[0].conj(), axis=1) for spectra in stfts], axis=0)
    correlation = np.abs(fft.irfft(cross / (np.abs(cross) + _TINY)))
    correlation = np.roll(correlation, max_lag, axis=1)[:, : 2 * max_lag + 1]
    delays = correlation.argmax(1) - max_lag
    # For unrelated sensors the correlation has a standard deviation of 1 / sqrt(n_fft).
    is_significant = correlation.max(1) > _DELAY_SIGNIFICANCE / np.sqrt(n_fft)
    delays[~is_significant | (np.abs(delays) <= _MAX_DELAY_IN_TAPS * sfreq)] = 0
    return delays - delays.min()


def remove_delays(x: Array, delays: Array) -> Array:
    """Advance each sensor by its delay in samples, and keep the stretch that all have in common."""
    n_times = max(0, x.shape[1] - delays.max())
    return np.array([row[delay : delay + n_times] for row, delay in zip(x, delays, strict=True)])
