"""Stage 1 of ``BCGRemover``: the mean artifact, by least squares over beats that may overlap.

If no two artifacts overlap, this is the average of Allen et al. (1998) over the whole run, with a
prior and with weights. See docs/methods/bcg-remover.md.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import tukey

from ..._threads import for_chunks, for_each
from ..._typing import Array
from ...containers.timeline import SampleMask
from ...dsp.filtering import bandpass
from ...dsp.products import mix
from ...dsp.robust import (
    covariance_samples,
    loudness_weights,
    outlier_weights,
    quiet_weights,
    subset_whitener,
)
from ...dsp.subsampling import subsample
from ...dsp.trend import remove_trend
from ...dsp.windows import Windows
from ...linalg.whitening import covariance
from ...rhythm.intervals import typical_period
from .bands import band_centres

# All constants of this module were tuned or chosen by judgement, not derived.
# benchmarks/stages.py measures what the steps that use them add.

#: Whitening keeps at most this many principal components, which bounds the cost of dense caps.
MAX_RANK = 32
#: Channels that are detrended at once: few enough to stay in the processor's cache.
_CHUNK_CHANNELS = 4

# The template's length. Lags are in seconds from the artifact's peak.
#: The least span before and after the peak.
_MIN_BEFORE = 0.45
_MIN_AFTER = 0.75
#: The template is longer than the typical beat interval by this overlap, ...
_CYCLE_OVERLAP = 0.1
#: ... for intervals up to this one.
_MAX_COVERED_INTERVAL = 1.6
#: The lags of the pilot template, in which the artifact's start and end are sought.
_PILOT_LAGS = (-0.9, 1.7)
#: The pilot template uses this many beats and principal components, and this band in Hz.
_PILOT_BEATS = 150
_PILOT_COMPONENTS = 6
_PILOT_BAND = (2.0, 25.0)
#: The components are estimated from every so many samples.
_PILOT_STEP = 16
#: The pilot's prior variance falls by a factor of e in this many seconds from the peak.
_PILOT_PRIOR_DECAY = 0.5
#: The SD in seconds over which the pilot's power is smoothed.
_PILOT_SMOOTHING = 0.08
#: The artifact ends where its power falls below this share of the peak (-20 dB), ...
_END_POWER = 0.01
#: ... plus these margins in seconds.
_MARGIN_BEFORE = 0.1
_MARGIN_AFTER = 0.15

# The template's prior variance at each lag, relative to the variance of the EEG.
#: In the first fit: its value at the peak, its decay per template length, and the tapered share.
_INITIAL_PRIOR = 3
_INITIAL_PRIOR_DECAY = 4
_INITIAL_PRIOR_TAPER = 0.3
#: The first fit averages at most this many beats.
_INITIAL_BEATS = 250
#: In the second fit: this multiple of the first fit's power, with this share tapered.
_PRIOR_SCALE = 1.5
_PRIOR_TAPER = 0.2
#: That power is smoothed with this SD in seconds, ...
_PRIOR_SMOOTHING = 0.05
#: ... and is at least this share of the power that the EEG leaves in an average.
_MIN_PRIOR = 0.1

# The weights of the second fit. Both were set on 16 clinical recordings with added artifacts.
#: Discharges fill the strongest principal components. So many get weights of their own.
_N_OWN_WEIGHTS = 6
#: A component counts by the inverse of its local power above this multiple of its median.
_LOUDNESS_LIMIT = 2.0

# The template's shrinkage in each component and at each frequency.
#: The EEG's spectrum is measured on this many beats, with this share of each tapered.
_NOISE_BEATS = 60
_SPECTRUM_TAPER = 0.2
#: The SDs in Hz over which the signal-to-noise ratio is smoothed: that of all components together,
#: and that of each, which has fewer values.
_POOLED_SMOOTHING = 0.75
_OWN_SMOOTHING = 1.25
#: The multiple of the noise power that is subtracted. The Wiener gain would have 1.
_NOISE_SUBTRACTION = 1.1
#: The share of the final template that is tapered.
_FINAL_TAPER = 0.08

#: A template with a larger ``error_variance`` (under 7 beats) cannot show a changed artifact.
_UNRELIABLE_ERROR_VARIANCE = 0.15
#: A negative eigenvalue of the normal matrix is harmless up to this size, in beats.
_INDEFINITE_TOLERANCE = 0.05


@dataclass(frozen=True)
class Template:
    """A mean artifact.

    Attributes
    ----------
    waveform : ndarray, shape (n_channels, n_lags)
        The artifact, in the unit of the data.
    error_variance : float
        The variance of its error relative to that of the EEG: one over the number of beats.
    leakage : ndarray, shape (n_bands,)
        The share of the EEG's amplitude in each band that is subtracted with the template.
    """

    waveform: Array
    error_variance: float
    leakage: Array

    def shrunk_towards(self, fitted: "Template", whitening: Array) -> "Template":
        """Move towards a fitted template, as far as noise alone explains their difference."""
        difference = np.mean((whitening @ (fitted.waveform - self.waveform)) ** 2)
        chance_difference = self.error_variance + fitted.error_variance
        weight = self.error_variance / max(difference, chance_difference)
        if self.error_variance > _UNRELIABLE_ERROR_VARIANCE:
            weight = max(weight, self.error_variance / chance_difference)
        return replace(self, waveform=self.waveform + weight * (fitted.waveform - self.waveform))


class StretchTemplate(NamedTuple):
    """A stretch's template, its windows, and a weight for each sample that is low in movements."""

    template: Template
    windows: Windows
    weights: Array


