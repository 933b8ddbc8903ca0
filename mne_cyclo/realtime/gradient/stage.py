"""The causal removal of the gradient artifact, a few milliseconds at a time.

A clock predicts the phase within the volume, and the template of ``volume_template`` is read at
that phase. The gains of its principal waveforms are measured far above the EEG's band, and follow
the head. Where the prediction fails, nothing is subtracted, the samples are flagged, and
``scanner_clock`` seeks the timing anew. docs/methods/live.md describes the method.
"""

import copy
from collections import deque

import numpy as np

from ..._compile import compiled
from ..._typing import Array
from ..faults import NO_DATA, Fault, hold
from ..fifo import Fifo
from ..jobs import Job, advance, finish
from .template import N_TAPS, VolumeMean, interpolate
from .timing import latest_scan, locate, whole_volumes

# These values were chosen by judgement, and checked on simulated scans and on the FMRIB recording.
# Times are in seconds.

#: The time that is processed at once.
_HOP = 0.004
#: The time that is kept, in which a new sequence must show three volumes.
_HISTORY = 20.0
#: A hop is loud if its differences have this many times their power without scanning.
_LOUD = 100.0
#: Subtraction starts if it leaves less than the first share of the template's energy, and stops if
#: it leaves more than the second.
_GOOD_FIT = 0.1
_BAD_FIT = 0.5
#: In a quiet moment of the sequence, it stops only if this share of the usual energy is left.
_NEGLIGIBLE_MISFIT = 0.02
#: A volume is learned from if the prediction failed in less than this share of it.
_MAX_FAILED_SHARE = 0.05
#: The flag lasts this long after a failure, so that it spans the quiet moments of a slice.
_FLAG_SECONDS = 0.15
#: It also lasts until the template has this many volumes. With fewer, it holds too much of the EEG.
_MIN_VOLUMES = 5
#: The memory of the waveforms' gains, and the prior SD of each.
_GAIN_MEMORY = 0.3
_GAIN_SD = 0.02
#: A known sequence is sought in this much of the latest data, and this often.
_LOCATE_SECONDS = 0.3
_LOCATE_EVERY = 0.1
#: A new one is sought this often. A scan has ended after this much silence, more than any pause.
_SEARCH_EVERY = 1.0
_END_OF_SCAN = 8.0
#: Two periods that differ by less than this many samples are those of one sequence.
_SAME_PERIOD = 0.5
#: The volume markers that are remembered.
_N_MARKERS = 64
#: The gains are fitted to differences that have passed this band-pass. It leaves almost no EEG, and
#: little from near the Nyquist frequency, where the template cannot be interpolated.
_BAND_PASS = np.convolve([1, -1], np.poly(-np.ones(6)) / 2**5).astype(np.float32)
#: It needs this many earlier samples.
_N_EARLIER = len(_BAND_PASS)


def gradient_hop(sfreq: float) -> int:
    """Return the samples that are processed at once. A sample waits for the rest of its hop."""
    return max(1, round(_HOP * sfreq))


