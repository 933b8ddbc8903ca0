"""Checking an estimate of the artifact against the mean of the volumes, and mending it.

An estimate can be worse than that mean in two ways. It may leave something that repeats with the
volume, which ``repeats.py`` then takes. Or it may differ from volume to volume where the artifact
does not, and that is taken back. With both done in full, the result is plain averaging. Each is
done only as far as the data show a gain, in each channel, band and stretch.

The EEG's band is checked at a low rate. Only a channel with more left is read at the full rate.
Unless a comment says otherwise, the constants were chosen by judgement.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d, minimum_filter1d, uniform_filter1d
from scipy.special import i0

from .._compile import compiled
from .._threads import for_each
from .._typing import Array
from ..dsp.filtering import block_means, raised_cosine
from .background import cosine_freqs
from .model import band_losses
from .repeats import VolumeDesign, design_volumes, faint_mean, repeating_part
from .segments import starts_and_phases
from .signals import Signals, Stage
from .template import VIBRATION_FROM

#: Fewer good volumes do not tell what repeats from what does not.
_MIN_VOLUMES = 4
#: The low rate is at least this many Hz. Its filter spans so many of its samples, under a Kaiser
#: window with this beta. By Kaiser's formulas it passes 60 Hz, and stops 270 Hz by 80 dB.
_LOW_RATE = 330.0
_FILTER_SPAN = 8
_KAISER_BETA = 8.0
#: At the full rate, a volume is read with this many samples on either side, which fade out.
_MARGIN = 32
#: Volumes have one length if they differ by less than this many samples.
_LENGTH_TOLERANCE = 4
#: A channel is read at the full rate if, in a bin of this many seconds, a term of the regression
#: has this many times the energy of the contrasts. It affects only the speed, and what is left
#: above the EEG's band.
_BIN = 0.04
_GROSS_RATIO = 5.0
#: The centres in Hz of the bands in which an estimate is taken back.
_BAND_CENTRES = (2.0, 8.0, 20.0, 45.0, 90.0)
#: That is decided over stretches of so many volumes, and fades in between these t values.
_STRETCHES = (1, 5, 10**6)
_FADE_IN = (3.0, 5.0)
#: The mean is that of so many of the nearest volumes, as in Allen et al. (2000).
_N_NEAREST = 25
#: A volume counts less there if it has more than this many times the median energy.
_LARGE = 4.0
#: So many harmonics of the phase are checked, if they have this variance. What follows them counts
#: as artifact between these multiples of the EEG's power.
_N_ALIASES = 3
_MIN_PHASE_VARIANCE = 0.05
_TRUE_ALIAS = (3.0, 8.0)
#: For this, a volume fades in and out over so many seconds.
_TAPER = 0.15


@dataclass(frozen=True)
class VolumeSpans:
    """Where the volumes of a block lie, in fractional samples of its signals.

    Attributes
    ----------
    onsets, stops : ndarray, shape (n_volumes,)
        Where each volume begins, and where its artifact has ended or the next begins.
    is_scanned : ndarray of bool, shape (n_volumes,)
        False for a volume that is only a place to look, before or after the scan.
    """

    onsets: Array
    stops: Array
    is_scanned: Array

    @property
    def length(self) -> int:
        """The number of samples that holds all but the longest volumes."""
        return int(np.ceil(np.quantile((self.stops - self.onsets)[self.is_scanned], 0.9))) + 1


@compiled
def _cut_residual(data: Array, artifact: Array, firsts: Array, is_good: Array) -> Array:
    """Return the volumes less their artifact, and zero where they are not good."""
    out: Array = np.empty(is_good.shape, np.float32)
    for n in range(len(firsts)):
        n_before = min(max(0, -firsts[n]), out.shape[1])
        within = slice(max(0, firsts[n]), max(0, firsts[n] + out.shape[1]))
        x, removed = data[within], artifact[within]
        target, counts = out[n, n_before:], is_good[n, n_before:]
        for i in range(len(x)):
            target[i] = (x[i] - removed[i]) * counts[i]
        out[n, :n_before] = target[len(x) :] = 0
    return out


@compiled
def _add_own(artifact: Array, firsts: Array, own: Array, estimate: Array) -> None:
    for n in range(len(firsts)):
        target, source = artifact[own[n, 0] : own[n, 1]], estimate[n, own[n, 0] - firsts[n] :]
        for i in range(min(len(target), len(source))):
            target[i] += source[i]


@compiled
def _decimate(
    data: Array, artifact: Array, firsts: Array, taps: Array, step: int, left: Array, removed: Array
) -> None:
    """Fill ``left`` and ``removed``, shape (n_channels, n_volumes, length), at the low rate."""
    for row in range(len(data)):
        for n in range(len(firsts)):
            weights = taps[n]
            for j in range(left.shape[2]):
                first = firsts[n] + j * step
                if first < 0 or first + len(weights) > data.shape[1]:
                    continue
                x, estimate = data[row, first:], artifact[row, first:]
                total = total_removed = np.float32(0)
                for k in range(len(weights)):
                    total += weights[k] * x[k]
                    total_removed += weights[k] * estimate[k]
                left[row, n, j], removed[row, n, j] = total - total_removed, total_removed


@compiled
def _add_interpolated(
    artifact: Array, firsts: Array, own: Array, low: Array, taps: Array, step: int
) -> None:
    """Add one channel's volumes, shape (n_volumes, length), from the low rate."""
    n_spanned = -(-taps.shape[1] // step)
    for n in range(len(low)):
        # Each sample of the low rate and those before it give the next ``step`` samples.
        phases = np.zeros(n_spanned * step, np.float32)
        phases[: taps.shape[1]] = np.float32(step) * taps[n]
        delayed = np.zeros((n_spanned, low.shape[1] + n_spanned), np.float32)
        for delay in range(n_spanned):
            delayed[delay, delay : delay + low.shape[1]] = low[n]
        volume = delayed.T @ phases.reshape(n_spanned, step)
        _add_own(artifact, firsts[n : n + 1], own[n : n + 1], volume.reshape(1, -1))


def _own_samples(spans: VolumeSpans, starts: Array, n_times: int) -> Array:
    """Return the first and the last sample that each volume may change, shape (n_volumes, 2)."""
    stops = np.minimum(np.r_[starts[1:], n_times], np.ceil(spans.stops).astype(int) + 1)
    return np.clip(np.column_stack([starts, stops]), 0, n_times)


def _good_samples(signals: Signals, spans: VolumeSpans, lags: Array, reach: int) -> Array:
    """Tell where each volume is good, within ``reach`` of each of its ``lags``."""
    scanned = np.flatnonzero(spans.is_scanned)
    # Beyond the block's volumes, the data hold the artifact that another block estimates.
    is_good = np.r_[False, signals.is_good[1:-1], False]
    is_good[: max(0, int(spans.onsets[scanned[0]]))] = False
    is_good[int(spans.stops[scanned[-1]]) + 2 :] = False
    at = np.ceil(spans.onsets).astype(int)[:, None] + lags
    # After a volume that is shorter than the usual one, something else follows than after the rest.
    lengths = (spans.stops - spans.onsets)[:, None]
    is_own = (lags + reach < lengths) | (lengths > spans.length - _LENGTH_TOLERANCE)
    is_good = minimum_filter1d(is_good, 2 * reach + 1) if reach else is_good
    return is_good.take(at, mode="clip") & is_own & spans.is_scanned[:, None]


def _design(spans: VolumeSpans, is_good: Array) -> VolumeDesign | None:
    is_usable = is_good.mean(1) > 0.5
    return design_volumes(spans.onsets, is_usable) if is_usable.sum() >= _MIN_VOLUMES else None


def repeats_stage(
    signals: Signals, spans: VolumeSpans, preserve: float, is_residual: bool
) -> Stage | None:
    """Return what adds to an artifact what that leaves in every volume, at the full rate.

    ``is_residual`` says that the slices have been subtracted. If too few volumes are good, there
    is no such stage.
    """
    starts, phases = starts_and_phases(spans.onsets)
    length = fft.next_fast_len(spans.length + 2 * _MARGIN, real=True)
    lags = np.arange(length) - _MARGIN
    is_good = _good_samples(signals, spans, lags, 0)
    if (design := _design(spans, is_good)) is None:
        return None
    own = _own_samples(spans, starts, signals.data.shape[1])
    taper = raised_cosine(np.minimum(lags, spans.length - lags), -_MARGIN, 0).astype(np.float32)
    is_good |= taper == 0
    # A shift by Fourier transform can be undone exactly, even for what is aliased.
    angles = np.outer(np.pi * phases, fft.rfftfreq(length)).astype(np.float32)
    turns = np.cos(angles) + 1j * np.sin(angles)
    turns[:, -1] = 1
    weights = np.vstack([design.terms * design.is_usable, design.contrasts])
    no_loss = band_losses(np.zeros(1), signals.sfreq)
    # The slices have used up what may be lost. Without them, the mean needs about half of it.
    spare = 0.0 if is_residual else (1 - preserve) / 2

    def mend_channel(x: Array, artifact: Array) -> Array:
        volumes = _cut_residual(x, artifact, starts - _MARGIN, is_good)
        if is_residual:
            energy = block_means((weights @ volumes * taper) ** 2, round(_BIN * signals.sfreq))
            terms, contrasts = np.split(energy, [len(design.terms)])
            if np.all(terms <= _GROSS_RATIO * contrasts.mean(0)):
                return no_loss
        aligned = fft.irfft(fft.rfft(volumes * taper) * turns, length)
        coefficients, loss = repeating_part(
            aligned,
            is_good,
            design,
            signals.sfreq,
            spare=spare,
            is_residual=is_residual,
        )
        estimate = fft.irfft(design.terms.T @ fft.rfft(coefficients) * turns.conj(), length)
        _add_own(artifact, starts - _MARGIN, own, estimate)
        return band_losses(loss, signals.sfreq)

    def mend(rows: slice, artifact: Array) -> Array:
        pairs = zip(signals.data[rows], artifact, strict=True)
        return np.array(for_each(lambda pair: mend_channel(*pair), pairs))

    return mend


def eeg_band_stage(signals: Signals, spans: VolumeSpans, takes_repeats: bool) -> Stage | None:
    """Return what mends an artifact in the band of the EEG, wherever plain averaging does better.

    If too few volumes are good, there is no such stage.
    """
    step = max(1, int(signals.sfreq / _LOW_RATE))
    sfreq, reach = signals.sfreq / step, _FILTER_SPAN * step // 2
    starts, phases = starts_and_phases(spans.onsets)
    lags = step * np.arange(fft.next_fast_len(spans.length // step + _FILTER_SPAN, True)) - reach
    is_good = _good_samples(signals, spans, lags, reach)
    if (design := _design(spans, is_good)) is None:
        return None
    own = _own_samples(spans, starts, signals.data.shape[1])
    # Each volume has a filter of its own, so that the low rate's samples keep step with it.
    times = (np.arange(-reach, reach) + 0.5 - phases[:, None] / 2) / step
    window = i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (2 * times / _FILTER_SPAN) ** 2)))
    taps = np.sinc(times) * window
    taps = (taps / taps.sum(1, keepdims=True)).astype(np.float32)
    firsts = starts - 2 * reach
    is_whole = design.is_usable & is_good[:, lags < spans.length + reach].all(1)
    differences = _differences_from_nearest(is_whole) * spans.is_scanned[:, None]
    freqs = cosine_freqs(len(lags), sfreq)
    bands = np.array(
        [np.interp(freqs, _BAND_CENTRES, row) for row in np.eye(len(_BAND_CENTRES))], np.float32
    )
    bands *= 1 - raised_cosine(freqs, _BAND_CENTRES[-1], 2 * _BAND_CENTRES[-1])

    aliases = _phase_harmonics(phases, is_whole)
    # A sharp end would spread what is truly aliased over all frequencies.
    taper = raised_cosine(np.minimum(lags, spans.length - lags) / signals.sfreq, 0, _TAPER)
    taper = taper.astype(np.float32)

    def mend(rows: slice, estimate: Array) -> Array | float:
        data = signals.data[rows]
        residual, artifact = np.zeros((2, len(data), *is_good.shape), np.float32)
        _decimate(data, estimate, firsts, taps, step, residual, artifact)
        residual *= is_good
        correction = np.zeros_like(residual)
        if takes_repeats:
            mean, losses = faint_mean(residual, is_good, design, sfreq)
            correction += mean[:, None]
        left = (residual - correction) * is_good
        changes = differences @ (artifact + correction) * is_good
        spectra = fft.dct(left), fft.dct(changes)
        shares = _shares_to_take_back(*spectra, bands)
        if (is_false := shares.any(2)).any():
            false = fft.idct(spectra[1][is_false] * (shares[is_false] @ bands))
            correction[is_false] -= false
            changes[is_false] -= false
        if len(aliases):
            noise = np.mean(spectra[0][:, design.is_usable] ** 2, axis=1, keepdims=True)
            correction -= aliases.T @ _false_aliases(aliases @ changes * taper, noise, freqs)
        for row in np.flatnonzero(correction.any((1, 2))):
            _add_interpolated(estimate[row], firsts, own, correction[row], taps, step)
        return np.array([band_losses(loss, sfreq) for loss in losses]) if takes_repeats else 0.0

    return mend


