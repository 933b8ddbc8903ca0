"""The test of whether a rhythm in the EEG is the heart's, and not the brain's or a machine's.

Epileptiform discharges can repeat as regularly as a heartbeat. No single sign tells them from a
pulse artifact, so several are added up as log odds. The test is this package's own; see "Is it the
heart?" in ``docs/methods/beats.md``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import hilbert
from scipy.signal.windows import tukey
from scipy.special import gammaincc

from ..._physiology import BREATHING_BAND, LONGEST_CYCLE
from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.filtering import bandpass
from ...dsp.masks import true_spans
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from ...linalg.whitening import whitener
from ..intervals import typical_period
from .validation import is_strictly_periodic

# The log odds of each sign are linear between the values of a pair, and constant beyond them. They
# were chosen by judgement, from the ranges that the signs have in two real recordings, and in
# simulated pulse artifacts and discharges with 1 to 30 channels.
#: The number of cycles in the waveform. Discharges have 0.6 to 1.1, and pulse artifacts 1.3 to 6.
_CYCLES = (0.9, 1.6)
_CYCLES_LOG_ODDS = (-3.0, 2.5)
#: The number of topographies, less the number that says nothing. Discharges have 1 or 2, and pulse
#: artifacts 3 to 11 if there are channels enough.
_SURPLUS_TOPOGRAPHIES = (-1.7, 1.7)
_TOPOGRAPHY_LOG_ODDS = (-2.5, 2.5)
#: That neutral number, for these numbers of channels.
_N_CHANNELS = (1, 5)
_NEUTRAL_TOPOGRAPHIES = (1.0, 2.7)
#: The surprise, -log p, of the strongest modulation at a rate of breathing.
_BREATHING_SURPRISE = (3.0, 10.0)
_BREATHING_LOG_ODDS = (-1.0, 3.0)
#: Weak topographies and breathing need many repeats to show. Their absence counts in full from this
#: many on, and in proportion below.
_AMPLE_REPEATS = 60
#: Repeats a minute. Spike-waves come at 150 to 240, which a heart at rest hardly reaches.
_RATES = (110.0, 160.0)
_RATE_LOG_ODDS = (0.0, -2.5)
#: The share of the time from the first repeat to the last in which the rhythm pauses.
_PAUSED_SHARES = (0.2, 0.6)
_PAUSE_LOG_ODDS = (0.0, -1.5)
#: The log odds of a fixed period, which a machine or a stimulus has, but also a paced heart.
_FIXED_PERIOD_LOG_ODDS = -2.0

#: The waveform is measured in this band in Hz, over this many cycles to each side but at most this
#: many seconds, with this padding for the filter. All were chosen by judgement.
_BAND = (1.5, 30.0)
_HALF_CYCLES = 0.65
_MAX_HALF_DURATION = 0.5
_FILTER_PADDING = 0.2
#: The largest numbers of repeats and of channels that are measured, which bound the cost.
_MAX_REPEATS = 80
_MAX_CHANNELS = 24
#: A repeat is down-weighted if it deviates by more than this multiple of the median power.
_OUTLIER_RATIO = 2
#: The waveform ends where its power, smoothed with this SD in seconds, falls below this share of
#: the peak. Both were chosen by judgement.
_POWER_SMOOTHING = 0.02
_END_POWER = 0.02
#: The train has skipped a repeat if the waveform's peak, taken over this many seconds to each side,
#: recurs after more than this many seconds with this share of its size. Chosen by judgement.
_PEAK_HALF_DURATION = 0.04
_SHORTEST_REPEAT = 0.14
_MIN_RECURRENCE = 0.8
#: The tapered share of the waveform when its spectrum is taken.
_TAPER = 0.2
#: A topography counts if it has this share of the power of the strongest, after this multiple of
#: the largest power that noise gives has been subtracted. Both were chosen by judgement.
_MIN_TOPOGRAPHY_POWER = 0.02
_NOISE_MARGIN = 1.3
#: Breathing is sought in blocks of about this many seconds, in which its rate is taken as constant,
#: in steps of this many Hz, and from this many values to this many. All were chosen by judgement.
_BREATHING_BLOCK = 30.0
_BREATHING_STEP = 0.01
_MIN_BREATHING_VALUES = 12
_MAX_BREATHING_VALUES = 240
#: An interval whose logarithm is further than this from the period's is ectopic, and left out.
_ECTOPIC_DEVIATION = 0.25


@dataclass(frozen=True)
class RhythmSigns:
    """What is measured of a rhythm to tell whether it is the heart's.

    Attributes
    ----------
    n_repeats : int
        The number of repeats.
    rate : float
        Repeats a minute.
    n_cycles : float
        The duration of the waveform times its mean frequency. A pulse artifact rings.
    n_topographies : int
        The number of independent topographies in the waveform. A pulse artifact has many.
    n_channels : int
        The number of independent channels.
    breathing : float
        The surprise, -log p, of a modulation of the intervals or sizes at a rate of breathing.
    paused_share : float
        The share of its time in which the rhythm pauses. A heart does not.
    has_fixed_period : bool
        Whether it is as regular as a machine.
    """

    n_repeats: int
    rate: float
    n_cycles: float
    n_topographies: int
    n_channels: int
    breathing: float
    paused_share: float
    has_fixed_period: bool

    def _log_odds_by_sign(self) -> dict[str, float]:
        """Return each sign's log odds for the heart, by what a negative value says in words."""
        neutral = np.interp(self.n_channels, _N_CHANNELS, _NEUTRAL_TOPOGRAPHIES)
        surplus = self.n_topographies - neutral
        richness = np.interp(surplus, _SURPLUS_TOPOGRAPHIES, _TOPOGRAPHY_LOG_ODDS)
        breathing = np.interp(self.breathing, _BREATHING_SURPRISE, _BREATHING_LOG_ODDS)
        sufficiency = min(1, self.n_repeats / _AMPLE_REPEATS)
        topographies = "one topography" if self.n_topographies == 1 else "few topographies"
        return {
            "is brief and hardly rings": np.interp(self.n_cycles, _CYCLES, _CYCLES_LOG_ODDS),
            f"has {topographies}": max(richness, sufficiency * richness),
            "does not follow breathing": max(breathing, sufficiency * breathing),
            "is fast for a heart": np.interp(self.rate, _RATES, _RATE_LOG_ODDS),
            "comes and goes": np.interp(self.paused_share, _PAUSED_SHARES, _PAUSE_LOG_ODDS),
            "is as regular as a machine": _FIXED_PERIOD_LOG_ODDS * self.has_fixed_period,
        }

    @property
    def log_odds(self) -> float:
        """The log odds that the rhythm is the heart's."""
        return float(sum(self._log_odds_by_sign().values()))

    @property
    def is_cardiac(self) -> bool:
        """Whether the signs favour the heart."""
        return self.log_odds > 0

    @property
    def objections(self) -> list[str]:
        """The signs that speak against the heart, each a phrase that can follow "it"."""
        return [phrase for phrase, log_odds in self._log_odds_by_sign().items() if log_odds < 0]


