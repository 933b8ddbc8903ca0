"""Cyclostationary source extraction (Ghaderi 2010, chapters 5 and 6)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import Array
from ..dsp.spectra import block_means, ramp
from ..linalg.cyclic import cyclic_axes, cyclic_correlations, phase_moments
from ..linalg.whitening import covariance, whitener
from ..rhythm.cycle import cycle_frequency
from ..rhythm.phase import in_step

_N_RANKING_HARMONICS = 3
_N_CANDIDATES = 20
#: The mean's covariance is known several times as well as a cyclic correlation.
_MEAN_WEIGHT = 4.0
_FADE = 0.5  # seconds either side of a segment's edge


@dataclass(frozen=True)
class Sources:
    """Components, the most cyclostationary first.

    Attributes
    ----------
    filters, patterns : ndarray, shape (n_sources, n_channels)
        From channels to sources of unit variance, and back.
    scores : ndarray, shape (n_sources,)
        Power of the squared source at the cycle frequency and its next two harmonics.
    shares : ndarray, shape (n_sources,)
        The share of the source's variance that follows the cycle.
    rank : int
        The rank of the data.
    """

    filters: Array
    patterns: Array
    scores: Array
    shares: Array
    rank: int

    def count(self) -> int:
        """Give the number of sources whose removal takes most artifact for the least EEG.

        Lost EEG counts double: artifact that is left averages out over trials, a loss does not.
        """
        gains = (self.shares - 2 * (1 - self.shares)) * np.sum(self.patterns**2, axis=1)
        return int(np.argmax(np.r_[0, np.cumsum(gains)][: self.rank]))


def extract(
    x: Array, phase: Array, weights: Array, n_harmonics: int, n_wanted: int, use_mean: bool
) -> Sources:
    """Whiten, diagonalise the cyclic correlations jointly, and rank the sources.

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The signals, with no offset.
    phase : ndarray, shape (n_samples,)
        The share of the cycle that has passed, or NaN.
    weights : ndarray, shape (n_samples,)
        How much each sample counts.
    n_harmonics : int
        How many multiples of the cycle frequency to diagonalise at.
    n_wanted : int
        Give at least this many sources, if the rank allows.
    use_mean : bool
        Whether the covariance of the mean cycle joins the cyclic correlations. It is known far
        better than they are, and keeps EEG out of the sources.
    """
    whiten, colour = whitener(covariance(x, weights))
    means, moments = phase_moments(whiten.astype(np.float32) @ x, phase, weights)
    cyclic = cyclic_correlations(moments, n_harmonics)
    locked = _MEAN_WEIGHT * means.T @ means / len(means) if use_mean else None
    axes = cyclic_axes(cyclic, max(_N_CANDIDATES, n_wanted + 8), locked)
    return ranked(axes, whiten, colour, (means, moments), use_mean)


def ranked(
    axes: Array, whiten: Array, colour: Array, statistics: tuple[Array, Array], use_mean: bool
) -> Sources:
    """Order sources, the columns of ``axes`` in white components, by their ``phase_moments``."""
    means, moments = statistics
    axes = axes / np.linalg.norm(axes, axis=0)
    power = np.einsum("pck,ck->pk", moments @ axes, axes)
    scores = np.sum(np.abs(cyclic_correlations(power, _N_RANKING_HARMONICS)) ** 2, axis=0)
    waves = (means @ axes) ** 2
    if use_mean:
        scores += (_MEAN_WEIGHT * waves.mean(0)) ** 2
    # What a source has in its quietest quarter cycle, beyond its mean there, is taken as EEG.
    rest = power - block_means(waves.T, len(waves) // len(power)).T
    floor = uniform_filter1d(rest, len(power) // 4, axis=0, mode="wrap")
    shares = 1 - floor.min(0) / np.maximum(power.mean(0), 1e-30)
    order = np.argsort(-scores)
    filters, patterns = (axes.T @ whiten)[order], (np.linalg.pinv(axes) @ colour.T)[order]
    signs = np.sign(patterns[np.arange(len(order)), np.abs(patterns).argmax(1)])[:, None]
    return Sources(filters * signs, patterns * signs, scores[order], shares[order], len(whiten))


def segments(good: Array, sfreq: float, duration: float) -> list[slice]:
    """Cut a timeline into stretches that each hold about ``duration`` good seconds."""
    where = np.flatnonzero(good)
    n_segments = max(1, round(len(where) / (duration * sfreq)))
    cuts = where[np.arange(1, n_segments) * len(where) // n_segments]
    return [slice(a, b) for a, b in pairwise([0, *cuts, len(good)])]


def steady_phase(squares: Array, good: Array, sfreq: float, cycle_freq: float) -> Array:
    """Give a phase with no beats: it runs at each 10 s segment's own cycle frequency."""
    parts, limits, turns = segments(good, sfreq, 10.0), (cycle_freq / 1.3, cycle_freq * 1.3), []
    for part in parts:
        local = cycle_frequency(squares[:, part], good[part], sfreq, *limits)[0]
        turns.append(
            np.arange(part.stop - part.start) * (local if local > 0 else cycle_freq) / sfreq
        )
    return np.concatenate(in_step(turns, [squares[:, part] for part in parts]))


def cross_faded(
    x: Array, sfreq: float, parts: list[slice], sources: list[Sources], n_components: int
) -> Array:
    """Give the first sources of each segment as the channels see them, with no steps between."""
    artifact, reach = np.zeros_like(x), int(np.ceil(_FADE * sfreq))
    for part, own in zip(parts, sources, strict=True):
        wide = slice(max(0, part.start - reach), min(x.shape[1], part.stop + reach))
        at = np.arange(wide.start, wide.stop)
        fade = ramp(at - part.start, -reach, reach) * (1 - ramp(at - part.stop, -reach, reach))
        n = min(n_components, max(0, own.rank - 1))
        artifact[:, wide] += project(x[:, wide], own, n) * fade.astype(np.float32)
    return artifact


def project(x: Array, sources: Sources, n_components: int) -> Array:
    """Give the first sources as the channels see them."""
    filters, patterns = (
        matrix[:n_components].astype(np.float32) for matrix in (sources.filters, sources.patterns)
    )
    return patterns.T @ (filters @ x)
