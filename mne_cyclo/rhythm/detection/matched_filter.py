"""Step 3, the matched filter: correlate prewhitened signals with a template (Turin 1960).

For components ``z`` and a template ``s``, the output at sample ``t`` is the sum of
``s[c, k] * z[c, t + k]`` over components ``c`` and lags ``k``, which count from the middle of the
template. It is expressed in standard deviations (SDs) of the local background.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.fir import correlate
from ...dsp.products import mix
from ...dsp.robust import row_medians
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from ..intervals import typical_period
from .prewhitening import EEG_BAND, prewhiten

#: A template reaches this many periods to each side, so that it covers one cycle. Empirical.
_TEMPLATE_HALF_CYCLES = 0.55
#: The limit of that reach in seconds. Empirical.
_MAX_TEMPLATE_HALF_DURATION = 0.5
#: For that reach, the period is at most this multiple of this quantile of the intervals. Empirical.
_MAX_PERIOD_TO_SHORT = 1.2
_SHORT_INTERVAL_QUANTILE = 0.2
#: The tapered fraction of the Tukey window that is applied to a template. Empirical.
TEMPLATE_TAPER = 0.3
#: The largest number of beats in a template. Chosen by judgement, to bound the cost.
_MAX_AVERAGED_BEATS = 200
#: The largest number of singular components of a template that are used. Empirical.
_MAX_TEMPLATE_RANK = 8
#: If there are more, a singular value below this multiple of their median is noise. Empirical.
_MIN_SINGULAR_VALUE_RATIO = 1.5
#: The local power is averaged twice over this many seconds, about one cycle. Empirical.
_POWER_WINDOW = 1.1
#: The SD of the background is estimated in blocks of this many seconds. Empirical.
_BACKGROUND_BLOCK = 4.0
#: The median absolute value of a standard normal variable.
_NORMAL_MEDIAN_ABSOLUTE = 0.6745
#: The lowest SD of the background, as a fraction of the output's RMS. Chosen by judgement, for flat
#: stretches and for synthetic signals without noise.
_MIN_BACKGROUND = 0.15


class MatchedFilter:
    """Prewhitened signals, from which templates are averaged and with which they are correlated.

    Parameters
    ----------
    z : ndarray, shape (rank, n_samples)
        White components, zero where not ``good``.
    good : ndarray of bool, shape (n_samples,)
        The samples to use.
    sfreq : float
        Sampling rate in Hz.
    visibility : ndarray, shape (n_samples,) | None
        As ``prewhiten`` returns it. None takes every good sample as fully visible.
    """

    def __init__(
        self, z: Array, good: Array, sfreq: float, visibility: Array | None = None
    ) -> None:
        self.z = z
        self.good = good
        self.sfreq = sfreq
        self.visibility = good if visibility is None else visibility

    @classmethod
    def from_channels(
        cls, decimated: DecimatedData, band: tuple[float, float] = EEG_BAND
    ) -> "MatchedFilter":
        """Prewhiten channels within a band in Hz, and return their matched filter."""
        timeline = decimated.timeline
        z, visibility = prewhiten(decimated.data, timeline.good, timeline.sfreq, band)
        return cls(z, timeline.good, timeline.sfreq, visibility)

    def template(self, samples: Array, centre: bool = True, period: float | None = None) -> Array:
        """Return the tapered mean of about one cycle around the beats at ``samples``.

        Its shape is (rank, n_lags), with an odd number of lags. With ``centre``, the window moves
        to where the mean has most energy; otherwise the beats are at its middle. The ``period`` in
        seconds is needed only if the beats are not successive ones.
        """
        period = period or _undisturbed_period(samples / self.sfreq)
        half = round(min(_TEMPLATE_HALF_CYCLES * period, _MAX_TEMPLATE_HALF_DURATION) * self.sfreq)
        n_lags = 2 * half + 1
        reach = 2 * half if centre else half
        windows = Windows(subsample(samples, _MAX_AVERAGED_BEATS), -reach, reach + 1)
        mean = windows.mean(self.z, self.good)
        if centre:
            energy = np.convolve(np.sum(mean**2, 0), np.hanning(n_lags), "valid")
            first = int(np.argmax(energy))
            mean = mean[:, first : first + n_lags]
        return mean * tukey(n_lags, TEMPLATE_TAPER).astype(np.float32)

    def match(self, template: Array) -> Array:
        """Return the output of the filter for a template, in SDs of the local background."""
        patterns, waveforms = _low_rank_factors(template)
        projected = mix(patterns.T, self.z)
        output = correlate(projected, waveforms)

        # Divide by the local amplitude where it is high, or a burst of any shape would match well.
        width = int(_POWER_WINDOW * self.sfreq) | 1
        power = np.einsum("ct,ct->t", projected, projected).astype(float)
        power = np.maximum(uniform_filter1d(uniform_filter1d(power, width), width), 0)
        amplitude = np.sqrt(np.maximum(power, np.median(power[self.good])) + 1e-30)
        output = output / amplitude
        return output / self._background_sd(output)

    def without_beats(self, *trains: Array) -> "MatchedFilter":
        """Return the matched filter of the residual, once each train has lost its mean cycle."""
        residual = self.z.astype(np.float32, order="C")
        for samples in trains:
            half = int(np.ceil(typical_period(samples / self.sfreq) * self.sfreq / 2))
            windows = Windows(samples, -half, half)
            windows.add_to(residual, -windows.mean(residual, self.good))
        residual *= self.good
        return MatchedFilter(residual, self.good, self.sfreq, self.visibility)

    def cropped(self, span: slice) -> "MatchedFilter":
        """Return the matched filter of a span of samples."""
        return MatchedFilter(self.z[:, span], self.good[span], self.sfreq, self.visibility[span])

    def _background_sd(self, output: Array) -> Array:
        """Estimate the SD at each sample from the median absolute value, which ignores peaks."""
        good_samples = np.flatnonzero(self.good)
        size = min(int(_BACKGROUND_BLOCK * self.sfreq), len(good_samples))
        blocks = good_samples[: len(good_samples) // size * size].reshape(-1, size)
        sds = row_medians(np.abs(output[blocks])) / _NORMAL_MEDIAN_ABSOLUTE
        rms = np.sqrt(np.mean(output[good_samples] ** 2))
        sds = np.maximum(sds, _MIN_BACKGROUND * rms + 1e-30)
        return np.interp(np.arange(len(output)), blocks[:, size // 2], sds)


def _undisturbed_period(times: Array) -> float:
    """Return the typical period, or less if many beats come early and would enter a template."""
    intervals = np.diff(times)
    short = np.quantile(intervals, _SHORT_INTERVAL_QUANTILE) if len(intervals) else np.inf
    return min(typical_period(times), _MAX_PERIOD_TO_SHORT * short)


def _low_rank_factors(template: Array) -> tuple[Array, Array]:
    """Return spatial patterns and waveforms whose product is the template, less its noise."""
    left, singular_values, right = np.linalg.svd(template, full_matrices=False)
    threshold = 0.0
    if len(singular_values) > _MAX_TEMPLATE_RANK:
        threshold = min(singular_values[0], _MIN_SINGULAR_VALUE_RATIO * np.median(singular_values))
    keep = singular_values >= threshold
    patterns = (left * singular_values)[:, keep]
    return patterns[:, :_MAX_TEMPLATE_RANK], right[keep][:_MAX_TEMPLATE_RANK]
