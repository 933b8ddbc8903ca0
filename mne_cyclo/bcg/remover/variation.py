"""Stage 3 of ``BCGRemover``: each beat's gains on the regressors, by empirical Bayes.

The gains are fitted by generalised least squares against the EEG's cross-spectral density (CSD).
Their prior variances maximise the evidence, by the updates of MacKay (1992) in the form of Tipping
(2001). A gain that varies no more than the EEG would make it gets a variance of zero, and removes
nothing. See docs/methods/bcg-remover.md.

Each gain is a series over the beats. Its discrete cosine transform (DCT) separates slow drift
from faster changes, which get separate variances. "Rate" below is the frequency of a DCT
coefficient, in cycles per beat.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg.lapack import dtrtri

from ..._threads import for_chunks
from ..._typing import Array
from ...dsp.filtering import band_gain
from ...dsp.products import mix
from ...dsp.windows import Windows
from .bands import BAND_WIDTH, CHUNK_BANDS, CHUNK_CHANNELS, Bands, adjoint, band_spectra
from .regressors import SHIFT, Regressors

# All constants of this module were tuned or chosen by judgement, not derived.
# benchmarks/stages.py measures what the groups of rates add.

#: The band in Hz in which the gains are fitted.
_FIT_BAND = (0.8, 31.0)

#: The edges between the groups of rates, in cycles per beat. Breathing lies above the last.
_RATE_EDGES = (0.012, 0.04, 0.12)
#: An edge is dropped if fewer DCT coefficients than this lie below it.
_MIN_GROUP_SIZE = 3
#: From this many beats on, the gains have a mean of zero. Their mean is the template's, and would
#: bring back the EEG that it was shrunk to leave out. Fewer beats rely on another run's template.
_MIN_CENTRED_BEATS = 16

#: The most power that the variation may have, relative to the template's. Real recordings have
#: under 0.05, and 0.1 if the head moves. More than this is activity of the brain.
_MAX_POWER = 0.2

#: Updates of the variances in the first pass, and in each later one.
_N_FIRST_UPDATES = 4
_N_LATER_UPDATES = 3
#: One update multiplies a variance by a factor in this range.
_UPDATE_LIMITS = (0.05, 20)
# The next three are prior variances relative to the variance that the EEG gives to a gain.
#: Added to every variance before the first pass, and before each later one, so that none is zero.
_FIRST_START = 0.1
_LATER_START = 0.01
#: A regressor with a smaller variance is pruned.
_PRUNING_THRESHOLD = 1e-3


@dataclass(frozen=True)
class GainEstimator:
    """The posterior mean of each beat's gains, as a linear function of the beats' scores.

    Attributes
    ----------
    precision : ndarray, shape (n_bands, rank, rank)
        The inverse of the EEG's CSD, limited to the band of the fit.
    gram : ndarray, shape (n_regressors, n_regressors)
        The regressors' inner products under ``precision``.
    rates : ndarray, shape (n_rates,)
        The rates of the fitted beats' DCT coefficients, in cycles per beat.
    groups : ndarray, shape (n_rates,)
        The group of each rate.
    variances : ndarray, shape (n_groups, n_regressors)
        The prior variances of the gains.
    posteriors : ndarray, shape (n_groups, n_regressors, n_regressors)
        Their posterior covariances, (gram + diag(1 / variances))^-1.
    """

    precision: Array
    gram: Array
    rates: Array
    groups: Array
    variances: Array
    posteriors: Array

    def gains(self, scores: Array) -> Array:
        """Return the gains for some scores. Both have the shape (n_regressors, n_beats)."""
        midpoints = (self.rates[1:] + self.rates[:-1]) / 2
        groups = self.groups[np.searchsorted(midpoints, _dct_rates(scores.shape[1]))]
        coefficients = _dct(scores)
        for group, posterior in enumerate(self.posteriors):
            inside = groups == group
            coefficients[:, inside] = posterior @ coefficients[:, inside]
        return fft.idct(coefficients, norm="ortho")

    def mean_posterior(self) -> Array:
        """Return the posterior covariance of one beat's gains."""
        return np.tensordot(np.bincount(self.groups) / len(self.groups), self.posteriors, 1)


