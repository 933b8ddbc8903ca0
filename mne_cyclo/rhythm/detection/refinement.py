"""Step 6, refinement: time each beat to a fraction of a sample.

The delay of each beat against the mean beat is found by generalised cross-correlation (Knapp and
Carter 1976). All beats are then shifted alike, so that they mark the peak of the mean beat.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.filtering import bandpass
from ...dsp.peaks import parabolic_peak_offsets, power_peak_position
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from ..intervals import typical_period
from .matched_filter import TEMPLATE_TAPER, MatchedFilter
from .peak_train import PeakTrain

#: The largest delay, in seconds, that one round corrects. Empirical.
_MAX_DELAY = 0.03
#: The cross-correlation is evaluated at this many lags, which are then 2.5 ms apart.
_N_LAGS = 25
#: The second round uses the sharper mean of the beats that the first has aligned.
_N_ROUNDS = 2
#: The number of the template's spatial components that are used. Empirical.
_N_COMPONENTS = 6
#: Power spectra are smoothed over this many bins. Empirical.
_SMOOTHED_BINS = 3
#: This fraction of the mean noise power is added at every frequency. Outside the band there is only
#: leakage, whose low noise would otherwise earn it a high weight. Empirical.
_NOISE_FLOOR = 0.02
#: This fraction of the signal power is added too, which limits the signal-to-noise ratio of any
#: frequency to 20 dB. Empirical.
_MIN_NOISE_TO_SIGNAL = 0.01
#: A frequency gets no weight unless the mean has this many times the power that noise leaves in
#: it. Empirical.
_MIN_MEAN_TO_NOISE = 2

#: The peak of the mean beat is sought within half a period, and within this many seconds.
#: Empirical.
_MAX_PEAK_SHIFT = 0.45
#: The mean is this many seconds longer at each end, for the transients of the band-pass filter.
_FILTER_PADDING = 0.5
#: The largest number of beats in that mean. Chosen by judgement, to bound the cost.
_MAX_AVERAGED_BEATS = 150


def refine_beat_times(matched_filter: MatchedFilter, samples: Array) -> Array:
    """Return the beats at ``samples``, each moved to where it best matches the mean beat.

    Prewhitening by the whole signal suits detection, but it attenuates the very frequencies in
    which the beats are strongest, so that noise would set the times of a narrow-band artifact.
    Here the frequencies are weighted by the spectrum of the residual instead.
    """
    template = matched_filter.template(samples, centre=False)
    patterns = np.linalg.svd(template, full_matrices=False)[0][:, :_N_COMPONENTS]
    z = patterns.T @ matched_filter.z
    half = template.shape[1] // 2
    taper = tukey(2 * half + 1, TEMPLATE_TAPER).astype(np.float32)
    lags = np.linspace(-_MAX_DELAY, _MAX_DELAY, _N_LAGS) * matched_filter.sfreq
    inverse_dft = np.exp(2j * np.pi * np.outer(fft.rfftfreq(2 * half + 1), lags))
    for _ in range(_N_ROUNDS):
        spectra = fft.rfft(Windows(samples, -half, half + 1).cut(z) * taper)
        cross_spectra = np.sum(spectra * _correlation_weights(spectra), axis=0)
        samples = samples + _peak_lags((cross_spectra @ inverse_dft).real, lags)
    return samples


def shift_to_mean_peak(
    train: PeakTrain, decimated: DecimatedData, band: tuple[float, float]
) -> PeakTrain:
    """Shift all beats alike, to where their mean has most power within a band in Hz."""
    if not len(train):
        return train
    sfreq = decimated.timeline.sfreq
    half = round(min(0.5 * typical_period(train.samples / sfreq), _MAX_PEAK_SHIFT) * sfreq)
    pad = round(_FILTER_PADDING * sfreq)
    windows = Windows(subsample(train.samples, _MAX_AVERAGED_BEATS), -half - pad, half + pad + 1)
    mean = bandpass(windows.robust_mean(decimated.data, decimated.timeline.good), sfreq, *band)
    return train.shifted(power_peak_position(mean, slice(pad, -pad)) - half - pad)


def _correlation_weights(spectra: Array) -> Array:
    """Return the conjugate spectrum of the mean beat over the power spectrum of the residual.

    ``spectra`` has the shape (n_components, n_beats, n_freqs). With a known waveform in Gaussian
    noise, these weights give the maximum-likelihood delay. The waveform is estimated, so they
    shrink to zero where the mean is mostly noise.
    """
    n_beats = spectra.shape[1]
    mean = spectra.mean(1, keepdims=True)
    noise = np.mean(np.abs(spectra - mean) ** 2, axis=1, keepdims=True)
    noise = uniform_filter1d(noise, _SMOOTHED_BINS)
    noise += _NOISE_FLOOR * noise.mean()
    signal = uniform_filter1d(np.abs(mean) ** 2, _SMOOTHED_BINS)
    shrinkage = np.clip(1 - _MIN_MEAN_TO_NOISE * noise / (n_beats * signal + 1e-30), 0, 1)
    return shrinkage * mean.conj() / (noise + _MIN_NOISE_TO_SIGNAL * signal + 1e-30)


def _peak_lags(correlations: Array, lags: Array) -> Array:
    """Return the lag at which each row is highest, interpolated by a parabola.

    A maximum at either end is not a peak. That beat is hidden by noise, and gets a lag of 0.
    """
    highest = correlations.argmax(1)
    interior = np.clip(highest, 1, len(lags) - 2)
    rows = np.arange(len(correlations))
    offsets = parabolic_peak_offsets(*(correlations[rows, interior + step] for step in (-1, 0, 1)))
    return np.where(interior == highest, lags[interior] + offsets * (lags[1] - lags[0]), 0)
