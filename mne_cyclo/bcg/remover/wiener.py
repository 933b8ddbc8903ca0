"""Stage 4 of ``BCGRemover``: a Wiener filter whose gain depends on the cardiac phase.

In each broad band, and along each of a few spatial directions, the residual's variance is modelled
as floor + slope * envelope(t). The floor is EEG, and the rest is artifact that the regressors did
not describe. See docs/methods/bcg-remover.md.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ..._threads import for_each
from ..._typing import Array
from .bands import BAND_WIDTH, BROAD_BAND_KNOTS, N_BROAD_BANDS, Bands, adjoint, broad_band_gain

# All constants of this module were tuned or chosen by judgement, not derived.
# benchmarks/stages.py measures what the steps that use them add.

#: A band is cut off where its amplitude gain falls below this.
_MIN_BAND_GAIN = 1e-4
#: Spare bandwidth in Hz, for the side bands that a time-varying gain creates.
_SIDE_BANDS = 8
#: A band's envelope is smoothed with an SD of this many reciprocal bandwidths.
_ENVELOPE_SMOOTHING = 0.25
#: The largest diagonal loading of a band's covariance, as a share of each component's power.
_MAX_LOADING = 0.3

#: The number of spatial directions in each band.
_N_DIRECTIONS = 9
#: The SD in narrow bands by which a broad band is widened when its directions are sought.
_SEARCH_WIDENING = 4
#: A direction with a smaller artifact-to-EEG ratio is dropped.
_MIN_RATIO = 1e-3
#: Stage 3 lowers the residual's variance at the artifact by about a third. This factor offsets it.
_RATIO_BOOST = 1.5
#: The most power that the variation may have, relative to the template's: in all the channels,
#: where real recordings have up to 0.06, and along one direction.
_MAX_TOTAL_VARIATION = 0.08
_MAX_VARIATION = 0.5
#: Variation is broader in frequency than the template. So that limit also counts this share of the
#: template's power outside the band, above this frequency in Hz.
_OUT_OF_BAND_SHARE = 0.02
_OUT_OF_BAND_START = 1
#: The relative power of the variation that is assumed if a flat envelope hides it, ...
_ASSUMED_VARIATION = 0.05
#: ... up to this share of a direction's variance.
_MAX_ASSUMED_SHARE = 0.9
#: Over this range of its mean^2 / variance, the envelope's flatness rises from 0 to 1.
_FLAT_RANGE = (2, 5)

#: At least this share of a direction's variance is taken to be EEG.
_MIN_EEG_SHARE = 0.03
#: Samples with a lower weight than this are left out of the variance model.
_MIN_WEIGHT = 0.5
#: The variance model is fitted to at least this many samples, in this many iterations.
_FIT_SAMPLES = 5000
_N_ITERATIONS = 3
#: Power is clipped at this multiple of its modelled mean, which 0.03% of Gaussian samples exceed.
_POWER_CLIP = 8
#: The log likelihood ratio against a constant variance below which the slope is set to zero.
_MIN_EVIDENCE = 2.0

#: Dividing a filter's ratios by e keeps about this much more of the EEG. In one step, they are
#: divided by a factor in this range, ...
_SHARE_PER_E_FOLD = 0.02
_WEAKENING_LIMITS = (1.05, 1.6)
#: ... if the band has at least this power gain at a frequency where too much is lost.
_MIN_GAIN_TO_WEAKEN = 0.3


@dataclass(frozen=True)
class WienerFilter:
    """The phase-dependent Wiener filter of one broad band.

    Attributes
    ----------
    filters : ndarray, shape (n_directions, rank)
        The spatial filters, from the whitened components to the directions.
    patterns : ndarray, shape (rank, n_directions)
        The topographies of the directions.
    ratios : ndarray, shape (n_directions,)
        The artifact-to-EEG power ratio where the envelope is 1.
    mean_gains : ndarray, shape (n_directions,)
        The Wiener gain averaged over time, which is the share of the EEG that is removed.
    """

    filters: Array
    patterns: Array
    ratios: Array
    mean_gains: Array


class BroadBand:
    """One broad band of a recording, demodulated to complex signals at a low sampling rate.

    Attributes
    ----------
    bins : slice
        The band's Fourier bins.
    width : float
        Its equivalent bandwidth in Hz.
    envelope : ndarray, shape (n_low_rate_samples,)
        The artifact's power envelope at the low rate, smoothed as far as the band is narrow.
    sharp_envelope : ndarray, shape (n_low_rate_samples,)
        The same before it is smoothed.
    flatness : float
        From 0, if the artifact pauses in every cycle, to 1, if its power is about constant.
    """

    def __init__(self, index: int, bands: Bands, envelope: Array) -> None:
        self.index = index
        self.bands = bands
        amplitude_gain = np.sqrt(broad_band_gain(bands.freqs, index))
        inside = np.flatnonzero(amplitude_gain > _MIN_BAND_GAIN)
        self.bins = slice(inside[0], inside[-1] + 1)
        self.width = (BROAD_BAND_KNOTS[index + 2] - BROAD_BAND_KNOTS[index]) / 2
        self._window = amplitude_gain[self.bins].astype(np.float32)
        self._n_samples = fft.next_fast_len(len(self._window) + int(_SIDE_BANDS / bands.freqs[1]))
        positions = np.arange(self._n_samples) * bands.n_fft / self._n_samples
        self._below = positions.astype(int)
        fractions = (positions - self._below).astype(np.float32)
        self._shares = np.array([1 - fractions, fractions]) * (positions <= len(envelope) - 1)
        nonzero = envelope[envelope > 0] if envelope.any() else envelope
        constancy = nonzero.mean() ** 2 / (nonzero.var() + 1e-9)
        low, high = _FLAT_RANGE
        self.flatness = float(np.clip((constancy - low) / (high - low), 0, 1))
        self.sharp_envelope = self.at_low_rate(envelope)
        smoothing = _ENVELOPE_SMOOTHING * bands.sfreq / self.width
        self.envelope = self.at_low_rate(gaussian_filter1d(envelope, smoothing))

    def at_low_rate(self, values: Array) -> Array:
        """Interpolate values that are given on the timeline at the low rate."""
        below, above = (
            values.take(self._below, mode="clip"),
            values.take(self._below + 1, mode="clip"),
        )
        return (self._shares[0] * below + self._shares[1] * above).astype(np.float32, copy=False)

    def covariance(self, csd: Array) -> Array:
        """Return the band's covariance from ``Bands.csd``, loaded the more the shorter the data."""
        rank = csd.shape[1]
        weights = broad_band_gain(self.bands.centres, self.index) * BAND_WIDTH / self.bands.sfreq
        cov = np.tensordot(weights, csd, 1)
        loading = _MAX_LOADING * rank / (rank + len(self._window) / 2) * np.diag(cov).real
        return cov + np.diag(loading + 1e-9 * np.trace(cov).real + 1e-20)

    def demodulate(self, spectra: Array) -> Array:
        """Return the band's part of spectra that are given at ``bins``, at the low rate."""
        padded = np.zeros((len(spectra), self._n_samples), np.complex64)
        np.multiply(spectra, self._window, out=padded[:, : len(self._window)])
        return fft.ifft(padded, overwrite_x=True)

    def modulate(self, signals: Array) -> Array:
        """Return the spectra at ``bins`` of signals at the low rate, which are overwritten.

        All bands add up again.
        """
        return fft.fft(signals, overwrite_x=True)[:, : len(self._window)] * self._window

    def signals(self, filters: Array, spectra: Array) -> Array:
        """Return spatially filtered signals at the low rate."""
        return self.demodulate(filters.astype(np.complex64) @ spectra[:, self.bins])

    def wiener_gains(self, ratios: Array) -> Array:
        """Return ratio * envelope / (1 + ratio * envelope) for each direction and time."""
        return 1 - 1 / (1 + ratios[:, None].astype(np.float32) * self.envelope)

    def mean_gains(self, ratios: Array, weights: Array) -> Array:
        """Return the weighted mean of ``wiener_gains`` over time."""
        weights = self.at_low_rate(weights)
        return np.sum(self.wiener_gains(ratios) * weights, axis=1) / weights.sum()

    def artifact(self, wiener: WienerFilter, spectra: Array) -> Array:
        """Return the spectra of the estimated artifact at ``bins``, along each direction."""
        signals = self.signals(wiener.filters, spectra)
        signals *= self.wiener_gains(wiener.ratios)
        return self.modulate(signals)

    def weakened(self, wiener: WienerFilter, shortfalls: Array, weights: Array) -> WienerFilter:
        """Return a filter that removes less, by about the share that its narrow bands lack."""
        is_covered = broad_band_gain(self.bands.centres, self.index) >= _MIN_GAIN_TO_WEAKEN
        shortfall = shortfalls[is_covered].max()
        if shortfall <= 0:
            return wiener
        factor = np.clip(np.exp(shortfall / _SHARE_PER_E_FOLD), *_WEAKENING_LIMITS)
        return self.divided(wiener, factor, weights)

    def divided(self, wiener: WienerFilter, factor: float, weights: Array) -> WienerFilter:
        """Return a filter whose artifact-to-EEG ratios are smaller by a factor."""
        ratios = wiener.ratios / factor
        return replace(wiener, ratios=ratios, mean_gains=self.mean_gains(ratios, weights))


