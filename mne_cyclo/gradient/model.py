"""The model of the gradient artifact in one set of segments: a template plus its variation.

The model is this package's own. "The gradient artifact" in the manual gives its equations. Both
parts are linear filters once they are fitted, so the share of the EEG that they take at each
frequency is known. If it exceeds what ``preserve`` allows, the EEG's band is counted as noisier
than it is, and the fit is repeated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import binary_dilation

from .._threads import both, for_chunks, for_each
from .._typing import Array
from ..dsp.masks import true_spans
from .background import EEG_BAND_TOP, Background, cosine_freqs, estimate_background
from .cut_signals import CutSignals
from .estimate import SegmentEstimate
from .regression import Regression, regress
from .segments import SegmentSet
from .signals import Signals
from .template import OUTLIER_RATIO, shrink_template, trust_in_averages
from .variation import mend_gains, smooth_gains, varying_waveforms

#: The edges in Hz of the bands in which the loss is limited: up to alpha, beta, and two of gamma.
#: A slice is too short to resolve narrower ones.
_BAND_EDGES = (0.0, 13.0, 30.0, 60.0, EEG_BAND_TOP)
_BAND_FREQS = np.linspace(_BAND_EDGES[:-1], _BAND_EDGES[1:], axis=1)
#: A channel that fails in more than this share of the segments does not take them from the others.
_MAX_LEFT_OUT = 0.3
#: The most fits, and the most by which the power of the EEG's band is overstated.
_MAX_FITS = 5
_MAX_PROTECTION = 100.0
#: A slow gain takes slow waves, in a band too narrow to show among the others. It is in Hz.
_SLOW_WAVES = (0.5, 1.5)
#: A channel whose template has this many times the energy of its EEG shows when a slice is missing.
_CLEAR_TEMPLATE = 30.0
#: A segment has failed if it differs from the template by this share of the template's energy, as
#: in a dropout or in saturation. With less than the second share of that energy, it has no
#: artifact.
_FAILED_SHARE = 0.25
_ABSENT_SHARE = 0.1
#: It must also hold the template at a gain that is this far from 1, as muscle activity does not.
_FAILED_GAIN = 0.25
#: A channel gets a model of its own if its noise above the second frequency in Hz, over its EEG
#: below the first, is this many times that of the median channel. In a real cap, a lead with a poor
#: contact had 40 times, and the others up to 4. Its noise would pass for the size of its EEG.
_TILT_FREQS = (30.0, 100.0)
_UNLIKE_TILT = 12.0
#: Rows that one thread multiplies at a time. It affects only speed.
_CHUNK_ROWS = 512


@dataclass(frozen=True)
class SegmentFit:
    """What a fit has found.

    Attributes
    ----------
    estimate : SegmentEstimate
        The artifact of the channels that share this fit.
    background : Background
        The spectrum of the EEG.
    scales : ndarray, shape (n_channels,)
        The size of each channel's EEG, in the unit in which ``background`` is given.
    failed : ndarray of bool, shape (n_channels, n_segments)
        Where the artifact could not be removed.
    loss : ndarray, shape (length,)
        The share of the EEG's amplitude that went with it, from 0 Hz to half the sampling rate.
    """

    estimate: SegmentEstimate
    background: Background
    scales: Array
    failed: Array
    loss: Array


def fit_segments(
    signals: Signals,
    channels: Array,
    segments: SegmentSet,
    preserve: float,
    slices: SegmentFit | None = None,
    earlier: Sequence[SegmentEstimate] = (),
    is_second_fit: bool = False,
) -> list[SegmentFit]:
    """Fit the artifact of some segments, in what the ``earlier`` estimates have left.

    Returns a fit for each group of channels that are alike, or none if too few segments are good.
    Given the fit of the ``slices``, these segments refine it, against the same background.
    Runs of failed segments are marked in ``signals.is_good``, and the fit is made a second time.
    """
    regression = regress(CutSignals(signals, segments, earlier), channels)
    if regression is None:
        return []
    groups = [(regression, slices.scales)] if slices else _alike_groups(regression, signals.sfreq)
    fits = []
    for group, scales in groups:
        fit = _fit_group(group, scales, segments, signals.sfreq, preserve, slices)
        # A run of failed segments pulls the fit of its neighbours, however little each counts.
        spoiling = fit.failed[fit.failed.mean(1) < _MAX_LEFT_OUT].any(0)
        if is_second_fit or not np.any(spoiling[1:] & spoiling[:-1]):
            fits.append(fit)
            continue
        starts = group.cut.starts
        for first, last in true_spans(binary_dilation(spoiling)):  # with the pauses among them
            signals.is_good[starts[first] : starts[last - 1] + 1] = False
        fits += fit_segments(
            signals, group.channels, segments, preserve, slices, earlier, is_second_fit=True
        )
    return fits


def _alike_groups(regression: Regression, sfreq: float) -> list[tuple[Regression, Array]]:
    """Return the channels in groups that are alike, each with the sizes of its channels' EEG."""
    scales, is_unlike = _eeg_scales(regression, sfreq)
    if not is_unlike.any():
        return [(regression, scales)]
    alike = regression.select(~is_unlike), scales[~is_unlike]
    return [alike, *_alike_groups(regression.select(is_unlike), sfreq)]


