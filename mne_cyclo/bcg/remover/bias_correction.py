"""Stage 5 of ``BCGRemover``: adding back the EEG that leaks into the estimate of the artifact.

Once fitted, every stage is linear. So its effect on a signal that is independent of cardiac phase,
averaged over that phase, is a known matrix in each band: the leakage L(f). Partly inverting
I - L(f) reduces the bias towards zero that a least-squares estimate of the EEG has, and raises its
error. See docs/methods/bcg-remover.md.
"""

import numpy as np
from scipy.linalg.lapack import ztrtri

from ..._threads import for_chunks
from ..._typing import Array
from .bands import BAND_WIDTH, CHUNK_BANDS, adjoint

#: The width in Hz of the bands for which ``preserve`` holds: that of delta, theta or alpha.
EEG_BAND_WIDTH = 4.0

# The other constants were tuned or chosen by judgement, not derived.
#: The candidates for the largest relative amplification of any direction, in rising order.
_GAIN_LIMITS = np.r_[0, np.geomspace(0.003, 0.9, 96)]
#: Leakage is counted up to this share, so that its inversion stays finite.
_MAX_LEAKAGE = 0.95
#: A band's own topographies are trusted as the share that it keeps, to this power, ...
_TRUST_EXPONENT = 8
#: ... with that share taken to be at least this.
_MIN_KEPT = 0.01