def broad_bands(bands: Bands, envelope: Array) -> list[BroadBand]:
    """Return every broad band of a recording whose artifact has this power envelope."""
    return for_each(lambda index: BroadBand(index, bands, envelope), range(N_BROAD_BANDS))


def fit_wiener_filter(
    band: BroadBand,
    spectra: Array,
    csd: Array,
    quiet_csd: Array,
    weights: Array,
    template_spectra: Array,
) -> WienerFilter:
    """Find the directions in which a band's variance rises with the envelope, and by how much.

    Parameters
    ----------
    band : BroadBand
        The band.
    spectra : ndarray, shape (rank, n_bins)
        The spectra of the residual times ``weights``.
    csd : ndarray, shape (n_bands, rank, rank)
        Their CSD, times the number of good samples.
    quiet_csd : ndarray, shape (n_bands, rank, rank)
        The same, with less weight on the phases at which the artifact is strong.
    weights : ndarray, shape (n_samples,)
        The weight of each sample, which is low in movements.
    template_spectra : ndarray, shape (rank, n_bands)
        The template's spectra, times the square root of the number of beats.
    """
    centres = band.bands.centres
    cov = band.covariance(csd)
    band_weights = broad_band_gain(centres, band.index) * BAND_WIDTH / band.bands.sfreq

    # The template is known far better than the variation, so it chooses the subspace: that in
    # which it is strongest relative to the quiet phases.
    widened = gaussian_filter1d(band_weights, _SEARCH_WIDENING)
    template_cov = (template_spectra * widened @ adjoint(template_spectra)).real
    white = _inverse_root(band.covariance(quiet_csd))
    axes = white @ np.linalg.eigh(adjoint(white) @ template_cov @ white)[1][:, -_N_DIRECTIONS:]
    axes = axes @ _inverse_root(adjoint(axes) @ cov @ axes)

    # Within it, rotate to directions that are uncorrelated both overall and under the envelope.
    low_rate_weights = band.at_low_rate(weights)
    signals = band.signals(adjoint(axes), spectra)
    centred_envelope = band.envelope - np.average(band.envelope, weights=low_rate_weights)
    rotation = np.linalg.eigh(signals * centred_envelope @ adjoint(signals))[1]
    axes = axes @ rotation
    power = np.abs(adjoint(rotation) @ signals) ** 2

    still = low_rate_weights > _MIN_WEIGHT
    n_independent = weights.sum() / band.bands.sfreq * band.width
    floors, slopes = fit_variance_model(
        power[:, still] / low_rate_weights[still] ** 2, band.envelope[still], n_independent
    )

    # The following powers are shares of each direction's variance.
    mean_envelope = band.envelope[still].mean() + 1e-30
    template_power = np.abs(adjoint(axes) @ template_spectra) ** 2
    out_of_band = np.where(centres > _OUT_OF_BAND_START, _OUT_OF_BAND_SHARE * band_weights.max(), 0)
    limit = _MAX_VARIATION * template_power @ (band_weights + out_of_band)
    measured = np.minimum(slopes * mean_envelope, limit)
    assumed = np.minimum(_ASSUMED_VARIATION * template_power @ band_weights, _MAX_ASSUMED_SHARE)
    hidden = band.flatness * np.maximum(assumed - measured, 0)
    floors = np.maximum(floors - hidden, _MIN_EEG_SHARE)
    ratios = _RATIO_BOOST * (measured + hidden) / mean_envelope / floors

    keep = ratios > _MIN_RATIO
    axes = axes[:, keep]
    ratios = ratios[keep]
    return WienerFilter(adjoint(axes), cov @ axes, ratios, band.mean_gains(ratios, weights))


