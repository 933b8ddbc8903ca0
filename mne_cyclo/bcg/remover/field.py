"""The mathematics of ``BCGRemover``'s whole-band stage, which takes the heart's own field.

A few mixtures of the channels decide on the weights, on the lags and bands that stand above chance,
and on each beat's size and latency. Every channel then goes through the same linear steps, so its
unit does not matter, and a reference or a projector stays in force. The method is this package's
own: see docs/cardiac-field.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..._threads import for_chunks
from ..._typing import Array
from ...dsp.filtering import raised_cosine
from ..alignment import MIN_BEATS
from .chance import (
    Octaves,
    chance_means,
    find_gates,
    smoothed_spectrum,
    spatial_whitener,
    spike_scores,
)
from .cycles import Cycles, mean_of, mean_weights, normalized, with_lines, without_flat

#: A QRS complex lies within the first of these times from its R peak, in seconds: a wide one lasts
#: 0.12 s. What is subtracted for it fades until the second.
_QRS_REACH = (0.06, 0.1)
#: It is sought within this many seconds of the R peak.
_QRS_SEARCH = 0.025
#: It must have this z-score, which false beats in real recordings pass about once in a hundred, ...
_QRS_Z = 3.2
#: ... or this one, if the decimated stages have shown that the heart is in the data. By judgement.
_EXPECTED_QRS_Z = 2.0
#: A wave shows in an unfiltered mean if it is this many times the RMS of chance. By judgement.
_PROMINENCE = 2.0
#: Sizes or latencies are fitted if they vary this many times as much as by chance. By judgement.
_MIN_VARIATION = 1.5
#: The most that they are taken to vary, as an SD: a share of the size, and seconds. Breathing and
#: the rounding of beats to samples stay below that. What varies more is not the field.
_MAX_SIZE_SD = 0.2
_MAX_LATENCY_SD = 0.002
#: A beat is fitted by itself if it is valid where this share of the field's energy lies.
_MIN_SEEN = 0.9
#: Beats that are filtered at once: few enough to stay in the processor's cache.
_CHUNK_BEATS = 64


@dataclass(frozen=True)
class Field:
    """How the heart's field is taken out of any channel of one recording.

    Attributes
    ----------
    cycles : Cycles
        The samples of each beat.
    weights : ndarray, shape (n_beats, n_lags)
        Each beat's share in the mean, in double precision as the channels are.
    octaves : Octaves
        The bands of the mean.
    gates : ndarray, shape (n_bands, n_lags)
        The share of each band that is subtracted.
    qrs : ndarray, shape (n_lags,)
        1 where the mean is subtracted whole. A shrunk QRS complex would leave a part of itself in
        every average of heartbeats, and chance costs little in so short a time.
    variation : ndarray, shape (n_beats, 3)
        How much each beat adds of the three ``shapes``.
    is_prominent : bool
        Whether what the gates pass would show in an unfiltered mean of the beats.
    """

    cycles: Cycles
    weights: Array
    octaves: Octaves
    gates: Array
    qrs: Array
    variation: Array
    is_prominent: bool = False

    def shapes(self, mean: Array) -> Array:
        """Return what stands above chance, and its two derivatives: (n_channels, 3, n_lags)."""
        n_fft = self.octaves.n_fft
        spectra = fft.rfft(self.octaves.gated(mean, self.gates), n_fft)
        delay = -2j * np.pi * fft.rfftfreq(n_fft)
        shapes = fft.irfft(spectra[:, None] * delay ** np.arange(3)[:, None], n_fft)
        return shapes[..., : mean.shape[1]]

    def subtract(self, x: Array) -> None:
        """Take the field out of some channels, in place."""
        mean = self.cycles.detrended_mean(x, self.weights)
        shapes = self.shapes(mean)
        template = shapes[:, 0]
        if self.qrs.any():
            rest = mean - template
            # The level on both sides of the complex is that of slow waves, which are not its own.
            flanks = self.qrs * (1 - self.qrs)
            template = template + self.qrs * (rest - (rest @ flanks / flanks.sum())[:, None])
        at, cycles = self._where_subtracted
        gains = np.column_stack([np.ones(len(self.variation)), self.variation])
        cycles.subtract(x, np.hstack([template[:, None], shapes]).take(at, axis=2), gains)

    @cached_property
    def _where_subtracted(self) -> tuple[Array, Cycles]:
        at = np.flatnonzero(self.gates.any(0) | (self.qrs > 0))
        return at, self.cycles.at_lags(at)


def fit_fields(
    original: Array, residual: Array | None, cycles: Cycles, at_r_peaks: bool, is_early: Array
) -> list[Field]:
    """Return no field, one for all beats, or one more for the early beats if theirs differs.

    A ventricular beat has a complex of its own. It is told by its timing, since a choice by the
    signals could pick out discharges. The other parameters are those of ``fit_field``.
    """
    common = fit_field(original, residual, cycles, at_r_peaks)
    if common is None:
        return []
    early = cycles.only(is_early)
    if not (at_r_peaks and early.is_covered.any()):
        return [common]
    left = (original if residual is None else residual).copy()
    common.subtract(left)
    own = fit_field(left, None, early, at_r_peaks)
    if own is None or not (own.qrs.any() and own.gates.any()):
        return [common]
    fields = (fit_field(original, residual, c, at_r_peaks) for c in (early, cycles.only(~is_early)))
    return [field for field in fields if field is not None]


def fit_field(
    original: Array, residual: Array | None, cycles: Cycles, at_r_peaks: bool
) -> Field | None:
    """Decide what to subtract. Return None if nothing stands above chance.

    Parameters
    ----------
    original : ndarray, shape (n_mixtures, n_times)
        Mixtures of the channels as they were recorded, with a size of about 1.
    residual : ndarray, shape (n_mixtures, n_times) | None
        What the decimated stages leave of them, or None if those remove nothing.
    cycles : Cycles
        The samples of each beat.
    at_r_peaks : bool
        Whether the beats may be R peaks, at which a QRS complex is then sought.
    """
    cycles = without_flat(cycles, original)
    if not cycles.is_covered.any():
        return None
    # The residual rings at the edge of the decimated band, which would pass for a line.
    cycles = with_lines(cycles, original)
    windows = cycles.detrend(cycles.cut(original if residual is None else residual))
    weights = mean_weights(windows, cycles)
    octaves = Octaves(cycles.is_covered, cycles.sfreq)
    mean, chance = _take_mean(windows, weights, cycles)

    qrs = np.zeros(len(cycles.lags))
    if at_r_peaks and residual is None:
        qrs = _qrs_gate(spike_scores(mean, chance, octaves) > _QRS_Z, cycles)
    elif at_r_peaks:
        recorded = _take_mean(cycles.detrend(cycles.cut(original)), weights, cycles)
        qrs = _qrs_gate(spike_scores(*recorded, octaves) > _EXPECTED_QRS_Z, cycles)
    gates = find_gates(mean, chance, octaves)
    field = Field(cycles, weights.astype(float), octaves, gates, qrs, np.zeros((len(weights), 3)))
    if not gates.any():
        return field if qrs.any() else None
    shapes = field.shapes(mean)
    is_prominent = np.any(np.abs(shapes[:, 0]).max(1) > _PROMINENCE * chance.std((1, 2)))
    variation = _fit_variation(field, windows, shapes, chance)
    return replace(field, variation=variation, is_prominent=bool(is_prominent))


def _qrs_gate(is_spike: Array, cycles: Cycles) -> Array:
    """Return the share of the mean to subtract whole: none unless there is a spike at the beats."""
    distances = np.abs(cycles.times)
    is_known = cycles.is_covered[distances < _QRS_REACH[1]].all()
    is_found = is_known and is_spike[distances <= _QRS_SEARCH].any()
    return is_found * (1 - raised_cosine(distances, *_QRS_REACH))


def _take_mean(windows: Array, weights: Array, cycles: Cycles) -> tuple[Array, Array]:
    """Subtract the mean from the cycles in place. Return it, and its counterparts by chance."""
    mean = mean_of(windows, weights)
    windows -= mean[:, None]
    windows *= cycles.valid
    return mean, chance_means(windows, weights)


def _fit_variation(field: Field, deviations: Array, shapes: Array, chance: Array) -> Array:
    """Return each beat's coefficients of the shapes, from the Taylor series of a shift."""
    cycles = field.cycles
    shapes = shapes.astype(np.float32)
    shares = normalized(field.weights.sum(1, keepdims=True))[:, 0]

    def series(sizes: Array, latencies: Array) -> Array:
        terms = (1 + sizes[:, None]) * latencies[:, None] ** np.arange(3) / [1, 1, 2]
        return terms - shares @ terms

    known = series(np.zeros(len(shares)), cycles.fractions).astype(np.float32)
    n_lags = len(cycles.lags)
    whitening = spatial_whitener(np.diff(chance))
    power = np.mean(np.abs(field.octaves.spectra(np.tensordot(whitening, chance, 1))) ** 2, axis=1)
    noise = np.interp(
        fft.rfftfreq(n_lags),
        fft.rfftfreq(field.octaves.n_fft),
        smoothed_spectrum(power, cycles.sfreq),
    )
    matched = np.tensordot(whitening.T @ whitening, fft.rfft(shapes[:, :2]), 1) / noise
    responses = np.einsum("ckl,ckl->k", fft.irfft(matched, n_lags), shapes[:, :2])

    filters = matched.conj().astype(np.complex64)[:, :, None]

    def filtered(beats: slice) -> Array:
        spectra = fft.rfft((deviations[:, beats] - known[beats] @ shapes) * cycles.valid[beats])
        return fft.irfft(np.sum(spectra[:, None] * filters, axis=0), n_lags)

    # Each matched filter's output at lag 0 is the estimate, and at the other lags it is chance.
    outputs = np.hstack(for_chunks(filtered, len(shares), _CHUNK_BEATS))
    outputs /= responses[:, None, None]
    energy = np.sum(shapes[:, 0] ** 2, axis=0)
    is_seen = cycles.valid @ energy > _MIN_SEEN * energy.sum()
    sizes = _shrunk(outputs[0], is_seen, _MAX_SIZE_SD)
    latencies = _shrunk(outputs[1], is_seen, _MAX_LATENCY_SD * cycles.sfreq)
    return series(sizes, cycles.fractions + latencies)


def _shrunk(outputs: Array, is_seen: Array, max_sd: float) -> Array:
    """Return each beat's estimate, shrunk by the share of its variance that is chance."""
    shrunk = np.zeros(len(outputs))
    if is_seen.sum() < MIN_BEATS:
        return shrunk
    estimates = outputs[is_seen, 0].astype(float)
    noise = np.mean(outputs[is_seen] ** 2, axis=1, dtype=float)
    noise = np.maximum(noise, 0.5 * np.median(noise))
    weights = 1 / np.maximum(noise, np.median(noise)) ** 2
    observed, by_chance = (np.average(v, weights=weights) for v in (estimates**2, noise))
    if observed > _MIN_VARIATION * by_chance:
        variance = min(observed - by_chance, max_sd**2)
        shrunk[is_seen] = estimates * variance / (variance + noise)
    return shrunk