class GradientStage:
    """Cleans samples of shape (n_times, n_channels), whose first has the number ``first``.

    ``quiet_sds`` is the SD of each channel's differences without scanning. ``known`` is the
    sequence of the calibration, if any, in units of those SDs.

    Attributes
    ----------
    is_learning : bool
        Whether the template adapts.
    markers : deque of int
        The samples of the volume markers that are still to come. The caller adds to it.
    """

    def __init__(
        self, quiet_sds: Array, known: VolumeMean | None, sfreq: float, first: int
    ) -> None:
        n_channels = len(quiet_sds)
        self._sds = quiet_sds
        self._sfreq = sfreq
        self._hop = gradient_hop(sfreq)
        self._data = Fifo(n_channels, start=first)
        self._flags = Fifo(n_channels, np.uint8, first)
        self._ring = np.zeros((round(_HISTORY * sfreq), n_channels), np.float32)
        self._previous = np.zeros(n_channels)
        self._last_output = np.zeros(n_channels)
        self._last_fault = np.full(n_channels, first - 1)
        self._first = self._now = first
        self.markers: deque[int] = deque()
        self._past_markers: deque[int] = deque(maxlen=_N_MARKERS)
        self.is_learning = False

        self._is_subtracting = False
        self._last_loud = self._last_failure = self._last_search = self._last_locate = -(2**40)
        self._scan_start = self._failing_since = self._last_fit = self._last_restart = first
        self._n_failures = 0  # the hops that have failed since the last whole volume
        self._floors = np.zeros(n_channels, np.float32)
        self._job: Job | None = None
        self._volumes = copy.copy(known)
        # The table that is in force, with its clock, and the regression of its waveforms' gains.
        self._table: Array | None = None
        self._onset = self._period = 0.0
        self._n_volumes = 0
        self._products = np.empty((0, 0))
        if self._volumes is not None:
            finish(self._put_in_force(self._volumes))

    @property
    def is_scanning(self) -> bool:
        """Whether a gradient artifact is being subtracted."""
        return self._is_subtracting

    def __call__(self, x: Array, flags: Array) -> tuple[Array, Array]:
        """Return the cleaned samples that these complete, and their flags."""
        self._data.append(x)
        self._flags.append(flags)
        while self._now + self._hop <= self._data.stop:
            span = slice(self._now, self._now + self._hop)
            self._clean(self._data[span], self._flags[span])
            while self.markers and self.markers[0] < self._now:
                self._past_markers.append(self.markers.popleft())
            self._job = advance(self._job or self._next_job())
        out = self._data.pop_before(self._now)
        out_flags = self._flags.pop_before(self._now)
        hold(out, out_flags, self._last_output)
        return out, out_flags

    def _clean(self, x: Array, flags: Array) -> None:
        """Clean and flag one hop in place."""
        start = self._now
        self._now += len(x)
        _store(x, flags, self._sds, self._previous, self._last_fault, self._ring, start)
        is_good = self._last_fault < start - _N_EARLIER
        predicted = self._predict(start, self._now)
        loud, strong, fitting, failing = _votes(self._ring, start, predicted, is_good, self._floors)
        if loud:
            if start - self._last_loud > _END_OF_SCAN * self._sfreq:
                self._scan_start = start
            self._last_loud = start
        was_subtracting = self._is_subtracting
        self._is_subtracting = not failing and (was_subtracting or (strong and fitting))
        if self._is_subtracting and start - self._last_fit > _LOCATE_EVERY * self._sfreq:
            self._last_restart = start
        if (loud or was_subtracting) and not self._is_subtracting:
            if start - self._last_failure > _SEARCH_EVERY * self._sfreq:
                self._failing_since = start
            self._last_failure = start
            self._n_failures += 1
        if self._is_subtracting:
            self._last_fit = start
            decay = np.exp(-len(x) / (_GAIN_MEMORY * self._sfreq))
            self._products *= decay
            _accumulate(self._products, self._ring, start, predicted, is_good)
            x -= _artifact(self._products, predicted[_N_EARLIER:], self._prior) * self._sds
        is_rough = self._is_subtracting and self._n_volumes < _MIN_VOLUMES
        if is_rough or start - self._last_failure < _FLAG_SECONDS * self._sfreq:
            flags |= np.uint8(Fault.GRADIENT)

    def _predict(self, start: int, stop: int) -> Array:
        """Read the table for some samples, and for ``_N_EARLIER`` before them."""
        if self._table is None:
            return np.zeros((stop - start + _N_EARLIER, len(self._sds)), np.float32)
        samples = np.arange(start - _N_EARLIER, stop)
        return interpolate(self._table, (samples - self._onset) * (len(self._table) / self._period))

    def _recent(self, start: int, channel: int) -> Array:
        return self._ring[:, channel].take(np.arange(start, self._now), mode="wrap")

    def _clearest_channel(self) -> int:
        """Return a channel with much artifact, but not the most, which may be a faulty one."""
        samples = np.arange(self._now - round(_LOCATE_SECONDS * self._sfreq), self._now)
        power = np.mean(self._ring.take(samples, axis=0, mode="wrap") ** 2, axis=0)
        return int(np.argsort(power)[3 * (len(power) - 1) // 4])

    def _next_job(self) -> Job | None:
        now = self._now
        is_failing = now - self._last_failure < _FLAG_SECONDS * self._sfreq
        if is_failing and now - self._last_loud < _FLAG_SECONDS * self._sfreq:
            waited = now - max(self._last_locate, self._failing_since, self._last_fit)
            if waited > _LOCATE_EVERY * self._sfreq:
                self._last_locate = now
                self._locate()
            if now - max(self._last_search, self._scan_start) > _SEARCH_EVERY * self._sfreq:
                self._last_search = now
                return self._search()
        volumes = self._volumes
        if volumes is not None and now > volumes.onset + volumes.period + N_TAPS:
            is_clean = (
                self._is_subtracting
                and self._n_failures * self._hop < _MAX_FAILED_SHARE * volumes.period
                and self._last_restart < volumes.onset
            )
            self._n_failures = 0
            if (
                self.is_learning
                and is_clean
                and now - volumes.onset < len(self._ring) - self._sfreq
            ):
                return self._learn(volumes)
            volumes.onset += volumes.period
        return None

    def _learn(self, volumes: VolumeMean) -> Job:
        yield from volumes.learn(self._ring, self._last_fault < volumes.onset - N_TAPS)
        yield from self._put_in_force(volumes)

    def _put_in_force(self, volumes: VolumeMean) -> Job:
        self._table = yield from volumes.tabulate()
        self._volumes = volumes
        self._onset = volumes.onset
        self._period = volumes.period
        self._n_volumes = volumes.count
        powers = np.einsum("pc,pc->c", volumes.mean, volumes.mean) / len(volumes.mean)
        self._floors = _NEGLIGIBLE_MISFIT * powers
        n_columns = self._table.shape[1]
        n_waveforms = n_columns - len(self._sds)
        # The quiet differences have a variance of 1, before the band-pass.
        self._prior = np.eye(n_waveforms) * np.sum(_BAND_PASS**2) / _GAIN_SD**2
        # The new waveforms need their own regression, which the latest data give at once.
        self._products = np.zeros((n_waveforms, n_columns))
        start = self._now - round(_GAIN_MEMORY * self._sfreq)
        if self._is_subtracting and self._last_failure < start:
            is_good = self._last_fault < start - _N_EARLIER
            _accumulate(self._products, self._ring, start, self._predict(start, self._now), is_good)

    def _locate(self) -> None:
        """Set the clock by matching the known template to the latest data."""
        volumes = self._volumes
        if volumes is None:
            return
        length = min(round(_LOCATE_SECONDS * self._sfreq), len(volumes.mean))
        start = max(self._now - length, self._scan_start)
        if self._past_markers and self._past_markers[-1] > self._now - 2 * volumes.period:
            expected_onset = float(self._past_markers[-1])
        else:
            is_new = self._failing_since - self._scan_start < length
            expected_onset = self._scan_start if is_new else self._onset
        channel = self._clearest_channel()
        stretch = len(volumes.mean) / volumes.period
        expected = (start - expected_onset) * stretch
        phase = locate(self._recent(start, channel), volumes.mean[:, channel], expected)
        if phase is not None:
            self._onset = volumes.onset = start - phase / stretch
            self._products[:] = 0

    def _search(self) -> Job:
        """Look for the slices in the latest data. If they are of a new sequence, learn it."""
        now = self._now
        margin = round(_SEARCH_EVERY * self._sfreq)
        start = max(self._scan_start - margin, now - len(self._ring) + margin, self._first)
        slope = self._recent(start, self._clearest_channel())
        markers = np.array(self._past_markers, float) - start
        scan = latest_scan(slope, markers[markers >= 0], self._sfreq)
        if scan is None or len(slope) - scan.stop > scan.pause + margin:
            return
        period, onset, count = whole_volumes(scan, len(slope), self._sfreq)
        is_known = abs(period - self._period) < _SAME_PERIOD
        if count < 2 or (is_known and now - self._failing_since < 2 * period + margin):
            return
        volumes = VolumeMean.empty(period, start + onset, len(self._sds))
        for _ in range(count):
            yield from volumes.learn(self._ring, self._last_fault < volumes.onset - N_TAPS)
        yield from self._put_in_force(volumes)
        self._failing_since = self._now


@compiled
def _store(
    x: Array, flags: Array, sds: Array, previous: Array, last_fault: Array, ring: Array, start: int
) -> None:
    """Write the scaled differences into the ring, with zeros where a sample holds no data."""
    for t in range(len(x)):
        row = ring[(start + t) % len(ring)]
        for c in range(len(row)):
            if flags[t, c] & NO_DATA:
                last_fault[c] = start + t
            row[c] = (x[t, c] - previous[c]) / sds[c] if last_fault[c] < start + t - 1 else 0
            previous[c] = x[t, c]


@compiled
def _votes(
    ring: Array, start: int, predicted: Array, is_good: Array, floors: Array
) -> tuple[bool, ...]:
    """Return whether in most channels the data are loud, the template is, it fits, and it fails."""
    n_times = len(predicted) - _N_EARLIER
    seen, expected, left = np.zeros((3, ring.shape[1]), np.float32)
    for t in range(n_times):
        row = ring[(start + t) % len(ring)]
        for c in range(len(row)):
            step = predicted[t + _N_EARLIER, c] - predicted[t + _N_EARLIER - 1, c]
            seen[c] += row[c] ** 2
            expected[c] += step**2
            left[c] += (row[c] - step) ** 2
    limit = _LOUD * n_times
    half = is_good.sum() / 2
    return (
        np.sum(is_good & (seen > limit)) > half,
        np.sum(is_good & (expected > limit)) > half,
        np.sum(is_good & (left < _GOOD_FIT * expected)) > half,
        np.sum(is_good & (left > np.maximum(_BAD_FIT * expected, limit) + n_times * floors)) > half,
    )


@compiled
def _accumulate(products: Array, ring: Array, start: int, predicted: Array, is_good: Array) -> None:
    """Add the band-passed waveforms' products with the residuals, then with themselves."""
    n_channels = ring.shape[1]
    n_times = len(predicted) - _N_EARLIER
    steps = predicted[1:] - predicted[:-1]
    for t in range(len(steps)):
        row = ring[(start + t + 1 - _N_EARLIER) % len(ring)]
        for c in range(n_channels):
            steps[t, c] = row[c] - steps[t, c] if is_good[c] else 0
    values = np.empty(predicted.shape[1], np.float32)
    for t in range(n_times):
        values[:] = 0
        for lag in range(len(_BAND_PASS)):
            step = steps[t + _N_EARLIER - 1 - lag]
            for c in range(len(values)):
                values[c] += _BAND_PASS[lag] * step[c]
        for k in range(len(products)):
            for c in range(len(values)):
                products[k, c] += values[n_channels + k] * values[c]


@compiled
def _artifact(products: Array, predicted: Array, prior: Array) -> Array:
    """Return the template plus its waveforms times their gains."""
    n_channels = products.shape[1] - len(products)
    gains = np.linalg.inv(products[:, n_channels:] + prior) @ products[:, :n_channels].copy()
    return predicted[:, :n_channels] + predicted[:, n_channels:].astype(np.float64) @ gains