def measure_signs(decimated: DecimatedData, samples: Array) -> RhythmSigns:
    """Measure the rhythm whose repeats lie at ``samples``."""
    sfreq = decimated.timeline.sfreq
    times = samples / sfreq
    period = typical_period(times)
    half = round(min(_HALF_CYCLES * period, _MAX_HALF_DURATION) * sfreq)
    padding = round(_FILTER_PADDING * sfreq)
    first = max(0, (len(samples) - _MAX_REPEATS) // 2)
    # Successive repeats span the least time, in which the head is least likely to have turned.
    measured = samples[first : first + _MAX_REPEATS]
    channels = subsample(decimated.data, _MAX_CHANNELS)
    repeats = Windows(measured, -half - padding - 1, half + padding + 1).cut(channels)
    # Differences flatten the spectrum, so that the slow waves do not decide every sign.
    repeats = np.diff(bandpass(repeats, sfreq, *_BAND)[..., padding:-padding])
    mean, errors = _mean_and_errors(repeats)
    n_topographies, n_channels = _count_topographies(mean, errors)

    first_times = times[: _MAX_BREATHING_VALUES + 1]
    intervals = np.diff(first_times)
    is_sinus = np.abs(np.log(intervals / period)) < _ECTOPIC_DEVIATION
    sizes = np.einsum("cel,cl->e", repeats, mean)
    breathing = max(
        _breathing_surprise(first_times[1:][is_sinus], intervals[is_sinus]),
        _breathing_surprise(measured / sfreq, sizes),
    )
    good_before = np.cumsum(decimated.timeline.good).take(samples.astype(int), mode="clip")
    good_intervals = np.diff(good_before) / sfreq
    paused = good_intervals[good_intervals > LONGEST_CYCLE].sum() / max(good_intervals.sum(), 1)
    return RhythmSigns(
        n_repeats=len(samples),
        rate=60 / period * (2 if _skips_repeats(repeats, mean, sfreq) else 1),
        n_cycles=_count_cycles(mean, errors, sfreq),
        n_topographies=n_topographies,
        n_channels=n_channels,
        breathing=breathing,
        paused_share=float(paused),
        has_fixed_period=is_strictly_periodic(times),
    )


def _mean_and_errors(repeats: Array) -> tuple[Array, Array]:
    """Return a robust mean, and each repeat's share of its error, whose powers add up to it."""
    power = np.sum((repeats - repeats.mean(1, keepdims=True)) ** 2, axis=(0, 2)) + 1e-30
    weights = np.minimum(1, _OUTLIER_RATIO * np.median(power) / power)
    weights = (weights / weights.sum()).astype(np.float32)
    mean = np.einsum("cel,e->cl", repeats, weights)
    return mean, (repeats - mean[:, None]) * weights[:, None]


def _skips_repeats(repeats: Array, mean: Array, sfreq: float) -> bool:
    """Return whether the waveform's peak recurs within a cycle, unseen by the train."""
    half = round(_PEAK_HALF_DURATION * sfreq)
    peak = int(np.argmax(np.sum(mean**2, axis=0)[half:-half]))
    probe = mean[:, peak : peak + 2 * half + 1]
    products = np.tensordot(probe, repeats, (0, 0))
    n_shifts = repeats.shape[2] - 2 * half
    matches = sum(part[:, lag : lag + n_shifts] for lag, part in enumerate(products))
    is_far = np.abs(np.arange(n_shifts) - peak) > _SHORTEST_REPEAT * sfreq
    typical = np.median(maximum_filter1d(matches, half + 1), axis=0)  # the repeats are not even
    return bool(typical[is_far].max(initial=0) > _MIN_RECURRENCE * typical[peak])


def _count_topographies(mean: Array, errors: Array) -> tuple[int, int]:
    """Return the number of singular values of the whitened mean that count, and of channels."""
    flat = errors.reshape(len(errors), -1).astype(float)
    whitening, _ = whitener(flat @ flat.T)
    if not len(whitening):
        return 1, 1
    powers = np.linalg.svd(whitening @ mean, compute_uv=False) ** 2
    # The edge of the Marchenko-Pastur law, if every second sample is independent.
    noise = (1 + np.sqrt(2 * len(whitening) / mean.shape[1])) ** 2
    powers -= _NOISE_MARGIN * noise
    return max(1, int(np.sum(powers > max(0, _MIN_TOPOGRAPHY_POWER * powers[0])))), len(whitening)


def _count_cycles(mean: Array, errors: Array, sfreq: float) -> float:
    """Return the equivalent duration of the waveform around its peak, times its mean frequency."""
    errors = errors.reshape(-1, mean.shape[1])
    # The analytic signal has twice the power of the real one.
    power = np.sum(np.abs(hilbert(mean)) ** 2, axis=0) - 2 * np.sum(errors**2, axis=0)
    peak = np.argmax(power)
    if power[peak] <= 0:
        return 0.0
    smoothed = gaussian_filter1d(power, _POWER_SMOOTHING * sfreq)
    spans = true_spans(np.maximum(smoothed, power) > _END_POWER * power[peak])
    power = power[slice(*spans[np.searchsorted(spans[:, 1], peak, "right")])]
    duration = power.sum() ** 2 / np.sum(power**2)

    taper = tukey(mean.shape[1], _TAPER).astype(np.float32)
    signal, noise = (np.sum(np.abs(fft.rfft(x * taper)) ** 2, axis=0) for x in (mean, errors))
    spectrum = np.maximum(signal - noise, 1e-30)
    return float(duration * np.average(fft.rfftfreq(mean.shape[1]), weights=spectrum))


def _breathing_surprise(times: Array, values: Array) -> float:
    """Return -log p of the highest peak of a periodogram in the band of breathing.

    The values are replaced by their ranks. If they are independent, each block's periodogram is
    about exponentially distributed, and the sum over the blocks has a gamma distribution.
    """
    if len(values) < _MIN_BREATHING_VALUES:
        return 0.0
    freqs = np.arange(*BREATHING_BAND, _BREATHING_STEP)
    duration = len(times) * typical_period(times)
    n_blocks = int(np.clip(duration / _BREATHING_BLOCK, 1, len(values) // _MIN_BREATHING_VALUES))
    periodogram = np.zeros(len(freqs))
    for block in np.array_split(np.arange(len(values)), n_blocks):
        ranks = values[block].argsort().argsort().astype(float)
        ranks -= ranks.mean()
        spectrum = np.exp(2j * np.pi * np.outer(freqs, times[block])) @ ranks
        periodogram += np.abs(spectrum) ** 2 / (ranks @ ranks + 1e-30)
    n_independent = max(1.0, np.ptp(freqs) * duration / n_blocks)
    return float(-np.log(2 * n_independent * gammaincc(n_blocks, periodogram.max()) + 1e-300))