def _fit_group(
    regression: Regression,
    scales: Array,
    segments: SegmentSet,
    sfreq: float,
    preserve: float,
    slices: SegmentFit | None,
) -> SegmentFit:
    """Fit channels that are alike, given the size of their EEG."""
    cut, channels = regression.cut, regression.channels
    cov, n_segments = regression.covariance(scales)
    background = slices.background if slices else estimate_background(cov, n_segments, sfreq)
    whiten, colour = background.whitening(segments.length)
    cov = whiten.T @ cov @ whiten
    sizes = scales.astype(np.float32)[:, None, None]
    coefficients = regression.coefficients / sizes
    protected = background.protected(segments.length)
    trust = trust_in_averages(regression.changes / sizes, whiten, sfreq)

    duration = max(1, np.ptp(segments.starts)) / sfreq
    slow = slice(*np.ceil(2 * duration * np.array(_SLOW_WAVES)).astype(int))

    allowed = max(1 - preserve, 1e-6)
    protection = slow_protection = 1.0
    for attempt in range(_MAX_FITS):
        weights = 1 / np.sqrt(1 + (protection - 1) * protected)
        reading = np.r_[weights[0] / np.sqrt(slow_protection), weights[1:]]
        white = _times(coefficients, whiten * (weights * trust))
        (template, freedom), (filters, patterns, variances) = both(
            partial(shrink_template, white, sfreq),
            partial(varying_waveforms, cov, reading, n_segments),
        )
        template = _times(template, colour / (weights * trust)[:, None])
        template *= sizes
        gains, failed, absent = _read_gains(
            regression, template, scales, whiten * reading, filters, variances
        )
        gains, passed = smooth_gains(gains, variances)
        slow_loss = passed[slow].sum(0) @ (filters * patterns)[:, 0] / max(1, len(passed[slow]))
        passed = passed.mean(0)
        loss = freedom / cut.is_usable.sum() + passed @ (filters * patterns)
        loss += _loss_by_estimation(filters, patterns, passed, n_segments)
        excess = band_losses(loss, sfreq).max() / allowed
        # The loss falls at most as fast as the protection rises, so this never overshoots. A fixed
        # number of steps keeps the result a smooth function of the data.
        better = (
            min(protection * max(excess, 1), _MAX_PROTECTION),
            min(slow_protection * max(slow_loss / allowed, 1), _MAX_PROTECTION),
        )
        if better == (protection, slow_protection) or attempt == _MAX_FITS - 1:
            break
        protection, slow_protection = better

    estimate = SegmentEstimate(
        channels=channels,
        starts=cut.starts,
        lengths=np.where(absent, 0, segments.lengths),
        terms=cut.design.terms,
        template=cut.design.waves(template),
        gains=gains * sizes,
        waveforms=(patterns / reading @ colour).astype(np.float32),
    )
    return SegmentFit(estimate, background, scales, failed, loss)


def _times(stack: Array, matrix: Array) -> Array:
    """Multiply a stack of matrices by another, in single precision, on the threads of a loop."""
    rows, matrix = stack.reshape(-1, len(matrix)), matrix.astype(np.float32)
    out = np.empty_like(rows)
    for_chunks(lambda own: np.matmul(rows[own], matrix, out=out[own]), len(rows), _CHUNK_ROWS)
    return out.reshape(stack.shape)


def _loss_by_estimation(filters: Array, patterns: Array, passed: Array, n_segments: float) -> Array:
    """Return the loss from the EEG that the waveforms hold, having been learned from the data."""
    kept = np.divide(patterns, filters, out=np.zeros_like(patterns), where=filters != 0)
    return passed @ kept / n_segments