def _dct(scores: Array) -> Array:
    """Return the DCT over the beats, in the single precision in which the scores were computed."""
    coefficients = fft.dct(scores.astype(np.float32, order="C"), norm="ortho")
    if scores.shape[1] >= _MIN_CENTRED_BEATS:
        coefficients[:, 0] = 0
    return coefficients


def _dct_rates(n_beats: int) -> Array:
    return np.arange(n_beats) / (2 * n_beats)


def precision_and_gram(regressors: Regressors, eeg_csd: Array, bands: Bands) -> tuple[Array, Array]:
    """Return ``GainEstimator.precision`` and ``GainEstimator.gram`` for a CSD of the EEG."""
    gain = band_gain(bands.centres, *_FIT_BAND)[:, None, None]
    precision = np.concatenate(
        for_chunks(lambda some: np.linalg.inv(eeg_csd[some]) * gain[some], len(gain), CHUNK_BANDS)
    )
    spatial = regressors.patterns.T @ precision @ regressors.patterns
    pattern_index = regressors.pattern_index
    spectra = band_spectra(regressors.waveforms, bands.sfreq)
    gram = np.empty((len(pattern_index), len(pattern_index)))
    for pattern, (rows, _) in enumerate(regressors.by_pattern):
        gram[rows] = (spectra[rows].conj() @ (spatial[:, pattern, pattern_index] * spectra.T)).real
    gram = regressors.append_sums(regressors.append_sums(gram).T)
    # Parseval's theorem, with the negative frequencies counted by the factor of 2.
    return precision, gram * 2 * BAND_WIDTH / bands.sfreq


def score_beats(
    regressors: Regressors, precision: Array, spectra: Array, bands: Bands, windows: Windows
) -> Array:
    """Return each regressor's inner product with each beat, shape (n_regressors, n_beats)."""
    filtered = bands.filter(regressors.patterns.T @ precision, spectra)
    scores = np.empty((len(regressors.waveforms), len(windows.samples)))

    def score(rows: slice) -> None:
        courses = windows.cut(bands.inverse(filtered[rows]))
        for (terms, waveforms), beats in zip(regressors.by_pattern[rows], courses, strict=True):
            scores[terms] = waveforms @ beats.T

    for_chunks(score, len(filtered), CHUNK_CHANNELS)
    return regressors.append_sums(scores)


def synthesise(regressors: Regressors, gains: Array, windows: Windows, n_samples: int) -> Array:
    """Return the sum over beats of the regressors times their gains, shape (rank, n_samples)."""
    gains = regressors.term_gains(gains).astype(np.float32)
    courses = np.zeros((regressors.patterns.shape[1], n_samples), np.float32)

    def place(rows: slice) -> None:
        beats = [gains[terms].T @ waveforms for terms, waveforms in regressors.by_pattern[rows]]
        windows.add_to(courses[rows], np.array(beats))

    for_chunks(place, len(courses), CHUNK_CHANNELS)
    return mix(regressors.patterns, courses)


def fit_gain_estimator(
    regressors: Regressors,
    precision: Array,
    gram: Array,
    scores: Array,
    previous: GainEstimator | None,
    sizes: Array,
) -> GainEstimator:
    """Find the prior variances that make the scores most likely, starting from a previous pass.

    ``sizes`` holds each regressor's energy in the channels, relative to the template's.
    """
    coefficients = _dct(scores)
    groups = _group_rates(scores.shape[1]) if previous is None else previous.groups
    shared = regressors.variance_index
    energies = (np.bincount(shared, np.diag(gram)) / np.bincount(shared))[shared]
    chance_variances = np.divide(
        1, energies, out=np.zeros_like(energies), where=energies > 1e-12 * energies.max()
    )
    variances = np.zeros((groups.max() + 1, len(gram)))
    posteriors = np.empty((len(variances), *gram.shape))
    latest = _FIRST_START * chance_variances
    for group in reversed(range(len(variances))):
        if previous is None:
            # A slower group starts from the faster one, which has more coefficients to learn from.
            start = latest + _FIRST_START * chance_variances
            n_updates = _N_FIRST_UPDATES
        else:
            start = previous.variances[group] + _LATER_START * chance_variances
            n_updates = _N_LATER_UPDATES
        inside = coefficients[:, groups == group]
        latest, posteriors[group] = maximise_evidence(gram, inside, shared, start, n_updates)
        variances[group] = latest
    power = np.bincount(groups) / len(groups) @ variances @ sizes
    if power > _MAX_POWER:
        variances *= _MAX_POWER / power
        for group, prior in enumerate(variances):
            posteriors[group] = maximise_evidence(gram, coefficients, shared, prior, 0)[1]
    rates = _dct_rates(scores.shape[1])
    return GainEstimator(precision, gram, rates, groups, variances, posteriors)


