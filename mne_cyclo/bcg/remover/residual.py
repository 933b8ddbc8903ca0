"""One recording as stages 3 to 5 of ``BCGRemover`` work on it, in fitting and in cleaning alike."""

import numpy as np

from ..._threads import for_chunks, for_each
from ..._typing import Array
from ...dsp.products import mix
from ...dsp.windows import Windows
from .bands import CHUNK_CHANNELS, Bands, regularize_csd
from .state import Model
from .variation import score_beats, synthesise
from .wiener import broad_bands


class WhitenedResidual:
    """One recording after stages 1 and 2, in whitened components, as stages 3 to 5 work on it.

    Attributes
    ----------
    residual : ndarray, shape (rank, n_samples)
        The components without the variation that has been estimated so far.
    envelope : ndarray, shape (n_samples,)
        The model's power envelope, placed at every beat.
    """

    def __init__(
        self,
        model: Model,
        residual: Array,
        weights: Array,
        good: Array,
        windows: Windows,
        bands: Bands,
    ) -> None:
        self.model = model
        self.weights = weights
        self.good = good
        self.windows = windows
        self.bands = bands
        self.residual = mix(model.whitening, residual)
        self.envelope = np.maximum(windows.add(model.envelope[None], bands.n_samples)[0], 0)
        self.broad_bands = broad_bands(bands, self.envelope)
        self._with_variation = self.residual
        self._gains = np.zeros((len(model.regressors.variance_index), len(windows.samples)))
        self._spectra: Array | None = None

    def spectra(self) -> Array:
        """Return the spectra of the residual times the outlier weights."""
        if self._spectra is None:
            self._spectra = self.bands.forward(self.residual, self.weights)
        return self._spectra

    def regularized(self, csd: Array) -> Array:
        """Return a CSD of these data, smoothed and loaded as their length requires."""
        return regularize_csd(csd, self.bands.sfreq, self.weights.sum() / self.bands.sfreq)

    def scores(self, precision: Array, gram: Array) -> Array:
        """Score each beat with its neighbours' estimated variation removed, and its own kept."""
        regressors = self.model.regressors
        scores = score_beats(regressors, precision, self.spectra(), self.bands, self.windows)
        return scores + gram @ self._gains

    def subtract_variation(self, gains: Array) -> None:
        """Replace the estimate of the variation by the one with these gains."""
        self._gains = gains
        self._spectra = None
        self.residual = self._with_variation  # Free the last estimate before the next is made.
        residual = synthesise(self.model.regressors, gains, self.windows, len(self.good))
        self.residual = np.subtract(self._with_variation, residual, out=residual)

    def drop_residual(self) -> None:
        """Keep only the residual's spectra and the variation, which is all that stage 5 needs."""
        self.spectra()
        self._variation = np.subtract(self._with_variation, self.residual, out=self.residual)
        del self.residual, self._with_variation

    def filtered(self, out: Array | None = None) -> Array:
        """Return the spectra of the weighted residual after the Wiener filters."""
        spectra = self.spectra()
        filters = self.model.wiener_filters
        # The widest band takes longest, so it starts first.
        bands = self.broad_bands[::-1]
        parts = for_each(lambda band: band.artifact(filters[band.index], spectra), bands)
        filtered = np.empty_like(spectra) if out is None else out

        def subtract(rows: slice) -> None:
            filtered[rows] = spectra[rows]
            for band, part in zip(bands, parts, strict=True):
                patterns = filters[band.index].patterns[rows].astype(np.complex64)
                filtered[rows, band.bins] -= patterns @ part

        for_chunks(subtract, len(spectra), 2 * CHUNK_CHANNELS)
        return filtered

    def estimate_artifact(self, filtered: Array) -> Array:
        """Return the artifact of stages 3 to 5, given what ``filtered`` returned.

        To save memory this overwrites the object's arrays, so it can be called only once, after
        ``drop_residual``.
        """
        artifact = self._variation
        added = self.bands.filter(self.model.bias_correction, filtered)
        change = np.subtract(filtered, self.spectra(), out=self.spectra())
        evening = self.model.phase_gains.over_time(self.broad_bands)

        def subtract_change(rows: slice) -> None:
            change[rows] += added[rows]
            evening(change[rows], filtered[rows], added[rows])
            artifact[rows] -= self.bands.inverse(change[rows])

        for_chunks(subtract_change, len(artifact), CHUNK_CHANNELS)
        return artifact