def band_losses(loss: Array, sfreq: float) -> Array:
    """Average the loss of a segment's cosine coefficients in each band of the EEG."""
    freqs = cosine_freqs(len(loss), sfreq)
    return np.interp(_BAND_FREQS[_BAND_FREQS[:, 0] < sfreq / 2], freqs, loss).mean(1)


def _eeg_scales(regression: Regression, sfreq: float) -> tuple[Array, Array]:
    """Estimate the size of the EEG in each channel, and tell which are unlike the rest.

    The background that this takes is of no further use. Channels differ in their spectra, the ECG
    most, so the new scales give another mean spectrum.
    """
    scales = np.sqrt([np.mean(sample**2, dtype=float) for sample in regression.samples])
    scales = np.maximum(scales, 1e-6 * scales.max() + 1e-30)
    if len(scales) == 1:
        return scales, np.zeros(1, bool)
    cov, n_segments = regression.covariance(scales)
    background = estimate_background(cov, n_segments, sfreq)
    # A channel's residual may be mostly artifact. Its EEG shows in the directions that have none.
    whiten = background.whitening(len(cov))[0]
    variances, directions = np.linalg.eigh(whiten.T @ cov @ whiten)
    calm = (whiten @ directions / np.maximum(variances, 1) @ directions.T).astype(np.float32)
    power = np.array(
        for_each(lambda x: np.mean((x @ calm) ** 2, axis=0), regression.samples), dtype=float
    )
    relative = np.maximum(np.sqrt(power.mean(1)) / scales, 1e-3)
    freqs = cosine_freqs(len(cov), sfreq)
    low, high = (power[:, band].sum(1) for band in (freqs < _TILT_FREQS[0], freqs > _TILT_FREQS[1]))
    is_unlike = np.zeros(len(scales), bool)
    if (is_live := low * high > 0).any():
        tilts = high[is_live] / low[is_live]
        is_unlike[is_live] = tilts > _UNLIKE_TILT * np.quantile(tilts, 0.5, method="lower")
    return scales * relative / np.sqrt(np.mean(relative**2)), is_unlike


def _read_gains(
    regression: Regression,
    template: Array,
    scales: Array,
    whiten: Array,
    filters: Array,
    variances: Array,
) -> tuple[Array, Array, Array]:
    """Return each segment's white gains, whether it has failed, and whether it has no artifact."""
    cut, shape = regression.cut, regression.energy.shape
    gains = np.empty((*shape, len(filters)), np.float32)
    failed, absent = np.zeros((2, *shape), bool)
    whiten32 = whiten.astype(np.float32)
    design, reading = cut.design.regressors, (filters @ whiten.T).astype(np.float32)
    noise = np.where(cut.is_present, 1.0, np.inf)

    def read_group(group: slice) -> None:
        gains[group] = cut.read(regression.channels[group], reading)
        gains[group] -= design.T @ (template[group] @ reading.T)
        gains[group] /= scales[group, None, None].astype(np.float32)
        is_outlier = regression.energy[group] > OUTLIER_RATIO * regression.usual[group, None]
        for channel, is_own in enumerate(is_outlier & cut.is_present, group.start):
            own_noise = noise.copy()
            if len(rows := np.flatnonzero(is_own)):
                own_noise[rows] = judge_outliers(channel, rows)
            mend_gains(gains[channel], own_noise, variances)

    def judge_outliers(channel: int, rows: Array) -> Array:
        """Mark those that have failed or are absent, and return the noise in their gains."""
        segments = cut.segments(regression.channels[channel], rows)
        expected = design[:, rows].T @ template[channel]
        white = (segments - expected) / np.float32(scales[channel]) @ whiten32
        total = np.sum(white**2, axis=1)
        explained = np.sum(gains[channel, rows] ** 2, axis=1)
        excess = (total - explained) / max(1, cut.length - len(filters))
        size = np.sum(expected**2, axis=1)
        is_clear = (size > _CLEAR_TEMPLATE * regression.usual[channel]) & cut.has_slice[rows]
        is_scaled = np.abs(np.sum(segments * expected, axis=1) - size) > _FAILED_GAIN * size
        is_unlike = is_clear & is_scaled & (regression.energy[channel, rows] > _FAILED_SHARE * size)
        failed[channel, rows] = is_unlike
        absent[channel, rows] = is_clear & (np.sum(segments**2, axis=1) < _ABSENT_SHARE * size)
        return np.where(is_unlike, np.inf, np.maximum(excess / 2, 1))

    for_chunks(read_group, len(scales), cut.group_size)
    return gains, failed, absent
