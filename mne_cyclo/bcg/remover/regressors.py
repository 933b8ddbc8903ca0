"""The regressors of stage 3 of ``BCGRemover``: how one beat's artifact may differ from the mean.

Unlike the basis of Niazy et al. (2005), they are derived from the template and not from the
residuals, which hold the EEG. See docs/methods/bcg-remover.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal.windows import tukey

from ..._typing import Array
from ...dsp.filtering import bandpass
from .bands import N_BROAD_BANDS, band_centres, broad_band_gain

#: The last three regressors scale, shift and stretch the whole artifact. These are their indices.
SCALE, SHIFT, STRETCH = -3, -2, -1
_N_WHOLE = 3

# The other constants were tuned or chosen by judgement, not derived. benchmarks/stages.py measures
# what the electrode gains and the free waveforms add.
#: Up to this rank a spatial filter can do little, so more regressors are used.
LOW_RANK = 12
#: The band of the artifact in Hz, in which its principal components and its envelope are measured.
_ARTIFACT_BAND = (1.0, 32.0)
#: The SD in seconds over which the envelope is smoothed.
_ENVELOPE_SMOOTHING = 0.08
#: The share of each regressor's length that is tapered.
_TAPER = 0.15
#: The number of the template's principal components that may vary.
N_COMPONENTS = 8
#: The number of electrodes that get a gain of their own: those with the most artifact.
_N_ELECTRODES = 32
#: At a low rank, this many of the components also get free waveforms, ...
_N_FREE_COMPONENTS = 4
#: ... down to this share of the variance of the strongest waveform in each broad band.
_MIN_FREE_VARIANCE = 0.05


def _in_artifact_band(template: Array, sfreq: float) -> Array:
    n_lags = template.shape[1]
    padded = np.pad(template, ((0, 0), (n_lags, n_lags)))
    return bandpass(padded, sfreq, *_ARTIFACT_BAND)[:, n_lags:-n_lags]


def power_envelope(template: Array, sfreq: float) -> Array:
    """Return the template's smoothed power at each lag, with a peak of 1."""
    power = np.sum(_in_artifact_band(template, sfreq) ** 2, axis=0)
    power = gaussian_filter1d(power, _ENVELOPE_SMOOTHING * sfreq)
    return power / (power.max() + 1e-30)


@dataclass(frozen=True)
class Regressors:
    """Terms that are each a topography times a waveform, followed by three sums of terms.

    Attributes
    ----------
    patterns : ndarray, shape (rank, n_patterns)
        The topographies, in whitened components.
    pattern_index : ndarray, shape (n_terms,)
        The topography of each term.
    waveforms : ndarray, shape (n_terms, n_lags)
        The waveform of each term.
    sums : ndarray, shape (n_terms, 3)
        Which terms add up to the regressors ``SCALE``, ``SHIFT`` and ``STRETCH``.
    variance_index : ndarray, shape (n_terms + 3,)
        Regressors with the same index share one prior variance.
    """

    patterns: Array
    pattern_index: Array
    waveforms: Array
    sums: Array
    variance_index: Array

    @cached_property
    def by_pattern(self) -> list[tuple[Array, Array]]:
        """For each topography: the indices of its terms, and their waveforms."""
        terms = (np.flatnonzero(self.pattern_index == i) for i in range(self.patterns.shape[1]))
        return [(own, self.waveforms[own].astype(np.float32)) for own in terms]

    def energies(self, dewhitening: Array) -> Array:
        """Return each regressor's summed squares in the channels."""
        patterns = (dewhitening @ self.patterns)[:, self.pattern_index]
        products = (patterns.T @ patterns) * (self.waveforms @ self.waveforms.T)
        return np.diag(self.append_sums(self.append_sums(products).T))

    def append_sums(self, products: Array) -> Array:
        """Extend inner products with the terms (first axis) to those with all regressors."""
        return np.concatenate([products, self.sums.T @ products])

    def term_gains(self, gains: Array) -> Array:
        """Convert gains of all regressors (first axis) to equivalent gains of the terms alone."""
        return gains[:-_N_WHOLE] + self.sums @ gains[-_N_WHOLE:]


