"""Grouping slices into volumes and scans, and timing them by the scanner's clock.

Most sequences pause briefly after each volume, which shows where volumes begin. Without such a
pause, markers tell, or else the small differences between slices, which repeat with the volume.
The timing model, one duration for a slice and one for a volume, follows van der Meer et al. (2010).

Unless a comment says otherwise, the thresholds were chosen by judgement and checked on the scans of
``simulation``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .._typing import Array
from ..dsp.filtering import block_means
from ..dsp.masks import true_spans
from ..dsp.windows import Windows
from .evidence import MAX_SLICE_DURATION
from .slices import MIN_SLICES, SliceTrain

#: Vibration that the gradients excite has died away after this many seconds.
RING_DOWN = 0.25
#: A pause that holds nothing but that, and a preparation pulse, is silent after this many seconds.
_SILENT_AFTER = 0.4
#: The shortest volume in seconds. The fastest usual multiband sequences take 0.3 s, and a slice
#: takes under 0.15 s.
MIN_REPETITION_TIME = 0.2
#: No volume's slices take longer than this many seconds.
_MAX_VOLUME_DURATION = 10.0
_MAX_SLICES = 128
#: Slices that are this many samples further apart than usual have a pause between them.
_MIN_PAUSE = 0.6
#: A quiet stretch ends a scan if it is longer than this many seconds, plus this many usual pauses.
_END_OF_SCAN = (1.0, 2.5)
#: A stretch is quiet if it has less than this share of the artifact's power.
_QUIET = 0.01
#: Volumes keep to a clock if their onsets are within this many samples of its ticks.
_CLOCK_TOLERANCE = 2.0
#: Aliasing biases a measured onset by a periodic function of its fraction, with so many harmonics.
_N_BIAS_HARMONICS = 3
#: Differences between slices that correlate this well from volume to volume show the volume.
_MIN_PATTERN_CORRELATION = 0.6
#: One excitation has at most so many echoes, and their differences correlate this well.
_MAX_ECHOES = 6
_MIN_ECHO_CORRELATION = 0.9
#: A shorter pattern than this may be the beat of the slices with the mains or the sampling.
_MIN_PATTERN_SLICES = 8
#: At no other lag may they reach this share of that.
_MAX_OTHER_CORRELATION = 0.8


@dataclass(frozen=True)
class Scan:
    """One uninterrupted scan. All times are in samples of the recording.

    Attributes
    ----------
    onsets : ndarray, shape (n_slices_in_all,)
        The fractional onset of every slice.
    volumes, positions : ndarray of int, shape (n_slices_in_all,)
        Each slice's volume, and its place in that volume. Both count from 0.
    slice_duration : float
        The time from one slice to the next.
    n_slices : int
        The slices in a volume. It is 1 if the volumes cannot be told from the slices.
    repetition_time : float
        The median time from one volume to the next.
    is_regular : bool
        False if the time between volumes varies, as with cardiac gating.
    tail : int
        How long after a volume's last slice the artifact may go on.
    has_volumes : bool
        False if what is cleaned as a volume may not be one of the scanner's.
    """

    onsets: Array
    volumes: Array
    positions: Array
    slice_duration: float
    n_slices: int
    repetition_time: float
    is_regular: bool
    tail: int
    has_volumes: bool = True

    @property
    def volume_onsets(self) -> Array:
        """When each volume began. That may be before the recording did."""
        first = np.flatnonzero(np.diff(self.volumes, prepend=-1))
        return self.onsets[first] - self.positions[first] * self.slice_duration

    @property
    def stop(self) -> float:
        """When the last slice ends."""
        return float(self.onsets[-1] + self.slice_duration)

    @property
    def pause(self) -> float:
        """The median time from the end of a volume's last slice to the next volume."""
        return self.repetition_time - self.n_slices * self.slice_duration


