"""The causal removal of the gradient artifact, a few milliseconds at a time.

Each hop is compared with its prediction, and the lock decides whether that is subtracted. Between
hops, one piece of slower work is done: learning from the last volume or, while the prediction
fails, seeking the scanner's timing anew. docs/methods/live.md describes the method.
"""

import copy
from collections import deque
from collections.abc import Iterable

import numpy as np

from ..._typing import Array
from ...gradient.scans import Scan
from ..faults import Fault, hold
from ..fifo import Fifo
from ..jobs import Job, advance, finish
from .history import History
from .lock import NEVER, ScannerLock
from .prediction import GAIN_MEMORY, Predictor, vote_without_template
from .template import N_TAPS, VolumeMean
from .timing import alternates, is_scanner, latest_scan, locate, repeats, whole_volumes

# These values were chosen by judgement, and checked on simulated scans and on the FMRIB recording.
# Times are in seconds.

#: The time that is processed at once.
_HOP = 0.004
#: A volume is learned from if the prediction failed in less than this share of it.
_MAX_FAILED_SHARE = 0.05
#: The data are flagged until the template has this many volumes. Fewer hold too much of the EEG.
_MIN_VOLUMES = 5
#: A known sequence is sought in this much of the latest data, and this often.
_LOCATE_SECONDS = 0.3
_LOCATE_EVERY = 0.1
#: A new one is sought this often.
_SEARCH_EVERY = 1.0
#: Two periods that differ by less than this many samples are those of one sequence.
_SAME_PERIOD = 0.5
#: Once what is loud repeats but is no scanner, none is suspected for this long. That spans the
#: pauses between a stimulator's trains.
_NO_SCANNER_MEMORY = 60.0
#: A stimulator may run for hours. So the search then reads only this much, which takes a fifth of
#: the time, and the whole history this often.
_BRIEF_SEARCH = 4.0
_FULL_SEARCH_EVERY = 10.0
#: A template is learned anew after this many volumes in a row in which it has left much.
_MAX_POOR_VOLUMES = 3
#: The volume markers that are remembered.
_N_MARKERS = 64


def gradient_hop(sfreq: float) -> int:
    """Return the samples that are processed at once. A sample waits for the rest of its hop."""
    return max(1, round(_HOP * sfreq))