def _differences_from_nearest(is_whole: Array) -> Array:
    """Return the matrix that takes from each volume the mean of the nearest other whole ones."""
    weights = np.zeros((len(is_whole), len(is_whole)), np.float32)
    whole = np.flatnonzero(is_whole)
    for volume, row in enumerate(weights):
        others = whole[whole != volume]
        nearest = others[np.argsort(np.abs(others - volume), kind="stable")[: _N_NEAREST - 1]]
        if len(nearest):
            row[volume], row[nearest] = 1, -1 / len(nearest)
    return weights


def _shares_to_take_back(left: Array, changes: Array, bands: Array) -> Array:
    """Return how much of an estimate's changes is its own noise, in each band.

    ``left`` and ``changes`` are cosine coefficients, shape (n_channels, n_volumes, length). A true
    change leaves no trace in what is left. A false one is there with the opposite sign.
    """
    cross, energy, rest = (
        (x @ bands.T).astype(float) for x in (-left * changes, changes**2, left**2)
    )
    # A few volumes with a large change, or with a large EEG, must not decide for the others.
    tiny = 1e-300
    sizes = (x / (_LARGE * np.median(x, axis=1, keepdims=True) + tiny) for x in (energy, rest))
    weights = 1 / np.maximum(1, np.maximum(*sizes))
    shares = np.zeros_like(cross)
    for n_volumes in _STRETCHES[::-1]:
        n_volumes = min(n_volumes, cross.shape[1])
        sums = np.array([cross, energy, rest]) * weights
        if n_volumes == cross.shape[1]:
            sums = sums.mean(2, keepdims=True)
        else:
            sums = convolve1d(sums, np.ones(n_volumes) / n_volumes, axis=2)
        share = sums[0] / (sums[1] + tiny)
        explained = np.maximum(share, 0) * sums[0]
        n_values = n_volumes * bands.sum(1) / 2
        t = np.sqrt(n_values * explained / np.maximum(sums[2] - explained, 1e-3 * sums[2] + tiny))
        shares += raised_cosine(t, *_FADE_IN) * (np.clip(share, 0, 1) - shares)
    return shares.astype(np.float32)


