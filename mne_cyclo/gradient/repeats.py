"""What repeats from volume to volume: a mean of volumes that is kept only where it is not chance.

The model is this package's own. It knows nothing of slices, so that no sequence can mislead it.
Aligned volumes are regressed on a few terms, of which the first gives their mean. What the
regression leaves tells how much EEG each coefficient holds, in each channel and at each time and
frequency. A coefficient is dropped where it does not stand above that. The constants were chosen
by judgement, and checked on the sequences of ``simulation``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from .._typing import Array
from ..dsp.filtering import raised_cosine
from .background import EEG_BAND_TOP, MAINS_FREQS
from .design import orthonormalize
from .model import band_losses
from .segments import starts_and_phases
from .template import OUTLIER_RATIO, VIBRATION_FROM

#: Frames begin this many seconds apart, and last twice as long. That resolves the lines of the
#: fastest slices and the band of the pulse, and still confines a prepulse.
_HOP = 0.16
#: There is a term of drift for every so many volumes, as many as a mean of 25 volumes follows.
_VOLUMES_PER_DRIFT = 12
#: The EEG is measured in at most this many combinations of the volumes.
_N_CONTRASTS = 8
#: The power of a coefficient over that of its EEG is averaged over so many frames and frequencies.
#: Each average counts from a limit that chance passes about once in 10,000 times.
_SCALES = ((1, 3), (3, 3), (1, 15), (1000, 3), (1000, 15))
_N_DEVIATIONS = 4.0
#: In the band of the pulse, the mean needs up to this many times more power, and the other terms
#: always do. A heart that beats steadily does not average out as noise does.
_PULSE_CAUTION = 10.0
#: A frame spreads a line of the mains over this many Hz on either side.
_MAINS_WIDTH = 9.0
#: To keep to ``preserve``, cells are dropped up to these ratios of power, which are tried in turn.
_PROTECTIONS = (0.0, 4.0, 12.0, 35.0, 100.0)
#: The first fit leaves out a bin whose log energy is off by this many median deviations, plus this.
_ODD_DEVIATIONS = 6.0
_LEAST_ODD = 0.3
#: It also leaves out the first and the last volume, if there are this many.
_MANY_VOLUMES = 7
#: Its ridge decides the terms that the remaining volumes leave open. One robust fit follows it.
_FIRST_RIDGE = 1e-3
_N_FITS = 2


@dataclass(frozen=True)
class VolumeDesign:
    """Orthonormal weights of the volumes, shape (n_terms, n_volumes).

    Attributes
    ----------
    terms : ndarray
        What the artifact may depend on. The first is a constant.
    drifts : ndarray
        The slow changes over the scan.
    contrasts : ndarray
        Combinations in which all of that cancels.
    is_usable : ndarray of bool, shape (n_volumes,)
        The volumes that are learned from.
    """

    terms: Array
    drifts: Array
    contrasts: Array
    is_usable: Array


def design_volumes(onsets: Array, is_usable: Array) -> VolumeDesign:
    """List what the artifact of the volumes that begin at these fractional samples depends on."""
    n_usable = int(is_usable.sum())
    first, last = np.flatnonzero(is_usable)[[0, -1]]
    times = np.clip((np.arange(len(onsets)) - first + 0.5) / (last - first + 1), 0, 1)
    drift = np.cos(np.pi * np.outer(np.arange(1, 2 + n_usable // _VOLUMES_PER_DRIFT), times))
    drift[0] = times
    phases = starts_and_phases(onsets)[1]
    constant = np.ones(len(onsets))
    # What sampling has folded back turns once with the phase.
    aliased = np.cos(np.pi * phases), np.sin(np.pi * phases)
    parity = (-1.0) ** np.arange(len(onsets))
    wanted = [constant, parity, drift[0], *aliased, *drift[1:], phases, phases**2]
    wanted += [parity * term for term in aliased]
    terms = orthonormalize(np.array(wanted), is_usable)
    # Signs without a pattern give each volume about the same weight.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_N_CONTRASTS, len(onsets))) * is_usable
    signs -= signs @ terms.T @ (terms * is_usable)
    _, sizes, contrasts = np.linalg.svd(signs, full_matrices=False)
    contrasts = contrasts[sizes > 1e-6]
    return VolumeDesign(
        terms=terms.astype(np.float32),
        drifts=orthonormalize(np.vstack([constant, drift]), is_usable)[1:].astype(np.float32),
        contrasts=contrasts.astype(np.float32),
        is_usable=is_usable,
    )


def repeating_part(
    volumes: Array,
    is_good: Array,
    design: VolumeDesign,
    sfreq: float,
    *,
    spare: float,
    is_residual: bool,
) -> tuple[Array, Array]:
    """Estimate the artifact in one channel's aligned volumes, shape (n_volumes, length).

    ``is_good`` marks the samples to learn from. ``spare`` is the share of the EEG that the terms
    after the mean may take, unless their artifact is gross. ``is_residual`` says that the slices
    have been subtracted, so that a steady line at a frequency of the mains is the mains.

    Returns
    -------
    coefficients : ndarray, shape (n_terms, length)
        The waveform that goes with each of ``design.terms``.
    loss : ndarray
        The share of the EEG's amplitude that they hold, from 0 Hz to half the sampling rate.
    """
    hop = fft.next_fast_len(round(_HOP * sfreq), real=True)
    mended = _without_outliers(volumes, is_good, design, hop // 2)
    spectra, ratios = _analyse(mended, design, len(design.terms), hop, sfreq, is_residual)
    gains = _gains(ratios, len(design.contrasts))
    gains[1:] = _within_budget(gains[1:], spare * design.is_usable.sum(), sfreq)
    loss = gains.sum(0).mean(0) / design.is_usable.sum()
    return _from_frames(spectra * gains, hop)[:, : volumes.shape[1]], loss


def faint_mean(
    volumes: Array, is_good: Array, design: VolumeDesign, sfreq: float
) -> tuple[Array, Array]:
    """Return the mean alone, and its loss, of volumes in which nothing gross is left.

    ``volumes`` has the shape (n_channels, n_volumes, length), and each result a row for a channel.
    This is a cheap form of ``repeating_part``. Zero is a good enough guess for an outlier here.
    """
    hop = fft.next_fast_len(round(_HOP * sfreq), real=True)
    length = volumes.shape[-1]
    edges = np.arange(0, length, hop // 2)
    energy = np.add.reduceat(volumes**2, edges, axis=-1).mT
    counts = np.logical_and.reduceat(is_good, edges, axis=1).T & design.is_usable
    weights = np.minimum(1, OUTLIER_RATIO * _medians(energy, counts) / (energy + 1e-37)).mT
    mended = volumes * np.repeat(weights, hop // 2, axis=-1)[..., :length]
    spectra, ratios = _analyse(mended, design, 1, hop, sfreq, is_residual=True)
    gains, n_usable = _gains(ratios, len(design.contrasts)), int(design.is_usable.sum())
    mean = _from_frames(spectra * gains, hop)[:, 0, :length] / n_usable**0.5
    return mean, gains[:, 0].mean(1) / n_usable


def _analyse(
    volumes: Array, design: VolumeDesign, n_terms: int, hop: int, sfreq: float, is_residual: bool
) -> tuple[Array, Array]:
    """Return the frames of the first terms' coefficients, and their power over that of the EEG.

    Both have the shape (..., n_terms, n_frames, n_freqs).
    """
    weights = np.vstack([design.terms[:n_terms], design.drifts, design.contrasts])
    spectra = _to_frames(weights * design.is_usable @ volumes, hop)
    power = spectra.real**2 + spectra.imag**2
    terms, drifts, contrasts = np.split(power, [n_terms, n_terms + len(design.drifts)], axis=-3)
    floor = 1e-12 * power.max((-3, -2, -1), keepdims=True) + 1e-37
    noise = np.maximum(uniform_filter1d(contrasts.mean(-3, keepdims=True), 3), floor)
    freqs = fft.rfftfreq(2 * hop, 1 / sfreq)
    caution = np.full((*terms.shape[:-2], 1, len(freqs)), _PULSE_CAUTION)
    # A heart that nearly keeps step with the volumes shows as a drift.
    caution[..., 0, 0, :] = np.clip(np.mean(drifts / noise, axis=(-3, -2)), 1, _PULSE_CAUTION)
    caution -= (caution - 1) * raised_cosine(freqs, *VIBRATION_FROM)
    noise = noise * caution.astype(np.float32)
    if is_residual:
        distances = np.min([np.abs((freqs + f / 2) % f - f / 2) for f in MAINS_FREQS], axis=0)
        is_mains = (distances < _MAINS_WIDTH) & (freqs > min(MAINS_FREQS) / 2)
        steady = np.sort(terms[..., is_mains], axis=-2)[..., terms.shape[-2] // 3, None, :]
        noise[..., is_mains] += steady
    return spectra[..., :n_terms, :, :], terms / noise


def _without_outliers(volumes: Array, is_good: Array, design: VolumeDesign, size: int) -> Array:
    """Replace bad samples, pops and dropouts by what the other volumes predict, bin by bin."""
    n_volumes, length = volumes.shape
    n_bins = -(-length // size)
    padding = ((0, 0), (0, n_bins * size - length))
    bins = np.pad(volumes, padding).reshape(n_volumes, n_bins, size).swapaxes(0, 1)
    counts = (
        np.pad(is_good, padding, constant_values=True).reshape(n_volumes, n_bins, size).all(2).T
    )
    counts &= design.is_usable
    counts &= 2 * counts.sum(1, keepdims=True) > design.is_usable.sum()
    # The first fit could follow a dropout, so it leaves out what is unlike its kind in size.
    sizes = np.log(np.einsum("bvl,bvl->bv", bins, bins) + np.float32(1e-37))
    for kind in (slice(0, None, 2), slice(1, None, 2)):
        sizes[:, kind] = np.abs(sizes[:, kind] - _medians(sizes[:, kind], counts[:, kind]))
    weights = counts & (sizes <= _ODD_DEVIATIONS * _medians(sizes, counts) + _LEAST_ODD)
    if design.is_usable.sum() >= _MANY_VOLUMES:  # the ends of a scan may be unlike the rest
        weights[:, np.flatnonzero(design.is_usable)[[0, -1]]] = False
    terms = design.terms.astype(float)
    ridge = np.full((n_bins, len(terms)), _FIRST_RIDGE)
    ridge[:, 0] = 1e-12
    for _ in range(_N_FITS):
        weighted = terms * weights[:, None]
        gram = weighted @ terms.T + ridge[..., None] * np.eye(len(terms))
        analysis = np.linalg.solve(gram, weighted).astype(np.float32)
        coefficients = analysis @ bins
        fitted = design.terms.T @ coefficients
        residuals = bins - fitted
        energy = np.einsum("bvl,bvl->bv", residuals, residuals)
        usual = _medians(energy, counts) + 1e-37
        weights = counts * np.minimum(1, OUTLIER_RATIO * usual / (energy + 1e-37)) ** 2
        # A term that is only chance must not fill a gap, or it would seem to be more.
        ratios = np.sum(coefficients**2, axis=2) / (np.sum(analysis**2, axis=2) * usual + 1e-37)
        ridge = 1 / np.maximum(ratios - OUTLIER_RATIO, 0.01)
    fitted += residuals * weights[..., None].astype(np.float32)
    return fitted.swapaxes(0, 1).reshape(n_volumes, -1)[:, :length]


def _medians(values: Array, counts: Array) -> Array:
    """Return a column with the median of the values that count in each row, or 0 if none does."""
    ordered = np.sort(np.where(counts, values, np.inf))
    n = np.broadcast_to(counts.sum(-1, keepdims=True), (*values.shape[:-1], 1))
    return np.where(n > 0, np.take_along_axis(ordered, n // 2, axis=-1), 0)


def _gains(ratios: Array, n_contrasts: int) -> Array:
    """Return Wiener gains from the ratio of power to noise, shape (..., n_frames, n_freqs)."""
    gains = np.zeros_like(ratios)
    for n_frames, n_freqs in _SCALES:
        mean = uniform_filter1d(ratios, n_freqs)
        if n_frames >= ratios.shape[-2]:
            n_frames, mean = ratios.shape[-2], mean.mean(-2, keepdims=True)
        elif n_frames > 1:
            mean = uniform_filter1d(mean, n_frames, axis=-2)
        # Neighbouring cells overlap. The cube root of such a mean is nearly normal.
        n_values = (1 + 0.8 * (n_frames - 1)) * (1 + 0.6 * (n_freqs - 1))
        spread = np.sqrt((1 + 2 / n_contrasts) / (9 * n_values))
        limit = np.float32((1 + 0.5 / n_contrasts) * (1 + _N_DEVIATIONS * spread) ** 3)
        fade = np.clip((mean / limit - 1) / np.float32(3 * spread), 0, 1)
        np.maximum(gains, fade * (1 - 1 / np.maximum(mean, 1)), out=gains)
        # A cell that stands out by itself must not vouch for a wider neighbourhood.
        ratios = ratios + fade * (1 - ratios)
    return gains


def _within_budget(gains: Array, budget: float, sfreq: float) -> Array:
    """Drop the weakest cells of the EEG's band, until the gains in each band sum to ``budget``."""
    if not gains.any():
        return gains
    freqs = np.linspace(0, sfreq / 2, gains.shape[-1])
    n_protected = np.searchsorted(freqs, EEG_BAND_TOP + freqs[1])
    own, losses = gains[..., :n_protected], np.zeros(len(freqs))

    def protected(ratio: float) -> Array:
        return own * (1 - np.minimum(1, ratio * (1 - own)) ** 2)

    taken = []
    for ratio in _PROTECTIONS:
        losses[:n_protected] = protected(ratio).sum(0).mean(0)
        taken.append(band_losses(losses, sfreq).max())
    own[:] = protected(np.interp(-budget, -np.array(taken), _PROTECTIONS))
    return gains


def _window(hop: int) -> Array:
    return np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)


def _to_frames(x: Array, hop: int) -> Array:
    """Return the spectra of half-overlapping frames, shape (..., n_frames, hop + 1)."""
    padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(hop, hop + -x.shape[-1] % hop)])
    return fft.rfft(sliding_window_view(padded, 2 * hop, axis=-1)[..., ::hop, :] * _window(hop))


def _from_frames(spectra: Array, hop: int) -> Array:
    frames = fft.irfft(spectra) * _window(hop)
    return (frames[..., 1:, :hop] + frames[..., :-1, hop:]).reshape(*frames.shape[:-2], -1)