def group_into_scans(
    train: SliceTrain, slope: Array, markers: Array, may_toggle: bool, sfreq: float
) -> list[Scan]:
    """Split the slices of one sequence into scans.

    ``markers`` are a hint, and may be empty. If they ``may_toggle``, they may mark only every other
    volume.
    """
    excess = np.diff(train.onsets) - train.period
    tolerance = max(_MIN_PAUSE, 5 * np.median(np.abs(excess)))
    pauses = excess[excess > tolerance]
    is_paused = len(pauses) >= 3 and (
        len(train.onsets) * train.period < _MAX_VOLUME_DURATION * sfreq * (len(pauses) + 1)
    )
    longest = _END_OF_SCAN[0] * sfreq + _END_OF_SCAN[1] * (np.median(pauses) if is_paused else 0)
    ends = []
    for index in np.flatnonzero(excess > longest):
        between = slope[int(train.onsets[index] + train.period) : int(train.onsets[index + 1])]
        # Flat or wild data are a fault of this channel, during which the scan may have gone on.
        if 0 < np.quantile(between**2, 0.9) < _QUIET * train.power or (
            excess[index] > longest + _MAX_VOLUME_DURATION * sfreq
        ):
            ends.append(index + 1)
    return [
        _make_scan(onsets, train, tolerance, slope, markers, may_toggle, sfreq)
        for onsets in np.split(train.onsets, ends)
        if len(onsets) >= MIN_SLICES
    ]


def without_overlaps(scans: list[Scan]) -> list[Scan]:
    """Sort scans of several sequences by time, and settle those that lie within another.

    If the outer scan has slices there, the inner one is a fault of it, such as clipping. If it
    pauses there as after any volume, the inner one is a part of its sequence, such as labelling.
    Otherwise the outer one is two scans.
    """
    waiting = sorted(scans, key=lambda scan: scan.onsets[0])
    settled: list[Scan] = []
    while waiting:
        scan = waiting.pop(0)
        if settled and scan.onsets[0] < (outer := settled[-1]).onsets[-1]:
            before, after = np.searchsorted(outer.onsets, [scan.onsets[0], scan.onsets[-1]])
            gap = outer.onsets[after] - outer.onsets[before - 1] if before == after else 0
            if gap < outer.slice_duration + outer.pause + _CLOCK_TOLERANCE:
                continue
            settled[-1:] = _part(outer, slice(before))
            waiting = sorted(
                [*waiting, *_part(outer, slice(after, None))], key=lambda scan: scan.onsets[0]
            )
        settled.append(scan)
    return settled


def _part(scan: Scan, chosen: slice) -> list[Scan]:
    volumes = scan.volumes[chosen]
    if len(volumes) < MIN_SLICES:
        return []
    return [
        replace(
            scan,
            onsets=scan.onsets[chosen],
            volumes=volumes - volumes[0],
            positions=scan.positions[chosen],
        )
    ]


def _make_scan(
    onsets: Array,
    train: SliceTrain,
    tolerance: float,
    slope: Array,
    markers: Array,
    may_toggle: bool,
    sfreq: float,
) -> Scan:
    period = train.period
    run_starts = np.flatnonzero(np.r_[True, np.diff(onsets) - period > tolerance])
    run_lengths = np.diff(run_starts, append=len(onsets))
    usual = int(np.argmax(np.bincount(run_lengths, run_lengths)))
    has_pauses = np.sum(run_lengths == usual) >= 2 and usual * period < _MAX_VOLUME_DURATION * sfreq
    if has_pauses:
        n_slices = usual
        anchors = onsets[run_starts[run_lengths == usual]]
        repetition_time, is_regular = _repetition_time(anchors)
    else:
        n_slices, anchors = _volumes_by_markers(onsets, period, markers)
        if not n_slices:
            n_slices, anchors = _slices_by_pattern(onsets, period, slope), onsets[:1]
        elif may_toggle and n_slices == 2 * _slices_by_pattern(onsets, period, slope):
            n_slices //= 2
        steps = np.diff(onsets)
        period = float(np.mean(steps[np.abs(steps - period) <= tolerance]))
        repetition_time, is_regular = n_slices * period, True

    if is_regular:
        onsets, volumes, positions = _place_on_clock(
            onsets, anchors, period, n_slices, repetition_time, slope
        )
    else:
        volumes, positions = _count_from_starts(len(onsets), run_starts, n_slices)
    ends = onsets[positions == n_slices - 1] + period
    pause = repetition_time - n_slices * period if is_regular else RING_DOWN * sfreq
    tail = _tail(slope, ends, pause, train.power, sfreq) if has_pauses else 0
    scan = Scan(onsets, volumes, positions, period, n_slices, repetition_time, is_regular, tail)
    return replace(scan, has_volumes=_shows_volumes(scan, has_pauses, len(slope), sfreq))