def _phase_harmonics(phases: Array, is_whole: Array) -> Array:
    """Return orthonormal weights of the whole volumes that turn with the phase, if it varies."""
    turns = np.pi * np.outer(np.arange(1, _N_ALIASES + 1), phases)
    waves = np.vstack([np.cos(turns), np.sin(turns)]) * is_whole
    n_whole = max(1, is_whole.sum())
    waves -= waves.sum(1, keepdims=True) / n_whole * is_whole
    _, sizes, weights = np.linalg.svd(waves, full_matrices=False)
    return weights[sizes**2 > _MIN_PHASE_VARIANCE * n_whole].astype(np.float32)


def _false_aliases(changes: Array, noise: Array, freqs: Array) -> Array:
    """Return the slow changes that follow the phase, and are no larger than the EEG makes them.

    A fit to the phase takes the EEG at the frequencies at which the phase turns, whether or not
    any artifact is aliased to them. What is left shows no trace of that, so the size must tell.
    ``changes`` has a row for each harmonic, and ``noise`` is the EEG's cosine spectrum.
    """
    taken = fft.dct(changes)
    noise, power = (uniform_filter1d(x, 3).clip(1e-37) for x in (noise, taken**2))
    shares = 1 - raised_cosine(power / noise, *_TRUE_ALIAS)
    shares *= 1 - raised_cosine(freqs, *VIBRATION_FROM)
    return fft.idct(taken * shares)