class GradientStage:
    """Cleans samples of shape (n_times, n_channels), whose first has the number ``first``.

    ``quiet_sds`` is the SD of each channel's differences without scanning. ``known`` is the
    sequence of the calibration, if any, in units of those SDs.
    """

    def __init__(
        self, quiet_sds: Array, known: VolumeMean | None, sfreq: float, first: int
    ) -> None:
        self._sds = quiet_sds
        self._sfreq = sfreq
        self._hop = gradient_hop(sfreq)
        self._data = Fifo(len(quiet_sds), start=first)
        self._flags = Fifo(len(quiet_sds), np.uint8, first)
        self._last_output = np.zeros(len(quiet_sds))
        self._coming_markers: deque[int] = deque()
        self._past_markers: deque[int] = deque(maxlen=_N_MARKERS)
        self._history = History(quiet_sds, sfreq, first)
        self._lock = ScannerLock(sfreq, first)
        self._is_learning = False
        self._job: Job | None = None
        self._last_locate = self._last_search = self._last_full_search = NEVER
        self._found_no_scanner = NEVER
        self._n_poor_volumes = 0
        self._volumes: VolumeMean | None = None
        self._predictor: Predictor | None = None
        if known is not None:
            finish(self._activate_template(copy.deepcopy(known)))

    @property
    def is_scanning(self) -> bool:
        """Whether a gradient artifact is being subtracted."""
        return self._lock.is_subtracting

    def start_learning(self) -> None:
        """Let the template adapt from now on."""
        self._is_learning = True

    def __call__(self, x: Array, flags: Array, markers: Iterable[int]) -> tuple[Array, Array]:
        """Return the cleaned samples that these complete, and their flags.

        ``markers`` are the numbers of those among them that mark a volume, in rising order.
        """
        self._data.append(x)
        self._flags.append(flags)
        self._coming_markers.extend(markers)
        stop = self._data.stop - len(self._data.data) % self._hop
        x, flags = self._data.pop_before(stop), self._flags.pop_before(stop)
        for start in range(0, len(x), self._hop):
            self._clean(x[start : start + self._hop], flags[start : start + self._hop])
            while self._coming_markers and self._coming_markers[0] < self._history.now:
                self._past_markers.append(self._coming_markers.popleft())
            self._job = advance(self._job or self._next_job())
        hold(x, flags, self._last_output)
        return x, flags

    def _clean(self, x: Array, flags: Array) -> None:
        """Clean and flag one hop in place."""
        history, lock, predictor = self._history, self._lock, self._predictor
        start = history.now
        history.append(x, flags)
        is_rough = False
        if predictor is None:
            lock.update(start, vote_without_template(history, start))
        else:
            predicted = predictor.predict(start, history.now)
            lock.update(start, predictor.vote(history, start, predicted))
            if lock.is_subtracting:
                predictor.fit_gains(history, start, predicted)
                artifact, leaves_much = predictor.artifact(history, start, predicted)
                x -= artifact * self._sds
                if leaves_much:
                    lock.note_residue(start)
                is_rough = predictor.n_volumes < _MIN_VOLUMES
        if is_rough or lock.is_doubtful:
            flags |= np.uint8(Fault.GRADIENT if self._suspects_scanner() else Fault.NOISY)

    def _suspects_scanner(self) -> bool:
        """Return whether what is loud may be a scanner. It may, until it proves to be a device."""
        oldest = self._history.now - _NO_SCANNER_MEMORY * self._sfreq
        return self._found_no_scanner < max(oldest, self._lock.last_held)

    def _next_job(self) -> Job | None:
        lock, now = self._lock, self._history.now
        if lock.needs_timing(now):
            waited = now - max(self._last_locate, lock.failing_since, lock.last_held)
            if waited > _LOCATE_EVERY * self._sfreq:
                self._last_locate = now
                self._locate_known_sequence()
            if now - max(self._last_search, lock.scan_start) > _SEARCH_EVERY * self._sfreq:
                self._last_search = now
                return self._search_for_new_sequence()
        volumes = self._volumes
        if volumes is not None and now > volumes.onset + volumes.period + N_TAPS:
            return self._end_volume(volumes)
        return None

    def _end_volume(self, volumes: VolumeMean) -> Job | None:
        """Learn from the volume that has ended or pass over it, and replace a poor template."""
        can_learn = self._is_learning and self._was_followed(volumes)
        is_poor = self._lock.n_residues * self._hop > _MAX_FAILED_SHARE * volumes.period
        self._n_poor_volumes = self._n_poor_volumes + 1 if is_poor else 0
        self._lock.start_volume()
        if self._n_poor_volumes >= _MAX_POOR_VOLUMES:
            volumes.skip()
            return self._search_for_new_sequence()
        if can_learn:
            return self._learn_next_volume(volumes)
        volumes.skip()
        return None

    def _was_followed(self, volumes: VolumeMean) -> bool:
        """Return whether the lock held in the volume that has ended, and the history has it."""
        lock, history = self._lock, self._history
        return (
            lock.is_subtracting
            and lock.n_failures * self._hop < _MAX_FAILED_SHARE * volumes.period
            and lock.held_since < volumes.onset
            and history.now - volumes.onset < len(history.ring) - self._sfreq
        )

    def _learn_next_volume(self, volumes: VolumeMean) -> Job:
        """Learn from one volume. If a young template turns out to alternate, give it up."""
        if volumes.count < _MIN_VOLUMES:
            start = max(self._lock.scan_start - N_TAPS, self._oldest_sample())
            slopes = self._history.since(start, self._clearest_channels())
            n_earlier = min(volumes.count, int((volumes.onset - start) / volumes.period))
            onset = volumes.onset - start - n_earlier * volumes.period
            if (yield from alternates(slopes, onset, volumes.period, n_earlier + 1)):
                self._volumes = self._predictor = None
                self._lock.let_go(self._history.now)
                return
        yield from self._learn(volumes, count=1)

    def _learn(self, volumes: VolumeMean, count: int) -> Job:
        """Learn from the next ``count`` volumes, and predict with the result."""
        history = self._history
        for _ in range(count):
            yield from volumes.learn(history.ring, history.is_good_from(volumes.onset - N_TAPS))
        yield from self._activate_template(volumes)

    def _activate_template(self, volumes: VolumeMean) -> Job:
        table = yield from volumes.tabulate()
        self._volumes = volumes
        self._predictor = predictor = Predictor(table, volumes, self._sfreq)
        # The new waveforms need their own regression, which the latest data give at once.
        start = self._history.now - round(GAIN_MEMORY * self._sfreq)
        if self._lock.has_held_from(start):
            predictor.fit_gains(self._history, start, predictor.predict(start, self._history.now))

    def _clearest_channels(self) -> Array:
        return self._history.clearest_channels(round(_LOCATE_SECONDS * self._sfreq))

    def _oldest_sample(self) -> int:
        """Return the first sample that the history will still hold when a job has ended."""
        history = self._history
        margin = round(_SEARCH_EVERY * self._sfreq)
        return max(history.now - len(history.ring) + margin, history.first)

    def _locate_known_sequence(self) -> None:
        """Set the clock by matching the template to the latest data."""
        volumes, predictor, lock = self._volumes, self._predictor, self._lock
        if volumes is None or predictor is None:
            return
        now = self._history.now
        length = min(round(_LOCATE_SECONDS * self._sfreq), len(volumes.mean))
        start = max(now - length, lock.scan_start)
        if self._past_markers and self._past_markers[-1] > now - 2 * volumes.period:
            expected_onset = float(self._past_markers[-1])
        else:
            is_new = lock.failing_since - lock.scan_start < length
            expected_onset = lock.scan_start if is_new else predictor.onset
        channel = self._clearest_channels()[0]
        stretch = len(volumes.mean) / volumes.period
        expected = (start - expected_onset) * stretch
        phase = locate(self._history.since(start, channel), volumes.mean[:, channel], expected)
        if phase is not None:
            onset = start - phase / stretch
            volumes.set_clock(onset)
            predictor.set_clock(onset)

    def _search_for_new_sequence(self) -> Job:
        """Look for a scanner in the latest data. If its sequence is new, learn it."""
        history, lock, sfreq = self._history, self._lock, self._sfreq
        margin = round(_SEARCH_EVERY * sfreq)
        start = max(lock.scan_start - margin, self._oldest_sample())
        if (
            self._suspects_scanner()
            or history.now - self._last_full_search > _FULL_SEARCH_EVERY * sfreq
        ):
            self._last_full_search = history.now
        else:
            start = max(start, history.now - round(_BRIEF_SEARCH * sfreq))
        slopes = history.since(start, self._clearest_channels())
        markers = np.array([at - start for at in self._past_markers if at >= start], float)
        scan = latest_scan(slopes[:, 0], markers, sfreq)
        yield
        is_running = scan is not None and len(slopes) - scan.stop <= scan.pause + margin
        if scan is not None and is_running and is_scanner(scan, slopes, markers, sfreq):
            self._found_no_scanner = NEVER
            yield
            if scan.is_regular:
                yield from self._learn_sequence(scan, slopes, start)
        elif len(markers):
            self._found_no_scanner = NEVER
        elif lock.last_held <= max(start, history.first) and repeats(slopes[:, 0], sfreq):
            self._found_no_scanner = history.now

    def _learn_sequence(self, scan: Scan, slopes: Array, start: int) -> Job:
        """Learn a scan that was found in ``slopes``, which begin at ``start``, if it is new."""
        lock, predictor = self._lock, self._predictor
        period, onset, count = whole_volumes(scan, len(slopes), self._sfreq)
        if (yield from alternates(slopes, onset, period, count)):
            period, count = 2 * period, count // 2
        is_known = predictor is not None and abs(period - predictor.period) < _SAME_PERIOD
        failed_for = start + len(slopes) - lock.failing_since
        if self._n_poor_volumes >= _MAX_POOR_VOLUMES:
            # The artifact has changed, perhaps within the first of those volumes.
            n_stale = max(0, count - (self._n_poor_volumes - 1))
            onset, count = onset + n_stale * period, count - n_stale
        elif is_known and failed_for < 2 * period + _SEARCH_EVERY * self._sfreq:
            return
        if count < 2:
            return
        self._n_poor_volumes = 0
        yield from self._learn(VolumeMean.empty(period, start + onset, len(self._sds)), count)
        lock.start_sequence(self._history.now)
