"""What no template predicts: how the gradient artifact changes from slice to slice.

When the head moves, each lead picks up the same waveforms with other gains. As in the optimal basis
sets of Niazy et al. (2005), the waveforms are the principal components of what the template leaves.
Here they are taken against the spectrum of the EEG, so that their gains are read where there is
least EEG. The gains are then Wiener-filtered over the slices: one that changes slowly is averaged
over seconds, and takes almost nothing from the EEG.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from .._typing import Array
from ..dsp.filtering import raised_cosine
from .background import chance_excess
from .shrinkage import pooling, spectral_gains, wiener_gain

#: The spectrum of the gains is smoothed with this SD, in cosine coefficients, and more if there are
#: fewer than this many channels to average. Tuned on the scans of ``simulation``.
_SMOOTHING = 1.5
_ENOUGH_CHANNELS = 16
#: A waveform fades in between these multiples of chance.
_FADE_IN = (0.85, 1.3)


def varying_waveforms(cov: Array, trust: Array, n_segments: float) -> tuple[Array, Array, Array]:
    """Find the waveforms whose gains vary more than the EEG explains, from a white covariance.

    ``trust`` is the weight of each cosine coefficient, below 1 where the EEG is protected.

    Returns
    -------
    filters, patterns : ndarray, shape (n_waveforms, length)
        The first read the gains from a segment, and the second are what is subtracted.
    variances : ndarray, shape (n_waveforms,)
        The variance of each gain.
    """
    variances, filters = np.linalg.eigh(cov * np.outer(trust, trust))
    # Protection decides how fast a gain may change, but not whether its waveform is real. A weak
    # one that follows the breath can still be removed at little cost.
    ratios = variances / (trust**2 @ filters**2)
    weights = raised_cosine(ratios / chance_excess(len(cov), n_segments), *_FADE_IN)
    filters, variances, weights = (
        filters.T[weights > 0],
        variances[weights > 0],
        weights[weights > 0],
    )
    patterns = filters * spectral_gains(filters, variances, n_segments) * weights[:, None]
    return filters, patterns, variances


def mend_gains(gains: Array, noise: Array, variances: Array) -> None:
    """Lean on the neighbours, in place, where a segment has more noise than usual or is missing.

    ``gains`` is (n_segments, n_waveforms), and ``noise`` is each segment's variance, usually 1.
    """
    noisy = np.flatnonzero(noise > 1)
    clear = np.flatnonzero(noise <= 1)
    if not len(noisy) or not len(clear):
        return
    place = np.interp(noisy, clear, np.arange(len(clear)))
    share = (place % 1)[:, None]
    between = (
        gains[clear[place.astype(int)]] * (1 - share)
        + gains[clear[np.ceil(place).astype(int)]] * share
    )
    trust = variances / (variances + noise[noisy, None] - 1)
    gains[noisy] = between + trust * (gains[noisy] - between)


def smooth_gains(gains: Array, variances: Array) -> tuple[Array, Array]:
    """Wiener-filter white gains, shape (n_channels, n_segments, n_waveforms), over the segments.

    Also return that filter, for each cosine coefficient over the segments and each waveform.
    """
    n_channels = len(gains)
    spectrum = fft.dct(gains, axis=1, norm="ortho")
    width = _SMOOTHING * max(1, _ENOUGH_CHANNELS / n_channels)
    variance = gaussian_filter1d(np.mean(spectrum**2, axis=0), width, axis=0)
    variance = variance @ pooling(variances).T
    n_values = n_channels * min(2 * np.sqrt(np.pi) * width, gains.shape[1])
    passed = wiener_gain(variance, n_values).astype(gains.dtype)
    return fft.idct(spectrum * passed, axis=1, norm="ortho"), passed
