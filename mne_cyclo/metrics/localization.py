"""How well heart sounds were located."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import hilbert

from .._checks import check_number
from .._typing import Array
from .evoked import Correlation, fisher_z
from .indices import as_signals


@dataclass(frozen=True)
class LocalizationScore:
    """Found sounds against true ones. A share of nothing is NaN.

    Attributes
    ----------
    n_true, n_found, n_matched : int
        The counts, which can be summed over recordings.
    timing_error : float
        The mean distance between the centres of matched sounds, in seconds.
    """

    n_true: int
    n_found: int
    n_matched: int
    timing_error: float

    @property
    def false_negatives(self) -> float:
        """The true sounds that were missed, in percent of the true sounds."""
        return _percent(self.n_true - self.n_matched, self.n_true)

    @property
    def false_positives(self) -> float:
        """The found sounds that match none, in percent of the true sounds."""
        return _percent(self.n_found - self.n_matched, self.n_true)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall, in percent."""
        return _percent(2 * self.n_matched, self.n_true + self.n_found)


def _percent(part: int, whole: int) -> float:
    return 100 * part / whole if whole else np.nan


def localization_score(found: Any, true: Any, *, tolerance: float = 0.06) -> LocalizationScore:
    """Match found sounds with true ones, each at most once, and as many as can be.

    To score S1 alone, pass ``segments_[labels_ == "S1"]`` and the true S1.

    Parameters
    ----------
    found, true : array-like, shape (n_sounds,) | (n_sounds, 2)
        Centres, or onsets and offsets, in seconds.
    tolerance : float
        The furthest that two centres may be apart, in seconds.

    Returns
    -------
    LocalizationScore
        False negatives and positives and the timing error (Ghaderi 2010), and F1.
    """
    check_number("tolerance", tolerance, 0)
    found, true = _centres(found, "found"), _centres(true, "true")
    errors, i, j = [], 0, 0
    while i < len(found) and j < len(true):  # in order of time, first come first served is best
        if abs(lag := found[i] - true[j]) <= tolerance:
            errors.append(abs(lag))
            i, j = i + 1, j + 1
        else:
            i, j = i + (lag < 0), j + (lag > 0)
    return LocalizationScore(
        len(true), len(found), len(errors), float(np.mean(errors)) if errors else np.nan
    )


def _centres(sounds: Any, name: str) -> Array:
    sounds = np.asarray(sounds, float)
    if sounds.shape[1:] not in ((), (2,)) or not sounds.ndim or not np.isfinite(sounds).all():
        raise ValueError(
            f"{name} must be finite seconds, of shape (n_sounds,) or (n_sounds, 2); got the shape "
            f"{sounds.shape}."
        )
    return np.sort(sounds.mean(1) if sounds.ndim == 2 else sounds)


def sound_correlation(output: Array, heart: Array) -> Correlation:
    """Correlate what a localizer gives with the true heart sound (Ghaderi 2010).

    Parameters
    ----------
    output : ndarray, shape (n_times,)
        A reconstruction or, if it is nowhere negative, an envelope.
    heart : ndarray, shape (n_times,)
        The true sound. An envelope is compared with this sound's envelope.

    Returns
    -------
    Correlation
        Pearson's r, and Fisher's z.
    """
    (output,), (heart,) = as_signals(np.ravel(output), np.ravel(heart))
    if output.min() >= 0:
        heart = np.abs(hilbert(heart))
    r = float(np.corrcoef(output, heart)[0, 1]) if np.ptp(output) and np.ptp(heart) else 0.0
    return Correlation(r, float(fisher_z(r, len(heart))))
