"""Hiding the mains from the model, which would otherwise take part of it for artifact.

A repetition time such as 2 s is a whole number of cycles of the mains, which is then the same in
every volume. It is not the same in every slice, and that tells it from the artifact. It is taken
only from the signals that the model sees: the cleaned data keep it. The constants were chosen by
judgement.
"""

import numpy as np

from .._compile import compiled
from .._threads import for_chunks
from .._typing import Array
from ..dsp.filtering import raised_cosine
from ..dsp.fir import filter_rows
from .background import MAINS_FREQS
from .design import orthonormalize
from .segment_loops import read_segments
from .segments import SegmentSet
from .signals import GROUP_SIZE, Signals

#: The SD in seconds of the window in which the mains is followed. It passes 0.25 Hz either side.
_SMOOTHING = 0.5
#: The mains is left in if this share of it is the same in every slice.
_MAX_SLICE_LOCKING = 0.3
#: A line fades in between these multiples of the power at its neighbours. These are the Hz from it
#: of itself and of them.
_FADE_IN = (2.0, 4.0)
_OFFSETS = np.array([0.0, -1.5, 1.5])
#: A segment counts less if it has more than this many times the median power at the line.
_OUTLIER_RATIO = 9.0


def hide_mains(signals: Signals, segments: SegmentSet) -> None:
    """Subtract the mains, as the steady segments show it, from ``signals.data``."""
    starts = segments.starts - signals.first_sample
    is_usable = segments.is_steady & signals.throughout(signals.is_good, starts, segments.length)
    freqs = [freq for freq in MAINS_FREQS if freq < 0.45 * signals.sfreq]
    if is_usable.sum() < 4 * segments.n_polynomials or not freqs:
        return
    lags = np.arange(segments.length) / signals.sfreq
    design = orthonormalize(segments.design[: segments.n_polynomials], is_usable)
    design = design.astype(np.float32)
    width = _SMOOTHING * signals.sfreq / np.mean(np.diff(starts))
    kernel = np.exp(-0.5 * (np.arange(-round(4 * width), round(4 * width) + 1) / width) ** 2)
    kernel /= kernel.sum()

    turns = {
        freq: np.exp(-2j * np.pi * np.outer(freq + _OFFSETS, starts / signals.sfreq)).astype(
            np.complex64
        )
        for freq in freqs
    }

    def follow(turned: Array, weights: Array) -> Array:
        weights = weights.astype(np.float32)
        real, imaginary = filter_rows(np.array([turned.real, turned.imag]) * weights, kernel)
        return (real + 1j * imaginary) / np.maximum(filter_rows(weights, kernel), 0.1)

    locking = [np.mean(np.abs(follow(turns[freq][0], is_usable))) for freq in freqs]
    freqs = [freq for freq, own in zip(freqs, locking, strict=True) if own <= _MAX_SLICE_LOCKING]
    if not freqs:
        return
    readings = np.vstack([_reading(freq, lags) for freq in freqs])
    edges = np.r_[0, starts[1:], signals.data.shape[1]]
    absent = np.flatnonzero(~signals.is_present)

    def hide(rows: slice) -> None:
        x = signals.data[rows]
        parts = read_segments(x, np.arange(len(x)), starts, readings).mT.copy()
        parts -= parts @ (design * is_usable).T @ design
        for index, freq in enumerate(freqs):
            values = parts[:, 2 * index] + 1j * parts[:, 2 * index + 1]
            power = np.abs(values).astype(float) ** 2
            limit = _OUTLIER_RATIO * np.median(power[:, is_usable], axis=1, keepdims=True) + 1e-300
            weights = is_usable * limit / np.maximum(power, limit)
            around = follow(values * turns[freq][:, None], weights)
            line, *beside = np.mean(np.abs(around) ** 2, axis=2, dtype=float)
            amplitudes, ratios = around[0], line / (np.mean(beside, axis=0) + 1e-300)
            amplitudes *= raised_cosine(ratios, *_FADE_IN)[:, None]
            if amplitudes.any():
                turn = 2j * np.pi * freq / signals.sfreq
                amplitudes *= np.exp(turn * edges[:-1])
                wave = np.exp(turn * np.arange(np.diff(edges).max()))
                _subtract_waves(x, edges, amplitudes, np.array([wave.real, wave.imag], np.float32))
                x[:, absent] = 0

    for_chunks(hide, len(signals.data), GROUP_SIZE)


def _reading(freq: float, lags: Array) -> Array:
    """Return the filters for the real and imaginary part of a sinusoid's complex amplitude."""
    angles = 2 * np.pi * freq * lags
    taper = np.hanning(len(lags) + 2)[1:-1]  # keeps out the slow EEG
    waves = np.column_stack([np.cos(angles), -np.sin(angles)]) * taper[:, None] ** 0.5
    return (np.linalg.pinv(waves, rcond=0.1) * taper**0.5).astype(np.float32)


@compiled
def _subtract_waves(x: Array, edges: Array, amplitudes: Array, waves: Array) -> None:
    """Subtract a sinusoid that has a complex amplitude of its own from each edge on."""
    cosine, sine = waves[0], waves[1]
    for row in range(len(x)):
        for n in range(len(edges) - 1):
            target = x[row, edges[n] : edges[n + 1]]
            real, imaginary = amplitudes[row, n].real, amplitudes[row, n].imag
            for i in range(len(target)):
                target[i] -= real * cosine[i] - imaginary * sine[i]