def template_lags(x: Array, timeline: SampleMask, peaks: Array) -> tuple[int, int]:
    """Return the start and stop lag in samples: one cycle, or more if the artifact lasts longer."""
    sfreq = timeline.sfreq
    interval = min(typical_period(peaks / sfreq), _MAX_COVERED_INTERVAL)
    min_after = max(_MIN_AFTER, interval - _MIN_BEFORE + _CYCLE_OVERLAP)
    start, stop = _artifact_extent(x, timeline.good, peaks, sfreq)
    return int(min(start, -_MIN_BEFORE * sfreq)), int(max(stop, min_after * sfreq))


def _artifact_extent(x: Array, good: Array, peaks: Array, sfreq: float) -> tuple[float, float]:
    """Return the lags at which a long pilot template of the strongest components dies away."""
    if len(peaks) > _PILOT_BEATS:
        n_samples = int(peaks[_PILOT_BEATS])
        x = x[:, :n_samples]
        good = good[:n_samples]
        peaks = peaks[: _PILOT_BEATS + 3]  # The next few artifacts reach back into these samples.
    weights = quiet_weights(x, good, sfreq)
    cov = covariance(x[:, ::_PILOT_STEP], weights[::_PILOT_STEP])
    axes = np.linalg.eigh(cov)[1][:, -_PILOT_COMPONENTS:]
    components = bandpass(axes.T @ x, sfreq, *_PILOT_BAND)
    windows = Windows(peaks, int(_PILOT_LAGS[0] * sfreq), int(_PILOT_LAGS[1] * sfreq))
    lags = windows.lags
    # With a regular rhythm, a copy of the artifact one beat away fits equally well. The prior
    # suppresses that copy.
    prior_precision = np.exp(np.abs(lags) / (_PILOT_PRIOR_DECAY * sfreq))
    posterior = np.linalg.inv(normal_matrix(windows, weights) + np.diag(prior_precision))
    pilot = windows.sum(components * weights) @ posterior
    noise = np.sum((components - windows.add(pilot, len(good))) ** 2 @ weights) / weights.sum()
    # Twice the expected error power is subtracted, so that noise does not prolong the template.
    power = np.sum(pilot**2, axis=0) - 2 * noise * np.diag(posterior)
    power = gaussian_filter1d(power, _PILOT_SMOOTHING * sfreq)
    quiet = lags[power < _END_POWER * power.max()]
    start = quiet[quiet < 0].max(initial=lags[0]) - _MARGIN_BEFORE * sfreq
    stop = quiet[quiet > 0].min(initial=lags[-1]) + _MARGIN_AFTER * sfreq
    return start, stop