class LossDirections:
    """The directions along which an EEG with some CSD leaks, and by how much, in each band.

    They are dear to find, so a band's are kept until its leakage changes.

    Attributes
    ----------
    lost : ndarray, shape (n_bands, rank)
        The share of the amplitude that each direction loses.
    patterns, filters : ndarray, shape (n_bands, rank, rank)
        The directions' topographies as columns, and their spatial filters as rows.
    """

    def __init__(self, eeg_csd: Array) -> None:
        self._roots = np.linalg.cholesky(eeg_csd).astype(complex)
        self._inverse_roots = np.array([ztrtri(root, lower=True)[0] for root in self._roots])
        self._leakage = np.full_like(self._roots, np.nan)
        self.lost = np.empty(eeg_csd.shape[:2])
        self.patterns, self.filters = np.empty_like(self._roots), np.empty_like(self._roots)

    def update(self, leakage: Array, bands: Array) -> None:
        """Make the directions of some bands those of this leakage."""
        changed = bands[np.any(leakage[bands] != self._leakage[bands], axis=(1, 2))]
        self._leakage[changed] = leakage[changed]

        def decompose(chunk: slice) -> None:
            some = changed[chunk]
            whitened = self._inverse_roots[some] @ leakage[some] @ self._roots[some]
            self.lost[some], axes = np.linalg.eigh((whitened + adjoint(whitened)) / 2)
            self.patterns[some] = self._roots[some] @ axes
            self.filters[some] = adjoint(axes) @ self._inverse_roots[some]

        for_chunks(decompose, len(changed), CHUNK_BANDS // 2)


def fit_bias_correction(
    leakage: Array, directions: LossDirections, quiet_csd: Array, dewhitening: Array, targets: Array
) -> tuple[Array, Array]:
    """Find the smallest correction under which each band keeps a given share of the EEG.

    Parameters
    ----------
    leakage : ndarray, shape (n_bands, rank, rank)
        The mean transfer from the EEG to the estimated artifact.
    directions : LossDirections
        Those of the cross-spectral density against which the artifact was estimated.
    quiet_csd : ndarray, shape (n_bands, rank, rank)
        The CSD of the quiet phases, which stands for the EEG to be kept, at any scale.
    dewhitening : ndarray, shape (n_channels, rank)
        From the components to the channels, in which the share is measured.
    targets : ndarray, shape (n_bands,)
        The share of the amplitude to keep in each band.

    Returns
    -------
    correction : ndarray, shape (n_bands, rank, rank)
        Applied to the cleaned signals, it gives what is to be added to them.
    reached : ndarray, shape (n_bands,)
        The share that EEG like the quiet phases then keeps.
    """
    weightings = _eeg_weightings(leakage, quiet_csd, dewhitening)
    kept = least_share(leakage, weightings)
    correction = np.zeros_like(leakage, complex)
    lacking = np.flatnonzero(kept < targets)
    directions.update(leakage, lacking)

    def correct(chunk: slice) -> None:
        bands = lacking[chunk]
        lost = np.clip(directions.lost[bands], 0, _MAX_LEAKAGE)[:, None]
        patterns, filters = directions.patterns[bands], directions.filters[bands]
        # The added error is least if all directions are amplified alike, each only until it has
        # its original size. The shape is (n_bands, n_limits, n_directions).
        gains = np.minimum(lost / (1 - lost), _GAIN_LIMITS[:, None])
        shares = [np.einsum("fdc,fcd->fd", filters @ w[bands], patterns).real for w in weightings]
        kept_by_limit = ((1 - lost) * (1 + gains) @ np.stack(shares, axis=2)).min(2)
        n_too_low = np.sum(kept_by_limit < targets[bands, None], axis=1)
        best = np.arange(len(bands)), np.minimum(n_too_low, len(_GAIN_LIMITS) - 1)
        correction[bands] = patterns * gains[best][:, None] @ filters
        kept[bands] = kept_by_limit[best]

    for_chunks(correct, len(lacking), CHUNK_BANDS)
    return correction, kept


def cleaned_weightings(
    leakage: Array, correction: Array, cleaned_csd: Array, dewhitening: Array
) -> list[Array]:
    """Return two spatial distributions of the EEG, from the CSD before a correction is applied.

    The correction is fitted for a guess at the EEG's topographies that holds some artifact, and the
    cleaned data show them better. But what was removed has left a hole in them, which would make a
    band's loss seem small. So the second distribution borrows from the other bands.
    """
    restoring = np.eye(leakage.shape[1]) + correction
    restored_csd = restoring @ cleaned_csd @ adjoint(restoring)
    own = restored_csd @ (dewhitening.T @ dewhitening)
    own *= 1 / (np.einsum("fcc->f", own).real[:, None, None] + 1e-30)
    return [own, _eeg_weightings(leakage, restored_csd, dewhitening)[0]]


def least_share(leakage: Array, weightings: list[Array]) -> Array:
    """Return the least share that each band keeps of an EEG with any of these distributions."""
    return np.min([_kept_share(leakage, weighting) for weighting in weightings], axis=0).clip(max=1)


def share_in_eeg_bands(kept: Array) -> Array:
    """Average the narrow bands' kept shares over the width of an EEG band around each."""
    width = round(EEG_BAND_WIDTH / BAND_WIDTH)
    means = np.convolve(kept, np.ones(width) / width, "valid")
    return np.pad(means, (width // 2, (width - 1) // 2), mode="edge")


def _eeg_weightings(leakage: Array, quiet_csd: Array, dewhitening: Array) -> list[Array]:
    """Return two spatial distributions of EEG to keep, of unit trace: each band's, and the mean.

    Where much is removed, even the quiet phases hold artifact. There the topographies of the other
    bands stand in for the band's own.
    """
    own = quiet_csd @ (dewhitening.T @ dewhitening)
    power = np.einsum("fcc->f", own).real
    own *= (1 / power)[:, None, None]
    trust = np.clip(_kept_share(leakage, own), _MIN_KEPT, 1) ** _TRUST_EXPONENT
    broadband = np.tensordot(trust * power, own, 1).real / (trust @ power)
    own *= trust[:, None, None]
    own.real += (1 - trust)[:, None, None] * broadband
    return [own, np.broadcast_to(broadband, own.shape)]


def _kept_share(leakage: Array, weighting: Array) -> Array:
    """Return 1 - trace(leakage @ weighting) in each band."""
    return 1 - np.einsum("fcd,fdc->f", leakage, weighting).real