def _shows_volumes(scan: Scan, has_pauses: bool, n_times: int, sfreq: float) -> bool:
    """Tell whether the artifact alone shows the scanner's volumes. Markers may still do so."""
    are_slices = scan.n_slices > 1 and scan.slice_duration < MAX_SLICE_DURATION * sfreq
    if not are_slices or scan.repetition_time < MIN_REPETITION_TIME * sfreq:
        return False
    if np.any(np.bincount(scan.volumes)[1:-1] != scan.n_slices):
        return False
    if has_pauses:  # A long pause that is not silent may hold a volume of its own.
        return scan.tail < max(_SILENT_AFTER * sfreq, scan.n_slices * scan.slice_duration / 2)
    # The pattern of the slices gives their number. Only the scan's start shows which comes first,
    # and its end must agree.
    is_cut_off = scan.stop + scan.slice_duration > n_times
    is_plain = scan.n_slices >= _MIN_PATTERN_SLICES
    ends_whole = is_cut_off or scan.positions[-1] == scan.n_slices - 1
    return bool(is_plain and scan.onsets[0] > scan.slice_duration and ends_whole)


def _repetition_time(starts: Array) -> tuple[float, bool]:
    """Return the time between volumes, some of which may be missing, and whether it is fixed."""
    intervals = np.diff(starts)
    usual = float(np.quantile(intervals, 0.4, method="lower"))
    counts = np.maximum(np.rint(intervals / usual), 1)
    fits = np.abs(intervals - counts * usual) < _CLOCK_TOLERANCE
    if fits.mean() < 0.7:
        return float(np.median(intervals)), False
    return float(intervals[fits].sum() / counts[fits].sum()), True


def _volumes_by_markers(onsets: Array, period: float, markers: Array) -> tuple[int, Array]:
    """Return the slices in a volume and the volumes' onsets by the markers, or 0 if they misfit."""
    markers = markers[(markers > onsets[0] - period) & (markers < onsets[-1] + period)]
    nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, markers)
    if len(markers) >= 3:
        offsets = markers - onsets[nearest]
        fits = np.abs(offsets - np.median(offsets)) < _CLOCK_TOLERANCE + 0.02 * period
        nearest = np.unique(nearest[fits])
        if len(nearest) >= 3 and fits.mean() > 0.6:
            counts = np.diff(nearest)
            usual = int(np.argmax(np.bincount(counts)))
            is_usual = counts == usual
            if usual > 1 and is_usual.mean() >= 0.5:
                return usual, onsets[nearest[np.r_[is_usual, False] | np.r_[False, is_usual]]]
    return 0, np.empty(0)


