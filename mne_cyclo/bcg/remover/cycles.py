"""Cutting a recording into cardiac cycles at its own rate, and averaging them.

This serves the whole-band stage of ``BCGRemover``. The method is this package's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter
from scipy.signal.windows import hann

from ..._threads import for_each
from ..._typing import Array
from ...dsp.filtering import raised_cosine
from ...dsp.peaks import parabolic_peak_offsets
from ...dsp.subsampling import subsample
from ..alignment import MIN_BEATS

# Each constant was chosen by judgement, and checked on the data of benchmarks/cardiac_field.py.
#: The share of a beat interval that belongs to the next beat. It holds the P wave before an R peak,
#: and the QRS complex before the peak of a pulse artifact.
_SHARE_BEFORE = 0.45
#: The longest cycle, in seconds.
_MAX_CYCLE = 1.2
#: What is subtracted fades over this many seconds at the ends of a cycle.
_FADE = 0.02
#: Lines are sought above this frequency in Hz, which leaves out alpha waves, in this many cycles.
_MIN_LINE_FREQ = 15.0
_LINE_CYCLES = 48
#: A line has this many times the median power of the band of this many Hz around it.
_LINE_RATIO = 8.0
_LINE_SURROUND = 24.0
#: The spectrum has this step in Hz, and so many of its strongest lines are fitted.
_LINE_STEP = 0.5
_MAX_LINES = 6
#: Peaks under this share of the mean power are no lines. They lie beyond a low-pass filter's edge.
_LINE_FLOOR = 1e-4
#: The ridge of the fit of drift and lines, in samples. It matters only in a cut cycle.
_RIDGE = 1e-3
#: That fit spares the beat, or it would take the part of the QRS complex that lies on a line. Its
#: weight is this, and rises to 1 between these distances from the beat, in seconds.
_SPARED_WEIGHT = 0.01
_SPARED = (0.03, 0.2)
#: Power is measured every so many seconds, over twice that.
_POWER_STEP = 0.1
#: A moment has the full weight up to this many times the median power.
_POWER_LIMIT = 2.0


@dataclass(frozen=True)
class Cycles:
    """The samples around each beat. No sample belongs to two beats, and no cycle to two runs.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    lags : ndarray of int, shape (n_lags,)
        The lags from a beat's nearest sample.
    samples : ndarray of int, shape (n_beats, n_lags)
        The sample at each lag.
    fractions : ndarray, shape (n_beats,)
        How far each beat lies after its nearest sample, in samples.
    reach : ndarray, shape (n_beats, n_lags)
        1 where a beat's field is subtracted, fading to 0 towards the next cycle.
    valid : ndarray of bool, shape (n_beats, n_lags)
        The samples that may enter an estimate.
    lines : tuple of float
        The frequencies in Hz of the mains and other lines, which ``detrend`` takes out.
    """

    sfreq: float
    lags: Array
    samples: Array
    fractions: Array
    reach: Array
    valid: Array
    lines: tuple[float, ...] = ()

    @classmethod
    def around(
        cls, beats: Array, runs: Array, usable: Array, sfreq: float, period: float
    ) -> "Cycles":
        """Lay out the cycles of beats that are in order, in fractional samples.

        ``runs`` holds the start and stop of each beat's run, shape (n_beats, 2). ``usable`` marks
        the samples that may enter an estimate, and ``period`` is the typical interval in seconds.
        """
        length = min(period, _MAX_CYCLE) * sfreq
        lags = np.arange(-round(_SHARE_BEFORE * length), round((1 - _SHARE_BEFORE) * length))
        nearest = np.rint(beats).astype(int)
        intervals = np.where(np.diff(runs[:, 0]) == 0, np.diff(nearest), np.inf)
        starts = np.maximum(-_SHARE_BEFORE * np.r_[np.inf, intervals], lags[0] - 1)
        stops = np.minimum((1 - _SHARE_BEFORE) * np.r_[intervals, np.inf], lags[-1] + 1)
        depth = np.minimum(lags - starts[:, None], stops[:, None] - lags).astype(np.float32)
        samples = nearest[:, None] + lags
        is_own = (depth > 0) & (samples >= runs[:, :1]) & (samples < runs[:, 1:])
        samples = np.clip(samples, 0, len(usable) - 1)
        reach = raised_cosine(depth, 0, _FADE * sfreq) * is_own
        return cls(sfreq, lags, samples, beats - nearest, reach, is_own & usable[samples])

    @cached_property
    def is_covered(self) -> Array:
        """Whether each lag is valid in enough beats for a mean."""
        return self.valid.sum(0) >= MIN_BEATS

    @property
    def times(self) -> Array:
        """The lags in seconds."""
        return self.lags / self.sfreq

    def only(self, is_kept: Array) -> "Cycles":
        """Return cycles in which the other beats are neither averaged nor cleaned."""
        is_kept = is_kept[:, None]
        return replace(self, reach=self.reach * is_kept, valid=self.valid & is_kept)

    def cut(self, x: Array) -> Array:
        """Return the cycles of channels, shape (n_channels, n_beats, n_lags), 0 where not valid."""
        windows = x.take(self.samples, axis=-1)
        np.copyto(windows, 0, where=~self.valid)
        return windows

    def detrend(self, windows: Array) -> Array:
        """Take a straight line and the ``lines`` out of each cycle, in place, and return them."""
        basis, weighted, inverses = (part.astype(windows.dtype) for part in self._nuisance)

        def detrend_channel(channel: Array) -> None:
            channel -= np.einsum("bjk,bk->bj", inverses, channel @ weighted.T) @ basis
            channel *= self.valid

        for_each(detrend_channel, windows)
        return windows

    @cached_property
    def _nuisance(self) -> tuple[Array, Array, Array]:
        """The waveforms that ``detrend`` fits, the same weighted, and each inverse Gram matrix."""
        angles = 2 * np.pi * np.outer(self.lines, self.times)
        steady = np.vstack([np.ones(len(self.lags)), np.cos(angles), np.sin(angles)])
        # With a slope of its own, a line may drift in size and in frequency.
        basis = np.vstack([steady, steady * np.linspace(-1, 1, len(self.lags))])
        weighted = basis * np.maximum(raised_cosine(np.abs(self.times), *_SPARED), _SPARED_WEIGHT)
        products = (weighted[:, None] * basis).reshape(-1, len(self.lags))
        grams = (self.valid @ products.T).reshape(-1, len(basis), len(basis))
        # The offset has no ridge, since it can be thousands of times the signal.
        ridge = np.diag(np.r_[1e-12, np.full(len(basis) - 1, _RIDGE)])
        return basis, weighted, np.linalg.inv(grams + ridge)

    def detrended_mean(self, x: Array, weights: Array) -> Array:
        """Return ``mean_of(detrend(cut(x)), weights)``, with one channel's cycles held at a time.

        The mean is linear, so the trends are averaged by themselves, and subtracted from it.
        The weights are 0 where the cycles are not valid.
        """
        basis, weighted, inverses = self._nuisance
        weighted = np.ascontiguousarray(weighted.T)
        means = np.empty((len(x), len(self.lags)))
        products = np.empty((len(weights), len(basis), len(x)))
        for row, channel in enumerate(x):
            windows = self.cut(channel)
            means[row] = np.einsum("bl,bl->l", windows, weights)
            products[..., row] = windows @ weighted
        sizes = np.tensordot(inverses @ products, weights, (0, 0))
        return means - np.einsum("kcl,kl->cl", sizes, basis)

    def at_lags(self, at: Array) -> "Cycles":
        """Return the cycles at some indices of their lags."""
        samples, reach, valid = (
            part.take(at, 1) for part in (self.samples, self.reach, self.valid)
        )
        return replace(self, lags=self.lags[at], samples=samples, reach=reach, valid=valid)

    def subtract(self, x: Array, shapes: Array, gains: Array) -> None:
        """Subtract from each cycle of ``x`` its own sum of some shapes.

        ``shapes`` is (n_channels, n_shapes, n_lags), and ``gains`` is (n_beats, n_shapes).
        """
        for channel, own in zip(x, shapes, strict=True):
            waveforms = (gains @ own).astype(x.dtype, copy=False)
            waveforms *= self.reach
            np.subtract.at(channel, self.samples.ravel(), waveforms.ravel())


def without_flat(cycles: Cycles, x: Array) -> Cycles:
    """Leave out the beats around which all channels are constant, as when the leads are off."""
    is_pair = cycles.valid[:, 1:] & cycles.valid[:, :-1]
    is_kept: Array = is_pair.sum(1) == 0  # A bad span is cleaned like the rest.
    for channel in x:
        is_kept |= np.any(is_pair & (np.diff(channel[cycles.samples]) != 0), axis=1)
        if is_kept.all():
            return cycles
    return cycles.only(is_kept)


def with_lines(cycles: Cycles, x: Array) -> Cycles:
    """Return the cycles with the narrow spectral peaks of any channel as their ``lines``.

    The mains needs more than a test against chance: it can shift the beats, and so lock to them.
    """
    counts = cycles.valid.sum(1)
    fullest = subsample(np.flatnonzero(counts >= np.median(counts[counts > 0])), _LINE_CYCLES)
    some = replace(cycles, samples=cycles.samples[fullest], valid=cycles.valid[fullest])
    # One line at a time, so that its side lobes do not pass for others.
    for _ in range(_MAX_LINES):
        line = _clearest_line(some.detrend(some.cut(x)), some)
        if line is None:
            break
        some = replace(some, lines=(*some.lines, line))
    return replace(cycles, lines=some.lines)


def _clearest_line(windows: Array, cycles: Cycles) -> float | None:
    n_fft = fft.next_fast_len(round(cycles.sfreq / _LINE_STEP), real=True)
    taper = (cycles.valid[:, 1:] & cycles.valid[:, :-1]) * hann(len(cycles.lags) - 1)
    spectra = fft.rfft(np.diff(windows) * taper.astype(np.float32), n_fft)
    # A strong field hides a line in the cycles, and a line that is locked is not in their variance.
    power = np.vstack([np.mean(np.abs(spectra) ** 2, axis=1), spectra.var(1)]).astype(float)
    power += _LINE_FLOOR * power.mean(1, keepdims=True) + np.finfo(float).tiny
    size = round(_LINE_SURROUND / _LINE_STEP) | 1
    ratios = power / [median_filter(row, size, mode="mirror") for row in power]
    step = cycles.sfreq / n_fft
    is_far = np.arange(power.shape[1]) * step > _MIN_LINE_FREQ
    for line in cycles.lines:
        is_far &= np.abs(np.arange(power.shape[1]) * step - line) > 1 / np.ptp(cycles.times)
    is_peak = (power[:, 1:-1] > power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:])
    ratios = ratios[:, 1:-1] * (is_peak & is_far[1:-1])
    if ratios.max() < _LINE_RATIO:
        return None
    row, below = np.unravel_index(ratios.argmax(), ratios.shape)
    return float(below + 1 + parabolic_peak_offsets(*np.log(power[row, below : below + 3]))) * step


def mean_weights(windows: Array, cycles: Cycles) -> Array:
    """Return each beat's share in the mean at each lag, shape (n_beats, n_lags).

    Above a limit, a moment counts by the inverse of its power in the channel where that is most
    unusual. So discharges, pops and bursts of muscle have no say.
    """
    valid = cycles.valid.astype(np.float32)
    n_knots = max(2, round(np.ptp(cycles.times) / _POWER_STEP) + 1)
    knots = np.linspace(0, n_knots - 1, len(cycles.lags))
    triangles = np.maximum(1 - np.abs(knots[:, None] - np.arange(n_knots)), 0).astype(np.float32)
    counts = valid @ triangles
    is_pair = valid[:, 1:] * valid[:, :-1]
    means = mean_of(windows, normalized(valid))

    def powers(row: int) -> list[Array]:
        deviations = (windows[row] - means[row]) * valid
        # Differences show muscle and spikes, which slow waves would hide.
        return [deviations**2 @ triangles, (np.diff(deviations) * is_pair) ** 2 @ triangles[1:]]

    power = np.concatenate(for_each(powers, range(len(windows))))
    power /= np.maximum(counts, 1)
    tiny = np.finfo(np.float32).tiny
    power /= power.max(axis=(1, 2), keepdims=True) + tiny
    excess = np.max(power / (np.median(power[:, counts > 0], axis=1)[:, None, None] + 1e-12), 0)
    excess /= _POWER_LIMIT * np.median(excess[counts > 0]) + tiny
    return normalized(valid / (np.maximum(excess, 1) @ triangles.T))


def normalized(weights: Array) -> Array:
    """Scale weights of the shape (n_beats, n_lags) to a sum of 1 at each lag that has any."""
    totals = weights.sum(0)
    return weights / np.where(totals > 0, totals, 1)


def mean_of(windows: Array, weights: Array) -> Array:
    """Return the mean cycle, shape (n_channels, n_lags), given weights that are ``normalized``."""
    return np.einsum("cbl,bl->cl", windows, weights)