def limit_power(
    filters: list[WienerFilter],
    bands: list[BroadBand],
    dewhitening: Array,
    template_energy: float,
    weights: Array,
) -> list[WienerFilter]:
    """Weaken filters that take more for artifact than a template of this energy can vary by.

    ``template_energy`` is summed over the channels and the beats.
    """
    # A pattern's squares are the energy of its direction at the positive frequencies.
    energy = 2 * sum(
        np.sum(np.abs(dewhitening @ wiener.patterns) ** 2, axis=0) @ wiener.mean_gains
        for wiener in filters
    )
    excess = energy / (_MAX_TOTAL_VARIATION * template_energy + 1e-30)
    if excess <= 1:
        return filters
    return [
        band.divided(wiener, excess, weights) for band, wiener in zip(bands, filters, strict=True)
    ]


def _inverse_root(cov: Array) -> Array:
    """Return a matrix V such that V^H cov V is the identity."""
    return adjoint(np.linalg.inv(np.linalg.cholesky(cov)))


def fit_variance_model(power: Array, envelope: Array, n_independent: float) -> tuple[Array, Array]:
    """Fit E[power] = floor + slope * envelope to each row, as shares of the row's mean power.

    The power of a complex Gaussian signal is exponentially distributed, so the maximum-likelihood
    fit is least squares, iteratively reweighted by the inverse square of the modelled variance.
    """
    step = max(1, len(envelope) // _FIT_SAMPLES)
    envelope = envelope[::step]
    power = power[:, ::step]
    power = power / (power.mean(1, keepdims=True) + np.float32(1e-30))
    monomials = np.array([np.ones_like(envelope), envelope, envelope**2])
    variance = np.ones_like(power)
    for _ in range(_N_ITERATIONS):
        clipped = np.minimum(power, _POWER_CLIP * variance)
        weights = variance**-2
        # The normal equations are [[s0, s1], [s1, s2]] @ [floor, slope] = [t0, t1].
        s0, s1, s2 = (weights @ monomials.T).T.astype(float)
        t0, t1 = (weights * clipped @ monomials[:2].T).T.astype(float)
        slopes = (s0 * t1 - s1 * t0) / (s0 * s2 - s1**2 + 1e-9 * s0**2)
        slopes = np.clip(slopes, 0, t1 / (s2 + 1e-9))  # At the upper limit the floor is zero.
        floors = np.maximum((t0 - slopes * s1) / s0, _MIN_EEG_SHARE)
        variance = (floors[:, None] + slopes[:, None] * envelope).astype(np.float32)
    # The negative log likelihoods per sample of a constant variance, and of the model.
    constant_cost = np.log(clipped.mean(1) + 1e-30) + 1
    model_cost = np.mean(np.log(variance) + clipped / variance, 1)
    evidence = np.maximum(n_independent * (constant_cost - model_cost), _MIN_EVIDENCE)
    return floors, slopes * (1 - _MIN_EVIDENCE / evidence)


def wiener_leakage(wiener_filters: list[WienerFilter], centres: Array) -> Array:
    """Return the mean transfer from EEG to estimated artifact, shape (n_bands, rank, rank)."""
    gains = np.array([broad_band_gain(centres, index) for index in range(len(wiener_filters))])
    transfers = [wiener.patterns * wiener.mean_gains @ wiener.filters for wiener in wiener_filters]
    return np.tensordot(gains.T, transfers, 1)
