"""The regressors of a set of segments: orthonormal, and as mixtures of terms that are mostly zero.

A regressor for one place in the volume concerns few slices, but once it is orthogonal to the others
it concerns them all. So the segments are summed by the terms as they were listed, and only the sums
are mixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._typing import Array

#: A regressor of which less than this share is new is left out.
_MIN_NEW_SHARE = 1e-3
#: With less than this share, its new part is the term, since the mixture would magnify rounding.
_MIN_TERM_SHARE = 0.3


@dataclass(frozen=True)
class Design:
    """The regressors of some segments.

    Attributes
    ----------
    regressors : ndarray, shape (n_regressors, n_segments)
        They are orthonormal over the usable segments.
    terms : ndarray, shape (n_segments, n_terms)
        As many terms, which span the same space.
    mixing : ndarray, shape (n_regressors, n_terms)
        The matrix that turns the terms into the regressors.
    """

    regressors: Array
    terms: Array
    mixing: Array

    @classmethod
    def of(cls, listed: Array, is_usable: Array) -> "Design":
        """Return the design of some regressors, without the redundant ones."""
        regressors, terms = np.zeros((2, *listed.shape))
        n_kept = 0
        for given, new, share in _new_parts(listed, is_usable):
            regressors[n_kept], terms[n_kept] = new, given if share > _MIN_TERM_SHARE else new
            n_kept += 1
        regressors, terms = regressors[:n_kept], terms[:n_kept].astype(np.float32)
        return cls(
            regressors.astype(np.float32),
            terms.T.copy(),
            np.linalg.inv(terms * is_usable @ regressors.T).astype(np.float32),
        )

    def waves(self, coefficients: Array) -> Array:
        """Return the waveform of each term, given that of each regressor."""
        return self.mixing.T @ coefficients


def orthonormalize(design: Array, is_usable: Array) -> Array:
    """Make regressors orthonormal over the usable segments, in order, and drop redundant ones."""
    return np.reshape([new for _, new, _ in _new_parts(design, is_usable)], (-1, design.shape[1]))


def _new_parts(design: Array, is_usable: Array) -> Iterator[tuple[Array, Array, float]]:
    """Yield each regressor that is kept, its new part at unit length, and the share of that."""
    kept, n_kept, weights = np.empty(design.shape), 0, is_usable.astype(float)
    # Some segments must be left over, to tell what the EEG is like.
    limit = max(1, is_usable.sum() // 2)
    for given, size in zip(design, np.sqrt(design**2 @ weights), strict=True):
        new = given
        for _ in range(2):  # once leaves rounding errors
            new = new - (kept[:n_kept] @ (new * weights)) @ kept[:n_kept]
        length = np.sqrt(new**2 @ weights)
        if length > _MIN_NEW_SHARE * size and n_kept < limit:
            kept[n_kept] = new / length
            yield given, kept[n_kept], length / size
            n_kept += 1
