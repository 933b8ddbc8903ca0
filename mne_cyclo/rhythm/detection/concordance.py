"""Comparing beats whose topography or size may differ, in the channels as they were recorded.

Prewhitening emphasises the directions in which the EEG is weakest, so a small turn of the head
makes a whitened beat quite unlike the one before. In the channels themselves the two still resemble
each other. These measures are less sensitive than the matched filter, but they hold across a
change.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import fftconvolve

from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.filtering import bandpass
from ...dsp.peaks import parabolic_peak_offsets
from ...dsp.windows import Windows

#: Beats are compared over this many seconds to each side: one cycle at 100 beats a minute, so that
#: a change of rate hardly matters.
_HALF_DURATION = 0.3
#: The padding for the transients of the band-pass filter, in seconds.
_FILTER_PADDING = 0.6
#: The highest concordance that one band is credited with, since real beats differ by about a
#: fifth of their size.
_MAX_CONCORDANCE = 0.98
#: A beat is compared with the mean of this many known beats beside it, and this concordance
#: convinces by itself. Both are empirical.
N_NEIGHBOURS = 12
CONVINCING_CONCORDANCE = 0.6
#: The number of principal waveforms by which two mean beats are aligned. Chosen by judgement.
_N_WAVEFORMS = 4
#: How far in seconds marks may move to agree with their neighbours'. They may have been put on
#: another lobe of the same waveform. Empirical.
MAX_MARK_DELAY = 0.22
#: Two waveforms with this RV coefficient have the same source. Empirical.
SAME_SOURCE_SIMILARITY = 0.75


def concordance(
    decimated: DecimatedData, band_edges: tuple[float, ...], known: Array, span: slice
) -> Array:
    """Return, at each sample of a span, how much the signal resembles the mean of ``known`` beats.

    For a window ``x`` and the mean beat ``s`` this is ``c = 2 <x, s> / (|x|^2 + |s|^2)``, the
    concordance of Lin (1989). It is 1 only if both their shapes and their sizes agree. Between
    several ``band_edges``, in Hz, the geometric mean of ``1 - c`` is taken. So one clean band shows
    a beat that is buried in the others, as a T wave does under a burst of muscle activity.
    """
    sfreq = decimated.timeline.sfreq
    half = round(_HALF_DURATION * sfreq)
    mean = _padded_mean(decimated, known, half)
    reach = mean.shape[1] // 2
    whole = Windows(np.array([float(span.start)]), -reach, span.stop - span.start + reach)
    signal = whole.cut(decimated.data)[:, 0]
    log_discordances = []
    for band in pairwise(band_edges):
        template, x = (_slopes(part, band, sfreq) for part in (mean, signal))
        products = fftconvolve(x, template[:, ::-1], "valid", axes=1).sum(0)
        energies = np.convolve(np.sum(x**2, axis=0), np.ones(2 * half + 1), "valid")
        in_band = 2 * products / (energies + np.sum(template**2) + 1e-30)
        log_discordances.append(np.log1p(-_MAX_CONCORDANCE * np.minimum(in_band, 1)))
    return -np.expm1(np.mean(log_discordances, axis=0))


def resembles_neighbours(
    decimated: DecimatedData, band_edges: tuple[float, ...], known: Array, span: slice
) -> bool:
    """Return whether a beat somewhere in a span is convincingly like the known beats around it."""
    first = max(0, int(np.searchsorted(known, span.start)) - N_NEIGHBOURS // 2)
    neighbours = known[first : first + N_NEIGHBOURS]
    return bool(concordance(decimated, band_edges, neighbours, span).max() > CONVINCING_CONCORDANCE)


def waveform_delay(
    decimated: DecimatedData, band: tuple[float, float], known: Array, new: Array, max_delay: float
) -> tuple[float, float]:
    """Compare the mean waveforms of two sets of beats, whatever their topographies.

    The measure is the RV coefficient (Robert and Escoufier 1976) of the two means, which no
    rotation, scaling or inversion of the channels changes.

    Returns
    -------
    delay : float
        The samples to add to ``new`` for it to mark what ``known`` marks, up to ``max_delay``
        seconds.
    similarity : float
        The RV coefficient at that delay, from 0 to 1.
    """
    sfreq = decimated.timeline.sfreq
    half = round(_HALF_DURATION * sfreq)
    reach = round(max_delay * sfreq) + 1
    before, after = (
        _principal_waveforms(_slopes(_padded_mean(decimated, samples, length), band, sfreq))
        for samples, length in ((known, half), (new, half + reach))
    )
    shifted = sliding_window_view(after, 2 * half + 1, axis=1)
    overlaps = np.sum(np.einsum("adl,bl->dab", shifted, before) ** 2, axis=(1, 2))
    norms = np.linalg.norm(np.einsum("adl,bdl->dab", shifted, shifted), axis=(1, 2))
    overlaps /= norms * np.linalg.norm(before @ before.T) + 1e-30
    best = 1 + int(np.argmax(overlaps[1:-1]))
    offset = np.clip(parabolic_peak_offsets(*overlaps[best - 1 : best + 2]), -1, 1)
    return float(best + offset - reach), float(overlaps[best])


def _padded_mean(decimated: DecimatedData, samples: Array, half: int) -> Array:
    """Return the mean over ``half`` samples to each side, and over the filter's padding."""
    reach = half + round(_FILTER_PADDING * decimated.timeline.sfreq)
    return Windows(samples, -reach, reach + 1).robust_mean(decimated.data, decimated.timeline.good)


def _slopes(x: Array, band: tuple[float, float], sfreq: float) -> Array:
    """Return the band-passed slopes, whose spectrum is about flat, without the filter's padding."""
    padding = round(_FILTER_PADDING * sfreq)
    return np.gradient(bandpass(x, sfreq, *band), axis=-1)[:, padding:-padding]


def _principal_waveforms(mean: Array) -> Array:
    """Return them with evened-out sizes, since the first alone also fits half a wave later."""
    _, singular_values, waveforms = np.linalg.svd(mean, full_matrices=False)
    return (np.sqrt(singular_values)[:, None] * waveforms)[:_N_WAVEFORMS]
