"""FIR decimation and polyphase interpolation by an integer factor.

These compiled loops replace ``scipy.signal.resample_poly``, which alone would take longer than the
rest of a cleaning, and which can neither stop at the ends of a span nor subtract in place.
"""

from functools import cache

import numpy as np
from scipy.signal import firwin

from .._compile import compiled
from .._typing import Array
from .fir import add_filtered

#: Half the length of the low-pass filter, in samples of the low rate, and the beta of its Kaiser
#: window. By Kaiser's formulas, they give a ripple of about -54 dB, and a transition from 80% to
#: 120% of the low rate's Nyquist frequency.
_HALF_LENGTH = 8
_KAISER_BETA = 5.0
#: Samples of the low rate that are filtered at a time, so that they stay in the cache.
_CHUNK_SAMPLES = 512


@cache
def lowpass_taps(step: int) -> Array:
    """Return the anti-aliasing filter for decimation by ``step``. It passes 80% of the new band."""
    if step == 1:
        return np.ones(1)
    return firwin(2 * _HALF_LENGTH * step + 1, 1 / step, window=("kaiser", _KAISER_BETA))


@compiled
def decimate(x: Array, spans: Array, step: int, taps: Array, out: Array) -> None:
    """Low-pass filter and downsample each span of ``x`` by itself, into ``out``.

    The first value of each span is subtracted from it, so that a large offset costs no precision.
    A span is padded with its end values, so no sample outside it is read.

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_times)
        The signals.
    spans : ndarray of int, shape (n_spans, 5)
        For each span: its start and stop in ``x``, its start and stop in ``out``, and the sample of
        ``x`` on which its first output is centred.
    step : int
        The decimation factor.
    taps : ndarray
        The filter, from ``lowpass_taps``.
    out : ndarray, shape (n_channels, n_samples)
        Receives the result. Samples outside the spans are not changed.
    """
    half_length = len(taps) // 2
    phases = taps[:-1].reshape(-1, step).T.copy()  # The last tap lies on a zero of the sinc.
    gathered = np.empty(_CHUNK_SAMPLES + 2 * _HALF_LENGTH)
    for start, stop, out_start, out_stop, first_centre in spans:
        n_out = out_stop - out_start
        padded = np.empty(n_out * step + 2 * half_length)
        # The place of the span's first sample in ``padded``. If it is negative, the filter does not
        # reach back to the first samples.
        shift = half_length + start - first_centre
        n_pad = max(0, shift)
        n_skipped = max(0, -shift)
        n_copied = min(stop - start - n_skipped, len(padded) - n_pad)
        for row in range(len(x)):
            span = x[row, start:stop]
            offset = span[0]
            source = span[n_skipped:]
            body = padded[n_pad:]
            padded[:n_pad] = 0.0
            for i in range(n_copied):
                body[i] = source[i] - offset
            body[n_copied:] = span[-1] - offset

            target = out[row, out_start:out_stop]
            if step == 1:
                for j in range(n_out):
                    target[j] = padded[j]
                continue
            for j in range(0, n_out, _CHUNK_SAMPLES):
                chunk = target[j : j + _CHUNK_SAMPLES]
                chunk[:] = 0.0
                for phase in range(step):
                    inputs = padded[j * step + phase :: step]
                    for i in range(len(chunk) + 2 * _HALF_LENGTH - 1):
                        gathered[i] = inputs[i]
                    add_filtered(gathered, phases[phase], chunk)


@cache
def polyphase_taps(step: int) -> Array:
    """Return the polyphase form of the filter for interpolation by ``step``, shape (step, n_taps).

    Row ``p`` gives the output that lies ``p`` samples after a sample of the low rate. Each row sums
    to 1, so a constant is interpolated exactly.
    """
    if step == 1:
        return np.eye(1, 2 * _HALF_LENGTH, _HALF_LENGTH - 1, np.float32)
    # The first tap lies on a zero of the sinc.
    phases = lowpass_taps(step)[1:].reshape(-1, step).T[::-1].copy()
    return (phases / phases.sum(1, keepdims=True)).astype(np.float32)


@compiled
def add_interpolated(x: Array, runs: Array, taps: Array, decimated: Array, gain: float) -> None:
    """Interpolate ``gain * decimated`` to the rate of ``x``, and add it to ``x`` in place.

    Each row of ``runs`` holds a run's start and stop in ``x``, and its start in ``decimated``,
    which must extend half a filter beyond each run. ``taps`` comes from ``polyphase_taps``.
    """
    step, n_taps = taps.shape
    total = np.empty(_CHUNK_SAMPLES, np.float32)
    for row in range(len(x)):
        for start, stop, decimated_start in runs:
            for j in range(0, (stop - start + step - 1) // step, _CHUNK_SAMPLES):
                target = x[row, start + j * step : min(stop, start + (j + _CHUNK_SAMPLES) * step)]
                source = decimated[row, decimated_start + j + 1 - n_taps // 2 :]
                for phase in range(step):
                    outputs = target[phase::step]
                    total[:] = 0.0
                    add_filtered(source, taps[phase], total[: len(outputs)])
                    for i in range(len(outputs)):
                        outputs[i] += gain * total[i]