def _slices_by_pattern(onsets: Array, period: float, slope: Array) -> int:
    """Return after how many slices their differences repeat, or 1 if they do not.

    Each slice is excited at its own frequency, so its radio-frequency pulse leaves its own trace.
    """
    runs = true_spans(np.diff(onsets) < 1.5 * period)
    first, last = runs[np.argmax(np.diff(runs))]
    onsets = onsets[first : min(last, first + 16 * _MAX_SLICES)]
    if len(onsets) < 12:
        return 1
    rows = Windows(onsets, 0, round(period), 16).cut(slope[None])[0].astype(float)
    by_phase = np.polynomial.legendre.legvander(2 * (onsets % 1) - 1, 8)
    rows -= by_phase @ np.linalg.lstsq(by_phase, rows, rcond=1e-3)[0]
    slices = rows
    rows = np.diff(rows, axis=0)  # leaves out slow changes of the head's position
    rows /= np.maximum(np.linalg.norm(rows, axis=1) / np.median(np.linalg.norm(rows, axis=1)), 1)[
        :, None
    ]
    series = np.linalg.svd(rows[:, :: 1 + rows.shape[1] // 512], full_matrices=False)[0][:, :6].T
    n = series.shape[1]
    lags = np.arange(min(_MAX_SLICES, n // 3) + 1)
    correlations = fft.irfft(np.abs(fft.rfft(series, 2 * n)) ** 2)[:, lags] * n / (n - lags)
    for own, correlation in zip(series, correlations, strict=True):
        top = correlation[4:].max(initial=0)
        count = 4 + int(np.argmax(correlation[4:] > 0.9 * top)) if top else 1
        # A volume stands out from all other lags, which the echoes of a slice do not.
        others = correlation[(lags > 1) & (lags % count > 0)]
        if top > _MIN_PATTERN_CORRELATION and others.max(initial=0) < _MAX_OTHER_CORRELATION * top:
            pattern = own[: n // count * count].reshape(-1, count).mean(0)
            power = np.abs(fft.rfft(pattern)) ** 2
            if power.max() < 0.8 * power.sum():  # a single line is the mains, or a pump
                return count // 2 if _is_two_volumes(slices, count) else count
    # With no volume in sight, the echoes of a slice must still be told apart.
    echoes = np.flatnonzero(correlations[0, 2 : _MAX_ECHOES + 1] > _MIN_ECHO_CORRELATION)
    return 2 + int(echoes[0]) if len(echoes) else 1


def _is_two_volumes(slices: Array, count: int) -> bool:
    """Tell whether the halves of a pattern differ more than its slices do, as if they alternate."""
    if count % 2:
        return False
    halves = slices[: len(slices) // count * count].reshape(-1, 2, count // 2, slices.shape[1])
    pattern = halves.mean(0)
    return bool(pattern.mean(1).var(0).sum() > pattern.var(1).mean(0).sum())


def _count_from_starts(n_onsets: int, starts: Array, n_slices: int) -> tuple[Array, Array]:
    """Return each slice's volume and position, given the indices at which volumes start."""
    index = np.arange(n_onsets)
    latest = starts[np.maximum(np.searchsorted(starts, index, "right") - 1, 0)]
    positions = (index - latest) % n_slices
    if len(starts) > 1 and starts[1] < n_slices:  # it began before the recording
        positions[: starts[1]] += n_slices - starts[1]
    return np.cumsum(np.diff(positions, prepend=positions[0] - 1) <= 0), positions


def _place_on_clock(
    onsets: Array,
    anchors: Array,
    period: float,
    n_slices: int,
    repetition_time: float,
    slope: Array,
) -> tuple[Array, Array, Array]:
    """Return onsets, volumes and positions, by the time since a known volume.

    Slices are added where one channel has failed to show them, and at the ends of the recording.
    """
    anchor = anchors[np.searchsorted((anchors[1:] + anchors[:-1]) / 2, onsets)]
    if n_slices * period > repetition_time - _MIN_PAUSE:  # counting slices lets no error build up
        counts = np.r_[0, np.cumsum(np.rint(np.diff(onsets) / period))].astype(int)
        positions = (counts - counts[np.searchsorted(onsets, anchor)]) % n_slices
    else:
        since = (onsets - anchor + period / 2) % repetition_time
        positions = np.minimum(since // period, n_slices - 1).astype(int)

    def ticks(index: int, steps: Array) -> tuple[Array, Array]:
        volume, position = np.divmod(positions[index] + steps, n_slices)
        shift = volume * repetition_time + (position - positions[index]) * period
        return onsets[index] + shift, position

    added = [(onsets, positions)]
    for index in np.flatnonzero(np.diff(onsets) > 1.5 * period).tolist():
        gap = onsets[index + 1] - onsets[index]
        times, places = ticks(index, np.arange(1, int(gap / period) + 2))
        last = int(np.argmin(np.abs(times - onsets[index + 1])))
        if abs(times[last] - onsets[index + 1]) < 1:
            added.append((times[:last], places[:last]))
    # The search misses a slice that the recording cuts off, and may miss the one beside that.
    for index, steps in ((0, [-1, -2]), (len(onsets) - 1, [1, 2])):
        times, places = ticks(index, np.array(steps))
        if times[1] < 1 or times[1] + period > len(slope) - 2:
            is_scanned = np.logical_and.accumulate(
                [_is_as_loud(slope, time, onsets[index], period) for time in times]
            )
            added.append((times[is_scanned], places[is_scanned]))
    onsets, positions = (np.concatenate(parts) for parts in zip(*added, strict=True))
    order = np.argsort(onsets)
    onsets, positions = onsets[order], positions[order]
    is_new = (np.diff(positions) <= 0) | (np.diff(onsets) > repetition_time)
    return onsets, np.r_[0, np.cumsum(is_new)], positions


def _is_as_loud(slope: Array, onset: float, known: float, period: float) -> bool:
    """Tell whether the recorded part of a slice is about as loud as that part of a known one."""
    samples = np.arange(max(0, int(onset)), min(len(slope), int(onset + period)))
    seen, expected = slope[samples], slope.take(samples + round(known - onset), mode="clip")
    return bool(seen @ seen > _QUIET * (expected @ expected))


def _tail(slope: Array, ends: Array, pause: float, power: float, sfreq: float) -> int:
    """Return how much of the pause between volumes holds artifact.

    The rest of a long pause is left alone, since sparse designs put their stimuli there.
    """
    length = int(np.ceil(pause))
    ring_down = round(RING_DOWN * sfreq)
    if length <= ring_down or len(ends) < 3:
        return min(length, ring_down)
    size = max(1, ring_down // 10)
    after = Windows(ends[:-1][:50], 0, length).cut(slope[None])[0]
    level = np.median(block_means(after**2, size), axis=0)
    active = np.flatnonzero(level[:-1] > max(1e-4 * power, min(20 * level.min(), power / 4)))
    return min(length, size * int(active.max(initial=-1) + 1) + ring_down)


def smooth_onsets(scan: Scan, chosen: slice) -> Array:
    """Return some slices' onsets by the simplest timing model that fits them.

    Measured onsets carry a little noise, and a bias that depends on where the samples fall.
    """
    onsets, positions = scan.onsets[chosen], scan.positions[chosen]
    volumes = scan.volumes[chosen] - scan.volumes[chosen][0]
    design = np.column_stack([np.ones(len(onsets)), volumes, positions])
    steady = design @ np.linalg.lstsq(design, onsets - onsets[0])[0] + onsets[0]
    within = onsets - positions * scan.slice_duration
    gated = (np.bincount(volumes, within) / np.bincount(volumes))[volumes] + onsets - within
    for fitted in (steady, gated):
        turns = (
            2
            * np.pi
            * np.outer(fitted, np.arange(1, 1 + min(_N_BIAS_HARMONICS, len(onsets) // 30)))
        )
        bias = np.column_stack([np.ones(len(onsets)), np.cos(turns), np.sin(turns)])
        errors = onsets - fitted
        unexplained = errors - bias @ np.linalg.lstsq(bias, errors, rcond=1e-3)[0]
        # Strong aliasing bends the bias more than the harmonics follow, but only a slip jumps.
        if max(np.abs(errors).max(), np.abs(np.diff(unexplained)).max(initial=0)) < _MIN_PAUSE:
            return fitted
    return onsets