def without_template(x: Array, timeline: SampleMask, windows: Windows, template: Array) -> Array:
    """Return ``x`` less a template at each beat, detrended again because only ``x`` was."""
    residual = np.zeros(x.shape, np.float32)

    def subtract(rows: slice) -> None:
        windows.add_to(residual[rows], template[rows])
        np.subtract(x[rows], residual[rows], out=residual[rows])
        residual[rows] *= timeline.good
        remove_trend(residual[rows], timeline.spans, timeline.sfreq)

    for_chunks(subtract, len(x), _CHUNK_CHANNELS)
    return residual


def fit_template(
    x: Array, timeline: SampleMask, windows: Windows, shared: Array | None = None
) -> tuple[Template, Array]:
    """Return the mean artifact, and a weight for each sample that is low in movements.

    A first fit, robust to outlying beats, gives the prior variances p, and the principal components
    of the residual with their weights w. The second solves, in each component,
    (D' diag(w) D + diag(1 / p)) h = D' diag(w) x, where D places h at every beat. What is
    chance is shrunk to zero, or to a ``shared`` waveform that other data predict.
    """
    sfreq = timeline.sfreq
    good = timeline.good
    n_beats = max(float(np.median(windows.at(good).sum(0))), 1.0)
    initial = _initial_template(x, good, windows).T
    residual = without_template(x, timeline, windows, initial)
    some = covariance_samples(good)
    quiet = quiet_weights(residual, good, sfreq)[some]
    whitening, dewhitening = subset_whitener(residual[:, some], good[some], start=quiet)
    components = mix(whitening, residual, out=residual[: len(whitening)])
    weights = outlier_weights(np.einsum("ct,ct->t", components, components), good, sfreq)
    if not len(whitening):  # The template explains the data exactly.
        return Template(initial, 1 / n_beats, np.zeros(len(band_centres(sfreq)))), weights

    first = whitening @ (initial if shared is None else initial - shared)
    prior = _prior_variances(first[:MAX_RANK], n_beats, sfreq)
    waveform = np.empty_like(first)
    leakage = np.empty(len(first))
    n_own = min(_N_OWN_WEIGHTS, len(first) - 1)
    neighbours = _neighbours(windows, len(good))

    def fit(rows: slice) -> None:
        power = np.einsum("ct,ct->t", components[rows], components[rows])
        own = weights * loudness_weights(power, good, sfreq, _LOUDNESS_LIMIT)
        own /= own[good].mean()
        components[rows] *= own
        noise = power @ own**2 / (len(first[rows]) * good.sum())
        size = np.mean(first[rows] ** 2) / (np.mean(first[:MAX_RANK] ** 2) + 1e-30)
        normal = normal_matrix(windows, own, neighbours)
        posterior = np.linalg.inv(normal + np.diag((noise + 1e-12) / (size * prior + 1e-30)))
        waveform[rows] = (windows.sum(components[rows]) + first[rows] @ normal) @ posterior
        # A linear fit takes from independent noise its degrees of freedom over its samples.
        leakage[rows] = np.sum(posterior * normal) / good.sum()

    for_each(fit, [slice(n_own, None), *(slice(row, row + 1) for row in range(n_own))])
    some_beats = Windows(subsample(windows.samples, _NOISE_BEATS), *windows.limits)
    n_averaged = n_beats * some_beats.at(good).mean()
    waveform, gains = _shrink_spectra(waveform, some_beats.cut(components), n_averaged, sfreq)
    waveform = (initial + dewhitening @ (waveform - first)) * tukey(len(prior), _FINAL_TAPER)
    leakage = np.average(leakage[:, None] * gains, axis=0, weights=np.sum(dewhitening**2, axis=0))
    return Template(waveform, 1 / n_beats, leakage), weights