def make_regressors(
    template: Array,
    lags: Array,
    whitening: Array,
    sfreq: float,
    free: list[Array] | None = None,
) -> Regressors:
    """Derive the regressors from a template, shape (n_channels, n_lags).

    Each principal component of the template may change in size, latency and duration, and may
    appear in another's topography as the head turns. Each electrode may change its gain.
    A cleaner that has no Wiener filter gives the ``free_waveforms``, which all components then get.
    """
    rank = len(whitening)
    axes = np.linalg.svd(_in_artifact_band(template, sfreq), full_matrices=False)[0]
    axes = axes[:, : min(N_COMPONENTS, rank)]
    n_components = axes.shape[1]
    template = template * tukey(len(lags), _TAPER)
    courses = axes.T @ template
    slopes = _derivative(courses)
    # To first order, a shift adds the derivative, and a stretch the derivative times the lag.
    candidates = np.vstack([courses, slopes, slopes * lags / sfreq])

    component, candidate = np.divmod(np.arange(n_components * len(candidates)), len(candidates))
    if rank > LOW_RANK:  # The Wiener filter covers one component's slope in another's topography.
        keep = (candidate < n_components) | (candidate % n_components == component)
        component = component[keep]
        candidate = candidate[keep]
    patterns = whitening @ axes
    pattern_index = [component]
    waveforms = [candidates[candidate]]
    sums = candidate[:, None] == component[:, None] + n_components * np.arange(_N_WHOLE)

    if rank > n_components:
        electrodes = np.argsort(-np.sum(template**2, axis=1))[:_N_ELECTRODES]
        patterns = np.hstack([patterns, whitening[:, electrodes]])
        pattern_index.append(n_components + np.arange(len(electrodes)))
        waveforms.append(template[electrodes])

    variance_index = list(range(sum(map(len, pattern_index))))
    n_free = min(n_components, _N_FREE_COMPONENTS) if free is None else n_components
    if free is None and rank <= LOW_RANK:
        free = free_waveforms(power_envelope(template, sfreq), sfreq)
    for basis in free or []:
        for index in range(n_free):
            pattern_index.append(np.full(len(basis), index))
            waveforms.append(basis)
            variance_index += [variance_index[-1] + 1] * len(basis)

    sums = np.pad(sums, ((0, len(variance_index) - len(sums)), (0, 0))).astype(float)
    variance_index += [variance_index[-1] + 1 + index for index in range(_N_WHOLE)]
    return Regressors(
        patterns,
        np.concatenate(pattern_index),
        np.vstack(waveforms),
        sums,
        np.array(variance_index),
    )


def _derivative(waveforms: Array) -> Array:
    """Return the derivative per sample, computed in the frequency domain."""
    n_lags = waveforms.shape[1]
    n_fft = fft.next_fast_len(2 * n_lags)
    spectra = fft.rfft(waveforms, n_fft) * 2j * np.pi * fft.rfftfreq(n_fft)
    return fft.irfft(spectra, n_fft)[:, :n_lags]


def free_waveforms(envelope: Array, sfreq: float) -> list[Array]:
    """Return Karhunen-Loeve bases of noise with this envelope, in each broad band but the last."""
    freqs = band_centres(sfreq)
    lags = np.arange(len(envelope))
    cosines = np.cos(2 * np.pi * np.outer(lags / sfreq, freqs))
    bases = []
    for index in range(N_BROAD_BANDS - 1):
        correlation = (cosines @ broad_band_gain(freqs, index))[np.abs(lags[:, None] - lags)]
        values, vectors = np.linalg.eigh(correlation * np.sqrt(np.outer(envelope, envelope)))
        keep = values >= _MIN_FREE_VARIANCE * values[-1]
        bases.append((vectors[:, keep] * np.sqrt(values[keep])).T)
    return bases