def _group_rates(n_beats: int) -> Array:
    """Return the group of each rate, from the slowest up."""
    edges = np.searchsorted(_dct_rates(n_beats), _RATE_EDGES)
    return np.searchsorted(edges[edges >= _MIN_GROUP_SIZE], np.arange(n_beats), "right")


def maximise_evidence(
    gram: Array, scores: Array, variance_index: Array, variances: Array, n_updates: int
) -> tuple[Array, Array]:
    """Return the prior variances and the posterior covariance after some fixed-point updates.

    An update is MacKay's (1992) v <- mean(mu^2) / gamma, where mu is the posterior mean of a gain,
    and gamma = 1 - posterior variance / v says how well the data determine it.
    """
    energies = np.diag(gram)
    products = scores.astype(float) @ scores.T / scores.shape[1]
    for update in range(n_updates + 1):
        active = np.flatnonzero(variances * energies > _PRUNING_THRESHOLD)
        # In units of the prior SDs the matrix is well conditioned, however small they become.
        prior_sds = np.sqrt(variances[active])
        scales = np.outer(prior_sds, prior_sds)
        scaled_posterior = _inverse(
            scales * gram.take(active, 0).take(active, 1) + np.eye(len(active))
        )
        if update == n_updates:
            break
        scaled_products = scales * products.take(active, 0).take(active, 1)
        mean_square = np.zeros(len(gram))
        mean_square[active] = np.einsum(
            "ij,ij->i", scaled_posterior @ scaled_products, scaled_posterior
        )
        gamma = np.zeros(len(gram))
        gamma[active] = 1 - np.diag(scaled_posterior)
        ratios = np.bincount(variance_index, mean_square)
        ratios = (ratios / (np.bincount(variance_index, gamma) + 1e-30))[variance_index]
        variances = variances * np.clip(ratios, *_UPDATE_LIMITS)
    posterior = np.zeros_like(gram)
    posterior[np.ix_(active, active)] = scales * scaled_posterior
    return variances, posterior


def _inverse(matrix: Array) -> Array:
    """Return the inverse of a positive definite matrix, in a third of the time of a general one."""
    if not len(matrix):
        return matrix
    root = dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
    return root.T @ root


def add_timing_uncertainty(posterior: Array, gram: Array, timing_share: float) -> Array:
    """Count beat times that were fitted to this EEG as a fitted gain of ``SHIFT``.

    They too absorb some EEG: ``timing_share`` of what the gains leave of it along that regressor.
    """
    products = gram[SHIFT]
    energy = products[SHIFT] + 1e-30
    unfitted_share = 1 - products @ posterior @ products / energy
    posterior = posterior.copy()
    posterior[SHIFT, SHIFT] += timing_share * unfitted_share / energy
    return posterior


def posterior_csd(
    regressors: Regressors, posterior: Array, sfreq: float, beats_per_sample: float
) -> Array:
    """Return the CSD of the fitted variation's error, shape (n_bands, rank, rank)."""
    posterior = regressors.term_gains(regressors.term_gains(posterior).T)
    active = np.flatnonzero(np.diag(posterior) > 0)
    patterns = regressors.patterns[:, regressors.pattern_index[active]].astype(np.float32)
    spectra = band_spectra(regressors.waveforms[active], sfreq).T.astype(np.complex64, order="C")
    per_sample = (beats_per_sample * posterior[np.ix_(active, active)]).astype(np.complex64)

    def products(bands: slice) -> Array:
        terms = patterns * spectra[bands, None]  # shape (n_bands, rank, n_terms)
        return terms @ per_sample @ adjoint(terms)

    return np.concatenate(for_chunks(products, len(spectra), CHUNK_BANDS), dtype=complex)