def _prior_variances(whitened: Array, n_beats: float, sfreq: float) -> Array:
    """Return the template's prior variance at each lag, from the whitened first fit."""
    power = gaussian_filter1d(np.mean(whitened**2, axis=0), _PRIOR_SMOOTHING * sfreq)
    artifact_power = np.maximum(power - 1 / n_beats, _MIN_PRIOR / n_beats)
    return _PRIOR_SCALE * tukey(len(power) + 2, _PRIOR_TAPER)[1:-1] ** 2 * artifact_power


def _initial_template(x: Array, good: Array, windows: Windows) -> Array:
    """Deconvolve a robust average of the beats. The shape is (n_lags, n_channels)."""
    lags = windows.lags
    # With a regular rhythm a wave could belong to any beat. The prior assigns it to the nearest.
    taper = tukey(len(lags) + 2, _INITIAL_PRIOR_TAPER)[1:-1] ** 2
    prior = taper * _INITIAL_PRIOR * np.exp(-_INITIAL_PRIOR_DECAY * np.abs(lags) / len(lags))
    some_beats = Windows(subsample(windows.samples, _INITIAL_BEATS), *windows.limits)
    sums = some_beats.robust_mean(x, good) * windows.at(good).sum(0)
    return np.linalg.solve(normal_matrix(windows, good) + np.diag(1 / prior), sums.T)


def _neighbours(windows: Windows, n_samples: int) -> Array:
    """Return an impulse at each beat as every beat sees it, shape (n_beats, 2 * n_lags - 1)."""
    n_lags = len(windows.lags)
    impulses = windows.with_lags(0, 1).add(np.ones((1, 1)), n_samples)
    return windows.with_lags(1 - n_lags, n_lags).cut(impulses)[0].astype(float)


def normal_matrix(windows: Windows, weights: Array, neighbours: Array | None = None) -> Array:
    """Return D' diag(weights) D: the summed weight of the samples on which two lags both fall."""
    n_lags = len(windows.lags)
    lags = np.arange(n_lags)
    if neighbours is None:
        neighbours = _neighbours(windows, len(weights))
    by_lag_difference = windows.at(weights).T.astype(float) @ neighbours
    normal = by_lag_difference[lags[:, None], lags[:, None] - lags + n_lags - 1]
    normal = (normal + normal.T) / 2
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(normal + _INDEFINITE_TOLERANCE * np.eye(n_lags))
        return normal
    # Interpolation between samples and uneven weights have made it indefinite.
    values, vectors = np.linalg.eigh(normal)
    return vectors * np.maximum(values, 0) @ vectors.T


def _shrink_spectra(
    waveform: Array, eeg_windows: Array, n_beats: float, sfreq: float
) -> tuple[Array, Array]:
    """Return the components of a template without what is only averaged EEG, and their gains.

    The gains have the shape (n_components, n_bands). A band must stand above chance both in its own
    component and in all together, since discharges near the heart's rate raise it in only a few.
    """
    n_lags = waveform.shape[1]
    n_fft = fft.next_fast_len(2 * n_lags)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    taper = tukey(n_lags, _SPECTRUM_TAPER).astype(np.float32)
    noise = np.mean(np.abs(fft.rfft(eeg_windows * taper, n_fft)) ** 2, axis=1) / n_beats
    ratios = np.abs(fft.rfft(waveform * taper, n_fft)) ** 2 / (noise + 1e-30)
    pooled = gaussian_filter1d(ratios[:MAX_RANK].mean(0), _POOLED_SMOOTHING / freqs[1])
    own = gaussian_filter1d(ratios, _OWN_SMOOTHING / freqs[1])
    centres = band_centres(sfreq)
    gains = np.clip(1 - _NOISE_SUBTRACTION / (np.minimum(pooled, own) + 1e-30), 0, 1)
    gains *= freqs <= centres[-1]
    shrunk = fft.irfft(fft.rfft(waveform, n_fft) * gains, n_fft)[:, :n_lags]
    return shrunk, gains[:, np.rint(centres / freqs[1]).astype(int)]
