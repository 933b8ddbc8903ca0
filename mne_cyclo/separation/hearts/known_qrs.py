"""Detection of a QRS complex of known shape, in noise whose spatial covariance changes.

The matched filter (Turin 1960) is weighted by the inverse of the local covariance. So a pop or a
burst of muscle activity in one lead hides no beat in the others. The method is this package's own;
see "Several hearts" in ``docs/methods/extraction.md``.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d, correlate1d, gaussian_filter1d
from scipy.signal import get_window

from ..._typing import Array
from ...containers.timeline import SampleMask
from ...dsp.filtering import band_gain
from ...dsp.robust import robust_whitener
from ...rhythm.detection.matched_filter import MatchedFilter
from ...rhythm.detection.peak_train import EMPTY_TRAIN, PeakTrain, pick_peak_train

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The band in Hz in which a QRS complex is matched. A foetal one is half as long as an adult's.
QRS_BAND = (5.0, 70.0)
#: The length in seconds of the filter that whitens the spectrum.
_FILTER_DURATION = 0.25
#: The floor of the spectrum, as a share of its mean, so that an empty band is not amplified.
_SPECTRUM_FLOOR = 0.02
#: The largest number of spatial components. It bounds the cost.
_MAX_RANK = 12
#: Covariances are summed in blocks of this many seconds, and smoothed with this SD in seconds.
_BLOCK_DURATION = 0.04
_COVARIANCE_SMOOTHING = 0.25
#: This share of the overall covariance is added to each local one.
_LOADING = 0.5
#: The variance of a missing lead, as a multiple of the overall one. Any large number serves.
_MISSING_VARIANCE = 1e3
#: The median absolute value of a standard normal variable is this many SDs.
_MEDIAN_ABSOLUTE = 0.6745
#: The lowest SD of the output's background, as a share of its RMS, for signals without noise.
_MIN_BACKGROUND = 0.15


def detect_qrs(
    x: Array, mask: SampleMask, qrs: Array, is_missing: Array | None = None
) -> PeakTrain:
    """Return the train of beats in ``x`` that best matches a QRS complex.

    ``qrs`` has the shape (n_channels, n_lags), with the beat at its middle and zero at both ends.
    Its scale does not matter. Noise gives a train too, of low heights. ``is_missing`` has the shape
    of ``x``, and marks where a lead is to be ignored.
    """
    interior = mask.good & np.roll(mask.good, 1) & np.roll(mask.good, -1)
    slopes = np.gradient(x, axis=1) * interior
    if not slopes.any() or not qrs.any():
        return EMPTY_TRAIN
    taps = _whitening_taps(slopes[:, interior], mask.sfreq)
    filtered = convolve1d(slopes, taps) * mask.good
    whitening = robust_whitener(filtered, mask.good, mask.sfreq, _MAX_RANK)[0]
    padded = np.pad(qrs, ((0, 0), (len(taps) // 2,) * 2))
    template = whitening @ convolve1d(np.gradient(padded, axis=1), taps, mode="constant")
    z = whitening @ filtered
    output, sensitivity = _weighted_match(z, mask, template, whitening, is_missing)
    background = max(
        np.median(np.abs(output[mask.good])) / _MEDIAN_ABSOLUTE,
        _MIN_BACKGROUND * np.sqrt(np.mean(output[mask.good] ** 2)),
    )
    if not background > 0:
        return EMPTY_TRAIN
    output /= background
    visibility = np.minimum(sensitivity / np.median(sensitivity[mask.good]), 1)
    signals = MatchedFilter(z, mask.good, mask.sfreq, visibility)
    return pick_peak_train(output, signals, previous=pick_peak_train(output, signals))


def _whitening_taps(x: Array, sfreq: float) -> Array:
    """Return a zero-phase FIR filter that flattens the median spectrum within the QRS band."""
    n_taps = int(_FILTER_DURATION * sfreq) | 1
    window = get_window("hann", n_taps, fftbins=False)
    segments = np.pad(x, ((0, 0), (0, -x.shape[1] % n_taps))).reshape(len(x), -1, n_taps)
    spectra = np.median(np.abs(fft.rfft(segments * window)) ** 2, axis=1)
    spectrum = np.sum(spectra / (spectra.sum(1, keepdims=True) + 1e-30), axis=0)
    spectrum += _SPECTRUM_FLOOR * spectrum.mean() + 1e-30
    gain = band_gain(fft.rfftfreq(n_taps, 1 / sfreq), *QRS_BAND) / np.sqrt(spectrum)
    return fft.fftshift(fft.irfft(gain, n_taps)) * window


def _weighted_match(
    z: Array, mask: SampleMask, template: Array, whitening: Array, is_missing: Array | None
) -> tuple[Array, Array]:
    """Return the matched filter's output in local SDs, and the height that a beat has in it."""
    rank, n_samples = z.shape
    size = round(_BLOCK_DURATION * mask.sfreq)
    blocks = np.pad(z, ((0, 0), (0, -n_samples % size))).reshape(rank, -1, size).transpose(1, 0, 2)
    covs = blocks @ blocks.transpose(0, 2, 1) / size
    covs = gaussian_filter1d(covs, _COVARIANCE_SMOOTHING / _BLOCK_DURATION, axis=0)
    if is_missing is not None and is_missing.any():
        # A missing lead counts as one that is drowned in noise.
        axes = whitening / (np.linalg.norm(whitening, axis=0) + 1e-30)
        in_block = np.logical_or.reduceat(is_missing, np.arange(0, n_samples, size), axis=1)
        covs = covs + _MISSING_VARIANCE * np.einsum("cl,dl,lb->bcd", axes, axes, in_block)
    inverses = np.linalg.inv(covs + _LOADING * np.eye(rank))
    weighted = (inverses @ blocks).transpose(1, 0, 2).reshape(rank, -1)[:, :n_samples]
    output = np.sum([correlate1d(*pair) for pair in zip(weighted, template, strict=True)], axis=0)
    energy = np.einsum("bcd,cd->b", inverses, template @ template.T)
    local_sd = np.sqrt(np.interp(np.arange(n_samples) / size - 0.5, np.arange(len(energy)), energy))
    lag_energy = np.sum(template**2, axis=0)
    visible_share = correlate1d(mask.good.astype(float), lag_energy / lag_energy.sum())
    return output / local_sd, local_sd * visible_share
